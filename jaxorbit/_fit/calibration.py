"""Calibrated intervals of any model: move each end to where its Δχ² equals the threshold simulated there."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from jaxorbit._engine.inference.neyman import library_of, margins, simulate_statistic, threshold
from jaxorbit._engine.model import Problem
from jaxorbit._engine.simulation import numbers_needed, truth_of
from jaxorbit._engine.terms import ModelElements
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._numerics.lanes import take
from jaxorbit._numerics.levels import probabilities
from jaxorbit._numerics.stages import stage
from jaxorbit._progress import bar

LANES = 125  # simulations fitted at a time

_ROUNDS = 6
_RESAMPLES = 100  # for the Monte Carlo error of a threshold
_WIDER = 2.5  # times the widest fixed threshold: a simulated one may rise to take in other modes
_LEAST_DELTA = 1e-3  # a threshold of 0 would leave the solver no room

_truth_of = stage(kind="glue")(truth_of)


class Calibrated(NamedTuple):
    """Each is (levels, quantities, 2)."""

    value: np.ndarray
    error: np.ndarray  # Monte Carlo, one standard deviation
    limited: np.ndarray


@dataclass(frozen=True)
class Simulations:
    """The same random numbers serve every end and every round, so a threshold is a smooth function of the end."""

    count: int
    seed: int
    real_rows: np.ndarray  # (rows,) bool: which of the model's rows are no padding
    dof: int = 0  # above 0, each simulation estimates the scale of its errors

    def numbers(self, problem: Problem) -> np.ndarray:
        """(batches, numbers, lanes) standard normal numbers, the same whatever the padding."""
        used = np.append(self.real_rows, np.ones(numbers_needed(problem) - len(self.real_rows), bool))
        normal = np.zeros((math.ceil(self.count / LANES), len(used), LANES))
        normal[:, used] = np.random.default_rng([self.seed, 1]).standard_normal((len(normal), used.sum(), LANES))
        return normal


def accepts(
    likelihood: Likelihood,
    simulations: Simulations,
    sigmas: tuple[float, ...],
    elements: ModelElements,
    outside: tuple[float, ...] | None,
) -> np.ndarray:
    """(levels, quantities): whether the calibrated intervals would hold the values of these parameters."""
    problem, survey, best = likelihood.problems[0], likelihood.surveys[0], likelihood.best.elements
    test = (_truth_of(problem, elements, outside), simulations.numbers(problem), probabilities(sigmas), simulations.dof)
    return np.asarray(margins(problem, survey, likelihood.quantities, best, *test)) >= 0


@dataclass
class _Search:
    """For the Δχ² at which one end meets its own threshold."""

    delta: float
    low: float = 0.0
    high: float = math.inf
    noise: float = 0.0

    def update(self, critical: float, noise: float, last: bool) -> bool:
        """Take the threshold simulated at the present end, and say whether that settles it."""
        miss = abs(critical - self.delta)
        self.low, self.high = (self.delta, self.high) if critical > self.delta else (self.low, self.delta)
        # Iterate, but bisect where that would leave the bracket: the threshold can change steeply.
        self.delta = max(critical if self.low <= critical <= self.high else (self.low + self.high) / 2, _LEAST_DELTA)
        left_over = min(miss, self.high - self.low)
        self.noise = math.hypot(noise, left_over / 2)
        return last or left_over < noise / 2


def widened(likelihood: Likelihood) -> Likelihood:
    return replace(likelihood, widest=_WIDER * likelihood.widest)


def simulated_thresholds(
    likelihood: Likelihood,
    simulations: Simulations,
    sigmas: tuple[float, ...],
    start: np.ndarray,
    wanted: np.ndarray,
    progress: bool = False,
) -> tuple[np.ndarray, np.ndarray]:
    """The Δχ² of each end (levels, quantities, 2), and its Monte Carlo error.

    Those flagged `wanted` (quantities, 2) are simulated. All begin at the thresholds `start` (levels,).
    """
    problems, quantities, confidence = likelihood.problems, likelihood.quantities, probabilities(sigmas)
    normal, library = simulations.numbers(problems[0]), library_of(problems[0].bare, likelihood.surveys[0])
    n = len(normal) * LANES
    resamples = np.random.default_rng(0).integers(0, n, (_RESAMPLES, n))

    delta = start[:, None, None] * np.ones((1, len(quantities), 2))
    noise = np.zeros_like(delta)
    unsettled = {at: _Search(delta[at]) for at in np.ndindex(delta.shape) if wanted[at[1:]]}
    with bar(progress, total=len(unsettled), desc="calibrating", unit="end", leave=False) as counter:
        for round_ in range(_ROUNDS):
            ends, owner = likelihood.ends(delta)
            for at, search in list(unsettled.items()):
                level, index, side = at
                point = take(take(take(ends.point, side), index), level)
                test = (quantities, index, point, library, normal, simulations.dof)
                sample = np.asarray(simulate_statistic(problems[owner[at]], *test))
                scatter = float(np.std([threshold(sample[:, k], confidence[level], np) for k in resamples]))
                if search.update(threshold(sample, confidence[level], np), scatter, round_ == _ROUNDS - 1):
                    del unsettled[at]
                    counter.update()
                delta[at], noise[at] = search.delta, search.noise
            if not unsettled:
                break
    return np.maximum.accumulate(delta, 0), noise


def calibrate(
    likelihood: Likelihood,
    simulations: Simulations,
    sigmas: tuple[float, ...],
    start: np.ndarray,
    names: Iterable[str],
    progress: bool = False,
) -> Calibrated:
    """Calibrate the named quantities, starting from the thresholds `start` (levels,)."""
    likelihood, wanted = widened(likelihood), np.isin(list(likelihood.reported), list(names))
    delta, noise = simulated_thresholds(likelihood, simulations, sigmas, start, np.c_[wanted, wanted], progress)
    inner, ends, outer = (likelihood.ends(np.maximum(delta + k * noise, _LEAST_DELTA))[0] for k in (-1, 0, 1))
    with np.errstate(invalid="ignore"):
        return Calibrated(ends.value, np.abs(outer.value - inner.value) / 2, ends.limited)
