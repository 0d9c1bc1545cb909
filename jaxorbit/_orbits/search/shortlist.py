"""The search of one source among millions: cells in a few blocks of frequency, and one short descent."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.refine import Refined, refine
from jaxorbit._engine.search.survey import REACH
from jaxorbit._numerics.device import Tuning
from jaxorbit._orbits.models.swept import swept
from jaxorbit._orbits.search.sweep import Blocks, Cells, Depth, dips

# As in `heats`, the number of blocks that get cells grows as the cube of the want of transits.
_AMPLE = 64  # transits, from which on the least effort is enough
_LEAST_DEPTH, _MOST_DEPTH = 8, 128
_FEW, _LANES_OF_FEW, _LANES = 40, 32, 8  # up to so many transits, more starts descend
_ITERATIONS, _TOLERANCE = 100, 1e-5


def lanes_for(transits: int) -> int:
    return _LANES_OF_FEW if transits <= _FEW else _LANES


def starts(problem: Problem, cells: Cells, capacity: int, lanes: int, tuning: Tuning) -> Array:
    """(3, lanes). The range of periods may have up to `capacity` blocks."""
    live, series = problem.data[0].weight > 0, [x.tempered() for x in swept(problem).series(problem)]
    wanted = jnp.maximum(_LEAST_DEPTH * (_AMPLE / live.sum()) ** 3, _LEAST_DEPTH).astype(int)
    blocks = Blocks.of(problem.limits, jnp.asarray(problem.baseline))
    return dips(
        series, [x.centred() for x in series], blocks, cells, Depth(wanted, _MOST_DEPTH, capacity), lanes, tuning
    )


def minima(problem: Problem, start: Array) -> Refined:
    """Those below these nodes."""
    return refine(problem, start, _ITERATIONS, tolerance=_TOLERANCE, reach=REACH)
