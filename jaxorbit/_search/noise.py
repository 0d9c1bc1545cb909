"""The most that an orbit gains on each of many sets of velocities, by a search that is the same for all."""

from dataclasses import replace

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._models.problem import Limits, Problem
from jaxorbit._models.velocities.model import Spectroscopic
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.sweep import FIRST_BLOCKS, STEPS, Blocks, Cells, ranked_blocks

_PEAKS = 3  # blocks of each set's own that get eccentric cells


@stage("tuning", "capacity", kind="scan")
def greatest_gains(problem: Problem, band: Limits, normal: Array, tuning: Tuning, capacity: int) -> tuple[Array, Array]:
    """The gain in χ², and the χ² with no orbit: of the velocities, and then of the noise `normal` (rows, sets).

    The band may have up to `capacity` blocks. All the sets share the periodogram's sines, and the slowest cells.
    """
    assert isinstance(problem.model, Spectroscopic)
    real = problem.model.series(problem)[0]
    series = real.with_values(jnp.concatenate([real.values, normal], 1))
    blocks, cells = Blocks.of(band, jnp.asarray(problem.baseline)), Cells.of([series], band)
    peaks = ranked_blocks([series], blocks, FIRST_BLOCKS + _PEAKS, tuning, capacity)[:, FIRST_BLOCKS:]

    def best_in(values: Array, block: Array) -> Array:
        return cells.gain([replace(series, values=values)], blocks.frequencies(block[None], STEPS)).max((1, 2))

    slow = lax.map(lambda block: best_in(series.values, block), jnp.arange(FIRST_BLOCKS)).max(0)
    own = lax.map(
        lambda each: best_in(each[0][:, None], each[1]), (jnp.repeat(series.values.T, _PEAKS, 0), peaks.ravel())
    )
    return jnp.maximum(slow, own.reshape(-1, _PEAKS).max(1)), (series.values**2).sum(0)
