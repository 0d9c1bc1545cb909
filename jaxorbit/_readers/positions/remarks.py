"""The units that a table's comments give to its positions, errors and parallax."""

import re
from collections import defaultdict

from jaxorbit._readers.columns.names import name_key
from jaxorbit._readers.columns.prose import Mention, mentions
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.columns.units import DEGREE
from jaxorbit._readers.positions.layout import axes, coordinates
from jaxorbit._readers.sheet import Sheet

_POSITION_ANGLE = re.compile(r"\b(?:p\.? ?a|thetas?|pos(?:ition|\.)?[- ]?angles?|pas)\b")
_ANGLE = re.compile(r"\bangles?\b")
_LENGTH = re.compile(
    r"\b(?:sep(?:aration)?s?|rho|offsets?|lengths?|positions?(?![- ]angle)|astrometry|north|east|values|all)\b"
)
_ERROR = re.compile(r"err|uncertaint|sigma|\be (?:rho|sep|pa|theta)")
_BOTH = re.compile(r"\b(?:and|with|including)\b|,|&")
_PARALLAX = re.compile(r"parallax|plx")
# A unit after these words is never the positions'.
_OTHER_THING = re.compile(
    r"pixel|scale|proper motion|seeing|fwhm|resolution|field|aperture|diameter|residual|o-c|true north|orientation"
    r"|calibrat|correction|beam|limit|inclination|node|omega|longitude|latitude|altitude|exposure"
)
# A unit after these is the positions' only if they are named too.
_OTHER_COLUMN = re.compile(r"semi-?major|coordinates|\b(?:ra|dec|ra?j2000|dej2000|a|i)\b|time|epoch|date|radius")
_OF_OFFSETS = re.compile(r"\b(?:r\.?a|dec|north|east)\b")
_OF_SEPARATIONS = re.compile(r"\b(?:sep|rho|all\b|lengths)")
_COLUMN_LAST = re.compile(r"(?:^|\b(?:theta|pa|rho|sep(?:aration)?s?|angles?|offsets?),?)$")


def units_in_comments(sheet: Sheet, layout: Layout) -> dict[str, list[Mention]]:
    """By what they are the unit of: "lengths", "length errors", "angles", "angle errors" or "parallax"."""
    own = {role: name_key(sheet.names[layout.place[role]]) for role in coordinates(layout)}
    found = defaultdict(list)
    for mention in mentions(sheet.comments):
        words = set(re.findall(r"\w+", mention.subject))
        named = {role for role, key in own.items() if key in words and len(key) > 1}
        if mention.bare and not _COLUMN_LAST.search(mention.subject):
            continue
        of_absent_offsets = (
            not axes(layout) and _OF_OFFSETS.search(mention.subject) and not _OF_SEPARATIONS.search(mention.subject)
        )
        for target in _targets(mention, named):
            if not (of_absent_offsets and target.startswith("length")):
                found[target].append(mention)
    return found


def is_specific(mention: Mention) -> bool:
    """Whether the comment says what the unit is of, rather than only giving one."""
    return bool(_LENGTH.search(mention.subject) or _POSITION_ANGLE.search(mention.subject))


def _targets(mention: Mention, named: set[str]) -> list[str]:
    subject = mention.subject
    is_pa = bool(_POSITION_ANGLE.search(subject)) or "theta" in named
    is_length = bool(_LENGTH.search(subject) or named - {"theta"})
    parallax = ["parallax"] * bool(_PARALLAX.search(subject))
    # In "scale: 10 mas per pixel, separations in mas" only what follows the last comma counts against the positions.
    last = subject.rsplit(",", 1)[-1]
    if _OTHER_THING.search(last) or (_PARALLAX.search(last) and not _BOTH.search(last)):
        return parallax
    if (parallax or _OTHER_COLUMN.search(last)) and not (is_pa or is_length):
        return parallax
    is_error = bool(_ERROR.search(subject))
    only_errors = is_error and not (_BOTH.search(subject) and (is_pa or is_length) and not _leads(subject))
    kind = _kind(mention, is_pa, is_length)
    return [*parallax, f"{kind} errors" if only_errors else f"{kind}s"] if kind else parallax


def _kind(mention: Mention, is_pa: bool, is_length: bool) -> str:
    """Whether the unit is that of an "angle" or of a "length", or "" for neither."""
    is_angle = is_pa or bool(_ANGLE.search(mention.subject))
    if mention.unit in ("pixels", "au"):
        return "length" * is_length
    if mention.size is None:  # hours or gons
        return "angle" * is_angle
    if mention.size >= DEGREE:
        return "length" if not is_angle and re.search("sep|rho|offset", mention.subject) else "angle"
    return "angle" if is_pa and not is_length else "length"


def _leads(subject: str) -> bool:
    """As in "errors of sep and PA", where the conjunction joins what the errors are of."""
    return bool(re.search(r"(?:errors?|uncertaint\w+) (?:of|in|on|for)\b", subject))
