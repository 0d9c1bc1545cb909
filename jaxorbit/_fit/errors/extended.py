"""Settle the errors of a fit with jitter, outliers, known quantities or fixed columns."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit.errors import cleaning, history, variances
from jaxorbit._fit.errors.cleaning import Cleaned, Estimated
from jaxorbit._fit.errors.history import Found, signs_of
from jaxorbit._fit.errors.jitter_ends import group_jitters
from jaxorbit._fit.errors.labels import Labels
from jaxorbit._fit.errors.mixture import Candidates
from jaxorbit._fit.errors.signs import Pattern
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.periods import periods_to_search
from jaxorbit._fit.searcher import MOST_SCANNED, Period, Searcher, without_known
from jaxorbit._fit.settings import Settings
from jaxorbit._models.keplerian import PERIOD
from jaxorbit._models.problem import Problem
from jaxorbit._numerics.device import tuning
from jaxorbit._numerics.lanes import Numbers, take, to_host
from jaxorbit._search.design import design_near
from jaxorbit._search.survey import Survey, descend

_REACH = 14.0  # in −2 ln odds, within which another reading of the data enters the intervals
_MOST_PATTERNS = 4
_ELSEWHERE = 9.0  # χ² between two models: nearer than this, one lies inside the other's own intervals
_HINTS = 24  # candidates that join the starts of the last search
_A_JUDGE = 8  # positions: a class of so many that fits well shows that the orbit is not lost


class _Settled(NamedTuple):
    errors: variances.Errors
    node: np.ndarray  # (node, 1)
    position: np.ndarray  # (N, 2) of the model
    chi2: float


@dataclass
class _Refit:
    """Fits the data again as their errors change, each time from where it last was."""

    searcher: Searcher
    data: Measurements
    period: Period
    node: np.ndarray
    position: np.ndarray | None = None
    chi2: float = math.inf

    def __call__(self, cov: np.ndarray) -> variances.Linear:
        searcher, n = self.searcher, len(self.data)
        problem = searcher.problem(replace(self.data, cov=cov), self.period, about=self.position)
        ones = searcher.padded(np.ones((n, 1)))
        unit = problem.data._replace(north_weight=ones, east_weight=ones, cross_weight=None)
        found, columns = (
            to_host(design_near(problem, unit, self.node)),
            searcher.terms.columns(self.data, self.position),
        )
        model, slopes = (x.reshape(2, searcher.size, *x.shape[1:])[:, :n].swapaxes(0, 1) for x in found[3:5])
        self.node, self.position, self.chi2 = found.node, model + columns @ found.fixed, float(found.chi2)
        further = np.pad(found.further, ((0, 0), (0, columns.shape[2])))
        restraints = np.pad(searcher.terms.restraints, ((0, 0), (slopes.shape[2], 0)))
        residual = self.data.position - self.position
        return variances.Linear(residual, np.concatenate([slopes, columns], 2), np.concatenate([further, restraints]))


@dataclass(frozen=True)
class _Job:
    searcher: Searcher
    settings: Settings
    data: Measurements  # with a stand-in for each missing error
    labels: Labels
    period: Period

    def settled(self, data: Measurements, node: np.ndarray, jitter2: np.ndarray, weight: np.ndarray) -> _Settled:
        """From a guess (N,) at each position's jitter and weight."""
        settings, labels = self.settings, self.labels
        classes, refit = (
            labels.classes(settings.jitter, settings.robust),
            _Refit(self.searcher, data, self.period, node),
        )
        stated = np.where(labels.stated[:, None, None], data.cov, 0.0)
        floor = (variances.LEAST_ERROR * np.median(data.separation)) ** 2
        start = classes.member @ jitter2 / classes.member.sum(1) + floor
        errors = variances.estimate(refit, stated, classes, ~labels.stated | settings.robust, start, weight, floor)
        refit(errors.cov * errors.allowance)
        assert refit.position is not None
        return _Settled(errors, refit.node, refit.position, refit.chi2)

    def estimated(self, errors: variances.Errors) -> Estimated | None:
        labels, jitter = self.labels, self.settings.jitter
        if not jitter and labels.stated.all():
            return None
        scatter = labels.scatter(jitter, errors.jitter2)
        with_ends = partial(group_jitters, errors, labels, jitter, 0, self.settings.sigmas)
        return Estimated(
            errors.outlier, scatter, errors.dof, labels.jitter(errors.jitter2) if jitter else None, with_ends
        )

    def search(
        self, data: Measurements, hints: np.ndarray | None = None, about: np.ndarray | None = None
    ) -> tuple[Survey, float]:
        survey, free = self.searcher.search(data, self.period, hints, about)
        if not math.isfinite(least_chi2(survey)):
            raise InputError("no orbit gives a finite χ²: check the units of the positions, their errors and --known")
        return survey, free

    def position(self, data: Measurements, survey: Survey, about: np.ndarray | None = None) -> np.ndarray:
        return self.searcher.fitted(data, self.searcher.problem(data, self.period, about=about), survey, about).position


