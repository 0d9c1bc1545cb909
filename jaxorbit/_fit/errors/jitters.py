"""The strategy for any data: search with the errors as stated, and then estimate those that are to be fitted."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, quadratic, velocities_of
from jaxorbit._fit.errors import activity
from jaxorbit._fit.errors.outcome import Pattern, Settled
from jaxorbit._fit.errors.table import Refit, Table
from jaxorbit._fit.errors.variances import BETTER, Errors
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.system.base import Searched, System
from jaxorbit._orbits.keplerian import Period

DEEPER = 8  # how much further into short periods the search goes when nothing fits
ELSEWHERE = 9.0  # χ² between two models: nearer than this, one lies inside the other's own intervals
_SEARCHES = 3  # at most, with errors that were estimated
_KERNEL_TURNS = 2  # between the orbit and a kernel that is fitted to its residuals
_LOST_CHI2, _LOST_MOTION = 5, 0.02  # a fit is lost above this χ² for each number, and this share of the motion's
LOST_RESIDUAL = 0.25  # or, with no errors to go by, where residuals are this share of the separations
# So many short periods always offer some gain by chance. They must bring χ² down to this share, or gain this much
# in −2 ln likelihood, and 1 for each position.
DEEPER_SHARE, DEEPER_GAIN = 0.25, 25


def looks_lost(data: Measurements, residual: np.ndarray) -> bool:
    """Whether the residuals are both far above the errors and a good part of the motion itself."""
    motion = data.position - data.position.mean(0)
    misfit = quadratic(data.weight, residual).sum()
    return misfit > _LOST_CHI2 * residual.size and misfit > _LOST_MOTION * quadratic(data.weight, motion).sum()


class Reweighed(NamedTuple):
    """The errors that one minimum calls for."""

    errors: Errors
    data: Measurements  # with them
    node: np.ndarray  # (node, 1)
    computed: np.ndarray
    chi2: float
    kernel_cost: float = 0.0  # −2 ln likelihood, if a kernel was fitted


def estimate_at(
    table: Table,
    data: Measurements,
    period: Period,
    node: np.ndarray,
    jitter2: np.ndarray,
    weight: np.ndarray | float = 1.0,
) -> Reweighed:
    """From a guess (M,) at each measure's jitter and weight."""
    system, kernel_cost = table.system, 0.0
    refit = Refit(system, data, period, node)
    for turn in range(_KERNEL_TURNS * system.settings.fits_activity):
        linear = refit(system.cov(data))
        data, jitter2, kernel_cost = activity.fitted(table, data, linear, refit.amounts, weight, afresh=not turn)
        refit = Refit(system, data, period, refit.node)
        if system.settings.robust:
            errors = table.estimate(refit, jitter2, weight)
            data, weight = system.with_cov(data, errors.cov), errors.weight
    errors = table.estimate(refit, jitter2, weight)
    refit(errors.cov * errors.allowance)
    assert refit.computed is not None
    data = system.with_cov(data, errors.cov * errors.allowance)
    return Reweighed(errors, data, refit.node, refit.computed, refit.chi2, kernel_cost)


def as_stated(system: System, data: Measurements) -> tuple[Searched, Period]:
    """The search with the errors as they are, and on into shorter periods if nothing fits."""
    period, deeper = system.periods(), system.periods(DEEPER)
    found = system.search(data, period)
    if deeper < period and looks_lost(data, data.position - system.solution(data, *found[:2]).computed):
        second = system.search(data, deeper)
        if least_chi2(second.survey) < DEEPER_SHARE * least_chi2(found.survey):
            return second, deeper
    return found, period


def _first_estimate(table: Table, data: Measurements, period: Period, found: Searched) -> Reweighed:
    """Errors of positions that are far too small may mislead the search, so one with even errors competes with it."""
    system, first = table.system, _from_best_of(table, data, period, found)
    if system.settings.fits_activity and velocities_of(data).activity is None:
        # With no kernel the star's rotation passes for an orbit, and with no orbit a kernel may take one up.
        quiet = activity.at_rest(table, data)
        return min(
            first, _from_best_of(table, quiet, period, system.search(quiet, period)), key=lambda each: each.kernel_cost
        )
    if len(data) < len(table.stated):
        return first
    growth = np.trace(first.errors.cov, axis1=1, axis2=2) / np.trace(data.cov, axis1=1, axis2=2)
    if growth.max() <= ELSEWHERE:
        return first
    even = replace(data, cov=np.broadcast_to(first.errors.cov.mean(0), data.cov.shape))
    return min(
        first, _from_best_of(table, even, period, system.search(even, period)), key=lambda each: each.errors.cost
    )


def _from_best_of(
    table: Table, data: Measurements, period: Period, found: Searched, about: np.ndarray | None = None
) -> Reweighed:
    residual = table.system.values(data) - table.system.solution(data, *found[:2], about).computed
    return estimate_at(table, data, period, found.survey.best_node(), (residual**2).sum(1))


def settle(table: Table, data: Measurements) -> Settled:
    """`data` have the first guess at the errors."""
    system, about, estimated = table.system, None, None
    found, period = as_stated(system, data)
    if table.has_unknowns:
        estimate = _first_estimate(table, data, period, found)
        for _ in range(_SEARCHES):
            is_slight = system.weighs_alike(data, estimate.data)
            data, about, estimated = estimate.data, estimate.computed, table.estimated(estimate.errors)
            found = (
                system.revised(data, period, found.survey, about)
                if is_slight
                else system.search(data, period, estimate.node, about)
            )
            if least_chi2(found.survey) > estimate.chi2 - BETTER:
                break
            estimate = _from_best_of(table, data, period, found, about)
    elif any(system.widths):
        about = system.solution(data, *found[:2]).computed
        found = system.revised(data, period, found.survey, about)
    return Settled(
        [Pattern(np.ones(len(data)), data, found.survey, about)], period, estimated, free_chi2=found.free_chi2
    )
