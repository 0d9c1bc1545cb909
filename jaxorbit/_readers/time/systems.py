"""Epoch systems. Time scales (UTC, TT, TDB), about a minute apart, are not told apart."""

import math
from typing import Any

from jaxorbit._readers.time import dates

YEAR_FORMATS = ("jyear", "byear", "decimalyear")
FIRST_YEAR, LAST_YEAR = 1600, 2300
_LIKELY_YEARS = (1750, 2150)  # as MJDs these would all fall within 1863 and 1864
FULL_JD = 1e6  # a smaller count of days has lost its leading digits
YEARS_BELOW = 3000  # where a format takes years and days alike, as ORBIT does, a larger number counts days
# The MJD of day 0 in each count of days.
ZERO = {"mjd": 0.0, "rjd": -0.5, "jd": -2400000.5, "excel": 15018.0, "excel1904": 16480.0}
_FALSE_LEAP_DAY = 60  # spreadsheets count a 29 February 1900, so the days before it are one short


def to_mjd(value: Any, system: str) -> Any:
    """Arrays too, of Julian years and Julian dates."""
    if system == "jyear":
        return 51544.5 + (value - 2000) * 365.25
    if system == "byear":
        return 15019.81352 + (value - 1900) * 365.242198781
    if system == "decimalyear":
        year = math.floor(value)
        start, end = dates.new_year_mjd(year), dates.new_year_mjd(year + 1)
        return start + (value - year) * (end - start)
    return value + ZERO[system] + (system == "excel" and 0 < value < _FALSE_LEAP_DAY)


def to_jd(year: Any) -> Any:
    return to_mjd(year, "jyear") - ZERO["jd"]


def to_jyear(value: Any, system: str) -> Any:
    return value if system == "jyear" else 2000 + (to_mjd(value, system) - 51544.5) / 365.25


def looks_like_a_year(value: float) -> bool:
    """Whether a number that is said to count days is more likely a year."""
    return _LIKELY_YEARS[0] < value < _LIKELY_YEARS[1]


def is_year(value: float) -> bool:
    return FIRST_YEAR <= value <= LAST_YEAR
