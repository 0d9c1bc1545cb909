"""Settle the signs, the errors and the period range, so that what follows is an ordinary least-squares problem."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, quadratic
from jaxorbit._errors import InputError
from jaxorbit._fit.errors import scatter, signs
from jaxorbit._fit.errors.robust import Candidates, Groups, Lanes
from jaxorbit._fit.errors.signs import Pattern
from jaxorbit._fit.likelihood import best_on_host, least_chi2
from jaxorbit._fit.result import Jitter
from jaxorbit._fit.searcher import Period, Searcher
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.sky import residuals_of
from jaxorbit._search.adaptive import default_periods
from jaxorbit._search.survey import Survey

DEEPER = 8  # how much further into short periods the search goes when nothing fits
_LOST_CHI2, _LOST_MOTION = 5, 0.02  # a fit is lost above this χ² for each number, and this share of the motion's
LOST_RESIDUAL = 0.25  # or, with no errors to go by, where residuals are this share of the separations
# So many short periods always offer some gain by chance. They must bring χ² down to this share, or gain this much
# in −2 ln likelihood, and 1 for each position.
DEEPER_SHARE, DEEPER_GAIN = 0.25, 25
_HINTS = 4  # robust candidates that join the starts of the final search
# A flipped position leaves a residual about as large as itself, and far beyond any real error.
_FLIP_RESIDUAL, _FLIP_CHI2 = 0.7, 25
_FLIPS_PRICE, _FLIP_PRICE = 10, 3  # in −2 ln likelihood: for having any, and for each


class Estimated(NamedTuple):
    """What the residuals said of the errors."""

    outlier: np.ndarray  # (N,) bool
    scatter: dict[str, float]  # arcsec, for each class of positions that had no errors
    dof: float | None  # of the estimate, as it bears on the orbit
    jitter: dict[str, float] | None = None  # arcsec, by group
    group_jitter: Callable[[], dict[str, Jitter]] = dict  # with intervals. Only the estimate that is kept needs them


class Cleaned(NamedTuple):
    patterns: list[Pattern]  # the best first; more than one only with flips
    period: Period
    estimated: Estimated | None
    rivals: dict[str, Pattern]  # with flips: the best orbits near twice and half the period
    likely_flips: int = 0  # without flips: how many positions a search with them would turn
    free_chi2: float | None = None  # the least χ² of the first pattern with nothing known
    scale: float = 1.0  # by which every error was multiplied


def looks_lost(data: Measurements, residual: np.ndarray) -> bool:
    """Whether the residuals are both far above the errors and a good part of the motion itself."""
    motion = data.position - data.position.mean(0)
    misfit = quadratic(data.weight, residual).sum()
    return misfit > _LOST_CHI2 * residual.size and misfit > _LOST_MOTION * quadratic(data.weight, motion).sum()


def _residuals(lanes: Lanes, survey: Survey) -> np.ndarray:
    return residuals_of(lanes.data, best_on_host(lanes.searcher.problem(lanes.data, lanes.period), survey).elements)


def _robust_search(lanes: Lanes, deeper: Period, groups: Groups, flips: bool) -> tuple[Lanes, Candidates]:
    data, found = lanes.data, lanes.search(groups, flips)
    residual = data.position * found.sign[:, :1] - found.model[..., 0]
    if deeper < lanes.period and np.median(np.hypot(*residual.T)) > LOST_RESIDUAL * np.median(data.separation):
        again = replace(lanes, period=deeper).search(groups, flips)
        if again.cost[0] < found.cost[0] - max(len(data), DEEPER_GAIN):
            return replace(lanes, period=deeper), again
    return lanes, found


def _plain_search(lanes: Lanes, deeper: Period, hints: np.ndarray | None) -> tuple[Lanes, Survey]:
    survey = lanes.searcher.survey(lanes.data, lanes.period, hints)
    if not math.isfinite(least_chi2(survey)):
        raise InputError("no orbit gives a finite χ²: check the units of the positions and their errors")
    if hints is None and deeper < lanes.period and looks_lost(lanes.data, _residuals(lanes, survey)):
        second = lanes.searcher.survey(lanes.data, deeper)
        if least_chi2(second) < DEEPER_SHARE * least_chi2(survey):
            return replace(lanes, period=deeper), second
    return lanes, survey


def _likely_flips(nominal: Lanes, groups: Groups, unturned: Candidates | None) -> int:
    unturned, turned = unturned or nominal.search(groups, False), nominal.search(groups, True)
    count = int(min((turned.sign[:, 0] < 0).sum(), (turned.sign[:, 0] > 0).sum()))
    return count if turned.cost[0] < unturned.cost[0] - _FLIPS_PRICE - _FLIP_PRICE * count else 0


def clean(measured: Measurements, settings: Settings, searcher: Searcher) -> Cleaned:
    unknown = ~measured.has_error | settings.estimate_errors
    label = scatter.labels(measured.group, unknown)
    groups = Groups(np.unique(label, return_inverse=True)[1], ~unknown)
    period = settings.period or default_periods(measured.epoch)
    deeper = settings.period or default_periods(measured.epoch, DEEPER)
    nominal = replace(measured, cov=np.where(unknown[:, None, None], np.eye(2), measured.cov))

    lanes, found, estimated = Lanes(searcher, nominal, period), None, None
    if unknown.any() or settings.flips:
        lanes, found = _robust_search(lanes, deeper, groups, settings.flips)
        if unknown.any():
            errors = scatter.estimate(lanes, label, found, settings.flips)
            lanes = replace(lanes, data=nominal.with_variance(errors.variance))
            found.node[:, 0], found.sign[:, 0] = errors.node, errors.sign
            estimated = Estimated(errors.outlier, errors.sigma, errors.dof)
        if settings.flips:
            patterns = signs.patterns(lanes, found)
            return Cleaned(patterns, lanes.period, estimated, signs.rivals(lanes, patterns[0]))

    lanes, survey = _plain_search(lanes, deeper, None if found is None else found.node[:, :_HINTS])
    data, residual = lanes.data, _residuals(lanes, survey)
    large = np.hypot(*residual.T) > _FLIP_RESIDUAL * data.separation
    doubtful = (large & (unknown | (quadratic(data.weight, residual) > _FLIP_CHI2))).any()
    likely = _likely_flips(replace(lanes, data=nominal), groups, found) if doubtful else 0
    return Cleaned([Pattern(np.ones(len(data)), data, survey)], lanes.period, estimated, {}, likely)
