"""The paper's search (Sects. 3.1 and 3.4): a grid in (log P, e, τ), pruned, and laid again.

τ = T/P counts from the first epoch. A box is (3, 2): the lower and upper edge of each axis.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, TypeVar

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._data.observations import Observations
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.survey import best_of, descend
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.lanes import stored
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.elements import Elements
from jaxorbit._orbits.keplerian import node_at
from jaxorbit._orbits.problems import problem_from
from jaxorbit._orbits.search.cells import scan_grid

State = TypeVar("State")

_SLICES = 20  # in P, whose best cells are each refined: a flat valley has more than one dip


class Grid(NamedTuple):
    """The first grid. τ always spans (0, 1). Static under jit."""

    log_P: tuple[float, float] = (1.0, 4.0)
    e: tuple[float, float] = (0.0, 1.0)
    steps: int = 100  # on each axis
    margin: float = 25.0  # the second grid holds every cell within this Δχ²


def first_box(grid: Grid) -> np.ndarray:
    return np.array([grid.log_P, grid.e, (0.0, 1.0)], float)


def grid_problem(obs: Observations, grid: Grid) -> Problem:
    return problem_from(obs, (10.0 ** grid.log_P[0], 10.0 ** grid.log_P[1]), grid.e)


def from_first_epoch(problem: Problem) -> Observations:
    return problem.data._replace(epoch=problem.data.epoch + 0.5 * problem.baseline)


def cell_at(box: Array | np.ndarray, steps: int, index: tuple[Array, ...]) -> tuple[Array, Array, Array]:
    """P, e and τ at the middle of the cells with these (possibly fractional) indices."""
    log_P, e, tau = (box[k, 0] + (box[k, 1] - box[k, 0]) * (index[k] + 0.5) / steps for k in range(3))
    return stored(jnp.exp(math.log(10) * log_P)), stored(e), stored(tau)


def unravel(flat: Array, steps: int) -> tuple[Array, Array, Array]:
    flat = flat.astype(jnp.int32)
    row = lax.div(flat, jnp.int32(steps))
    plane = lax.div(row, jnp.int32(steps))
    return plane, row - plane * steps, flat - row * steps


def cell_nodes(problem: Problem, P: Array, e: Array, tau: Array) -> Array:
    return node_at(P, e, -tau + 0.5 * problem.baseline / P)


def scan_box(problem: Problem, box: Array | np.ndarray, steps: int, tuning: Tuning) -> Array:
    """χ̂² (steps, steps, steps)."""
    return scan_grid(problem.model, from_first_epoch(problem), *cell_at(box, steps, (jnp.arange(steps),) * 3), tuning)


def pruned(grid: Grid, occupied: Array) -> Array:
    """The box that reaches from the occupied cells to the middle of their neighbours, which are known to be out.

    `occupied` (3, steps) says which planes of each axis hold such a cell. In τ the box is the shortest arc.
    """
    steps, box = grid.steps, first_box(grid)
    index = jnp.arange(steps)
    low, high = jnp.where(occupied, index, steps).min(1), jnp.where(occupied, index, -1).max(1)
    ahead = jnp.where(occupied[2], (index - index[:, None] - 1) % steps + 1, steps).min(1)
    last = jnp.where(occupied[2], ahead, 0).argmax()
    low, high = low.at[2].set(last + ahead[last] - steps), high.at[2].set(last)
    edges = (jnp.stack([low - 1, high + 1], 1) + 0.5) / steps
    edges = edges.at[:2].set(jnp.clip(edges[:2], 0, 1)).at[2, 1].min(edges[2, 0] + 1)
    return box[:, :1] + (box[:, 1:] - box[:, :1]) * edges


class GridFit(NamedTuple):
    """The refined minimum, and χ̂² on the second grid."""

    best: Elements
    chi2_min: Array
    box: Array  # (3, 2) the edges of the second grid in log P, e and τ
    chi2: Array  # (steps, steps, steps)
    problem: Problem  # private


@stage("grid", "tuning", kind="scan")
def two_grids(problem: Problem, grid: Grid, tuning: Tuning) -> GridFit:
    """The literal procedure. The values on the grids are the answer here, so both are scanned in float64."""
    tuning = tuning._replace(dtype="float64")
    coarse = scan_box(problem, first_box(grid), grid.steps, tuning)
    inside = coarse < coarse.min() + grid.margin
    box = pruned(grid, jnp.stack([inside.any((1, 2)), inside.any((0, 2)), inside.any((0, 1))]))
    chi2 = scan_box(problem, box, grid.steps, tuning)
    slices = math.gcd(grid.steps, _SLICES)
    flat = chi2.reshape(slices, -1).argmin(1) + jnp.arange(slices) * (chi2.size // slices)
    starts = cell_nodes(problem, *cell_at(box, grid.steps, unravel(flat, grid.steps)))
    best = best_of(problem, descend(problem, starts))
    return GridFit(best.elements, best.chi2, box, chi2, problem)


def fold(mask: Array, chunk: int, update: Callable[[State, Array, Array], State], state: State) -> State:
    """Call update(state, indices, valid) on the true entries of a flat mask, `chunk` at a time."""
    count = jnp.cumsum(mask, dtype=jnp.int32)

    def step(k: Array, state: State) -> State:
        rank = (k * chunk + jnp.arange(1, chunk + 1)).astype(jnp.int32)
        return update(state, jnp.minimum(jnp.searchsorted(count, rank), len(mask) - 1), rank <= count[-1])

    return lax.fori_loop(0, -(-count[-1] // chunk), step, state)
