"""χ̂² over many cells of (P, e, phase), in bounded memory."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._data.observations import Observations, with_lanes
from jaxorbit._models.linear import quick_chi2
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.kepler import sin_versin
from jaxorbit._numerics.lanes import BLOCK, UNROLL
from jaxorbit._numerics.stages import stage
from jaxorbit._numerics.trig import TWO_PI, Pair, wrap


def cell_chi2(
    obs: Observations, elapsed: Array, e: Array, tau: Array, dtype: str = "float64", squared: bool = False
) -> Array:
    """χ̂² at each cell; infinite where it cannot be computed.

    `elapsed` (N, ...) is time over period, and e and τ broadcast against its lanes. With `squared`, the basis
    is (X², XY, Y²), which fits the complex squares of the positions whatever their signs.
    """
    gap = (1 - e).astype(dtype)

    def anomaly(turns: Array) -> Pair:
        return sin_versin(TWO_PI * wrap(turns - tau.astype(dtype), 1.0), e.astype(dtype))

    # Whole revolutions go before the precision drops.
    turns = wrap(elapsed, 1.0).astype(dtype)
    whole = len(turns) <= UNROLL
    sin, versin = anomaly(turns if whole else turns[:1])
    X0, Y0 = gap - versin[0], sin[0]

    def turned(epoch: Pair) -> tuple[Array, ...]:
        # Any mixture of X and Y gives the same χ̂². This one keeps the two apart on a short arc.
        X, Y = gap - epoch[1], epoch[0]
        X, Y = X * X0 + Y * Y0, Y * X0 - X * Y0
        return (X * X, X * Y, Y * Y) if squared else (X, Y)

    narrow = jax.tree.map(lambda x: x.astype(dtype), with_lanes(obs, elapsed.ndim - 1))
    chi2 = quick_chi2(narrow, turns, (lambda _: (sin, versin)) if whole else anomaly, turned)
    return jnp.where(jnp.abs(chi2) < jnp.inf, chi2, jnp.inf)


def cells_per_slab(tuning: Tuning, epochs: int) -> int:
    return max(tuning.slab // (epochs if epochs <= UNROLL or not tuning.blocked else BLOCK), 256)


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


@stage("tuning", kind="scan")
def scan_grid(obs: Observations, P: Array, e: Array, tau: Array, tuning: Tuning) -> Array:
    """χ̂² on the product of three axes, (len(P), len(e), len(τ)), with τ = T/P counted from epoch 0."""
    cell_e, cell_tau = (x.ravel() for x in jnp.meshgrid(e, tau, indexing="ij"))
    cells = cells_per_slab(tuning, len(obs.epoch))

    def planes(period: Array) -> Array:
        elapsed = (obs.epoch.reshape(-1, 1) / period)[..., None]

        def part(e: Array, tau: Array) -> Array:
            return cell_chi2(obs, elapsed, e, tau, tuning.dtype).T

        return in_slabs(part, (cell_e, cell_tau), cells).T

    return in_slabs(planes, (P,), cells // len(cell_e)).reshape(len(P), len(e), len(tau))
