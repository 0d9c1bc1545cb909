"""Evenly spread random numbers: a Kronecker sequence with a random shift.

Each point is uniform, so importance sampling with them is unbiased; together they fill the cube more evenly
than independent draws, and cost a multiplication where a random number costs a hash.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._numerics.lanes import stored

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)
DIMENSIONS = len(_PRIMES)


def shifts(key: Array, *shape: int) -> Array:
    """Random shifts (*shape, DIMENSIONS)."""
    return jax.random.uniform(key, (*shape, DIMENSIONS), jnp.float32).astype(float)


def uniforms(shift: Array | None, n: int) -> Array:
    """(DIMENSIONS, n) in [0, 1). Without a shift they are the same every time."""
    x = (0.5 if shift is None else shift[:, None]) + (np.sqrt(_PRIMES) % 1)[:, None] * jnp.arange(n)
    return x - jnp.floor(x)


def to_normal(u: Array) -> Array:
    """Standard normal numbers from uniform ones, in float32 precision, which reaches 5.3σ."""
    centred = jnp.clip((2 * u - 1).astype(jnp.float32), -1 + 1e-7, 1 - 1e-7)
    return stored(math.sqrt(2) * lax.erf_inv(centred).astype(u.dtype))


def running_sum(x: Array) -> Array:
    """As `jnp.cumsum`. A short one is a product with a triangle: one kernel, where XLA would compile five."""
    return jnp.tri(len(x)) @ x if len(x) <= 128 else jnp.cumsum(x, 0)


def allot(weight: Array, u: Array) -> Array:
    """The index under each u in [0, 1), when the weights are laid end to end over that range."""
    edges = running_sum(weight)
    found = jnp.searchsorted(edges, u * edges[-1], side="right", method="scan")
    return jnp.minimum(found, len(weight) - 1)
