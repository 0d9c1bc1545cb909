"""The equinox that a table states for its angles, and their precession from it."""

import re
from collections.abc import Iterator, Sequence

from jaxorbit._readers.columns.prose import sentences
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.options import Options
from jaxorbit._readers.positions import precession
from jaxorbit._readers.positions.geometry import Position
from jaxorbit._readers.positions.senses import own_words
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import is_missing
from jaxorbit._readers.time.systems import is_year

_DATE = "date"  # as an equinox: that of each measure
_YEAR = r"[jb]? ?((?:1[6-9]|2[01])[0-9]{2}(?:\.[0-9]*)?)(?![0-9])"
_OF_DATE = re.compile(
    r"\b(?:equinox|equator|pole)\b.{0,20}\bof (?:the |each )?(?:date|obs|epoch)|equinox\W+date"
    r"|(?:^|\(|\b(?:angles?|pa|theta|north)(?: are| is)? )of date\b"
)
# Sought in the whole comment, since `sentences` drops what is denied.
_UNPRECESSED = re.compile(
    r"\b(?:(?:not (?:been )?|un)(?:corrected for precession|precessed)|no precession (?:correction|applied))",
    re.IGNORECASE,
)
_FIXED = re.compile(rf"(?:equinox|precessed to)\W*(?:of |is |the |equinox |epoch )*{_YEAR}|\b{_YEAR} equinox")
_FRAME = re.compile(r"(?<![a-z])[jb](19[05]0|2000)(?![-+0-9])|^(?:theta|pa)?(19[05]0|2000)(?:\.0)?$")
_OF_ANGLES = re.compile(r"\b(?:angles?|p\.?a|theta|offsets?)\b")
_OF_THE_STAR = re.compile(r"\b(?:r\.?a|dec|coordinates?|coosys|right ascension|declination|orbit|node|elements)\b")


def in_j2000(
    positions: list[Position],
    epochs: Sequence[float],
    rows: Sequence[Row],
    sheet: Sheet,
    layout: Layout,
    options: Options,
    notes: list[str],
) -> list[Position]:
    """The positions, precessed if the user gives their place. A file that states another equinox needs that."""
    if "equinox" in layout.place:
        k = layout.place["equinox"]
        said = [_of_cell(row.cells[k], row.line) for row in rows]
        where = f"the column {quote(sheet.label(k))}"
    else:
        found = dict(_statements(sheet, layout))
        if len(found) > 1:
            raise Problem(f"the file gives its angles two equinoxes, in {' and '.join(found.values())}; remove one")
        equinox, where = next(iter(found.items()), (None, ""))
        said = [equinox] * len(rows)
    others = [equinox for equinox in said if equinox not in (None, 2000)]
    if options.place is None:
        if others and options.precess == "none":
            notes.append(f"Position angles were left for the equinox of {others[0]}, as asked.")
        elif others:
            raise Problem(
                f"{where} says that the angles are for the equinox of {others[0]}; "
                "give the pair's coordinates with --precess RA,DEC to turn them to J2000, or --precess none to use "
                "them as they stand (precession turns most pairs by under 1° in a century)"
            )
        return positions
    if set(said) == {2000}:
        raise Problem(f"--precess does not apply: {where} says that the angles are for J2000 already; leave it out")
    years = [equinox if isinstance(equinox, float) else epoch for equinox, epoch in zip(said, epochs, strict=True)]
    of = "date" if set(said) <= {None, _DATE} else "the stated equinox"
    return precession.to_j2000(positions, years, options.place, notes, of)


def _of_cell(cell: str, line: int) -> float | str | None:
    if is_missing(cell):
        return None
    if match := re.fullmatch(_YEAR, cell.lower().replace(",", ".")):
        return float(match[1])
    if cell.lower() not in ("date", "of date", "icrs"):
        raise Problem(f"the equinox {quote(cell)} is not a year; write 2000, 1950 or 'date'", line)
    return 2000.0 if cell.lower() == "icrs" else _DATE


def _statements(sheet: Sheet, layout: Layout) -> Iterator[tuple[float | str, str]]:
    """Each equinox that is stated for the angles, and where."""
    for _, text, where in own_words(sheet, layout):
        if equinox := _equinox(re.sub("^(?:theta|pa)(?=[jb][0-9])", "", text), of_angles=True):
            yield equinox, where
    for comment in sheet.comments:
        if _UNPRECESSED.search(comment) and not _OF_THE_STAR.search(comment.lower()):
            yield _DATE, f"the comment {quote(comment)}"
        for sentence in sentences(comment):
            of_angles = bool(_OF_ANGLES.search(sentence))
            if (of_angles or not _OF_THE_STAR.search(sentence)) and (equinox := _equinox(sentence, of_angles)):
                yield equinox, f"the comment {quote(comment)}"


def _equinox(text: str, of_angles: bool) -> float | str | None:
    match = _FIXED.search(text) or (of_angles and not _OF_THE_STAR.search(text) and _FRAME.search(text))
    if match and is_year(year := float(match[1] or match[2])):
        return year
    return _DATE if _OF_DATE.search(text) else None
