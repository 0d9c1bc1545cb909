"""From the candidates of a messy history to its patterns of signs, each with errors of its own."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._engine.search.survey import descend
from jaxorbit._errors import InputError
from jaxorbit._fit.errors.historical.mixture import Candidates
from jaxorbit._fit.errors.historical.search import LANES, Found, search, signs_of
from jaxorbit._fit.errors.jitters import DEEPER, DEEPER_GAIN, ELSEWHERE, LOST_RESIDUAL, Reweighed, estimate_at
from jaxorbit._fit.errors.labels import Labels
from jaxorbit._fit.errors.outcome import Pattern, Settled
from jaxorbit._fit.errors.table import Table
from jaxorbit._fit.system.visual import MOST_SCANNED, VisualSystem
from jaxorbit._numerics.lanes import take
from jaxorbit._orbits.keplerian import PERIOD, Period

_REACH = 14.0  # in −2 ln odds, within which another reading of the data enters the intervals
_MOST_PATTERNS = 4
_HINTS = 24  # candidates that join the starts of the last search
_A_JUDGE = 8  # positions: a class of so many that fits well shows that the orbit is not lost


class _Job(NamedTuple):
    system: VisualSystem
    data: Measurements  # with a stand-in for each missing error
    labels: Labels
    period: Period

    @property
    def table(self) -> Table:
        return Table(self.system, (self.labels,))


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
        if (differs & (apart > ELSEWHERE)).all() and len(kept) < _MOST_PATTERNS:
            kept.append(int(lane))
    return kept


def _pattern(job: _Job, found: Candidates, lane: int, thorough: bool) -> tuple[Pattern, Reweighed, float]:
    """One candidate with its errors settled. If `thorough`, the search is then made again with them."""
    system, one, member = job.system, take(found, lane), job.labels.classes(jitter=True, wary=True).member
    jitter2 = one.jitter2[: len(member)] @ member
    estimate = estimate_at(
        job.table, job.data.turned(signs_of(one)), job.period, one.node[:, None], jitter2, one.weight
    )
    data, about = estimate.data, estimate.computed
    starts = np.concatenate([estimate.node, found.node[:, np.arange(LANES - 1) % len(found.cost)]], 1)
    if thorough and system.size <= MOST_SCANNED:
        _, survey, free = system.search(data, job.period, starts[:, :_HINTS], about)
    else:  # with so many positions, no orbit that the candidates missed is going to fit
        _, survey, free = system.searched_from(system.problem(data, job.period, about), starts, starts)
    return Pattern(signs_of(one), data, survey, about, float(one.cost - found.cost[0])), estimate, free


def _history(system: VisualSystem, data: Measurements, labels: Labels) -> Found:
    flips, period, deeper = system.settings.flips, system.periods(), system.periods(DEEPER)
    # These scans are most of the work, and their weights are capped far above the rounding of float32.
    if system.settings.precision == "auto":
        system = replace(system, settings=replace(system.settings, precision="float32"))
    found = search(system, data, labels, period, flips)
    member = found.labels.classes(jitter=True, wary=True).member
    misses = np.hypot(*(data.position * signs_of(found.best)[:, None] - found.best.model).T)
    closest = min(np.median(misses[rows]) for rows in [*(m for m in member if m.sum() >= _A_JUDGE), member.any(0)])
    if deeper < period and closest > LOST_RESIDUAL * np.median(data.separation):
        again = search(system, data, labels, deeper, flips)
        if again.best.cost < found.best.cost - DEEPER_GAIN:
            return again
    return found


def _rival(job: _Job, one: Candidates, least: float) -> Pattern:
    """Its orbit is only shown, so the errors that it was found with will do."""
    member = job.labels.classes(jitter=True, wary=True).member
    cov = job.labels.stated[:, None, None] * job.data.cov + (one.jitter2[: len(member)] @ member)[
        :, None, None
    ] * np.eye(2)
    data = replace(job.data, cov=cov / one.weight[:, None, None]).turned(signs_of(one))
    problem = job.system.problem(data, job.period, about=one.model)
    survey = descend(problem, np.repeat(one.node[:, None], LANES, 1), 0)
    return Pattern(signs_of(one), data, survey, one.model, float(one.cost - least))


def settle(system: VisualSystem, table: Table) -> Settled:
    data = table.first_errors()
    found = _history(system, data, *table.labels)
    if not math.isfinite(found.best.cost):
        raise InputError("no orbit gives a finite χ²: check the units of the positions, their errors and --known")
    job, candidates = _Job(system, data, found.labels, found.period), found.candidates
    best, estimate, free = _pattern(job, candidates, 0, thorough=True)
    others = [_pattern(job, candidates, lane, thorough=False)[0] for lane in _readings(job, candidates)[1:]]
    rivals, P = {}, math.exp(found.best.node[PERIOD])
    for label, centre in (("twice the period", 2 * P), ("half the period", P / 2)):
        if system.settings.flips and len(near := found.near(centre)):
            rivals[label] = _rival(job, take(candidates, near[candidates.cost[near].argmin()]), found.best.cost)
    return Settled([best, *others], job.period, job.table.estimated(estimate.errors), rivals, free)
