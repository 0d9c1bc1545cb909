"""From starts to every place where the data allow a solution."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._engine.model import Model, Problem
from jaxorbit._engine.search.refine import Refined, refine
from jaxorbit._numerics.driver import Driver
from jaxorbit._numerics.lanes import TINY, Numbers, add_all, dot, join, matvec, stack, stored, take, to_host
from jaxorbit._numerics.stages import stage
from jaxorbit._numerics.trig import wrap

REACH = 40.0  # Δχ² beyond which a mode matters to no interval

# The way down to the floor of a valley: a few steps, too stiff to slide along it, and no lane given up.
_TO_FLOOR = (6, 30.0, 1e-3, math.inf)
_SAME_PLACE = 0.3  # Δχ² between two nodes, by the curvature at one, below which they count as one
_LOWEST_RANK = -1e30  # finite in float32


class Survey(NamedTuple):
    """Each start on the floor of its valley, and at the minimum below that."""

    floor: Refined
    minima: Refined

    def best_node(self) -> np.ndarray:
        """(node, 1) of the lowest minimum, on the host."""
        return np.asarray(self.minima.node)[:, [np.asarray(self.minima.chi2).argmin()]]


class Best(NamedTuple):
    """The lowest minimum."""

    elements: Any  # of the model's own type
    chi2: Array
    outside: Array  # (outside,) ξ


def descend(problem: Problem, starts: Numbers, iterations: int = 300, tolerance: float = 1e-8) -> Survey:
    """A few stiff steps down to the floor, then free ones along it. One loop runs both, so one is compiled."""

    def one_pass(node: Array, settings: Array) -> tuple[Array, Refined]:
        found = refine(problem, node, *settings)
        return found.node, found

    driver = Driver.of(problem, starts, iterations, tolerance)
    both = driver.scan(one_pass, starts, driver.xp.array([_TO_FLOOR, (iterations, 0.0, tolerance, REACH)]))[1]
    return Survey(jax.tree.map(lambda x: x[0], both), jax.tree.map(lambda x: x[1], both))


@stage(kind="glue")
def best_of(problem: Problem, survey: Survey) -> Best:
    best = take(survey.minima, survey.minima.chi2.argmin())
    return Best(problem.elements(best.node, best.psi), best.chi2, best.outside)


def better_of(first: Survey, second: Survey) -> Survey:
    """On the host: for each lane, the survey that came lower. Lanes are in order of promise, so one is reversed."""
    first, second = to_host(first), take(to_host(second), slice(None, None, -1))
    return jax.tree.map(lambda a, b: np.where(second.minima.chi2 < first.minima.chi2, b, a), first, second)


def differences(model: Model, node: Any, origin: Any) -> list[Array]:
    """Each coordinate of `node` less that of `origin`, with angles the shorter way round."""
    return [x - y if k < len(model.axes) else wrap(x - y) for k, (x, y) in enumerate(zip(node, origin, strict=True))]


def _separation(model: Model, node: Array, hessian: Array, others: Array, damping: ArrayLike) -> Array:
    """How far the other nodes lie from this one, as a Δχ² by its damped curvature."""
    d = differences(model, others, node)
    if model.is_large:
        whole = stored(stack(d))
        return dot(whole, matvec(hessian, whole) + damping * whole)
    pairs = ((i, j) for i in range(len(d)) for j in range(i + 1))
    return add_all((hessian[i, j] * (1 + (i > j)) + damping * (i == j)) * d[i] * d[j] for i, j in pairs)


def best_first(
    model: Model, survey: Survey, score: Callable[[Refined], Array], count: int, damping: ArrayLike
) -> Refined:
    """The `count` nodes of highest score, less those that repeat a better one, which come last with χ² = ∞."""
    nodes = join(survey.minima, survey.floor)
    scores = jnp.nan_to_num(score(nodes), nan=-jnp.inf)
    order = jnp.arange(len(scores))
    better = (scores[:, None] > scores) | ((scores[:, None] == scores) & (order[:, None] < order))
    near = _separation(model, nodes.node[..., None], nodes.hessian[..., None], nodes.node, damping) < _SAME_PLACE
    repeat = (better & near).any(0)
    nodes = nodes._replace(chi2=jnp.where(repeat, jnp.inf, nodes.chi2))
    rank = jnp.where(repeat, -jnp.inf, jnp.maximum(scores - scores.max(), _LOWEST_RANK))
    return take(nodes, lax.top_k(rank.astype(jnp.float32), min(count, len(rank)))[1])


def spread_out(model: Model, survey: Survey, delta: ArrayLike, count: int) -> Refined:
    """`count` nodes within Δχ² = delta of the best: the best itself, and then each the farthest from those before.

    Distinct modes are far apart, so they come first, and the rest are strung along any flat valley. A node
    near the limit has little room about it, and counts for less. If there are too few, the best repeats.
    """
    nodes = join(survey.minima, survey.floor)
    first = nodes.chi2.argmin()
    room = jnp.clip(1 - (nodes.chi2 - nodes.chi2[first]) / delta, 0, 1)

    def pick_next(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        k, nearest = state
        nearest = jnp.fmin(
            nearest, _separation(model, nodes.node[:, k, None], nodes.hessian[..., k, None], nodes.node, 1.0)
        )
        merit = jnp.where(nearest > _SAME_PLACE, jnp.sqrt(room) * jnp.log1p(nearest), 0.0)
        return (jnp.where(merit.max() > 0, merit.argmax(), first), nearest), k

    return take(nodes, lax.scan(pick_next, (first, jnp.full_like(room, 1 / TINY)), length=count)[1])
