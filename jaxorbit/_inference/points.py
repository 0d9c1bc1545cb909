"""Evenly spread random numbers: a Kronecker sequence with a random shift.

Each point is uniform, so importance sampling with them is unbiased; together they fill the cube more evenly
than independent draws, and cost a multiplication where a random number costs a hash.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from .._model.lanes import stored

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37)


def uniforms(key: Array | None, dimensions: int, n: int) -> Array:
    """(dimensions, n) in [0, 1). Without a key the shift is fixed."""
    shift = 0.5 if key is None else jax.random.uniform(key, (dimensions, 1), jnp.float32)
    x = shift + (np.sqrt(_PRIMES[:dimensions]) % 1)[:, None] * jnp.arange(n)
    return x - jnp.floor(x)


def to_normal(u: Array) -> Array:
    """Standard normal numbers from uniform ones, in float32 precision, which reaches 5.3σ."""
    centred = jnp.clip((2 * u - 1).astype(jnp.float32), -1 + 1e-7, 1 - 1e-7)
    return stored(math.sqrt(2) * lax.erf_inv(centred).astype(u.dtype))


def allot(weight: Array, u: Array) -> Array:
    """The index under each u in [0, 1), when the weights are laid end to end over that range."""
    edges = jnp.cumsum(weight)
    method = "compare_all" if len(weight) * len(u) <= 1 << 20 else "scan"
    return jnp.minimum(jnp.searchsorted(edges, u * edges[-1], side="right", method=method), len(weight) - 1)
