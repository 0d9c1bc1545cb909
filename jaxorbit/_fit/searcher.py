"""From measurements on the host to the padded problems that the stages take, and their global search."""

import math
from dataclasses import dataclass, field, replace
from functools import reduce
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxorbit._data.measurements import Measurements
from jaxorbit._data.observations import Observations
from jaxorbit._fit.likelihood import best_on_host
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.sky import offsets
from jaxorbit._fit.terms import Terms
from jaxorbit._models.elements import Elements
from jaxorbit._models.keplerian import limits_of
from jaxorbit._models.positions.model import Positions
from jaxorbit._models.problem import Fixed, Outside, Problem, fixed_columns
from jaxorbit._numerics.device import Tuning, tuning
from jaxorbit._numerics.lanes import to_host
from jaxorbit._numerics.stages import stage
from jaxorbit._search.adaptive import PEAKS, default_periods, find_starts, plan
from jaxorbit._search.survey import Survey, better_of, descend

MOST_POSITIONS = 5000
MOST_SCANNED = 128
KNOWN_REACH = 6  # standard errors of an outside measurement, beyond which nothing is sought on its account

Period = tuple[float, float]  # the shortest and the longest to search

_SMALLEST, _FINER_FROM = 16, 256  # padded sizes double; from here on there is one between, as padding gets costly
# The band about a known period: its least and greatest half-width as a share, and the most revolutions that it spans.
_NARROWEST, _WIDEST, _MOST_TURNS = 1e-9, 1.0, 100
_NO_PARALLAX = (1e3, 0.0)  # mas: the "mass" is then a³/P² in arcsec and years


def padded_size(n: int) -> int:
    """The next of a few sizes, so that different data share compiled programs."""
    size = max(_SMALLEST, 1 << (n - 1).bit_length())
    return 3 * size // 4 if _FINER_FROM < n <= 3 * size // 4 else size


