"""From measurements on the host to the padded problems that the stages take, and their global search."""

from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxorbit._data.measurements import Measurements
from jaxorbit._data.observations import Observations
from jaxorbit._models.elements import Elements
from jaxorbit._models.keplerian import limits_of
from jaxorbit._models.positions.model import Positions
from jaxorbit._models.problem import Outside, Problem
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.adaptive import PEAKS, find_starts, plan
from jaxorbit._search.survey import Survey, descend

MOST_POSITIONS = 5000

Period = tuple[float, float]  # the shortest and the longest to search

_SMALLEST, _FINER_FROM = 16, 256  # padded sizes double; from here on there is one between, as padding gets costly
_MOST_SCANNED = 128
_NO_PARALLAX = (1e3, 0.0)  # mas: the "mass" is then a³/P² in arcsec and years


def padded_size(n: int) -> int:
    """The next of a few sizes, so that different data share compiled programs."""
    size = max(_SMALLEST, 1 << (n - 1).bit_length())
    return 3 * size // 4 if _FINER_FROM < n <= 3 * size // 4 else size


def _scanned_rows(epoch: np.ndarray) -> np.ndarray:
    """A sample of a long series: half even in time, and half even in order."""
    order = np.argsort(epoch, kind="stable")
    dates = np.linspace(epoch.min(), epoch.max(), _MOST_SCANNED // 2)
    timely = np.union1d(np.searchsorted(epoch[order], dates), [len(order) - 1])
    others = np.setdiff1d(np.arange(len(order)), timely)
    spread = np.linspace(0, len(others) - 1, min(_MOST_SCANNED - len(timely), len(others))).astype(int)
    return order[np.concatenate([timely, others[spread]])]


@dataclass(frozen=True)
class Searcher:
    """The `data` that its methods take have an error for every position."""

    size: int  # to pad to
    tuning: Tuning

    def problem(
        self, data: Measurements, period: Period, sign: np.ndarray | None = None, weight: np.ndarray | None = None
    ) -> Problem:
        """`sign` and `weight` (N, lanes) give each lane its own turns of 180°, and its own factors on the weights."""

        def padded(values: np.ndarray, factor: np.ndarray | None = None) -> Any:
            lanes = values[:, None] * (1 if factor is None else factor)
            return np.concatenate([lanes, np.zeros((self.size - len(lanes), lanes.shape[1]))])

        inverse = data.weight
        weights = (padded(entry, weight) for entry in (inverse[:, 0, 0], inverse[:, 1, 1], inverse[:, 0, 1]))
        obs = Observations(
            padded(data.epoch - data.middle), padded(data.north, sign), padded(data.east, sign), *weights
        )
        parallax = Outside("parallax", *(np.asarray(mas / 1e3) for mas in data.parallax or _NO_PARALLAX))
        span = np.asarray(data.middle), np.asarray(np.ptp(data.epoch))
        return jax.device_put(Problem(Positions(), obs, limits_of(period, xp=np), *span, outside=(parallax,)))

    def starts(self, data: Measurements, period: Period, signless: bool = False) -> np.ndarray:
        """Scan. It only chooses starts, so of a long series it takes a sample."""
        if self.size > _MOST_SCANNED:
            problem = Searcher(_MOST_SCANNED, self.tuning).problem(data.only(_scanned_rows(data.epoch)), period)
        else:
            problem = self.problem(data, period)
        return np.array(find_starts(problem._replace(model=Positions(signless)), plan(data.epoch, period), self.tuning))

    def survey(self, data: Measurements, period: Period, hints: np.ndarray | None = None) -> Survey:
        """The global search. The nodes in `hints` (node, k) take the place of its poorest starts."""
        starts = self.starts(data, period)
        return descend(self.problem(data, period), starts if hints is None else with_hints(starts, hints))


def with_hints(starts: np.ndarray, hints: np.ndarray) -> np.ndarray:
    starts = starts.copy()
    starts[:, PEAKS - hints.shape[1] : PEAKS] = hints
    return starts


@stage(kind="glue")
def _node(problem: Problem, orbit: Elements) -> Array:
    return problem.model.parameters(problem, orbit)[0]


def node_of(problem: Problem, orbit: Elements) -> np.ndarray:
    """(node, 1)."""
    return np.asarray(_node(problem.bare, orbit))[:, None]
