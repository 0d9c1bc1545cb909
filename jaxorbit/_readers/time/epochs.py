"""Epoch systems, and the choice of one for a column. Time scales (UTC, TT) are not told apart."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxorbit._errors import InputError
from jaxorbit._readers.options import EPOCH_FORMATS
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.text.cells import is_number, number
from jaxorbit._readers.text.files import plain
from jaxorbit._readers.time import dates

YEAR_FORMATS = ("jyear", "byear", "decimalyear")
FIRST_YEAR, LAST_YEAR = 1600, 2300

_PREFIXED = re.compile(r"([JB])([0-9]{4}(?:\.[0-9]*)?)", re.IGNORECASE)
_REMEDY = "give --epoch-format mjd, rjd (JD - 2400000), jd, jyear, byear, decimalyear or iso"


class Stated(NamedTuple):
    """What the name or unit of a column says about its epochs."""

    system: str = ""  # one of EPOCH_FORMATS, "year" for any kind of year, or "" for nothing
    offset: float = 0.0  # to add to each value, as in "JD-2450000"


def to_jyear(value: float, system: str) -> float:
    if system == "jyear":
        return value
    if system == "byear":
        mjd = 15019.81352 + (value - 1900) * 365.242198781
    elif system == "decimalyear":
        year = math.floor(value)
        start, end = dates.new_year_mjd(year), dates.new_year_mjd(year + 1)
        mjd = start + (value - year) * (end - start)
    else:
        mjd = value - {"mjd": 0.0, "rjd": 0.5, "jd": 2400000.5}[system]
    return 2000 + (mjd - 51544.5) / 365.25


def is_year(value: float) -> bool:
    return FIRST_YEAR <= value <= LAST_YEAR


def is_epoch_text(cell: str) -> bool:
    """Whether the cell is an epoch that names its own system: a calendar date, J2010.5 or B1950.0."""
    return bool(_PREFIXED.fullmatch(cell)) or dates.is_date(cell)


def parse_epoch(text: str, epoch_format: str | None = None) -> float:
    """The Julian year of a typed epoch: a year, a calendar date, a full JD, or a number in `epoch_format`."""
    if epoch_format is not None and epoch_format not in EPOCH_FORMATS:
        raise InputError(f"--epoch-format {quote(epoch_format)} is not known; {_REMEDY}")
    cell = plain(str(text)).strip()
    try:
        if is_epoch_text(cell):
            return _from_text(cell, None, None)
        if is_number(cell) and epoch_format is None and 0 <= number(cell, "the epoch", None) < 10_000:
            epoch_format = "jyear"  # a prediction may lie far from any date of observation
        return read_epochs([(None, cell)], epoch_format, [])[0][0]
    except Problem as problem:
        raise InputError(str(problem)) from None


def read_epochs(
    cells: Sequence[tuple[int | None, str]],
    option: str | None,
    notes: list[str],
    stated: Stated = Stated(),  # noqa: B008 (immutable)
    default: str = "",
) -> tuple[list[float], str]:
    """Julian years for a column of (line, cell), and the name of the system that they were in.

    The option and the header must agree. With neither, `default` is the format's own system; without
    that, only years and full Julian dates are recognised, since no other number can be taken for them.
    """
    if option == "iso" or all(is_epoch_text(cell) for _, cell in cells):
        return _read_dates(cells, option, notes)
    values = {k: _value(cell, line) for k, (line, cell) in enumerate(cells) if not is_epoch_text(cell)}
    line, cell = cells[next(iter(values))]
    first = next(iter(values.values())) + stated.offset
    system = _choose(first, cell, line, option, stated, default, notes)
    free_origin = system == "jyear" and (option == "jyear" or first < FIRST_YEAR)
    if system == "mjd" and not stated.system and all(1750 < value < 2150 for value in values.values()):
        raise Problem(f"the epoch {quote(cell)} looks like a year, not an MJD; give --epoch-format jyear", line)
    day_first = dates.day_comes_first(cell for k, (_, cell) in enumerate(cells) if k not in values)
    years = []
    for k, (line, cell) in enumerate(cells):
        if k not in values:
            years.append(_from_text(cell, line, day_first))
            continue
        value = values[k] + stated.offset
        row_system = "jd" if default == system == "mjd" and value > 2400000.5 else system
        if free_origin:
            fits = abs(value) < 10_000 and (option == "jyear" or value < FIRST_YEAR)
        elif system in YEAR_FORMATS:
            fits = is_year(value)
        else:
            fits = is_year(to_jyear(value, row_system)) and not (first > 10_000 and is_year(value))
        if not fits:
            raise Problem(
                f"the epoch {quote(cell)} is not a plausible {system}; "
                f"keep all epochs in one system and, if it is not {system}, {_REMEDY}",
                line,
            )
        years.append(to_jyear(value, row_system))
    return years, system


def _value(cell: str, line: int | None) -> float:
    if not is_number(cell):
        raise Problem(f"the epoch {quote(cell)} is not a number or a date; write 2010.25 or 2010-04-02", line)
    return number(cell, "the epoch", line)


def _choose(
    first: float,
    cell: str,
    line: int | None,
    option: str | None,
    stated: Stated,
    default: str,
    notes: list[str],
) -> str:
    said = stated.system
    if said == "jd" and first < 1e6:  # people write "JD" above reduced dates too
        if option not in ("mjd", "rjd"):
            raise Problem(f"{quote(cell)} is not a full JD; give --epoch-format rjd (JD - 2400000) or mjd", line)
        return option
    if option:
        agrees = said in ("", option) or (said == "year" and option in YEAR_FORMATS)
        if not agrees and (said, option, stated.offset) != ("jd", "rjd", 2400000):
            raise Problem(f"--epoch-format {option} contradicts the header, which says {said}; leave it out")
        return said if stated.offset and said else option
    if said and said != "year":
        return said
    if default in ("mjd", "byear") and not said:
        return default
    if is_year(first):
        if default != "jyear":
            notes.append("Epochs were taken as Julian years; --epoch-format byear or decimalyear changes that.")
        return "jyear"
    if not said and is_year(to_jyear(first, "jd")):
        notes.append("Epochs were taken as Julian dates, from their size.")
        return "jd"
    if first < FIRST_YEAR and (default == "jyear" or said == "year"):
        notes.append(f"Epochs such as {cell} were taken as Julian years from an origin of the file's own.")
        return "jyear"
    raise Problem(f"nothing says what system the epoch {quote(cell)} is in; {_REMEDY}", line)


def _read_dates(
    cells: Sequence[tuple[int | None, str]], option: str | None, notes: list[str]
) -> tuple[list[float], str]:
    line, cell = cells[0]
    system = {"j": "jyear", "b": "byear"}[cell[0].lower()] if _PREFIXED.fullmatch(cell) else "iso"
    if option not in (None, system):
        raise Problem(f"--epoch-format {option} does not fit the epoch {quote(cell)}; leave it out", line)
    day_first = dates.day_comes_first(cell for _, cell in cells)
    if day_first is not None:
        notes.append(f"Dates were read with the {'day' if day_first else 'month'} first.")
    years = [_from_text(cell, line, day_first) for line, cell in cells]
    for (line, cell), year in zip(cells, years, strict=True):
        if not is_year(year):
            raise Problem(f"the date {quote(cell)} is not from {FIRST_YEAR} to {LAST_YEAR}; correct it", line)
    return years, system


def _from_text(cell: str, line: int | None, day_first: bool | None) -> float:
    if match := _PREFIXED.fullmatch(cell):
        return to_jyear(float(match[2]), f"{match[1].lower()}year")
    return to_jyear(dates.date_to_mjd(cell, line, day_first), "mjd")
