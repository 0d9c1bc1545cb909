"""The times of transits as Julian years. Gaia's few years give distinct numbers in the systems that are told apart."""

import re

import numpy as np

from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.scans.layout import DAYS, Column
from jaxorbit._readers.time.systems import YEAR_FORMATS, ZERO, to_jd, to_jyear

YEARS = (1985.0, 2100.0)  # from Hipparcos to Gaia's successors
_ARCHIVE_ZERO = 2455197.5  # the Julian date from which the archive counts
_REFERENCE = to_jd(2017.5)
_RELATIVE = {"relativetimeyear": 365.25, "relativetimeday": 1.0}  # days in each unit
_OFFSET = re.compile(r"b?jd *- *([0-9.]+)")
_FULL_JD, _NANOSECONDS = 1e6, 1e15


def _in_days(values: np.ndarray, column: Column, typical: float) -> tuple[np.ndarray, str] | None:
    """As Julian dates, with the name of the system, if the column says what it counts from."""
    if column.key in _RELATIVE:
        return _REFERENCE + _RELATIVE[column.key] * values, f"{column.key.removeprefix('relativetime')}s from J2017.5"
    if offset := _OFFSET.fullmatch(column.unit):
        return float(offset[1]) + values, f"JD - {offset[1]}"
    unit = column.unit or "ns" * (typical > _NANOSECONDS)
    if unit in DAYS and (unit == "ns" or column.key == "obstimetcb") and not (unit == "d" and typical > _FULL_JD):
        return _ARCHIVE_ZERO + DAYS[unit] * values, f"{unit} from JD {_ARCHIVE_ZERO}"
    return None


def julian_years(values: np.ndarray, column: Column, option: str | None, line: int) -> tuple[np.ndarray, str]:
    """With the name of their system."""
    typical = float(np.median(values))
    if counted := _in_days(values, column, typical):
        if option:
            raise Problem(f"--epoch-format {option} contradicts the file, which has {counted[1]}; leave it out")
        return to_jyear(counted[0], "jd"), counted[1]
    stated = "mjd" if "mjd" in (column.key, column.unit) else None
    is_a_year = YEARS[0] < typical < YEARS[1] and column.unit in ("", "yr") and column.key not in ("jd", "bjd")
    system = option or stated or ("jyear" if is_a_year else "jd" if typical > _FULL_JD else None)
    if system is None:
        raise Problem(
            f"nothing says what epochs such as {quote(f'{typical:.10g}')} count from; give --epoch-format mjd or rjd, "
            "or the column's role as epoch[JD-2450000], or as relative_time_year for years from J2017.5",
            line,
        )
    if system in ZERO or system in YEAR_FORMATS[1:]:
        return np.array([to_jyear(x, system) if abs(x) < 1e7 else np.inf for x in values.tolist()]), system
    return values, "jyear"