def _with_errors(data: Measurements, settled: _Settled) -> Measurements:
    return replace(data, cov=settled.errors.cov * settled.errors.allowance)


def _as_stated(job: _Job, deeper: Period) -> tuple[_Job, Survey, float]:
    """The search with the errors as they are, and on into shorter periods if nothing fits."""
    survey, free = job.search(job.data)
    if deeper < job.period and cleaning.looks_lost(job.data, job.data.position - job.position(job.data, survey)):
        other = replace(job, period=deeper)
        second, second_free = other.search(job.data)
        if least_chi2(second) < cleaning.DEEPER_SHARE * least_chi2(survey):
            return other, second, second_free
    return job, survey, free


def _with_stated_errors(job: _Job, deeper: Period) -> Cleaned:
    job, survey, free = _as_stated(job, deeper)
    data, about = job.data, None
    if job.searcher.terms.calibrations:
        about = job.position(data, survey)
        problem = job.searcher.problem(data, job.period, about=about)
        survey, free = _descended(problem, survey.floor.node, survey.minima.node)
    return Cleaned([Pattern(np.ones(len(data)), data, survey, about)], job.period, None, {}, free_chi2=free)


def _descended(problem: Problem, starts: Numbers, free_starts: Numbers) -> tuple[Survey, float]:
    survey = descend(problem, starts)
    return survey, least_chi2(descend(without_known(problem), free_starts) if problem.known or problem.held else survey)


def _with_jitter(job: _Job, deeper: Period) -> Cleaned:
    """Errors that are far too small may mislead the search, so one with even errors competes with it."""
    (job, survey, _), data, ones = _as_stated(job, deeper), job.data, np.ones(len(job.data))

    def from_best_of(survey: Survey, data: Measurements, about: np.ndarray | None = None) -> _Settled:
        square = ((data.position - job.position(data, survey, about)) ** 2).sum(1)
        return job.settled(job.data, survey.best_node(), square, ones)

    settled = from_best_of(survey, data)
    growth = np.trace(settled.errors.cov, axis1=1, axis2=2) / np.trace(data.cov, axis1=1, axis2=2)
    if growth.max() > _ELSEWHERE:
        even = replace(data, cov=np.broadcast_to(settled.errors.cov.mean(0), data.cov.shape))
        settled = min(settled, from_best_of(job.search(even)[0], even), key=lambda each: each.errors.cost)
    for _ in range(2):
        adopted, about = _with_errors(data, settled), settled.position
        survey, free = job.search(adopted, settled.node, about)
        found = Cleaned([Pattern(ones, adopted, survey, about)], job.period, job.estimated(settled.errors), {}, 0, free)
        if least_chi2(survey) > settled.chi2 - variances.BETTER:
            break
        settled = from_best_of(survey, adopted, about)
    return found


def _readings(job: _Job, found: Candidates) -> list[int]:
    """The candidates that are nearly as probable as the best, and that turn or reject other positions."""
    member = job.labels.classes(jitter=True, wary=True).member
    stated = np.where(job.labels.stated, np.trace(job.data.cov, axis1=1, axis2=2) / 2, 0.0)
    weight = found.weight / (stated[:, None] + member.T @ found.jitter2[: len(member)])
    verdicts, kept = signs_of(found) * (found.weight > 0.5), [0]
    for lane in np.flatnonzero(found.cost < found.cost[0] + _REACH):
        # Either sign: the mirror of an orbit is the same orbit.
        gaps = (found.model[..., kept] - sign * found.model[..., lane, None] for sign in (1, -1))
        apart = np.minimum(*((weight[:, kept] * (gap**2).sum(1)).sum(0) for gap in gaps))
        differs = (verdicts[:, kept] != verdicts[:, lane, None]).any(0)
        if (differs & (apart > _ELSEWHERE)).all() and len(kept) < _MOST_PATTERNS:
            kept.append(int(lane))
    return kept


