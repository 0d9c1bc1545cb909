"""χ̂² over many cells, in bounded memory."""

import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._engine.least_squares import solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.held import is_held
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage

FEWEST_CELLS = 256  # in a slab: with fewer, the loop costs more than the arithmetic


def in_slabs(function: Callable[..., Array], arrays: tuple[Array, ...], size: int) -> Array:
    """Apply an elementwise-in-rows function to at most `size` rows at a time."""
    n = len(arrays[0])
    slabs = -(-n // max(size, 1))
    if slabs == 1:
        return function(*arrays)
    size = -(-n // slabs)
    padded = [jnp.pad(x, (0, slabs * size - n), mode="edge").reshape(slabs, size) for x in arrays]
    out = lax.map(lambda rows: function(*rows), padded)
    return out.reshape(slabs * size, *out.shape[2:])[:n]


def whole_range(problem: Problem) -> tuple[Array, Array]:
    """The lowest and the highest value (node, 1) of every coordinate. A held one is given the range of an angle."""
    half_turn = jnp.full((problem.model.angles, 1), math.pi)
    lower = jnp.concatenate([problem.limits.lower, -half_turn])
    upper = jnp.concatenate([problem.limits.upper, half_turn])
    return jnp.where(is_held(problem), -math.pi, lower), jnp.where(is_held(problem), math.pi, upper)


@stage("steps", "count", "tuning")
def even_starts(problem: Problem, steps: tuple[int, ...], count: int, tuning: Tuning) -> Array:
    """The scan that serves any model: an even grid over the whole range, with these steps on each coordinate.

    Returns the best node in each of `count` shares of the grid, which are in order of the first coordinate.
    """
    lower, upper = whole_range(problem)

    def nodes(flat: Array) -> Array:
        middles = (jnp.stack(jnp.unravel_index(flat, steps)) + 0.5) / np.array(steps)[:, None]
        return problem.pinned(lower + (upper - lower) * middles)

    cells = math.prod(steps)
    shares = jnp.minimum(jnp.arange(-(-cells // count) * count), cells - 1).reshape(count, -1)
    values = problem.model.row_count(problem.data) * problem.model.linear_size
    size = max(tuning.slab // values, FEWEST_CELLS)
    chi2 = in_slabs(lambda flat: solve(problem, nodes(flat)).chi2, (shares.ravel(),), size)
    best = jnp.nan_to_num(chi2, nan=jnp.inf).reshape(shares.shape).argmin(1)
    return nodes(shares[jnp.arange(count), best])
