"""The column of epochs of a table of text, for any kind of data."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import UNDATED
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import number, to_float
from jaxorbit._readers.time.dates import in_stated_order
from jaxorbit._readers.time.epochs import Cell, read_epochs, typical_cell
from jaxorbit._readers.time.stated import Stated, stated_epochs
from jaxorbit._readers.time.systems import FULL_JD, YEARS_BELOW, ZERO, to_jyear
from jaxorbit._readers.time.zones import in_utc

_DROPPED = 15_000  # days: MJD - 50000 stays below it until 2036, and real MJDs below it are from before 1900
_SPECTROSCOPY = (1880, 2100)  # a number outside these is no year of a velocity, though it may be a count of days
_LONGEST_SERIES = 150  # years since the first velocity was measured
_LONG_SERIES = 60  # years: few stars have been followed for longer, while a season of a few months is common
_SAY_DAYS = "for days from any zero give --epoch-format days, or state that zero, as in the role epoch[JD-2457000]"


class Epochs(NamedTuple):
    years: list[float]
    system: str
    stated: Stated  # how the file's numbers become epochs of that system


def column_epochs(
    sheet: Sheet, layout: Layout, rows: list[Row], option: str | None, usual: str, log: Log, any_zero: bool = False
) -> Epochs:
    """`usual` is the format's own system. With `any_zero`, days may count from a zero that nothing states."""
    k, notes = layout.place["epoch"], log.notes
    own = [layout.names[k].unit, sheet.names[k], sheet.units[k], sheet.descriptions.get(k, "")]
    cells = [(row.line, row.cells[k]) for row in rows]
    cells = in_utc(in_stated_order(cells, " ".join(own)), own, sheet.comments, notes)
    typical, is_told = typical_cell(cells), bool(option or layout.typed)
    stated = stated_epochs(sheet, k, layout.names[k], typical[2], notes, is_told) if typical else Stated()
    is_open = not (option or usual)
    if typical and any_zero and (option == UNDATED or (is_open and _are_days(cells, typical[2], stated))):
        return _undated(cells, typical[2], stated)
    may_be_days = any_zero and not option and not stated.system
    if typical and may_be_days and is_open and typical[2] < YEARS_BELOW:
        _require_years(cells)
    years, system, stated = read_epochs(cells, option, notes, stated, usual)
    believable_span = _LONG_SERIES if is_open else _LONGEST_SERIES  # a format's own system is taken at its word
    if may_be_days and system == "jyear" and max(years) - min(years) > believable_span:
        span = f"{min(years):.0f} to {max(years):.0f}"
        log.doubts.append(f"The epochs were read as the years {span}, but may count days: {_SAY_DAYS}.")
    if usual != "mjd" and stated.system in ZERO and not stated.offset and not any_zero:
        log.doubts += _doubt_of_origin(years, system, layout)
    return Epochs(years, system, stated)


def _are_days(cells: Sequence[Cell], typical: float, stated: Stated) -> bool:
    """Whether they are days, and nothing says from when."""
    if stated.offset or typical >= FULL_JD or stated.system not in ("", "days", "jd"):
        return False
    if stated.system or typical >= YEARS_BELOW:
        return True
    # Not the extremes: one mistyped year must not turn the rest into days.
    early, late = np.percentile(
        [x for _, cell in cells if (x := to_float(cell)) is not None], [20, 80], method="nearest"
    )
    return late - early > _LONGEST_SERIES and len(cells) > 4


def _require_years(cells: Sequence[Cell]) -> None:
    for line, cell in cells:
        value = to_float(cell)
        if value is not None and value < YEARS_BELOW and not _SPECTROSCOPY[0] < value < _SPECTROSCOPY[1]:
            raise Problem(
                f"epochs such as {quote(cell)} may be years or days; for years give --epoch-format jyear; {_SAY_DAYS}",
                line,
            )


def _undated(cells: Sequence[Cell], typical: float, stated: Stated) -> Epochs:
    stated = Stated(UNDATED, scale=stated.scale)
    days = [stated.value(number(cell, "the epoch", line)) for line, cell in cells]
    for (line, cell), day in zip(cells, days, strict=True):
        if abs(day - stated.value(typical)) > _LONGEST_SERIES * 365.25:
            raise Problem(f"the epoch {quote(cell)} is not in the days that the others are; correct it", line)
    return Epochs([to_jyear(day, "mjd") for day in days], UNDATED, stated)


def _doubt_of_origin(epochs: list[float], system: str, layout: Layout) -> Iterator[str]:
    """People write "MJD" over days from which they have dropped the leading digits."""
    if system in ("mjd", "rjd") and to_jyear(0, system) < min(epochs) and max(epochs) < to_jyear(_DROPPED, system):
        role = "epoch[MJD-50000]" if system == "mjd" else "epoch[JD-2450000]"
        yield (
            f"The epochs were read as {system}, which puts them all from {min(epochs):.0f} to {max(epochs):.0f}. "
            f"If they lack leading digits, say which, as in --columns{layout.spelled({layout.place['epoch']: role})}."
        )
