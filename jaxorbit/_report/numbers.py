"""The intervals of a fit, with units, and numbers rounded to their errors."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from jaxorbit._data.measurements import gamma_names, velocities_of
from jaxorbit._fit.result import Estimate, FitRecord, Interval, Intervals, Marks
from jaxorbit._fit.review.words import DAYS_BELOW
from jaxorbit._fit.settings import MASSES
from jaxorbit._numerics.levels import tail
from jaxorbit._readers.time.systems import to_jd, to_mjd

SCALES = ("P", "a", "a0", *MASSES)  # positive, and uncertain by orders of magnitude on a short arc

_SLOW = 1.0  # km/s: a smaller K is printed in m/s, as a planet's is
_SUN = r"$M_\odot$"
# Each quantity's symbol in LaTeX, and its unit.
_OF_POSITIONS = {
    "P": ("P", "yr"),
    "e": ("e", ""),
    "T": ("T", "yr"),
    "a": ("a", "arcsec"),
    "i": ("i", "deg"),
    "omega": (r"\omega", "deg"),
    "Omega": (r"\Omega", "deg"),
    "mass": ("M", "Msun"),
}
_OF_OTHERS = {
    "a0": ("a_0", "mas"),
    "pmra": (r"\mu_{\alpha*}", "mas/yr"),
    "pmdec": (r"\mu_\delta", "mas/yr"),
    "ra_offset": (r"\Delta\alpha*", "mas"),
    "dec_offset": (r"\Delta\delta", "mas"),
    "a0_over_a1": ("a_0/a_1", ""),
    "omega1": (r"\omega_1", "deg"),
    "K1": ("K_1", "km/s"),
    "K2": ("K_2", "km/s"),
    "gamma": (r"\gamma", "km/s"),
    "trend": (r"\dot\gamma", "km/s/yr"),
    "mass_function": ("f(M)", "Msun"),
    "q": ("q", ""),
    "parallax": (r"\varpi", "mas"),
    **{
        f"mass{star}{suffix}": (f"M_{star}{factor}", "Msun")
        for star in "12"
        for suffix, factor in (("", ""), ("_sin_i", r"\sin i"), ("_sin3_i", r"\sin^3 i"))
    },
}


class Unit(NamedTuple):
    """How a quantity is printed: as its value times `factor`, plus `offset`."""

    symbol: str = ""  # in LaTeX's mathematics; none for a derived quantity
    name: str = ""
    factor: float = 1.0
    offset: float = 0.0
    group: str = ""  # of a further γ

    def of(self, value: Any) -> Any:
        return None if value is None else value * self.factor + self.offset

    def label(self, group: str) -> str:
        """For LaTeX and for matplotlib. `group` is that of a γ, made harmless."""
        unit = f" ({self.name.replace('Msun', _SUN)})" * bool(self.name)
        return f"${self.symbol}${f', {group}' * bool(group)}{unit}"


def speed_unit(fit: FitRecord) -> tuple[str, float]:
    """Its name, and how many of it make 1 km/s."""
    fastest = max((fit.elements[name].median for name in ("K1", "K2") if name in fit.elements), default=_SLOW)
    return ("m/s", 1e3) if fastest < _SLOW else ("km/s", 1.0)


def units_of(fit: FitRecord) -> dict[str, Unit]:
    """With velocities or scans, short periods are in days and small speeds in m/s."""
    own = velocities_of(fit.measurements)
    if fit.measurements.has_only_positions:
        return {name: Unit(*each) for name, each in _OF_POSITIONS.items()}
    units = {
        name: Unit(*each) for name, each in (_OF_POSITIONS | _OF_OTHERS).items() if name not in fit.settings.derived
    }
    units |= {
        name: units["gamma"]._replace(group=group)
        for name, group in zip(gamma_names(own)[1:], own.groups[1:], strict=True)
    }
    speed, factor = speed_unit(fit)
    units |= {
        k: x._replace(name=x.name.replace("km/s", speed), factor=factor) for k, x in units.items() if "km/s" in x.name
    }
    if is_short := fit.elements["P"].median < DAYS_BELOW:
        units["P"] = Unit("P", "d", 365.25)
    if is_short or not own.is_dated:
        units["T"] = Unit("T", "JD", 365.25, to_jd(0)) if own.is_dated else Unit("T", "d", 365.25, to_mjd(0, "jyear"))
    return units


def plain_unit(name: str) -> Unit:
    """That of the JSON, which the pictures use too."""
    return Unit(*(_OF_POSITIONS | _OF_OTHERS).get(name, ()))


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
    unit: Unit = Unit()  # in which those numbers are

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


def _converted(intervals: Intervals, unit: Unit) -> Intervals:
    return {level: (unit.of(low), unit.of(high)) for level, (low, high) in intervals.items()}


def rows(elements: dict[str, Estimate], kind: str, units: dict[str, Unit]) -> list[Row]:
    """`kind` is "confidence" or "calibrated", about the best value, or "credible", about the median."""
    found = []
    for name, estimate in elements.items():
        if getattr(estimate, kind):
            unit = units.get(name, Unit())
            intervals, credible = (_converted(each, unit) for each in (getattr(estimate, kind), estimate.credible))
            centre = unit.of(estimate.median if kind == "credible" else estimate.best)
            error = error_of(centre, *intervals.values(), *credible.values())
            decimals = max(decimals_for(error), 2 * (name == "e"))
            if name == "e" and centre < 1:
                decimals = max(decimals, min(decimals_for(1 - centre, 1), 4))  # 0.999 is no parabola
            limited = {"confidence": estimate.limited, "calibrated": estimate.calibrated_limited}.get(kind)
            found.append(Row(name, centre, intervals, decimals, limited or {}, unit))
    return found


def percent(level: str) -> str:
    """The probability of a level in σ, as '68.3%'."""
    outside = 100 * tail(float(level))
    return f"{100 - outside:.{max(decimals_for(outside, 1), 1)}f}%"
