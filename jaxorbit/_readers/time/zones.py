"""The time zone that a header or a comment gives to dates with a time of day."""

import re
from collections.abc import Iterator, Sequence

from jaxorbit._readers.columns.prose import sentences
from jaxorbit._readers.columns.vocabulary import ZONES
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.time import dates

_UTC = r"(?:utc?|gmt)"
_SHIFT = re.compile(rf"(?:\b{_UTC}|zone ?[:=]?) ?([-+])([01]?[0-9])(?::?([0-5][0-9])|(\.[0-9]+))?(?![0-9])")
_NAMED = re.compile(rf"\b(?:{'|'.join(ZONES)})\b")
_UNSETTLED = re.compile(
    r"\b(?:local|lt|cst|ist|bst|ast|(?:europe|america|asia|australia|africa|pacific|atlantic)/\w+"
    r"|(?:standard|daylight|summer) time)\b"
)
# A comment counts if it is of the form "times are in X", "time zone: X" or "X times".
_OF_THE_TIMES = re.compile(
    r"\b(?:(?:times?|dates?|epochs?|timestamps?)(?: and times)?(?: (?:are|is|all|given|in)\b)++"
    r"|(?:time ?zone|tz)(?: is)?)"
    r"\b(?P<after>\W*(?:the )?(?!the |from |those )\S+(?: \S+){0,4})|^(?P<alone>(?:all )?local times?\b.*)"
)


def in_utc(
    cells: Sequence[tuple[int, str]], own: Sequence[str], comments: Sequence[str], notes: list[str]
) -> list[tuple[int, str]]:
    """The cells, with the stated zone written after each time of day that has none.

    `own` are the texts of the column itself, which come before the comments. The first that names a zone counts.
    """
    cells = [(line, _with_its_own_zone(cell)) for line, cell in cells]
    if not any(dates.lacks_a_zone(cell) for _, cell in cells):
        return list(cells)
    for words, text in _statements(own, comments):
        if (hours := _hours(words, text)) is not None:
            zone = _spelled(hours)
            if hours:
                notes.append(f"Times of day were read as UTC{zone}, from {quote(text)}.")
            return [(line, cell + zone * dates.lacks_a_zone(cell)) for line, cell in cells]
    return list(cells)


def _with_its_own_zone(cell: str) -> str:
    """'2010-03-15 13:30 JST' as '2010-03-15 13:30+09:00'."""
    date, _, word = cell.rpartition(" ")
    if dates.lacks_a_zone(date) and not dates.is_date(cell) and not _UNSETTLED.search(word.lower()):
        hours = _hours(f"zone: {word.lower()}", cell)
        return cell if hours is None else date + _spelled(hours)
    return cell


def _spelled(hours: float) -> str:
    return f"{'-' if hours < 0 else '+'}{int(abs(hours)):02}:{round(abs(hours) % 1 * 60):02}"


def _statements(own: Sequence[str], comments: Sequence[str]) -> Iterator[tuple[str, str]]:
    """The words that may name a zone, and the text that they are from."""
    for text in own:
        yield " ".join(sentences(text)).replace("_", " "), text
    for comment in comments:
        for sentence in sentences(comment):
            if match := _OF_THE_TIMES.search(sentence.replace("_", " ")):
                yield f"zone {(match['after'] or match['alone'] or '').strip()}", comment


def _hours(words: str, text: str) -> float | None:
    shift, plain = _SHIFT.search(words), re.search(rf"\b{_UTC}\b", words)
    other = _NAMED.search(words) or _UNSETTLED.search(words)
    if plain and not (shift and shift.start() == plain.start()) and not (other and other.start() < plain.start()):
        return 0.0  # what follows, as in "UTC (local time is UTC-7)", is an aside
    if shift:
        return float(f"{shift[1]}1") * (int(shift[2]) + int(shift[3] or 0) / 60 + float(shift[4] or 0))
    if other and other[0] not in ZONES:
        raise Problem(
            f"{quote(text)} does not settle how far the times are from UTC; "
            "say it in the role for --columns, as in epoch[UTC-7] or epoch[UTC]"
        )
    return ZONES[other[0]] if other else None
