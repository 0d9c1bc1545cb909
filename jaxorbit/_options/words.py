"""Phrases that several messages share."""

from collections.abc import Iterable

from jaxorbit._options.units import TIMES, unit_of
from jaxorbit._orbits.several.elements import own_name
from jaxorbit._readers.time.systems import to_jd

DAYS_BELOW = 10.0  # years: with velocities, a shorter period is printed in days
SLOW = 1.0  # km/s: a smaller speed is printed in m/s, as a planet's is

_MOST_LISTED = 12
_LEAST_P = 1e-99


def listed(numbers: Iterable[object], most: int = _MOST_LISTED) -> str:
    items = [str(number) for number in numbers]
    more = f" and {len(items) - most} more" * (len(items) > most)
    return ", ".join(items[:most]) + more


def period_words(P: float, digits: int = 7) -> str:
    """For a fit with velocities, where a short period is in days."""
    return f"{P * 365.25:.{digits}g} d" if P < DAYS_BELOW else f"{P:.{min(digits, 5)}g} yr"


def in_words(name: str, value: float, error: float = 0.0, in_days: bool = False, digits: int = 7) -> str:
    """A value and any error with their unit, which is m/s for a small speed. `in_days` is for periods and times."""
    name, unit, factor = own_name(name), unit_of(name), 1.0
    if "km/s" in unit and abs(value) < SLOW:
        unit, factor = unit.removeprefix("k"), 1e3
    if in_days and name in TIMES:
        return f"JD {to_jd(value):.5f}" + f" ± {365.25 * error:.3g} d" * bool(error)
    if in_days and name == "P" and value < DAYS_BELOW:
        unit, factor = "d", 365.25
    return (f"{factor * value:.{digits}g}" + f" ± {factor * error:.{digits}g}" * bool(error) + f" {unit}").strip()


def positions(rows: Iterable[int]) -> str:
    """Rows counted from 0, as 'position 8' or 'positions 3, 8'."""
    numbers = [row + 1 for row in rows]
    return f"position{'s' * (len(numbers) > 1)} {listed(numbers)}"


def p_value(p: float) -> str:
    return f"p = {p:.2g}" if p > _LEAST_P else f"p < {_LEAST_P:g}"


def chance_words(chance: float) -> str:
    return f"{chance:.2g}" if chance > 1e-9 else "below 1e-9"


def flags(options: dict[str, object]) -> str:
    """Keywords of `fit` as the command line spells them."""
    words = []
    for name, value in options.items():
        words += [f"--{name.replace('_', '-')}", *(f"{x:g}" for x in (value if isinstance(value, tuple) else ()))]
    return " ".join(words)
