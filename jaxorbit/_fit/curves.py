"""Profile curves and two-dimensional confidence regions of any model. Values here are on the optimiser's scale."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._engine.inference.confidence import Ends
from jaxorbit._engine.inference.solver.goals import Extreme, Held
from jaxorbit._engine.inference.solver.loop import optimise
from jaxorbit._engine.inference.solver.slopes import Anchor, Question
from jaxorbit._engine.inference.surface import Surface
from jaxorbit._engine.model import Problem
from jaxorbit._engine.quantities import evaluate
from jaxorbit._engine.search.survey import descend
from jaxorbit._engine.terms import ModelElements, Point, Quantity
from jaxorbit._fit.likelihood import Likelihood, least_chi2
from jaxorbit._numerics.lanes import TINY, Numbers, joined, take, to_host
from jaxorbit._numerics.stages import stage

POINTS = 41  # along a curve, or slices of a region

_SHARES = 4  # of the pool, each of which gives a start for every point of a curve
_ITERATIONS, _TOLERANCE = 300, 1e-6
_GOLDEN = (5**0.5 - 1) / 2  # its multiples spread evenly over a unit
_NEAR = 1 / 8  # of a quantity's spread: a start this far from its value is as poor as one 1 higher in χ²
_WIDENINGS = 4  # of the limits, where a quantity is unbounded: they let a grow 400-fold
_AT_VALUE = 1e-3  # of a special case, in the quantity's unit
_FAR = 10  # times the widest Δχ²
_SLACK = 1 / 200  # of a region's width: how well a slice is held
_NEIGHBOURS = 12  # of a slice, among which its two starts are the most extreme

_optimise = stage()(optimise)


class _Pool(NamedTuple):
    """Points to start from."""

    point: Point
    values: Any  # (quantities, n)
    chi2: Numbers


@stage("quantities", kind="glue")
def _filled(
    problem: Problem, surface: Surface, quantities: tuple[Quantity, ...], best: ModelElements, level: Array
) -> _Pool:
    """Points that fill the volume under χ² = level."""
    room = jnp.maximum(level - surface.chi2, 0) * (jnp.arange(len(surface.chi2)) * _GOLDEN % 1)
    point = surface.point(problem, room)
    return _Pool(point, _values(problem, quantities, best, point, surface.fit.psi_at(point.zeta)), surface.chi2 + room)


@stage("quantities", kind="glue")
def _values(
    problem: Problem, quantities: tuple[Quantity, ...], centre: ModelElements, point: Point, psi: Array
) -> Array:
    return evaluate(problem, quantities, problem.elements(point.node, psi), centre, point.outside)


def _pool(likelihood: Likelihood, centre: ModelElements) -> _Pool:
    level = likelihood.least + likelihood.widest
    return to_host(_filled(likelihood.problems[0].bare, likelihood.surfaces[0], likelihood.quantities, centre, level))


def outer_ends(likelihood: Likelihood) -> Ends:
    """At the widest level. Two levels are asked for, since a fit has compiled that program."""
    return likelihood.ends_at(likelihood.widest, likelihood.widest)


def _lifted(problem: Problem, quantity: Quantity, beyond: np.ndarray) -> Problem:
    """With the limits out of the way in the lanes flagged `beyond`, except the quantity's own."""
    others = np.array([[quantity not in axis.quantities] for axis in problem.model.axes])
    return problem._replace(limits=problem.model.widened(problem.limits, _WIDENINGS * beyond * others))


def _starts(likelihood: Likelihood, name: str, targets: np.ndarray, ends: Ends) -> Point:
    """For each value, a point near it from each share of the pool, and two of this quantity's ends.

    One is the nearest. The other is the innermost on that side, whose valley may go on below that of the nearest.
    """
    model, index, best = likelihood.problems[0].model, likelihood.index(name), likelihood.best.elements
    pool = _pool(likelihood, best)

    def misses(values: np.ndarray) -> np.ndarray:
        return np.abs(model.difference(likelihood.reported[name], values, targets[:, None], best))

    near = _NEAR * np.nanstd(pool.values[index][pool.chi2 <= likelihood.least + likelihood.widest]) + TINY
    cost = np.nan_to_num(pool.chi2 + (misses(pool.values[index]) / near) ** 2, nan=np.inf)
    shares = cost.reshape(len(targets), _SHARES, -1)
    from_pool = shares.argmin(2) + np.arange(_SHARES) * shares.shape[2]
    from_ends = len(pool.chi2) + np.nan_to_num(misses(ends.reached[:, index].ravel()), nan=np.inf).argmin(1)
    innermost = len(pool.chi2) + (targets > ends.reached[0, index].mean())
    own_ends = jax.tree.map(lambda part: part[:, :, index].reshape(len(part), 2 * len(ends.value)), ends.point)
    return take(joined(pool.point, own_ends), np.column_stack([from_pool, from_ends, innermost]).ravel())


