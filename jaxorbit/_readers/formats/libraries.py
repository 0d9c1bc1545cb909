"""What the formats that a library opens have in common."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from jaxorbit._readers.columns.names import completeness
from jaxorbit._readers.formats.memory import to_sheet
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet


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


def best_table(names: Sequence[Sequence[str]], format: str, log: Log) -> int:
    """Of a file's tables, given the names of each one's columns, the first with most of what a measure needs."""
    if not names:
        raise Problem(f"this {format} file holds no table; give a file with a row for each position")
    k = max(range(len(names)), key=lambda k: completeness(names[k]))
    if len(names) > 1:
        log.notes.append(f"Of the file's {len(names)} tables, only number {k + 1} was read.")
    return k
