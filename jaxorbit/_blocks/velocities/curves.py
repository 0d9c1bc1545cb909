"""The velocities that a given orbit, with its γs and its trend, has at the measured dates."""

from typing import Any

import numpy as np

from jaxorbit._data.measurements import Measurements, velocities_of
from jaxorbit._orbits.binary_elements import BinaryElements
from jaxorbit._orbits.on_host import orbital


def drift(orbits: BinaryElements, epoch: Any, middle: float) -> Any:
    return 0.0 * epoch if orbits.trend is None else orbits.trend * (epoch - middle)


def systemic(orbit: BinaryElements, data: Measurements) -> np.ndarray:
    """(M,) each velocity's γ and trend."""
    own = velocities_of(data)
    return np.array([*orbit.gamma, 0.0])[own.group_index] + own.has_gamma * drift(orbit, own.epoch, data.middle)


def computed(orbit: BinaryElements, data: Measurements) -> np.ndarray:
    own = velocities_of(data)
    return systemic(orbit, data) + orbital(orbit, own.epoch, own.star)
