"""Dates that are spread over several columns."""

import datetime
from collections.abc import Callable, Sequence
from typing import NamedTuple

from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import is_missing, is_number, to_float
from jaxorbit._readers.time.dates import has_time_of_day, is_date, lacks_a_zone
from jaxorbit._readers.time.systems import is_year

_SPELLINGS = {
    "year": "yr yyyy obsy",
    "month": "mon mo mm obsm",
    "day": "dd obsd",
    "doy": "dayofyear yday",
    "date": "utdate dateut utcdate dateutc obsdate dateobs localdate",
    "time": "localtime obstime timeobs",
    "ut": "utc uttime utctime timeut timeutc",
    "hour": "hh",
    "minute": "min",
    "zone": "tz timezone",
}
_PART = {spelling: part for part, spellings in _SPELLINGS.items() for spelling in (part, *spellings.split())}
_AFTER_THE_DATE = ("time", "ut", "hour", "minute", "zone")
_LONGEST_CLOCK = 15  # characters, as in 12:34:56.789012; a longer cell is a whole date and time


class _Piece(NamedTuple):
    """The columns that hold a date or a time of day, and what makes one text of their cells."""

    columns: list[int]
    join: Callable[..., str]


def join_date_columns(sheet: Sheet, roles: Sequence[str] | None = None) -> None:
    """Make one epoch of 'year, month, day', 'date, time, zone' and the like, in the first of those columns.

    Given `roles`, the user's, it is done only if they call that column the epoch and skip the others.
    """
    place: dict[str, int] = {}
    for k, name in enumerate(sheet.names):
        place.setdefault(_PART.get(parse_name(name).key, ""), k)
    if roles is not None:
        roles = [*roles, *["-"] * len(sheet.names)]
        # A time or a zone that the user has given a role is no part of the date
        place = {part: k for part, k in place.items() if part not in _AFTER_THE_DATE or roles[k] == "-"}
    date = _date(sheet, place)
    if date is None:
        if {"year", "month"} <= set(place) and roles is None:
            raise Problem("there is a year and a month but no day; add a 'day' column", sheet.header_line)
        return
    dates = [date.join(*(row.cells[k] for k in date.columns)) for row in sheet.rows]
    clock = _clock(sheet, place) if not any(map(has_time_of_day, dates)) else None
    clock = clock or _Piece([], str)
    zone = [place["zone"]] if "zone" in place else []
    first, *others = parts = [*date.columns, *clock.columns, *zone]
    if not others or (roles is not None and not _calls_it_one_epoch([roles[k] for k in parts])):
        return
    for (_, cells), text in zip(sheet.rows, dates, strict=True):
        if is_date(text):
            text = f"{text} {clock.join(*(cells[k] for k in clock.columns))}".strip()
        if zone and lacks_a_zone(text) and not is_missing(cells[zone[0]]):
            text += f" {cells[zone[0]]}"
        cells[first] = text
    if len(date.columns) > 1:
        sheet.names[first], sheet.units[first] = "date", ""
        sheet.descriptions.pop(first, None)
    # The heading of the times may name their zone.
    said = [sheet.descriptions.get(first), *(text for k in clock.columns for text in (sheet.names[k], sheet.units[k]))]
    sheet.descriptions[first] = " ".join(filter(None, said))
    for k in others:
        sheet.names[k] = ""


def _date(sheet: Sheet, place: dict[str, int]) -> _Piece | None:
    if {"year", "month", "day"} <= set(place):
        return _Piece([place["year"], place["month"], place["day"]], lambda *cells: "-".join(cells))
    if "date" in place and not any(map(is_number, sheet.column(place["date"]))):
        return _Piece([place["date"]], str)
    if {"year", "doy"} <= set(place) and all(year.is_integer() for year in sheet.numbers(place["year"])):
        return _Piece([place["year"], place["doy"]], _from_day_of_year)
    return None


def _from_day_of_year(year: str, day: str) -> str:
    whole, count = to_float(year), to_float(day)
    if is_missing(year) or is_missing(day):
        return ""
    if whole is None or count is None or not (is_year(whole) and 1 <= count < 367):
        raise Problem(f"{quote(day)} is not a day of the year {quote(year)}; count from 1, on 1 January")
    return (datetime.datetime(int(whole), 1, 1) + datetime.timedelta(days=count - 1)).isoformat(" ")


def _clock(sheet: Sheet, place: dict[str, int]) -> _Piece | None:
    for k in (place[part] for part in ("time", "ut") if part in place):
        if all(":" in cell and len(cell) <= _LONGEST_CLOCK for cell in sheet.column(k) if not is_missing(cell)):
            return _Piece([k], lambda cell: "" if is_missing(cell) else cell)
    # A number under "time" may be an exposure, so only these names are taken for hours.
    for parts in (["hour", "minute"], ["hour"], ["ut"]):
        hours = sheet.numbers(place[parts[0]]) if set(parts) <= set(place) else []
        if parts == ["ut"] and all(map(str.isdecimal, sheet.column(place["ut"]) if hours else ())):
            continue  # perhaps the number of one of the VLT's unit telescopes
        if hours and min(hours) >= 0 and max(hours) < 24:
            return _Piece([place[part] for part in parts], _from_hours)
    return None


def _from_hours(hours: str, minutes: str = "") -> str:
    if (value := to_float(hours)) is None:
        return "" if is_missing(hours) else hours
    past = 0.0 if is_missing(minutes) else to_float(minutes)
    if past is None or not 0 <= past < 60:
        return f"{hours}:{minutes}"  # to be refused with its line
    seconds = round(3600 * value + 60 * past)
    return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02}"


def _calls_it_one_epoch(roles: list[str]) -> bool:
    return len(roles) > 1 and parse_name(roles[0]).key == "epoch" and set(roles[1:]) == {"-"}
