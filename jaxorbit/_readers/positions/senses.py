"""Statements that a table's positions are not the companion's, on the sky, from north through east."""

import re
from collections.abc import Iterator

from jaxorbit._readers.columns.prose import sentences
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.columns.units import fold
from jaxorbit._readers.positions.layout import axes, coordinates, is_polar
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

_OF_ANGLES = re.compile(r"\b(?:angles?|p\.?a|theta)\b")
_OTHER_SENSE = re.compile(
    r"\b(?:measured|counted|reckoned|(?:angles?|pa|theta) (?:runs?|is|are))"
    r" (?:clockwise|from (?:the )?(?:south|east|west)(?:$|[,)]| t[oh])|(?:\S+ )?from the \S*x[- ]axis)"
    r"|west of north|\bw of n\b|north through west|north of (?:east|west)"
)
_REVERSED = re.compile(
    r"\b(?:offsets?|positions?|astrometry) of the primary(?: star)? (?:relative to|with respect to|from) "
    r"the (?:companion|secondary)"
)
_POSITIVE = r"(?:positive|increas\w+) (?:to(?:wards?)? )?(?:the )?{0}|\b{0}(?:ward)? (?:is )?positive"
_SCALED = re.compile(r"^(?:rho|sep(?:aration)?s?|offsets?)(?: are| is)? ?(?:[x×*]|multiplied by|times) ?10+\.?$")
_WITHOUT_COSINE = re.compile(
    r"\b(?:not (?:been )?(?:multiplied by|corrected for|scaled by|include)|without) (?:the )?(?:factor (?:of )?)?cos"
)


def refuse_other_senses(sheet: Sheet, layout: Layout) -> None:
    texts = list(own_words(sheet, layout))
    for comment in sheet.comments:
        where = f"the comment {quote(comment)}"
        if axes(layout) and _WITHOUT_COSINE.search(fold(comment)):  # `sentences` would drop what is denied
            raise Problem(f"{where} says that the offsets in RA lack cos(Dec); multiply them by it, and remove that")
        for sentence in sentences(comment):
            roles = ["theta"] if _OF_ANGLES.search(sentence) else ["east", "north"]
            texts += [(role, sentence, where) for role in roles]
    for role, text, where in texts:
        if _REVERSED.search(text):
            raise Problem(
                f"{where} puts the origin on the companion; negate the offsets or add 180° to the angles, "
                "and remove those words"
            )
        if _SCALED.search(text):
            raise Problem(f"{where} gives the lengths a factor; state their unit in its place, as in 'rho (mas)'")
        if role == "theta" and is_polar(layout) and (match := _OTHER_SENSE.search(text)):
            raise Problem(f"{where} says {quote(match[0])}; convert the angles to run from north through east")
        opposite = {"east": "west", "north": "south"}.get(role)
        if opposite and role in layout.place and not layout.typed and re.search(_POSITIVE.format(opposite), text):
            turned = {k: name.replace(role, opposite) for name, k in layout.place.items() if role in name}
            raise Problem(
                f"{where} says that offsets are positive to the {opposite}; give --columns{layout.spelled(turned)}"
            )


def own_words(sheet: Sheet, layout: Layout) -> Iterator[tuple[str, str, str]]:
    """The role, the text and the column of all that the columns of positions say of themselves."""
    for role in coordinates(layout):
        k = layout.place[role]
        for text in (sheet.names[k], layout.names[k].unit, sheet.units[k], sheet.descriptions.get(k, "")):
            yield role, " ".join(sentences(text)).replace("_", ""), f"the column {quote(sheet.label(k))}"
