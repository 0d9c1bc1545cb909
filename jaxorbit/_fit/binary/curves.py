"""Velocities and abscissae of given orbits, for code on the host."""

from typing import Any

import numpy as np
from jax import Array

from jaxorbit._data.measurements import Measurements, Scans, velocities_of
from jaxorbit._data.transits import SINGLE_STAR
from jaxorbit._fit.sky import in_blocks, offsets
from jaxorbit._models.velocities.elements import BinaryElements, line_of_sight, photocentre_orbit
from jaxorbit._numerics.stages import stage


@stage()
def _block(rows: Array) -> Array:
    P, e, T, omega, epoch = rows
    return line_of_sight(BinaryElements(P, e, T, omega), epoch)[None]


def orbital(orbits: BinaryElements, epoch: Any, star: Any) -> np.ndarray:
    """In km/s about the barycentre. Elements, epochs and stars broadcast."""
    K1, K2 = (0.0 if K is None else K for K in (orbits.K1, orbits.K2))
    return np.where(star == 1, -K1, K2) * in_blocks(_block, *orbits[:4], epoch)[0]


def drift(orbits: BinaryElements, epoch: Any, middle: float) -> Any:
    return 0.0 * epoch if orbits.trend is None else orbits.trend * (epoch - middle)


def systemic(orbit: BinaryElements, data: Measurements) -> np.ndarray:
    """(M,) each velocity's γ and trend."""
    own = velocities_of(data)
    return np.array([*orbit.gamma, 0.0])[own.group_index] + own.has_gamma * drift(orbit, own.epoch, data.middle)


def computed(orbit: BinaryElements, data: Measurements) -> np.ndarray:
    own = velocities_of(data)
    return systemic(orbit, data) + orbital(orbit, own.epoch, own.star)


def photocentre(orbits: BinaryElements, epoch: Any) -> np.ndarray:
    """North and east of the barycentre in mas, on the first axis. Elements and epochs broadcast."""
    return offsets(photocentre_orbit(orbits), epoch)


def abscissae(orbit: BinaryElements, scans: Scans) -> np.ndarray:
    transits, (north, east) = scans.transits, photocentre(orbit, scans.epoch)
    star = transits.single_star_columns(np) @ [getattr(orbit, name) for name in SINGLE_STAR]
    return star + north * transits.north + east * transits.east
