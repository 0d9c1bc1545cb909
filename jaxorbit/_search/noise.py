"""The most that an orbit gains on each of many sets of measures, by a search that is the same for all."""

from dataclasses import replace

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._models.problem import Limits, Problem
from jaxorbit._models.swept import swept
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.lanes import add_all
from jaxorbit._numerics.stages import stage
from jaxorbit._search.sweep import CIRCULAR_STEPS, FIRST_BLOCKS, STEPS, Blocks, Cells, phasors, ranked_blocks

_PEAKS = 3  # blocks of each set's own that get eccentric cells
_SCAN_SETS = 511  # of noise, for scans: a chance of 0.01 then rests on five of them
_AT_ONCE = 32  # blocks, whose sums for every set stay in a CPU's cache


@stage("tuning", "capacity", kind="scan")
def greatest_gains(problem: Problem, band: Limits, normal: Array, tuning: Tuning, capacity: int) -> tuple[Array, Array]:
    """The gain in χ², and the χ² with no orbit: of the velocities, and then of the noise `normal` (rows, sets).

    The band may have up to `capacity` blocks. All the sets share the periodogram's sines, and the slowest cells.
    """
    real = swept(problem).series(problem)[0]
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


@stage(kind="scan")
def circular_gains(problem: Problem, band: Limits, seed: Array) -> tuple[Array, Array]:
    """The same for scans, with noise from the key data `seed`, and by circular orbits alone.

    Those catch at least 80% of any path on the sky, and they serve every set with one matrix product.
    """
    key, series = jax.random.wrap_key_data(seed, impl="threefry2x32"), []
    for k, real in enumerate(swept(problem).series(problem)):
        # A key for each row, so that padding changes nothing.
        keys = jax.vmap(jax.random.fold_in, (None, 0))(jax.random.fold_in(key, k), jnp.arange(len(real.epoch)))
        normal = jax.vmap(lambda key: jax.random.normal(key, (_SCAN_SETS,), jnp.float32))(keys)
        is_live = (real.design != 0).any(1, keepdims=True)
        series.append(real.with_values(jnp.concatenate([real.values, normal * is_live], 1)))
    blocks = Blocks.of(band, jnp.asarray(problem.baseline))
    factors = [each.factors(jnp.float32) for each in series]

    def best_so_far(k: Array, best: Array) -> Array:
        frequency = blocks.frequencies(
            jnp.minimum(k * _AT_ONCE + jnp.arange(_AT_ONCE), blocks.used - 1), CIRCULAR_STEPS
        )
        sums = (each.sums(phasors(each.epoch, frequency), own) for each, own in zip(series, factors, strict=True))
        return jnp.maximum(best, add_all(each.gain(own) for each, own in zip(series, sums, strict=True)).max(1))

    gains = lax.fori_loop(0, -(-blocks.used // _AT_ONCE), best_so_far, jnp.zeros(1 + _SCAN_SETS, jnp.float32))
    return gains, add_all((each.values**2).sum(0) for each in series)