def _special_chi2(likelihood: Likelihood, name: str, targets: np.ndarray, ends: Ends) -> np.ndarray:
    """The least χ² at each value among the model's special cases, which steps on the quantity cannot reach."""
    problem, least = likelihood.problems[0], np.full(len(targets), np.inf)
    seen = min(ends.special.values(), default=-np.inf) - likelihood.least
    for case in problem.model.special_cases(problem, likelihood.reported[name]):
        applies = np.full(len(targets), True) if case.value is None else np.abs(targets - case.value) < _AT_VALUE
        # Another model costs a compilation, which is spared where the ends came nowhere near it.
        if applies.any() and (case.problem.model == problem.model or seen < _FAR * likelihood.widest):
            chi2 = least_chi2(descend(case.problem, likelihood.surveys[0].minima.node))
            least = np.where(applies, np.minimum(least, chi2), least)
    return least


def profile(
    likelihood: Likelihood, name: str, targets: np.ndarray, ends: Ends, unbounded: np.ndarray | bool = False
) -> np.ndarray:
    """Δχ² at each value. Those flagged `unbounded` lie towards an open end, which no limit of the search may close."""
    problem, quantity = likelihood.problems[0], likelihood.reported[name]
    start = _starts(likelihood, name, targets, ends)
    each = start.node.shape[1] // len(targets)
    held, beyond = (np.repeat(np.broadcast_to(x, targets.shape), each) for x in (targets, unbounded))
    centre = problem.model.centred_on(quantity, held, np.asarray(start.node), likelihood.best.elements)
    question = Question(likelihood.quantities, np.full(len(held), likelihood.index(name)), np.ones(len(held)), centre)
    found = _optimise(_lifted(problem, quantity, beyond), question, Held(held), start, _ITERATIONS, _TOLERANCE)
    least = np.minimum(np.asarray(found.chi2).reshape(-1, each).min(1), _special_chi2(likelihood, name, targets, ends))
    return np.maximum(least - likelihood.least, 0)


def outline(likelihood: Likelihood, x_name: str, y_name: str) -> tuple[np.ndarray, bool]:
    """The region under the widest level as a closed polygon (2, n), and whether the data end it on every side."""
    problem, best, level = likelihood.problems[0], likelihood.best.elements, likelihood.least + likelihood.widest
    x, y, ends, pool = (
        likelihood.index(x_name),
        likelihood.index(y_name),
        outer_ends(likelihood),
        _pool(likelihood, best),
    )
    low, high = ends.reached[0, x]
    # Slices of x, closer together towards the tips; on each, the two extremes of y.
    slices = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, POINTS))) / 2
    points = joined(pool.point, jax.tree.map(lambda part: part[:, 0, x], ends.point))
    across = np.append(np.where(pool.chi2 <= level, pool.values[x], np.inf), [low, high])
    along = np.append(pool.values[y], [np.nanmedian(pool.values[y])] * 2)
    near = np.abs(across - slices[:, None]).argsort(1)[:, :_NEIGHBOURS]
    extreme = [near[np.arange(POINTS), pick(along[near], 1)] for pick in (np.argmin, np.argmax)]
    # Lanes run over the start (extreme, nearest), the side (lower, upper) and the slice.
    start = take(points, np.concatenate([*extreme, near[:, 0], near[:, 0]]))
    every = np.ones(start.node.shape[1], int)
    anchor = Anchor(x * every, np.resize(slices, len(every)), (_SLACK * (high - low) + TINY) * every)
    sign = np.resize(np.repeat([-1.0, 1.0], POINTS), len(every))
    question = Question(likelihood.quantities, y * every, sign, best, anchor)
    found = _optimise(problem, question, Extreme(level * every), start, _ITERATIONS, _TOLERANCE)

    corners = np.asarray(_values(problem.bare, likelihood.quantities, best, found.point, found.psi))[[x, y]]
    value = np.asarray(found.value).reshape(2, -1)
    corners = np.where(value[0] >= value[1], *np.split(corners, 2, 1))
    order = np.concatenate([np.arange(POINTS), np.arange(2 * POINTS - 1, POINTS - 1, -1)])
    order = order[np.isfinite(value.max(0))[order]]
    closed = np.isfinite(ends.value[0, [x, y]]).all() and not ends.limited[0, [x, y]].any()
    return corners[:, np.append(order, order[:1])], bool(closed)
