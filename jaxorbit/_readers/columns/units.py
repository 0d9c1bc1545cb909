"""Units as people write them."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

ARCSEC = {
    spelling: size
    for size, spellings in (
        (1.0, "arcsec arcsecs arcsecond arcseconds asec as \" '' ′′"),
        (1e-3, "mas marcsec milliarcsec milliarcsecs milliarcsecond milliarcseconds"),
        (1e-6, "uas muas uarcsec microarcsec microarcsecond microarcseconds"),
        (60.0, "arcmin arcmins arcminute arcminutes ' ′"),
        (3600.0, "deg degs degr degree degrees °"),
        (15 * 3600.0, "hourangle"),
        (math.degrees(3600), "rad rads radian radians"),
        (360 * 3600.0, "turn turns cycle"),
    )
    for spelling in spellings.split()
}
DAYS = {
    spelling: size
    for size, spellings in (
        (36525.0, "cy century centuries"),
        (365.25, "a y yr yrs year years"),
        (7.0, "wk week weeks"),
        (1.0, "d day days"),
        (1 / 24, "h hr hour hours"),
        (1 / 1440, "min minute minutes"),
        (1 / 86400, "s sec second seconds"),
        (1e-3 / 86400, "ms millisecond milliseconds"),
        (1e-9 / 86400, "ns nanosecond nanoseconds"),
    )
    for spelling in spellings.split()
}
DEGREE = ARCSEC["deg"]
KM_S = {"km/s": 1.0, "m/s": 1e-3, "cm/s": 1e-5}
SPEED_UNIT = r"[kc]?m(?: ?/ ?s(?:ec)?|[ ._~*]?s(?:ec)?[ ^*{(]*-1[})]?|ps|_?s)(?![a-z])"

_GREEK = str.maketrans(
    {"θ": "theta", "ρ": "rho", "σ": "sigma", "δ": "delta", "∆": "delta", "α": "alpha", "φ": "phi", "μ": "u"}
    | {"π": "pi", "ε": "eps", "”": '"', "−": "-"}
)
_SCALED = re.compile(r"([0-9]\.?[0-9]{0,20}(?:e[-+]?[0-9]{1,2})?|10[-+][0-9]) ?(arcsec|mas|deg|\"|′′)")
_OF_OTHER_THINGS = re.compile(r"m?mag|[nu]m|angstroms?|mas ?/ ?yr|pc|k|%|m?jy|dex")
_OTHER_UNITS = re.compile(r"m|px|pix(?:els?)?|au|\"?[a-z](?::[a-z])+\"?|[(\[].*[)\]]")


def fold(text: str) -> str:
    """In lower case, with Greek letters spelled out."""
    return unicodedata.normalize("NFKC", text.replace("º", "°")).lower().translate(_GREEK).strip()


def bare_unit(unit: str) -> str:
    return fold(unit).strip("()[] ").removeprefix("in ")


def root_of(unit: str) -> str:
    """'mas' for 'mas^2', 'mas**2' or 'mas²'."""
    return re.sub(r" ?(?:\^|\*\*)? ?\+?2$|^(?:sq\.?|square) ", "", bare_unit(unit))


def arcsec_per(unit: str) -> float | None:
    """The size of an angular unit, or None if it is not one."""
    unit = bare_unit(unit)
    if match := _SCALED.fullmatch(unit):  # astropy's 0.1 mas, or CDS's 10-3arcsec
        return float(re.sub("^10(?=[-+])", "1e", match[1])) * ARCSEC[match[2]] or None
    return ARCSEC.get(re.sub(r"(?<=[a-z])[-. ]", "", unit))


def angle_name(size: float) -> str:
    names = ("arcsec", "mas", "uas", "arcmin", "deg", "hourangle", "rad", "turn")
    return next((name for name in names if ARCSEC[name] == size), f"{size:g} arcsec")


def without_tex(text: str) -> str:
    return re.sub(r"\\(?:mathrm|rm|text|,)|\$", "", text)


def km_s_per(unit: str) -> float | None:
    """The size of a unit of speed, or None if it is not one."""
    unit = bare_unit(without_tex(unit))
    return KM_S[f"{unit[: unit.index('m')]}m/s"] if re.fullmatch(SPEED_UNIT, unit) else None


def is_of_other_things(unit: str) -> bool:
    """Whether the unit is one that no position has: of a magnitude, a velocity, a wavelength or a time."""
    return bare_unit(unit) in DAYS or bool(km_s_per(unit) or _OF_OTHER_THINGS.fullmatch(bare_unit(unit)))


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit of anything, or is in brackets as units are."""
    return arcsec_per(root_of(cell)) is not None or is_of_other_things(cell) or bool(_OTHER_UNITS.fullmatch(fold(cell)))


class Dimension(NamedTuple):
    noun: str
    usual: str  # the units to convert to
    size: Callable[[str], float | None]  # of a unit, or None if it is not of this dimension
    name: Callable[[float], str]  # of the unit of that size
    in_prose: str  # a pattern for the units that a sentence may give, be they known or not


OFFSET = Dimension(
    "an angle on the sky",
    "arcsec or mas",
    lambda unit: arcsec_per(unit.replace("seconds of arc", "arcsec")),
    angle_name,
    r"(?:milli|micro)?[- ]?arc[- ]?(?:sec(?:ond)?|min(?:ute)?)s?|seconds of arc|mas|m?uas|deg(?:ree)?s?|rad(?:ian)?s?"
    r"|hours|gons?|grads|gradians|turns|pixels|au",
)
DIRECTION = OFFSET._replace(usual="degrees")
ALONG_SCAN = OFFSET._replace(usual="mas")
SPEED = Dimension(
    "a speed", "km/s or m/s", km_s_per, {size: name for name, size in KM_S.items()}.__getitem__, SPEED_UNIT
)
DURATION = Dimension(
    "a time", "days", lambda unit: DAYS.get(bare_unit(unit)), "{:g} d".format, "nanoseconds|seconds|days"
)
