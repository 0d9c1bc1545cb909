"""A column of epochs to Julian years: the choice of its system, and the check of each value."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from jaxorbit._data.measurements import UNDATED
from jaxorbit._errors import InputError
from jaxorbit._readers.options import EPOCH_FORMATS
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.text.cells import is_formula, is_number, number, to_float
from jaxorbit._readers.text.files import plain
from jaxorbit._readers.time import dates
from jaxorbit._readers.time.stated import Stated
from jaxorbit._readers.time.systems import (
    FIRST_YEAR,
    FULL_JD,
    LAST_YEAR,
    YEAR_FORMATS,
    ZERO,
    is_year,
    looks_like_a_year,
    to_jyear,
)

Cell = tuple[int | None, str]  # its line, and its text

_MEANINGS = {
    "mjd": "",
    "rjd": "JD - 2400000: ",
    "jd": "",
    "excel": "a spreadsheet's days: ",
    "excel1904": "the same, from 1904: ",
}
_BEFORE_MJD_USE = 1870  # numbers that look like years, and as days would fall before this, are years after all
_LONGEST_RUN = 10_000  # years, for epochs that are counted from an origin of the user's own


def parse_epoch(text: str, epoch_format: str | None = None) -> float:
    """The Julian year of a typed epoch: a year, a calendar date, a full JD, or a number in `epoch_format`."""
    if epoch_format is not None and epoch_format not in EPOCH_FORMATS:
        raise InputError(f"the epoch format {quote(epoch_format)} is not known; use one of {', '.join(EPOCH_FORMATS)}")
    cell = plain(str(text)).strip()
    try:
        if dates.is_epoch_text(cell):
            return _from_text(cell, None, None)
        if is_number(cell) and epoch_format is None and 0 <= number(cell, "the epoch", None) < _LONGEST_RUN:
            epoch_format = "jyear"  # a prediction may lie far from any date of observation
        if epoch_format == UNDATED:
            return to_jyear(_value(cell, None), "mjd")
        return read_epochs([(None, cell)], epoch_format, [])[0][0]
    except Problem as problem:
        raise InputError(str(problem)) from None


def typical_cell(cells: Iterable[Cell]) -> tuple[int | None, str, float] | None:
    """The first number of the commonest size, so that a mistyped first row does not speak for the rest."""
    values = [(line, cell, value) for line, cell in cells if (value := to_float(cell)) is not None]
    sizes = [sum(value >= edge for edge in (FIRST_YEAR, LAST_YEAR, 1e6, 1e7)) for _, _, value in values]
    return values[sizes.index(Counter(sizes).most_common(1)[0][0])] if values else None


def read_epochs(
    cells: Sequence[Cell],
    option: str | None,
    notes: list[str],
    stated: Stated = Stated(),  # noqa: B008 (immutable)
    default: str = "",
) -> tuple[list[float], str, Stated]:
    """Julian years for a column, the name of the system that they were in, and as much of `stated` as was believed.

    The option and the file must agree, unless what the file states cannot be so. With neither, `default` is the
    format's own system; without that, only years and full Julian dates are recognised, since no other number can
    be taken for them.
    """
    if option == "iso" or all(dates.is_epoch_text(cell) for _, cell in cells):
        return *_read_dates(cells, option, notes), Stated()
    values = {k: _value(cell, line) for k, (line, cell) in enumerate(cells) if not dates.is_epoch_text(cell)}
    line, cell, typical = typical_cell(cells) or (None, "", 0.0)
    like_years = all(map(looks_like_a_year, values.values()))
    if default == stated.system == "mjd" and not stated.offset:
        stated = stated._replace(system="days")  # the format reads its own column as it always does
    system, stated = settled(stated, option, (line, cell), typical, like_years, notes, default)
    usual = stated.value(typical)
    if system == "mjd" and not stated.system and like_years:
        raise Problem(f"the epoch {quote(cell)} looks like a year, not an MJD; give --epoch-format jyear", line)
    free_origin = system == "jyear" and (option == "jyear" or usual < FIRST_YEAR)

    def convert(value: float) -> float | None:
        if free_origin:
            return value if abs(value) < _LONGEST_RUN and (option == "jyear" or value < FIRST_YEAR) else None
        if system in YEAR_FORMATS:
            return to_jyear(value, system) if is_year(value) else None
        year = to_jyear(value, "jd" if default == system == "mjd" and value > -ZERO["jd"] else system)
        return year if is_year(year) and not (usual > 10_000 and is_year(value) and not stated.offset) else None

    if convert(usual) is None:
        raise Problem(f"the epoch {quote(cell)} is not a plausible {system}; {_remedy(cell, typical, line)}", line)
    day_first = dates.day_comes_first(cell for k, (_, cell) in enumerate(cells) if k not in values)
    years = []
    for k, (line, cell) in enumerate(cells):
        year = convert(stated.value(values[k])) if k in values else _from_text(cell, line, day_first)
        if year is None:
            raise Problem(f"the epoch {quote(cell)} is not a plausible {system}, as the others are; correct it", line)
        years.append(year)
    return years, system, stated


def settled(
    stated: Stated, option: str | None, at: Cell, typical: float, like_years: bool, notes: list[str], default: str = ""
) -> tuple[str, Stated]:
    """The system of a column of numbers, of which the one `at` is `typical`, and what is believed of `stated`."""
    if option == UNDATED:
        raise Problem(
            "--epoch-format days is for velocities alone, which need no dates; leave it out, and state the zero in "
            "the column's name or role, as in epoch[JD-2450000]"
        )
    stated = _believed(stated, option, at, typical, like_years, notes)
    return _choose(stated.value(typical), at, option, stated, default, notes), stated


def _value(cell: str, line: int | None) -> float:
    if not is_number(cell) and not is_formula(cell):
        raise Problem(f"the epoch {quote(cell)} is not a number or a date; write 2010.25 or 2010-04-02", line)
    return number(cell, "the epoch", line, largest=1e19)  # nanoseconds since 1970 are as large


def _remedy(cell: str, value: float, line: int | None, days: bool = False) -> str:
    """The systems in which the value is a possible date, each with the year that it would be."""
    if is_year(value) and not days:
        offers = ["jyear", "byear", "decimalyear"]
    else:
        years = {system: to_jyear(value, system) for system in _MEANINGS}
        offers = [f"{system} ({_MEANINGS[system]}{year:.1f})" for system, year in years.items() if is_year(year)]
    if re.fullmatch(r"(?:1[6-9]|2[0-2])[0-9]{2}[01][0-9][0-3][0-9](?:\.[0-9]*)?", cell):
        return "give --epoch-format iso if it is YYYYMMDD"
    origin = "state their origin in the column's name or role, as in epoch[JD-2450000] or epoch[s since 1970-01-01]"
    if not offers:
        return origin if line else "write it as a year or a date"
    choice = f"give --epoch-format {', '.join(offers[:-1])}{' or ' * (len(offers) > 1)}{offers[-1]}"
    return f"{choice}; or {origin}" if line and value < 15_000 and (days or not is_year(value)) else choice


def _source(stated: Stated) -> str:
    return f"the comment {quote(stated.comment)}" if stated.comment else "the header"


def _believed(
    stated: Stated, option: str | None, at: Cell, typical: float, like_years: bool, notes: list[str]
) -> Stated:
    """What the file states, unless the option sets it aside: a mere comment, or something that cannot be so."""
    value, said = stated.value(typical), stated.system
    if said in ("", "days") or (said == "jd" and 10_000 < value < 100_000):
        possible = True  # the system is still open
    elif said in ZERO:
        year = to_jyear(value, said)
        possible = is_year(year) and not (like_years and year < _BEFORE_MJD_USE and option != said)
    else:
        possible = is_year(value) or (value < FIRST_YEAR and said in ("year", "jyear"))
    weak = bool(stated.comment) and not stated.offset and stated.scale == 1
    if option and (not possible or (weak and not _agree(option, stated))):
        notes.append(f"Epochs were read as {option}, as asked, despite {_source(stated)}.")
        return Stated()
    if not possible:
        remedy = _remedy(at[1], typical, at[0])
        raise Problem(f"{_source(stated)} says {_spelled(stated)}, which {quote(at[1])} cannot be; {remedy}", at[0])
    if stated.comment:
        notes.append(f"Epochs were read as {_spelled(stated)}, from {_source(stated)}.")
    return stated


def _spelled(stated: Stated) -> str:
    return f"{stated.system} - {stated.offset:.12g}" if stated.offset else stated.system


def _agree(option: str, stated: Stated) -> bool:
    said = stated.system
    if said in ("", "year", "days"):
        return not said or (option in YEAR_FORMATS) == (said == "year")
    same_zero = said in ZERO and ZERO.get(option) == ZERO[said] + stated.offset and stated.scale == 1
    return option == said or same_zero


def _choose(usual: float, at: Cell, option: str | None, stated: Stated, default: str, notes: list[str]) -> str:
    said, (line, cell) = stated.system, at
    if said == "jd" and usual < FULL_JD:  # people write "JD" above reduced dates too
        if option not in ("mjd", "rjd"):
            raise Problem(f"{quote(cell)} is not a full JD; give --epoch-format rjd (JD - 2400000) or mjd", line)
        return option
    if option and not _agree(option, stated):
        raise Problem(
            f"--epoch-format {option} contradicts {_source(stated)}, which says {_spelled(stated)}; leave it out"
        )
    if said not in ("", "year", "days"):
        return said
    if option:
        return option
    if default == "mjd" and said in ("", "days"):
        return default
    if said != "days" and is_year(usual):
        if default != "jyear":
            notes.append("Epochs were taken as Julian years; --epoch-format byear or decimalyear changes that.")
        return "jyear"
    if said != "year" and is_year(to_jyear(usual, "jd")):
        notes.append("Epochs were taken as Julian dates, from their size.")
        return "jd"
    if said != "days" and usual < FIRST_YEAR and (default == "jyear" or said == "year"):
        notes.append(f"Epochs such as {cell} were taken as Julian years from an origin of the file's own.")
        return "jyear"
    what = "system of days" if said == "days" else "system"
    remedy = _remedy(cell, usual, line, days=said == "days")
    raise Problem(f"nothing says what {what} the epoch {quote(cell)} is in; {remedy}", line)


def _read_dates(cells: Sequence[Cell], option: str | None, notes: list[str]) -> tuple[list[float], str]:
    line, cell = cells[0]
    system = {"j": "jyear", "b": "byear"}[cell[0].lower()] if dates.PREFIXED.fullmatch(cell) else "iso"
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
    if match := dates.PREFIXED.fullmatch(cell):
        return to_jyear(float(match[2]), f"{match[1].lower()}year")
    return to_jyear(dates.date_to_mjd(cell, line, day_first), "mjd")


def rough_time(cell: str) -> float | None:
    """A number that grows with the epoch, for putting rows in order before their system is settled."""
    try:
        return _from_text(cell, None, True) if dates.is_epoch_text(cell) else to_float(cell)
    except Problem:
        return None
