"""The periods to search, where something besides the epochs bears on them."""

import math

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._fit.searcher import KNOWN_REACH, Period
from jaxorbit._fit.settings import Settings
from jaxorbit._search.adaptive import default_periods

# In periods of the circular orbit at the measured separation: a is at least half of that, which gives 0.35; and an
# orbit a hundred times larger is seen there too seldom to count.
_SHORTEST, _LONGEST = 0.25, 1e3
_ROOM = 2.0  # a factor about a known period, so that it lies on no limit


def allowed_by_mass(data: Measurements, searched: Period, mass: tuple[float, float] | None) -> Period:
    """Those of `searched`, or longer, that this mass allows."""
    if mass is None or data.parallax is None:
        return searched
    au = np.median(data.separation) * 1e3 / data.parallax[0]
    heavier, nearer = (1 + KNOWN_REACH * error / value for value, error in (mass, data.parallax))
    circular = math.sqrt(au**3 / mass[0])
    shortest = _SHORTEST * circular / math.sqrt(heavier * nearer**3)
    return max(searched[0], shortest), max(searched[1], _LONGEST * circular)


def periods_to_search(data: Measurements, settings: Settings, depth: int = 1) -> Period:
    """What is known only ever widens the default range, so that a conflict with the data shows."""
    if settings.period:
        return settings.period
    shortest, longest = default_periods(data.epoch, depth)
    longest = allowed_by_mass(data, (shortest, longest), settings.known.get("mass"))[1]
    return widened_to_known((shortest, longest), settings)


def widened_to_known(period: Period, settings: Settings) -> Period:
    shortest, longest = period
    if "P" in settings.known:
        P, error = settings.known["P"]
        factor = _ROOM + KNOWN_REACH * error / P
        shortest, longest = min(shortest, P / factor), max(longest, P * factor)
    return shortest, longest
