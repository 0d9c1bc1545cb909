"""From positions on the host to the padded problems that the jitted stages take."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._data.observations import Observations
from jaxorbit._numerics.device import Tuning
from jaxorbit._search.adaptive import PEAKS, find_starts, plan
from jaxorbit._search.nodes import E_MAX, Problem
from jaxorbit._search.survey import Survey, descend

MOST_POSITIONS = 5000
_MOST_SCANNED = 128


def padded_size(n: int) -> int:
    """The next of a few sizes, so that different data share compiled programs."""
    size = max(16, 1 << (n - 1).bit_length())
    return 3 * size // 4 if 256 < n <= 3 * size // 4 else size


def to_host(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


class Data(NamedTuple):
    """Positions as a fit uses them. `position` and `weight` may end in a lane axis."""

    epoch: np.ndarray  # (N,)
    position: np.ndarray  # (N, 2)
    weight: np.ndarray  # (N, 2, 2) inverse covariances
    size: int  # to pad to

    @property
    def middle(self) -> float:
        return float(self.epoch.min() + self.epoch.max()) / 2

    def task(self, period: tuple[float, float]) -> Problem:
        n = len(self.epoch)

        def column(x: np.ndarray) -> Any:
            return np.pad(x.reshape(n, -1), ((0, self.size - n), (0, 0)))

        weights = (self.weight[:, 0, 0], self.weight[:, 1, 1], self.weight[:, 0, 1])
        obs = Observations(*map(column, (self.epoch - self.middle, *self.position.swapaxes(0, 1), *weights)))
        bounds = [np.array([[math.log(P)], [math.atanh(e)]]) for P, e in zip(period, (0, E_MAX), strict=True)]
        rest: list[Any] = [np.asarray(x) for x in (self.middle, np.ptp(self.epoch), *bounds)]
        return jax.device_put(Problem(obs, *rest))

    def starts(self, period: tuple[float, float], tuning: Tuning, flips: bool = False) -> Any:
        """Scan. It only chooses starts, so of a long series it takes a sample: half even in time, half in order."""
        scanned = self
        if self.size > _MOST_SCANNED:
            order = np.argsort(self.epoch, kind="stable")
            dates = np.linspace(self.epoch.min(), self.epoch.max(), _MOST_SCANNED // 2)
            timely = np.union1d(np.searchsorted(self.epoch[order], dates), [len(order) - 1])
            others = np.setdiff1d(np.arange(len(order)), timely)
            spread = np.linspace(0, len(others) - 1, min(_MOST_SCANNED - len(timely), len(others))).astype(int)
            rows = order[np.concatenate([timely, others[spread]])]
            scanned = Data(self.epoch[rows], self.position[rows], self.weight[rows], _MOST_SCANNED)
        return find_starts(scanned.task(period), plan(self.epoch, period), tuning, flips)

    def survey(self, period: tuple[float, float], tuning: Tuning, known: np.ndarray | None = None) -> Survey:
        """The global search. `known` (3, k) nodes take the place of its poorest starts."""
        starts = self.starts(period, tuning)
        if known is not None:
            starts = with_known(starts, known)
        return descend(self.task(period), starts)


def with_known(starts: Any, known: np.ndarray) -> np.ndarray:
    starts = np.array(starts)
    starts[:, PEAKS - known.shape[1] : PEAKS] = known
    return starts


def quadratic(weight: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """χ² of each position, for offsets (N, 2, ...) and weights (N, 2, 2, ...)."""
    weight = weight.reshape(weight.shape + (1,) * (offset.ndim + 1 - weight.ndim))
    x, y = offset[:, 0], offset[:, 1]
    return weight[:, 0, 0] * x * x + 2 * weight[:, 0, 1] * x * y + weight[:, 1, 1] * y * y
