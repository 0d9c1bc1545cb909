"""Settle the signs and the missing errors from the best of the Student-t candidates."""

from dataclasses import replace

import numpy as np

from jaxorbit._data.measurements import quadratic
from jaxorbit._fit.errors.jitters import DEEPER, DEEPER_GAIN, LOST_RESIDUAL
from jaxorbit._fit.errors.labels import pooled_names
from jaxorbit._fit.errors.outcome import Estimated, Pattern, Settled
from jaxorbit._fit.errors.student import scatter, signs
from jaxorbit._fit.errors.student.candidates import Candidates, Groups, Lanes
from jaxorbit._fit.system.visual import VisualSystem
from jaxorbit._orbits.keplerian import Period

_HINTS = 4  # robust candidates that join the starts of the final search
# A flipped position leaves a residual about as large as itself, and far beyond any real error.
_FLIP_RESIDUAL, _FLIP_CHI2 = 0.7, 25
_FLIPS_PRICE, _FLIP_PRICE = 10, 3  # in −2 ln likelihood: for having any, and for each


def _robust_search(lanes: Lanes, deeper: Period, groups: Groups, flips: bool) -> tuple[Lanes, Candidates]:
    data, found = lanes.data, lanes.search(groups, flips)
    residual = data.position * found.sign[:, :1] - found.model[..., 0]
    if deeper < lanes.period and np.median(np.hypot(*residual.T)) > LOST_RESIDUAL * np.median(data.separation):
        again = replace(lanes, period=deeper).search(groups, flips)
        if again.cost[0] < found.cost[0] - max(len(data), DEEPER_GAIN):
            return replace(lanes, period=deeper), again
    return lanes, found


def _unweighted(system: VisualSystem, period: Period) -> tuple[Lanes, np.ndarray, Groups]:
    """With unit errors for the positions that have none, and the names and the groups that those share."""
    measured = system.measured
    unknown = ~measured.has_error | system.settings.estimate_errors
    label = pooled_names(measured.group, unknown)
    nominal = replace(measured, cov=np.where(unknown[:, None, None], np.eye(2), measured.cov))
    return Lanes(system, nominal, period), label, Groups(np.unique(label, return_inverse=True)[1], ~unknown)


def likely_flips(system: VisualSystem, period: Period, residual: np.ndarray) -> int:
    """For a fit without flips that left these residuals: how many positions a search with them would turn."""
    lanes, _, groups = _unweighted(system, period)
    large = np.hypot(*residual.T) > _FLIP_RESIDUAL * lanes.data.separation
    if not (large & (~groups.stated | (quadratic(lanes.data.weight, residual) > _FLIP_CHI2))).any():
        return 0
    unturned, turned = lanes.search(groups, False), lanes.search(groups, True)
    count = int(min((turned.sign[:, 0] < 0).sum(), (turned.sign[:, 0] > 0).sum()))
    return count if turned.cost[0] < unturned.cost[0] - _FLIPS_PRICE - _FLIP_PRICE * count else 0


def settle(system: VisualSystem) -> Settled:
    (lanes, label, groups), flips, estimated = _unweighted(system, system.periods()), system.settings.flips, None
    lanes, found = _robust_search(lanes, system.periods(DEEPER), groups, flips)
    if not groups.stated.all():
        errors = scatter.estimate(lanes, label, found, flips)
        lanes = replace(lanes, data=lanes.data.with_variance(errors.variance))
        found.node[:, 0], found.sign[:, 0] = errors.node, errors.sign
        estimated = Estimated([errors.outlier], [errors.sigma], [{}], errors.dof)
    if flips:
        patterns = signs.patterns(lanes, found)
        return Settled(patterns, lanes.period, estimated, signs.rivals(lanes, patterns[0]))
    survey = system.search(lanes.data, lanes.period, found.node[:, :_HINTS]).survey
    return Settled([Pattern(np.ones(len(lanes.data)), lanes.data, survey)], lanes.period, estimated)
