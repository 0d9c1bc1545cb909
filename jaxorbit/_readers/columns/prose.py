"""Units that a comment or a description states in words, and what it states them of."""

import re
from collections.abc import Iterable, Iterator
from functools import cache
from typing import NamedTuple

from jaxorbit._readers.columns.units import OFFSET, Dimension, fold

_LEAD = r"\b(?:in|are|is|as)\s+(?:units of\s+|decimal\s+)?|\bunits?\W+(?:of\s+|are\s+)?|[(\[]\s*|[:=]\s*'?"
_RATE = r"(?!\s*(?:/|per\b|yr))"
_BARE = r"(?P<bare>^|(?<=[a-z,])[ /])"
_LEAD_OF_SCALED = r"\b(?:in|units of) |[(\[]"
# What the values once were says nothing of what they are.
_CONVERTED = re.compile(
    r"(?:\bin \S+ )?(?:(?:were|was|are|is|have|has|been|and) ){0,3}converted (?:from .{1,40}? )?(?:in)?to\b"
)
_FORMERLY = re.compile(r"\b(?:converted from|originally|not|rather than|instead of) (?:in |given in )?[^,;)]*")
_CDS_MARKS = re.compile(r"^\*?(?:[\[\]][-+0-9.eE]*[/,][-+0-9.eE]*[\[\]])?(?:\?(?:=\S*)?)?\s*")
_SENTENCE = re.compile(r";|(?<=[a-z0-9)]{2})\.\s")


class Mention(NamedTuple):
    subject: str  # the words between the last unit and this one
    unit: str
    size: float | None  # if it is a unit that the readers know
    comment: str
    bare: bool  # with no "in" or bracket before it, as in "theta rad" but also in "sub arcsec seeing"


def without_marks(description: str) -> str:
    """A description without the range and the mark for blanks that CDS puts first: '[0/360]?=-1 Position angle'."""
    return _CDS_MARKS.sub("", description)


def sentences(comment: str) -> list[str]:
    """The sentences of a comment, folded, and without what they say of the past or deny."""
    text = " ".join(fold(comment[:1000]).split())
    return _SENTENCE.split(_FORMERLY.sub("", _CONVERTED.sub(" in", text)))


@cache
def _mention(unit: str) -> re.Pattern[str]:
    return re.compile(
        rf"(?:(?:{_LEAD})|(?:{_LEAD_OF_SCALED})(?P<scale>0\.0*1|10+) ?|{_BARE})(?P<unit>{unit})(?!\w){_RATE}"
        rf"(?:\s*(?:,|and)\s*(?P<second>{unit})(?!\w){_RATE})?"
    )


def mentions(comments: Iterable[str], dimension: Dimension = OFFSET) -> Iterator[Mention]:
    for comment in comments:
        for sentence in sentences(comment):
            sentence, start = sentence.replace("_", " "), 0
            for match in _mention(dimension.in_prose).finditer(sentence):
                subject = sentence[start : match.start()].strip(" ,)]").removeprefix("and ")
                start = match.end()
                for unit in filter(None, match.group("unit", "second")):
                    size = dimension.size(unit)
                    if size and match["scale"]:
                        unit, size = f"{match['scale']} {unit}", float(match["scale"]) * size
                    yield Mention(subject, unit, size, comment, match["bare"] is not None)