def _scanned_rows(epoch: np.ndarray) -> np.ndarray:
    """A sample of a long series: half even in time, and half even in order."""
    order = np.argsort(epoch, kind="stable")
    dates = np.linspace(epoch.min(), epoch.max(), MOST_SCANNED // 2)
    timely = np.union1d(np.searchsorted(epoch[order], dates), [len(order) - 1])
    others = np.setdiff1d(np.arange(len(order)), timely)
    spread = np.linspace(0, len(others) - 1, min(MOST_SCANNED - len(timely), len(others))).astype(int)
    return order[np.concatenate([timely, others[spread]])]


def band_about(P: float, error: float, baseline: float) -> Period:
    """The periods to scan on account of a known one."""
    share = min(KNOWN_REACH * error / P + _NARROWEST, _WIDEST, _MOST_TURNS * P / baseline)
    return P / (1 + share), P * (1 + share)


class Solution(NamedTuple):
    """The best solution of a problem, on the host."""

    orbit: Elements
    fixed: np.ndarray  # the amounts of the fixed columns
    position: np.ndarray  # (N, 2) where it puts each measure


@dataclass(frozen=True)
class Searcher:
    """The `data` that its methods take have an error for every position."""

    size: int  # to pad to
    tuning: Tuning
    terms: Terms = field(default_factory=Terms)

    @classmethod
    def of(cls, data: Measurements, settings: Settings, size: int = 0) -> "Searcher":
        return cls(max(size, padded_size(len(data))), tuning(settings.precision), Terms.of(data, settings))

    def padded(self, rows: np.ndarray) -> np.ndarray:
        return np.concatenate([rows, np.zeros((self.size - len(rows), *rows.shape[1:]))])

    def _fixed(self, data: Measurements, about: np.ndarray | None) -> Fixed:
        # The same triangle as `whitened` takes: north given east, and then east.
        rows = np.linalg.cholesky(data.weight).swapaxes(1, 2) @ self.terms.columns(data, about)
        return fixed_columns(np.concatenate([*self.padded(rows).swapaxes(0, 1), self.terms.restraints]))

    def observations(
        self, data: Measurements, sign: np.ndarray | None = None, weight: np.ndarray | None = None
    ) -> Observations:
        def padded(values: np.ndarray, factor: np.ndarray | None = None) -> Any:
            return self.padded(values[:, None] * (1 if factor is None else factor))

        inverse = data.weight
        weights = (padded(entry, weight) for entry in (inverse[:, 0, 0], inverse[:, 1, 1], inverse[:, 0, 1]))
        return Observations(
            padded(data.epoch - data.middle), padded(data.north, sign), padded(data.east, sign), *weights
        )

    def problem(
        self,
        data: Measurements,
        period: Period,
        sign: np.ndarray | None = None,
        weight: np.ndarray | None = None,
        about: np.ndarray | None = None,
    ) -> Problem:
        """`sign` and `weight` (N, lanes) give each lane its own turns of 180°, and its own factors on the weights.

        `about` is for `Terms.columns`.
        """
        terms = self.terms
        problem = Problem(
            terms.model,
            self.observations(data, sign, weight),
            limits_of(period, xp=np),
            np.asarray(data.middle),
            np.asarray(np.ptp(data.epoch)),
            fixed=self._fixed(data, about) if terms.frame or terms.calibrations else None,
            outside=(Outside("parallax", *(np.asarray(mas / 1e3) for mas in data.parallax or _NO_PARALLAX)),),
            known=terms.known,
            held=terms.held,
            restraints=np.zeros((len(terms.calibrations), 1)) if terms.calibrations else None,
        )
        return jax.device_put(problem)

    def starts(self, data: Measurements, period: Period, signless: bool = False) -> np.ndarray:
        """Scan. It only chooses starts, so of a long series it takes a sample, and it heeds nothing that is known."""
        rows = _scanned_rows(data.epoch) if self.size > MOST_SCANNED else slice(None)
        problem = Searcher(min(self.size, MOST_SCANNED), self.tuning).problem(data.only(rows), period)
        model = Positions(signless, 0 if signless else self.terms.frame)
        return np.array(find_starts(problem._replace(model=model), plan(data.epoch, period), self.tuning))

    def bands(self, data: Measurements, period: Period) -> list[Period]:
        """What to scan. A known period has a band of its own, since it may lie far from those that the data suggest."""
        given = next((each for each in (*self.terms.known, *self.terms.held) if each.quantity == "P"), None)
        if given is None:
            return [period]
        band = band_about(float(np.clip(given.value, *period)), float(given.error), np.ptp(data.epoch))
        shortest = max(period[0], default_periods(data.epoch)[0])
        return [band, *[(shortest, period[1])] * bool(shortest < period[1])]

    def search(
        self, data: Measurements, period: Period, hints: np.ndarray | None = None, about: np.ndarray | None = None
    ) -> tuple[Survey, float]:
        """The global search, and the least χ² with nothing known.

        The nodes in `hints` (node, k) take the place of its poorest starts.
        """
        problem, surveys, least = self.problem(data, period, about=about), [], math.inf
        for band in self.bands(data, period):
            starts = self.starts(data, band) if hints is None else with_hints(self.starts(data, band), hints)
            surveys.append(descend(without_known(problem), starts))
            least = min(least, float(np.min(np.asarray(surveys[-1].minima.chi2))))
            if self.terms.constraints:
                # The dips start from their own minima. The slow orbits do not: those all slide to one end of a valley.
                starts[:, :PEAKS] = np.asarray(surveys[-1].minima.node)[:, :PEAKS]
                surveys[-1] = descend(problem, starts if hints is None else with_hints(starts, hints))
        return reduce(better_of, surveys), least

    def survey(
        self, data: Measurements, period: Period, hints: np.ndarray | None = None, about: np.ndarray | None = None
    ) -> Survey:
        return self.search(data, period, hints, about)[0]

    def fitted(self, data: Measurements, problem: Problem, survey: Survey, about: np.ndarray | None = None) -> Solution:
        """`data` need not be the rows that the problem was made from."""
        orbit, fixed = Elements(*map(float, best_on_host(problem, survey).elements)), np.zeros(0)
        if problem.fixed is not None:
            chi2, psi, inverse = to_host((survey.minima.chi2, survey.minima.psi, problem.fixed.to_coefficients))
            fixed = inverse @ psi[: len(inverse), chi2.argmin()]
        return Solution(orbit, fixed, self.placed(data, orbit, fixed, about))

    def placed(self, data: Measurements, orbit: Elements, fixed: np.ndarray, about: np.ndarray | None) -> np.ndarray:
        """(N, 2): where this orbit, with these amounts of the fixed columns, puts each measure."""
        return offsets(orbit, data.epoch).T + self.terms.columns(data, about) @ fixed


def without_known(problem: Problem) -> Problem:
    assert isinstance(problem.model, Positions)
    return problem._replace(model=replace(problem.model, circular=False), known=(), held=())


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
