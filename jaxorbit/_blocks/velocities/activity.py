"""The star's own noise: its indicators, and a quasi-periodic kernel. Both become fixed columns.

Noise with the covariance K = F Fᵀ is a sum of the columns of F, each with an amount of 0 ± 1. So restrained columns
give exactly the χ² of the rows whitened by the whole covariance, and all that serves independent rows serves these.
"""

from functools import lru_cache

import numpy as np

from jaxorbit._data.measurements import Velocities

MOST_CORRELATED = 1500  # velocities: the work on each node goes as their square, and on each kernel as their cube

_STEP = 32  # the number of columns is a multiple of this, so that few programs serve
_NEGLIGIBLE = 1e-12  # of the largest eigenvalue: below it lies only rounding


def covariance(lag: np.ndarray, amplitude: float, decay: float, rotation: float, smoothness: float) -> np.ndarray:
    return amplitude**2 * np.exp(-0.5 * (lag / decay) ** 2 - 2 * (np.sin(np.pi * lag / rotation) / smoothness) ** 2)


def column_count(rows: int) -> int:
    return rows + -rows % _STEP


@lru_cache(maxsize=2)  # the estimate of the jitters asks again and again for the same one
def _root(epoch: bytes, kernel: tuple[float, ...]) -> np.ndarray:
    time = np.frombuffer(epoch)
    variance, shapes = np.linalg.eigh(covariance(time - time[:, None], *kernel))
    root = shapes * np.sqrt(np.where(variance > _NEGLIGIBLE * variance[-1], variance, 0.0))
    return np.pad(root, ((0, 0), (0, column_count(len(time)) - len(time))))


def kernel_columns(epoch: np.ndarray, kernel: tuple[float, ...]) -> np.ndarray:
    """(N, column_count(N)): F, in km/s."""
    return _root(np.asarray(epoch, float).tobytes(), kernel)


def indicator_columns(own: Velocities) -> np.ndarray:
    """(N, indicators), each about its group's mean, since instruments differ in their zero. A row with none gets 0."""
    if own.indicators is None:
        return np.zeros((len(own), 0))
    is_given, member = np.isfinite(own.indicators), own.group[:, None] == np.unique(own.group)
    means = member.T @ np.nan_to_num(own.indicators) / np.maximum(1.0 * member.T @ is_given, 1)
    return np.where(is_given, own.indicators - member @ means, 0.0)
