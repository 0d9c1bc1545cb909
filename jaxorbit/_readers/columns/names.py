"""The role and the unit that the name of a column gives."""

import re
from functools import lru_cache
from typing import NamedTuple

from jaxorbit._readers.columns.compounds import compound
from jaxorbit._readers.columns.units import ARCSEC, DAYS, fold, root_of
from jaxorbit._readers.columns.vocabulary import EPOCHS, ERROR_AFTER, ERROR_BEFORE, OTHERS, VALUES, ZONES

SYSTEM = {name: system for system, names in EPOCHS.items() for name in names.split()}
_RANK = {name: k for names in (" ".join(EPOCHS.values()), OTHERS["group"]) for k, name in enumerate(names.split())}
# A role that ends in "?" holds only where the other columns leave it open. "across" is ρσθ, an error of theta given as
# a length. `positions.context` settles both.
_ROLE = (
    {
        spelling: f"{role}_err"
        for role, names in VALUES.items()
        for name in names.split()
        for spelling in [affix + name for affix in ERROR_BEFORE] + [name + affix for affix in ERROR_AFTER]
        if len(spelling) > 2 or role in "xy"
    }
    | {"en": "north_err", "ee": "east_err", "rhosigmatheta": "across"}
    | {"dtheta": "theta_err?", "dpa": "theta_err?", "drho": "rho_err?", "dsep": "rho_err?"}
    | {name: role for role, names in (VALUES | OTHERS).items() for name in names.split()}
    | dict.fromkeys(SYSTEM, "epoch")
)
VARIANCE, WEIGHT = 2, -2
_AXES = ("north", "south", "east", "west", "ra", "dec", "x", "y")
_MOMENT = re.compile(r"(?P<before>.*?)(?P<kind>cov(?:ar(?:iance)?)?|var(?:iance)?)(?P<after>.*)")
_KEEPS_ITS_SIGN = re.compile(r"[\"'°′%][)\]]?$")  # a unit that the key would lose
_BRACKETED = re.compile(r"(.*)[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?:[\s_/,.]+in)?[\s_/,.]+([a-z]+(?:\^?2|²)?)", re.IGNORECASE)
_ORIGIN = r"[0-9][0-9 ,]{3,9}(?:\.[0-9]*)?\+?|[0-9]\.[0-9]+e\+?[0-9]"
_OFFSET = re.compile(rf"(.*?)[\s_]*(?:(?:[-+−]|minus)[\s_]*(?:{_ORIGIN})|[ _]2[0-9]{{6}}\+)", re.IGNORECASE)
_SINCE = re.compile(r"([a-z]+)[\s_]+(?:since|from|after)[\s_]+.*[0-9].*", re.IGNORECASE)
_ZONED = re.compile(rf"(.+?)[\s_]+({'|'.join(ZONES)}|(?:utc?|gmt)[-+][0-9:.]{{1,5}})")
_MARKED = re.compile(r"(.*?)(\"|''|′′|″|°|º|”|%)")
_UNIT_INSIDE = re.compile(r"(.+?) ?[(\[]([^()\[\]]+)[)\]][ _]?(\w+)")
_MACRO = re.compile(r"\\(?:mathrm|rm|text|colhead)")


class Name(NamedTuple):
    role: str  # "" if the name is not known
    key: str  # the name in lower case, with letters and digits only, and without its unit
    unit: str = ""
    loose: bool = False  # put together from known words, so it gives way to a name that is known whole
    power: int = 1  # of the error that the column holds: VARIANCE (a covariance too) or WEIGHT
    rank: int = 0  # among names of one role that are all loose or all not, the lowest is the one to use


def name_key(text: str) -> str:
    return re.sub(r"[\W_]", "", _MACRO.sub("", fold(text)))


@lru_cache(maxsize=4096)
def parse_name(name: str) -> Name:
    """The role and unit in a column's name, as in 'e_PA', 'Sep (mas)', 'rho_mas' or 'JD-2400000'."""
    name = _MACRO.sub("", name.strip()[:100])
    text, key = fold(name), name_key(name)
    if text in ("±", "+/-", "+-"):
        return Name("error", "err")
    if text.endswith(("±", "+/-", "+-")):
        return parse_name(f"{name.rstrip('±+/-')} err")
    if key in _ROLE and not _KEEPS_ITS_SIGN.search(text):
        return Name(_ROLE[key], key, rank=_RANK.get(key, 0))
    if (match := _OFFSET.fullmatch(name) or _SINCE.fullmatch(name)) and _is_time(match[1]):
        inner = parse_name(match[1])
        return inner._replace(role="epoch", unit=text.replace("_", " "))
    if (match := _ZONED.fullmatch(text)) and _is_time(match[1]):
        return parse_name(match[1])._replace(unit=match[2])
    if match := re.fullmatch("([bh]?jd)(24[0-9]{2}000)", key):  # the minus sign is lost where names must be words
        return parse_name(match[1])._replace(unit=f"jd-{match[2]}")
    for pattern in (_BRACKETED, _SUFFIXED, _MARKED):
        if match := pattern.fullmatch(name):
            inner, unit = parse_name(match[1]), fold(match[2])
            if inner.role == "error" and parse_name(unit).role in VALUES and pattern is _BRACKETED:
                return parse_name(f"{unit} error")  # σ(θ)
            if _is_unit_of(inner.role, root_of(unit) if inner.power == VARIANCE else unit) or (
                inner.role and pattern is not _SUFFIXED
            ):
                return inner._replace(unit=f"{inner.unit} {unit}".strip())
    if (match := _UNIT_INSIDE.fullmatch(name)) and fold(match[2]) in ARCSEC:
        return parse_name(f"{match[1]} {match[3]} ({match[2]})")
    if text != "vary" and (role := _of_second_moment(key)):
        return Name(role, key, loose=True, power=VARIANCE)
    role, unit = compound(name)
    return Name(role, key, unit, loose=bool(role))


def _of_second_moment(key: str) -> str:
    """The error that 'var_ra' or 'cov_nn' is the square of, or the correlation that 'cov_radec' stands for."""
    match = _MOMENT.fullmatch(key)
    if match is None or (match["before"] and match["after"]):
        return ""
    subject = match["before"] or match["after"]
    if match["kind"].startswith("var"):
        role = _ROLE.get(subject, "")
        return f"{role}_err" if role in (*_AXES, "theta", "rho") else "error" * (key == "variance")
    for cut in range(1, len(subject)):
        first, second = _ROLE.get(subject[:cut]), _ROLE.get(subject[cut:])
        if first in _AXES and second in _AXES:
            return f"{first}_err" if first == second else "cartesian_corr"
    return "" if subject else "cartesian_corr"


def _is_time(text: str) -> bool:
    return parse_name(text).role == "epoch" or (len(text) > 2 and fold(text) in DAYS)


def _is_unit_of(role: str, unit: str) -> bool:
    return name_key(unit) in SYSTEM or unit in DAYS if role == "epoch" else unit in ARCSEC


def last_bracket(name: str) -> str:
    """What is in the brackets that end a name, whether or not the name is known."""
    return match[2] if (match := _BRACKETED.fullmatch(name)) else ""
