"""The names of velocities and of their errors, such as 'RV_Aa', 'svrad2' or 'e_RVel (m/s)'."""

import re
from functools import lru_cache

from jaxorbit._readers.columns.names import Name, name_key
from jaxorbit._readers.columns.units import SPEED_UNIT, fold, without_tex
from jaxorbit._readers.columns.vocabulary import CORRECTED_VELOCITIES, STARS

_TRAILING_UNIT = re.compile(rf"(?P<stem>.+?)(?:[\s_,/(\[]+(?:in )?)(?P<unit>{SPEED_UNIT})[)\]\s]*")
_BRACKETED = re.compile(r"(?P<stem>.+?) ?[(\[](?P<unit>.+)[)\]]")
_STAR = f"(?:{'|'.join(STARS)})"
_FRAME = r"(?:(?:helio|bary)(?:centric)?|rel(?:ative)?)?"
_VELOCITY = rf"{_FRAME}(?:rvs?|rvel|vrad|vr|(?:mn|rad)?vel|(?:radial)?velocit(?:y|ies)|r?v(?:hel|helio|bary)|hrv|v)"
_ERROR = r"(?:errors?|err|sigma|sig|uncertainty|unc|std|sd|e)"
_VALUE_NAME = re.compile(rf"(primary|secondary)?{_VELOCITY}(?:(?:of(?:the)?)?({_STAR})(?:star|component)?)?")
_ERROR_NAME = re.compile(
    rf"(?:{_ERROR}|s){_VELOCITY}({_STAR})?|{_VELOCITY}({_STAR})?{_ERROR}({_STAR})?|{_ERROR}({_STAR})?"
)
_BARE = re.compile(rf"v.?|{_ERROR}v?{_STAR}?|v{_ERROR}")  # in a table of positions these would be of something else
_QUALIFIED = re.compile(r"(?:rv|vrad|radvel|radialvelocity)\w+")
_CORRECTED = CORRECTED_VELOCITIES.split()


def star_in(key: str) -> str:
    """The star as the name of a velocity or of its error spells it, or "" if it names none."""
    found = _ERROR_NAME.fullmatch(key) or _VALUE_NAME.fullmatch(key)
    return next(filter(None, found.groups()), "") if found else ""


def stem_and_unit(name: str) -> tuple[str, str]:
    """The key of a name, and any unit at its end. What is in brackets there may turn out to be no unit of speed."""
    text = without_tex(fold(name))[:100]
    match = _TRAILING_UNIT.fullmatch(text)
    if not match and not _is_known(name_key(text)):  # as "RV (A)" is
        match = _BRACKETED.fullmatch(text)
    return (name_key(match["stem"]), match["unit"]) if match else (name_key(text), "")


def _is_known(key: str) -> bool:
    return bool(_ERROR_NAME.fullmatch(key) or _VALUE_NAME.fullmatch(key))


@lru_cache(maxsize=4096)
def parse_speed(name: str) -> Name:
    """With no role unless it is a velocity or an error.

    A pipeline's name for a velocity, such as 'RV_drs', has the role "rv?": it holds only beside an error of its own.
    """
    if name.strip() in ("±", "+/-", "+-"):
        return Name("rv_err", "err", loose=True)
    key, unit = stem_and_unit(name)
    role, is_bare = f"rv{STARS.get(star_in(key), '')}", not unit and bool(_BARE.fullmatch(key))
    if _ERROR_NAME.fullmatch(key):
        return Name(f"{role}_err", key, unit, is_bare)
    if _VALUE_NAME.fullmatch(key):
        return Name(role, key, unit, is_bare)
    if key in _CORRECTED:
        return Name("rv?", key, unit, rank=_CORRECTED.index(key) - len(_CORRECTED))
    return Name("rv?", key, unit, rank=1) if _QUALIFIED.fullmatch(key) else Name("", key, unit)
