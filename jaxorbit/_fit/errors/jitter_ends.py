"""Confidence intervals of each jitter, from the restricted likelihood of the model made linear at the best orbit."""

from collections.abc import Callable

import numpy as np

from jaxorbit._data.estimates import Intervals, Jitter
from jaxorbit._fit.errors.labels import Labels
from jaxorbit._fit.errors.variances import Errors, scaled_slopes, trace
from jaxorbit._numerics.lanes import diagonal
from jaxorbit._numerics.levels import level_key

_DECADES, _STEPS = 4, 16  # of the jitter to either side of the typical error, and values in each
_HALVINGS = 12


def _cost(errors: Errors, rows: np.ndarray, jitter2: float) -> Callable[[float], float]:
    """−2 ln likelihood, but for a constant, as a function of the jitter of these rows. The other jitters are held."""
    weight, identity = np.linalg.inv(errors.cov), diagonal(errors.linear.axes[rows])
    slopes, residual = scaled_slopes(errors.linear, weight)[rows], errors.linear.residual[rows]
    share = errors.weight[rows, None, None]  # an outlier stays as far down-weighted as it is
    stated, flat = errors.cov[rows] * share - jitter2 * identity, slopes.reshape(-1, slopes.shape[2])

    def cost(jitter: float) -> float:
        cov = (stated + jitter**2 * identity) / share
        own = np.linalg.inv(cov)
        change = ((own - weight[rows]) @ slopes).reshape(flat.shape)
        normal, pull = np.eye(flat.shape[1]) + flat.T @ change, change.T @ residual.ravel()
        misfit = np.einsum("ni,nij,nj->", residual, own, residual) - pull @ np.linalg.solve(normal, pull)
        return float(misfit + np.linalg.slogdet(cov)[1].sum() + np.linalg.slogdet(normal)[1])

    return cost


def _intervals(errors: Errors, rows: np.ndarray, jitter2: float, sigmas: tuple[float, ...]) -> Intervals:
    cost, best = _cost(errors, rows, jitter2), jitter2**0.5
    typical = np.median(trace(errors.cov[rows], errors.linear.axes[rows])) ** 0.5
    grid = np.union1d(typical * np.logspace(-_DECADES / 2, _DECADES, int(1.5 * _DECADES * _STEPS)), [best] * bool(best))
    costs = np.array([cost(x) for x in grid])

    def crossing(inside: float, outside: float, level: float) -> float:
        for _ in range(_HALVINGS):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if cost(middle) < level else (inside, middle)
        return float(inside)

    intervals: Intervals = {}
    for sigma in sigmas:
        level = np.nanmin(costs) + sigma**2
        first, last = np.flatnonzero(costs < level)[[0, -1]]
        low = crossing(grid[first], grid[first - 1], level) if first else 0.0
        high = max(crossing(grid[last], grid[last + 1], level), best) if last + 1 < len(grid) else None
        intervals[level_key(sigma)] = min(low, best), high  # the best may have been set to 0, or lean on its peers
    return intervals


def group_jitters(
    errors: Errors, labels: Labels, fits_stated: bool, start: int, sigmas: tuple[float, ...]
) -> dict[str, Jitter]:
    """For each group of one kind of data, whose rows begin at `start`: that of its stated errors, or of most rows."""
    member, found = labels.classes(fits_stated, False).member, dict[str, Jitter]()
    for own, _ in sorted(zip(member, labels.keys(fits_stated), strict=True), key=_claim):
        rows = start + np.flatnonzero(own)
        jitter2 = float(errors.row_jitter2[rows[0]])
        jitter = Jitter(jitter2**0.5, _intervals(errors, rows, jitter2, sigmas))
        found |= dict.fromkeys(labels.group[own].tolist(), jitter)
    return found


def _claim(of_class: tuple[np.ndarray, tuple[bool, str]]) -> tuple[bool, int]:
    member, (is_stated, _) = of_class
    return is_stated, int(member.sum())
