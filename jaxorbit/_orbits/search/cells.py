"""χ̂² of an orbit on a product of axes in (P, e, τ), in bounded memory."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._engine.search.scan import FEWEST_CELLS, in_slabs
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.lanes import BLOCK, UNROLL
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.keplerian import Gridded


def cells_per_slab(tuning: Tuning, epochs: int) -> int:
    return max(tuning.slab // (epochs if epochs <= UNROLL or not tuning.blocked else BLOCK), FEWEST_CELLS)


@stage("tuning", kind="scan")
def scan_grid(model: Gridded, data: Any, P: Array, e: Array, tau: Array, tuning: Tuning) -> Array:
    """χ̂² on the product of three axes, (len(P), len(e), len(τ)), with τ = T/P counted from epoch 0."""
    cell_e, cell_tau = (x.ravel() for x in jnp.meshgrid(e, tau, indexing="ij"))
    cells = cells_per_slab(tuning, len(data.epoch))

    def planes(period: Array) -> Array:
        elapsed = (data.epoch.reshape(-1, 1) / period)[..., None]

        def part(e: Array, tau: Array) -> Array:
            return model.cell_chi2(data, elapsed, e, tau, tuning.dtype).T

        return in_slabs(part, (cell_e, cell_tau), cells).T

    return in_slabs(planes, (P,), cells // len(cell_e)).reshape(len(P), len(e), len(tau))
