"""The names and units of velocities, as people write them."""

import re
from typing import NamedTuple

from jaxorbit._readers.columns.names import name_key, parse_name
from jaxorbit._readers.columns.units import fold

KM_S = {"km/s": 1.0, "m/s": 1e-3, "cm/s": 1e-5}
STARS = {
    **dict.fromkeys(("1", "a", "aa", "p", "pri", "prim", "primary"), 1),
    **dict.fromkeys(("2", "b", "ab", "s", "sec", "secondary", "companion"), 2),
}

UNIT = r"(?P<length>[kc]?m)(?: ?/ ?s(?:ec)?|[ ._~*]?s(?:ec)?[ ^*{(]*-1[})]?|ps|_?s)(?![a-z])"
_TRAILING_UNIT = re.compile(rf"(?P<stem>.+?)(?:[\s_,/(\[]+(?:in )?){UNIT}[)\]\s]*")
_STAR = f"(?:{'|'.join(STARS)})"
_FRAME = r"(?:(?:helio|bary)(?:centric)?)?"
_VELOCITY = rf"{_FRAME}(?:rvs?|vrad|vr|(?:mn|rad)?vel|(?:radial)?velocit(?:y|ies)|v(?:hel|helio|bary)|hrv|v)"
_ERROR = r"(?:errors?|err|sigma|sig|uncertainty|unc|std|sd|e)"
_VALUE_NAME = re.compile(rf"(?:(primary|secondary)|){_VELOCITY}({_STAR})?")
_ERROR_NAME = re.compile(
    rf"(?:{_ERROR}|s){_VELOCITY}({_STAR})?|{_VELOCITY}({_STAR})?{_ERROR}({_STAR})?|{_ERROR}({_STAR})?"
)
_GROUPS = re.compile(
    r"(?:spectrograph|spec|ins|instr?|instrument|tel|telescope|dataset|set|obs(?:ervatory)?|site)(?:id|name)?"
)
_OF_A_STAR = ("star", "comp", "component", "object", "body")


class Column(NamedTuple):
    role: str  # "epoch", "rv", "error", "group", "star", "pair", or ""
    tag: str = ""  # the star as the name spells it
    unit: str = ""
    key: str = ""
    is_bare: bool = False  # a name such as "v" or "error", which in a table of positions would be of something else


def unit_of(text: str) -> str:
    """One of KM_S, or "" if the text is no unit of speed."""
    match = re.fullmatch(UNIT, re.sub(r"\\(?:mathrm|rm|,)|\$", "", fold(text)).strip("()[] ").removeprefix("in "))
    return f"{match['length']}/s" if match else ""


def parse_column(name: str) -> Column:
    text = re.sub(r"\\(?:mathrm|rm|text|,)|\$", "", fold(name))[:100]
    match = _TRAILING_UNIT.fullmatch(text)
    key, unit = (name_key(match["stem"]), f"{match['length']}/s") if match else (name_key(text), "")
    if text in ("±", "+/-", "+-"):
        return Column("error", is_bare=True)
    if found := _ERROR_NAME.fullmatch(key):
        is_bare = not unit and re.fullmatch(rf"{_ERROR}v?{_STAR}?|v{_ERROR}", key) is not None
        return Column("error", "".join(filter(None, found.groups())), unit, key, is_bare)
    if found := _VALUE_NAME.fullmatch(key):
        return Column(
            "rv", "".join(filter(None, found.groups())), unit, key, not unit and bool(re.fullmatch("v.?", key))
        )
    if key in _OF_A_STAR:
        return Column("star", key=key)
    role = "group" if _GROUPS.fullmatch(key) else parse_name(name).role
    if (
        not role
        and (bracket := re.fullmatch(r"(.+?) ?[(\[](.+)[)\]]", text))
        and parse_column(bracket[1]).role in ("rv", "error")
    ):
        return parse_column(bracket[1])._replace(unit=bracket[2])  # which is no unit of speed, and will be refused
    return Column(role if role in ("epoch", "group", "pair") else "", key=key)
