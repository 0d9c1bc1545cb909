"""The FITS keywords for the origin and unit of times, in a header, a table's metadata or a comment."""

import re
from collections.abc import Iterable

from jaxorbit._readers.columns.units import DAYS
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.text.cells import number
from jaxorbit._readers.time import dates
from jaxorbit._readers.time.phrases import Clock, read_phrase
from jaxorbit._readers.time.systems import ZERO

CARD = re.compile(
    r"\s*((?:M|B)?JDREF[IF]?|DATEREF|TIMEZER[OIF]|TIMEOFFS|TIMEUNIT|TIMESYS)\s*[=:]\s*'?([^/']*)", re.IGNORECASE
)
# All are within 70 s of UTC, in which the fastest resolved pair turns by a fifth of a degree.
_SCALES = re.compile(r"(?:UTC?|UT1|GMT|TAI|IAT|TT|TDT|ET|TDB|TCG|TCB|GPS|UNKNOWN)\b")


def cards(comments: Iterable[str]) -> dict[str, str]:
    return {match[1].upper(): match[2].strip() for match in map(CARD.match, comments) if match}


def reference(found: dict[str, str], step: float, notes: list[str]) -> Clock:
    """The clock that the cards set, for a column whose own unit is `step` days, or 0 if it has none."""
    unit = found.get("TIMEUNIT", "")
    if unit and unit.lower() not in DAYS:
        raise Problem(f"TIMEUNIT is {quote(unit)}, which is not known; convert the times to days or years")
    unit_step = DAYS.get(unit.lower(), 0.0)
    named = time_scale(found.get("TIMESYS", ""), notes)
    shift = (_split(found, "TIMEZERO", "TIMEZERI", "TIMEZERF") or 0.0) + (_split(found, "TIMEOFFS") or 0.0)
    if shift and not (unit_step or step):
        raise Problem("TIMEZERO or TIMEOFFS shifts the times, but nothing gives its unit; add TIMEUNIT")
    shift *= unit_step or step
    origin = _origin(found)
    if origin is None:
        in_years = (step or unit_step) == DAYS["yr"]
        system = named.system or "year" * in_years
        return Clock(system, named.offset + shift / (DAYS["yr"] if in_years else 1), step or unit_step)
    return Clock("mjd", origin + shift, step or unit_step, elapsed=True)


def time_scale(name: str, notes: list[str]) -> Clock:
    """Check a TIMESYS. Some writers put the system of days there, and that is returned."""
    if _SCALES.match(name.upper()):
        if name.upper() not in ("UTC", "TT"):
            notes.append(f"The time scale {name} was not told apart from TT, which is about a minute from it at most.")
        return Clock()
    clock = read_phrase(name)
    if name and not clock.system:
        raise Problem(f"the time system {quote(name)} is not known; convert the times to UTC or TT, and say so")
    return clock


def _origin(found: dict[str, str]) -> float | None:
    """As an MJD. The order of precedence is the FITS standard's."""
    for key, system in (("MJDREF", "mjd"), ("JDREF", "jd"), ("BJDREF", "jd")):
        if (value := _split(found, key, f"{key}I", f"{key}F")) is not None:
            return value + ZERO[system]
    return dates.date_to_mjd(found["DATEREF"], None) if "DATEREF" in found else None


def _split(found: dict[str, str], whole: str, *parts: str) -> float | None:
    """A value that may also be given as an integer and a fraction, which then take precedence if both are there."""
    given = [key for key in parts if key in found]
    keys = given if len(given) == 2 or whole not in found else [whole]
    return sum(number(found[key], key, None) for key in keys) if keys else None