def _pattern(job: _Job, found: Candidates, lane: int, thorough: bool) -> tuple[Pattern, _Settled, float]:
    """One candidate with its errors settled. If `thorough`, the search is then made again with them."""
    one, member = take(found, lane), job.labels.classes(jitter=True, wary=True).member
    data = job.data.turned(signs_of(one))
    settled = job.settled(data, one.node[:, None], one.jitter2[: len(member)] @ member, one.weight)
    data, about = _with_errors(data, settled), settled.position
    starts = np.concatenate([settled.node, found.node[:, np.arange(history.LANES - 1) % len(found.cost)]], 1)
    if thorough and job.searcher.size <= MOST_SCANNED:
        survey, free = job.search(data, starts[:, :_HINTS], about)
    else:  # with so many positions, no orbit that the candidates missed is going to fit
        survey, free = _descended(job.searcher.problem(data, job.period, about=about), starts, starts)
    return Pattern(signs_of(one), data, survey, about, float(one.cost - found.cost[0])), settled, free


def _history(job: _Job, deeper: Period) -> Found:
    data, flips, precision = job.data, job.settings.flips, job.settings.precision
    # These scans are most of the work, and their weights are capped far above the rounding of float32.
    searcher = replace(job.searcher, tuning=tuning("float32" if precision == "auto" else precision))
    found = history.search(searcher, data, job.labels, job.period, flips)
    member = found.labels.classes(jitter=True, wary=True).member
    misses = np.hypot(*(data.position * signs_of(found.best)[:, None] - found.best.model).T)
    closest = min(np.median(misses[rows]) for rows in [*(m for m in member if m.sum() >= _A_JUDGE), member.any(0)])
    if deeper < job.period and closest > cleaning.LOST_RESIDUAL * np.median(data.separation):
        again = history.search(searcher, data, job.labels, deeper, flips)
        if again.best.cost < found.best.cost - cleaning.DEEPER_GAIN:
            return again
    return found


def _with_history(job: _Job, deeper: Period) -> Cleaned:
    found = _history(job, deeper)
    if not math.isfinite(found.best.cost):
        raise InputError("no orbit gives a finite χ²: check the units of the positions, their errors and --known")
    job, candidates = replace(job, labels=found.labels, period=found.period), found.candidates
    lanes = _readings(job, candidates)
    best, settled, free = _pattern(job, candidates, 0, thorough=True)
    patterns = {0: best} | {lane: _pattern(job, candidates, lane, thorough=False)[0] for lane in lanes[1:]}
    rivals, P = {}, math.exp(found.best.node[PERIOD])
    for label, centre in (("twice the period", 2 * P), ("half the period", P / 2)):
        if job.settings.flips and len(near := found.near(centre)):
            rivals[label] = _rival(job, take(candidates, near[candidates.cost[near].argmin()]), found.best.cost)
    return Cleaned(list(patterns.values()), job.period, job.estimated(settled.errors), rivals, 0, free)


def _rival(job: _Job, one: Candidates, least: float) -> Pattern:
    """Its orbit is only shown, so the errors that it was found with will do."""
    member = job.labels.classes(jitter=True, wary=True).member
    cov = job.labels.stated[:, None, None] * job.data.cov + (one.jitter2[: len(member)] @ member)[
        :, None, None
    ] * np.eye(2)
    data = replace(job.data, cov=cov / one.weight[:, None, None]).turned(signs_of(one))
    problem = job.searcher.problem(data, job.period, about=one.model)
    survey = descend(problem, np.repeat(one.node[:, None], history.LANES, 1), 0)
    return Pattern(signs_of(one), data, survey, one.model, float(one.cost - least))


def rescaled(searcher: Searcher, cleaned: Cleaned) -> tuple[float, float]:
    best = cleaned.patterns[0]
    refit = _Refit(searcher, best.data, cleaned.period, best.survey.best_node(), best.about)
    return variances.common_scale(refit, best.data.cov)


def clean(measured: Measurements, settings: Settings, searcher: Searcher) -> Cleaned:
    stated = measured.has_error & (not settings.estimate_errors)
    nominal = replace(measured, cov=np.where(stated[:, None, None], measured.cov, np.eye(2)))
    period, deeper = (periods_to_search(measured, settings, depth) for depth in (1, cleaning.DEEPER))
    job = _Job(searcher, settings, nominal, Labels.of(measured.group, stated), period)
    if settings.flips or not stated.all():
        return _with_history(job, deeper)
    return _with_jitter(job, deeper) if settings.jitter else _with_stated_errors(job, deeper)
