"""What the formats that a library opens have in common."""

import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from jaxorbit._readers.choosing import choose_table, pair_key
from jaxorbit._readers.columns.kinds import KINDS
from jaxorbit._readers.formats.memory import to_sheet
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet

_LONGEST_TITLE = 60  # characters: messages show no more, and the user must be able to copy it


@contextmanager
def opening(format: str, library: str = "astropy") -> Iterator[None]:
    """A library meets a damaged file with errors of many classes; each becomes a message with its words."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Problem:
        raise
    except Exception as error:
        cause = quote(" ".join(str(error).split()) or type(error).__name__, 200)
        raise Problem(
            f"{library} cannot read this as {format}: {cause}; export it again, or leave out any --format"
        ) from error


def text_sheet(lines: list[str], format: str, numbers: list[int]) -> Sheet:
    """`numbers` are the lines of the file that may be rows. The rows are the last of them."""
    from astropy.io import ascii

    with opening(format):
        sheet = to_sheet(ascii.read(lines, format=format, guess=False))
    if sheet.rows:
        sheet.rows = [Row(n, row.cells) for n, row in zip(numbers[-len(sheet.rows) :], sheet.rows, strict=True)]
    return sheet


def likeness_to_measures(names: Sequence[str]) -> tuple[bool, int]:
    """Whether a table has all that some kind needs, and a score. Positions go before velocities in one file."""
    lacking = [len(kind.lacks(kind.parse(name).role for name in names)) for kind in KINDS]
    return (True, -lacking.index(0)) if 0 in lacking else (False, -lacking[0])


def best_table(tables: Sequence[tuple[str, Sequence[str]]], format: str, wanted: str | None, log: Log) -> int:
    """Which to read, given each table's title and the names of its columns. Each that holds measures is a system."""
    if not tables:
        raise Problem(f"this {format} file holds no table; give a file with a row for each measurement")
    scores = [likeness_to_measures(names) for _, names in tables]
    k = scores.index(max(scores))
    if scores[k][0] and scores.count(scores[k]) > 1:
        titles = [textwrap.shorten(title, _LONGEST_TITLE, placeholder="") for title, _ in tables]
        keys = [pair_key(title) for title in titles]
        rivals = {
            title if title and keys.count(keys[j]) == 1 else f"table {j + 1}": j
            for j, title in enumerate(titles)
            if scores[j] == scores[k]
        }
        return rivals[choose_table(dict.fromkeys(rivals, 0), wanted, log, by_order=True)]
    if len(tables) > 1:
        log.notes.append(f"Of the file's {len(tables)} tables, only number {k + 1} was read.")
    return k
