"""The search of one source among millions: cells in a few blocks of frequency, and one short descent."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._models.problem import Problem
from jaxorbit._models.swept import swept
from jaxorbit._numerics.device import Tuning
from jaxorbit._search.refine import Refined, refine
from jaxorbit._search.survey import REACH
from jaxorbit._search.sweep import Blocks, Cells, Depth, dips

# As in `heats`, the number of blocks that get cells grows as the cube of the want of transits.
_AMPLE = 64  # transits, from which on the least effort is enough
_LEAST_DEPTH, _MOST_DEPTH = 8, 128
_LANES = {True: 8, False: 32}  # by whether the padded size is ample
_ITERATIONS, _TOLERANCE = 100, 1e-5


def starts(problem: Problem, cells: Cells, capacity: int, tuning: Tuning) -> Array:
    """(3, lanes). The range of periods may have up to `capacity` blocks."""
    live, series = problem.data.transits.inverse_error > 0, [x.tempered() for x in swept(problem).series(problem)]
    wanted = jnp.maximum(_LEAST_DEPTH * (_AMPLE / live.sum()) ** 3, _LEAST_DEPTH).astype(int)
    blocks = Blocks.of(problem.limits, jnp.asarray(problem.baseline))
    return dips(series, blocks, cells, Depth(wanted, _MOST_DEPTH, capacity), _LANES[len(live) >= _AMPLE], tuning)


def minima(problem: Problem, start: Array) -> Refined:
    """Those below these nodes."""
    return refine(problem, start, _ITERATIONS, tolerance=_TOLERANCE, reach=REACH)
