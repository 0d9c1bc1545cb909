"""Calendar dates, as people write them, to MJD."""

import re
from collections.abc import Iterable
from datetime import date

from jaxorbit._readers.problem import Problem, quote

_MONTHS = "january february march april may june july august september october november december"
_YEAR, _DAY = r"(?P<year>[0-9]{4})", r"(?P<day>[0-9]{1,2})"
_FRACTION = r"(?P<fraction>\.[0-9]+)?"
_NAME = r"(?P<month>[a-z]{3,9})\.?"
_CLOCK = (
    r"(?:(?:t|,? +)(?P<hour>[0-9]{1,2}):(?P<minute>[0-9]{2})(?::(?P<second>[0-9]{2}(?:\.[0-9]+)?))?"
    r" ?(?P<half>am|pm)? ?(?:(?P<utc>z|utc?)|(?P<zone>[+-][0-9]{2}):?(?P<zone_minute>[0-9]{2})?)?)?"
)
_PATTERNS = tuple(
    re.compile(pattern + _CLOCK, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}(?P<mark>[-/. ])(?P<month>[0-9]{{1,2}})(?P=mark){_DAY}{_FRACTION}",
        rf"{_YEAR}[- /]{_NAME}[- /]{_DAY}{_FRACTION}",
        rf"{_DAY}\.?[- /]{_NAME}[- /]{_YEAR}",
        rf"{_NAME} {_DAY},? {_YEAR}",
        rf"{_DAY}\.(?P<month>[0-9]{{1,2}})\.{_YEAR}",
        rf"(?P<first>[0-9]{{1,2}})[-/](?P<other>[0-9]{{1,2}})[-/]{_YEAR}",
    )
)
_COMPACT = re.compile(rf"{_YEAR}(?P<month>[0-9]{{2}})(?P<day>[0-9]{{2}}){_FRACTION}")
_BASIC = re.compile(r"^([0-9]{4})([0-9]{2})([0-9]{2})T([0-9]{2})([0-9]{2})(?=[0-9]{2})")  # 20100315T043000
PREFIXED = re.compile(r"([JB])([0-9]{4}(?:\.[0-9]*)?)", re.IGNORECASE)
_STATED_ORDER = re.compile(r"\b(?:dd?[-/]mm?|mm?[-/]dd?)[-/]y")
_MJD_ZERO = date(1858, 11, 17).toordinal()


def _fields(cell: str) -> dict[str, str] | None:
    if not 8 <= len(cell) <= 50:
        return None
    cell = _BASIC.sub(r"\1-\2-\3T\4:\5:", cell)
    match = next(filter(None, (pattern.fullmatch(cell) for pattern in _PATTERNS)), None)
    return None if match is None else {key: value for key, value in match.groupdict().items() if value}


def is_date(cell: str) -> bool:
    return _fields(cell) is not None


def is_epoch_text(cell: str) -> bool:
    """Whether the cell is an epoch that names its own system: a calendar date, J2010.5 or B1950.0."""
    return bool(PREFIXED.fullmatch(cell)) or is_date(cell)


def has_time_of_day(cell: str) -> bool:
    return bool({"hour", "fraction"} & set(_fields(cell) or {}))


def lacks_a_zone(cell: str) -> bool:
    """Whether the cell is a date with a time of day, and nothing after it says which zone's."""
    fields = _fields(cell) or {}
    return "hour" in fields and not {"zone", "utc"} & set(fields)


def day_comes_first(cells: Iterable[str]) -> bool | None:
    """The order of dates such as 03/04/2010, if a number above 12 in the column settles it."""
    pairs = [(int(f["first"]), int(f["other"])) for f in map(_fields, cells) if f and "first" in f]
    day_first, month_first = any(a > 12 for a, _ in pairs), any(b > 12 for _, b in pairs)
    return None if day_first == month_first else day_first


def in_stated_order(cells: list[tuple[int, str]], heading: str) -> list[tuple[int, str]]:
    """Dates such as 03/04/2010 with the year first, if only a heading such as 'DD/MM/YYYY' gives their order."""
    stated = _STATED_ORDER.search(heading.lower())
    if stated is None or day_comes_first(cell for _, cell in cells) is not None:
        return cells
    order = r"\3-\2-\1" if stated[0].startswith("d") else r"\3-\1-\2"
    return [(line, re.sub(r"^([0-9]{1,2})[-/]([0-9]{1,2})[-/]([0-9]{4})", order, cell)) for line, cell in cells]


def new_year_mjd(year: int) -> int:
    return date(year, 1, 1).toordinal() - _MJD_ZERO


def date_to_mjd(cell: str, line: int | None, day_first: bool | None = None) -> float:
    """The MJD of a Gregorian date, at 0 h UT unless it has a time of day."""
    compact = _COMPACT.fullmatch(cell)
    fields = compact.groupdict("0") if compact else _fields(cell)
    if fields is None:
        raise Problem(f"the epoch {quote(cell)} is not a calendar date; write it as YYYY-MM-DD", line)
    if "first" in fields:
        if day_first is None and fields["first"] != fields["other"]:
            raise Problem(f"the date {quote(cell)} may have the day or the month first; write YYYY-MM-DD", line)
        fields["day"], fields["month"] = (fields[key] for key in ("first", "other")[:: 1 if day_first else -1])
    month = fields["month"].lower()
    named = (n for n, name in enumerate(_MONTHS.split(), 1) if name.startswith(month))
    hour, minute, second = (float(fields.get(key, 0)) for key in ("hour", "minute", "second"))
    try:
        day = date(int(fields["year"]), int(month) if month.isdigit() else next(named, 0), int(fields["day"]))
    except ValueError:
        day = None
    if day is None or hour > (12 if "half" in fields else 24) or minute >= 60 or second >= 61:
        raise Problem(f"the date {quote(cell)} is not in the calendar; write it as YYYY-MM-DD", line)
    if "half" in fields:
        hour = hour % 12 + 12 * (fields["half"].lower() == "pm")
    if zone := fields.get("zone"):
        hour -= float(zone)
        minute -= float(zone[0] + fields.get("zone_minute", "0"))
    clock = (hour + minute / 60 + second / 3600) / 24
    return day.toordinal() - _MJD_ZERO + float(fields.get("fraction", 0)) + clock
