"""The intervals of a fit, with units, and numbers rounded to their errors."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from jaxorbit._fit.result import Estimate, Interval, Intervals, Marks
from jaxorbit._numerics.levels import tail

UNITS = {"P": "yr", "T": "yr", "a": "arcsec", "i": "deg", "omega": "deg", "Omega": "deg", "mass": "Msun"}
SCALES = ("P", "a", "mass")  # positive, and uncertain by orders of magnitude on a short arc

# For LaTeX and for matplotlib.
LABELS = {
    "P": "$P$ (yr)",
    "e": "$e$",
    "T": "$T$ (yr)",
    "a": "$a$ (arcsec)",
    "i": "$i$ (deg)",
    "omega": r"$\omega$ (deg)",
    "Omega": r"$\Omega$ (deg)",
    "mass": r"$M$ ($M_\odot$)",
}


def decimals_for(error: float, digits: int = 2) -> int:
    """The decimal places that show `digits` significant digits of an error, or none for a large one."""
    if not 0 < error < math.inf:
        return 4
    return max(digits - 1 - int(f"{error:.{digits - 1}e}".partition("e")[2]), 0)


def error_of(centre: float, *intervals: Interval) -> float:
    """The error to round to: the shorter side of the first interval that has an end.

    A value against a bound, such as e = 0, has a side of no length, so the longer side sets a floor.
    """
    for interval in intervals:
        sides = [abs(end - centre) for end in interval if end is not None]
        if sides and max(sides) > 0:
            return max(min(sides), max(sides) / 10)
    return math.nan


def fixed(value: float, decimals: int) -> str:
    if not math.isfinite(value):
        return "undefined"
    if abs(value) >= 1e7 and decimals == 0:
        return f"{value:.2e}"
    if decimals > 9 and 0 < abs(value) < 1e-4:
        return f"{value:.{max(decimals + math.floor(math.log10(abs(value))), 1)}e}"
    return f"{value:z.{decimals}f}"


class Row(NamedTuple):
    """One quantity with one kind of interval."""

    name: str
    centre: float
    intervals: Intervals
    decimals: int
    limited: Marks  # empty where no end can be

    def places(self, values: Iterable[float]) -> int:
        """A small period beside a large error keeps two digits, and is never shown as 0."""
        return max([self.decimals, *(decimals_for(x) for x in values if self.name in SCALES and x > 0)])

    @property
    def is_held(self) -> bool:
        return all(ends == (self.centre, self.centre) for ends in self.intervals.values())

    def is_limited(self, level: str) -> tuple[bool, bool]:
        return self.limited.get(level, (False, False))

    def show(self, value: float) -> str:
        return f"{value:.12g}" if self.is_held else fixed(value, self.places([value]))


def rows(elements: dict[str, Estimate], kind: str) -> list[Row]:
    """`kind` is "confidence" or "calibrated", about the best value, or "credible", about the median."""
    found = []
    for name, estimate in elements.items():
        if intervals := getattr(estimate, kind):
            centre = estimate.median if kind == "credible" else estimate.best
            error = error_of(centre, *intervals.values(), *estimate.credible.values())
            decimals = max(decimals_for(error), 2 * (name == "e"))
            if name == "e" and centre < 1:
                decimals = max(decimals, min(decimals_for(1 - centre, 1), 4))  # 0.999 is no parabola
            limited = {"confidence": estimate.limited, "calibrated": estimate.calibrated_limited}.get(kind)
            found.append(Row(name, centre, intervals, decimals, limited or {}))
    return found


def percent(level: str) -> str:
    """The probability of a level in σ, as '68.3%'."""
    outside = 100 * tail(float(level))
    return f"{100 - outside:.{max(decimals_for(outside, 1), 1)}f}%"
