"""From starts to every place where the data allow an orbit."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .._model.device import stage
from .._model.elements import Elements
from .._model.lanes import add_all
from .._model.trig import wrap
from .nodes import Problem, node_elements
from .refine import Refined, refine

REACH = 40.0  # Δχ² beyond which a mode matters to no interval

refine_stage = stage()(refine)


class Survey(NamedTuple):
    """Each start on the floor of its valley, and at the minimum below that."""

    floor: Refined
    minima: Refined


def descend(task: Problem, starts: Array, iterations: int = 300, tolerance: float = 1e-8) -> Survey:
    floor = refine_stage(task, starts, 6, 30.0, 1e-3, math.inf)
    return Survey(floor, refine_stage(task, floor.z, iterations, 0.0, tolerance, REACH))


@stage()
def best_orbit(task: Problem, survey: Survey) -> tuple[Elements, Array]:
    """The elements and χ² of the lowest minimum."""
    minima = survey.minima
    k = minima.fit.chi2.argmin()
    return node_elements(task.middle, minima.z[:, k], minima.fit.psi[:, k]), minima.fit.chi2[k]


def separation(nodes: Refined, damping: ArrayLike) -> Array:
    """(n, n): how far node j lies from node i, as a Δχ² by node i's damped curvature."""
    d = nodes.z[:, None, :] - nodes.z[:, :, None]
    d = [d[0], d[1], wrap(d[2])]
    return add_all(
        (nodes.hessian[i, j][:, None] * (1 + (i > j)) + damping * (i == j)) * d[i] * d[j]
        for i in range(3)
        for j in range(i + 1)
    )


def best_first(survey: Survey, score: Callable[[Refined], Array], count: int, damping: ArrayLike) -> Refined:
    """The `count` nodes of highest score, less those that repeat a better one, which come last with χ² = ∞."""
    nodes = jax.tree.map(lambda *x: jnp.concatenate(x, -1), survey.minima, survey.floor)
    scores = jnp.nan_to_num(score(nodes), nan=-jnp.inf)
    order = jnp.arange(len(scores))
    better = (scores[:, None] > scores) | ((scores[:, None] == scores) & (order[:, None] < order))
    repeat = (better & (separation(nodes, damping) < 0.3)).any(0)
    nodes = nodes._replace(fit=nodes.fit._replace(chi2=jnp.where(repeat, jnp.inf, nodes.fit.chi2)))
    rank = jnp.where(repeat, -jnp.inf, jnp.maximum(scores - scores.max(), -1e30))
    pick = lax.top_k(rank.astype(jnp.float32), count)[1]
    return jax.tree.map(lambda x: x[..., pick], nodes)
