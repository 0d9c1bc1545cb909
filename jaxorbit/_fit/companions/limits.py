"""What could have been missed: at each period, the largest circular orbit that the data allow beside the others."""

import numpy as np

from jaxorbit._data.estimates import DetectionLimits
from jaxorbit._data.measurements import Measurements
from jaxorbit._fit.companions.detection import circular_columns
from jaxorbit._fit.system.several import SeveralSystem
from jaxorbit._orbits import masses
from jaxorbit._orbits.binary_elements import BinaryElements
from jaxorbit._orbits.keplerian import Period
from jaxorbit._orbits.several.beside import beside

_PERIODS, _AT_ONCE = 500, 50  # even in ln P
_LONGEST = 4.0  # baselines: beyond this a limit only grows as the square of the period
_DIRECTIONS = 360  # round the ellipse of amplitudes, which finds its farthest point to 4 parts in 100,000
_LEAST_INFORMATION = (
    1e-12  # (km/s)⁻²: where the other columns take up all of an orbit, the limit is beyond light's speed
)


def largest_amplitudes(columns: np.ndarray, values: np.ndarray, delta: float) -> np.ndarray:
    """For each pair of columns (n, rows, 2), the greatest length of their amounts within Δχ² = delta of the best."""
    information, axes = np.linalg.eigh(columns.swapaxes(1, 2) @ columns)
    information = np.maximum(information, _LEAST_INFORMATION)
    best = np.einsum("nij,ni->nj", axes, values @ columns) / information
    angle = np.linspace(0, 2 * np.pi, _DIRECTIONS, endpoint=False)
    edge = best[..., None] + np.sqrt(delta / information)[..., None] * np.array([np.cos(angle), np.sin(angle)])
    return np.linalg.norm(edge, axis=1).max(1)


def detection_limits(
    system: SeveralSystem, data: Measurements, period: Period, node: np.ndarray, delta: float
) -> DetectionLimits:
    """`node` is the best, with the errors of `data`."""
    own = beside(system.in_bands(data, period), node, np.full(system.model.count, system.count > 0), 0)
    longest = np.clip(_LONGEST * np.ptp(data.every_epoch), min(2 * period[0], period[1]), period[1])
    P, values = np.geomspace(period[0], longest, _PERIODS), np.asarray(own.residual)[:, 0]
    K = np.concatenate([largest_amplitudes(circular_columns(own, x), values, delta) for x in P.reshape(-1, _AT_ONCE)])
    if (star := system.settings.known.get("mass1")) is None:
        return DetectionLimits(P, K, None)
    found = masses.derived(BinaryElements(P, 0 * P, 0.0, 0.0, K), {"mass1": np.float64(star[0])})  # type: ignore[dict-item]
    return DetectionLimits(P, K, np.asarray(found["mass2_sin_i"]))
