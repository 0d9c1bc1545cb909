"""From starts to every place where the data allow an orbit."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._models.elements import Elements
from jaxorbit._numerics.lanes import add_all
from jaxorbit._numerics.stages import stage
from jaxorbit._numerics.trig import wrap
from jaxorbit._search.nodes import Problem, node_elements
from jaxorbit._search.refine import Refined, refine

REACH = 40.0  # Δχ² beyond which a mode matters to no interval

refine_stage = stage()(refine)


class Survey(NamedTuple):
    """Each start on the floor of its valley, and at the minimum below that."""

    floor: Refined
    minima: Refined


@stage()
def descend(task: Problem, starts: Array, iterations: int = 300, tolerance: float = 1e-8) -> Survey:
    """A few stiff steps down to the floor, then free ones along it. One loop runs both, so one is compiled."""

    def one_pass(z: Array, limits: Array) -> tuple[Array, Refined]:
        found = refine(task, z, *limits)
        return found.z, found

    passes = jnp.array([[6, 30.0, 1e-3, math.inf], [iterations, 0.0, tolerance, REACH]])
    both = lax.scan(one_pass, starts, passes)[1]
    return Survey(jax.tree.map(lambda x: x[0], both), jax.tree.map(lambda x: x[1], both))


@stage(kind="glue")
def best_orbit(task: Problem, survey: Survey) -> tuple[Elements, Array]:
    """The elements and χ² of the lowest minimum."""
    minima = survey.minima
    k = minima.fit.chi2.argmin()
    return node_elements(task.middle, minima.z[:, k], minima.fit.psi[:, k]), minima.fit.chi2[k]


def _separation(z: Array, hessian: Array, others: Array, damping: ArrayLike) -> Array:
    """How far the other nodes lie from z, as a Δχ² by the damped curvature at z."""
    d = [others[0] - z[0], others[1] - z[1], wrap(others[2] - z[2])]
    pairs = ((i, j) for i in range(3) for j in range(i + 1))
    return add_all((hessian[i, j] * (1 + (i > j)) + damping * (i == j)) * d[i] * d[j] for i, j in pairs)


def _all_nodes(survey: Survey) -> Refined:
    return jax.tree.map(lambda *x: jnp.concatenate(x, -1), survey.minima, survey.floor)


def best_first(survey: Survey, score: Callable[[Refined], Array], count: int, damping: ArrayLike) -> Refined:
    """The `count` nodes of highest score, less those that repeat a better one, which come last with χ² = ∞."""
    nodes = _all_nodes(survey)
    scores = jnp.nan_to_num(score(nodes), nan=-jnp.inf)
    order = jnp.arange(len(scores))
    better = (scores[:, None] > scores) | ((scores[:, None] == scores) & (order[:, None] < order))
    near = _separation(nodes.z[..., None], nodes.hessian[..., None], nodes.z, damping) < 0.3
    repeat = (better & near).any(0)
    nodes = nodes._replace(fit=nodes.fit._replace(chi2=jnp.where(repeat, jnp.inf, nodes.fit.chi2)))
    rank = jnp.where(repeat, -jnp.inf, jnp.maximum(scores - scores.max(), -1e30))
    pick = lax.top_k(rank.astype(jnp.float32), count)[1]
    return jax.tree.map(lambda x: x[..., pick], nodes)


def spread_out(survey: Survey, delta: ArrayLike, count: int) -> Refined:
    """`count` nodes within Δχ² = delta of the best: the best itself, and then each the farthest from those before.

    Distinct modes are far apart, so they come first, and the rest are strung along any flat valley. A node
    near the limit has little room about it, and counts for less. If there are too few, the best repeats.
    """
    nodes = _all_nodes(survey)
    first = nodes.fit.chi2.argmin()
    room = jnp.clip(1 - (nodes.fit.chi2 - nodes.fit.chi2[first]) / delta, 0, 1)

    def pick_next(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        k, nearest = state
        nearest = jnp.fmin(nearest, _separation(nodes.z[:, k], nodes.hessian[..., k], nodes.z, 1.0))
        merit = jnp.where(nearest > 0.3, jnp.sqrt(room) * jnp.log1p(nearest), 0.0)
        return (jnp.where(merit.max() > 0, merit.argmax(), first), nearest), k

    pick = lax.scan(pick_next, (first, jnp.full_like(room, 1e300)), length=count)[1]
    return jax.tree.map(lambda x: x[..., pick], nodes)
