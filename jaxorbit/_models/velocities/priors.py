"""The priors of K and a₀.

That of K is proper, since with few velocities a flat one would favour any orbit that they do not see.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._models.keplerian import shape
from jaxorbit._models.velocities.elements import AU_A_YEAR

HEAVY = 10.0  # suns: the mass function beyond which K becomes unlikely. The tail is heavy, so data can overrule it


class Prior(NamedTuple):
    """Log-uniform in P and a, uniform in e, τ and K₁/(K₁ + K₂), and isotropic."""

    knee: ArrayLike  # km/s: the typical error. Below it the prior of K is flat, and above it log-uniform
    flat_in_mass: ArrayLike = False  # for a Gaussian prior on the mass, which is then a known term
    scan_knee: ArrayLike = 1.0  # mas: the typical error of a transit, which is the same to a₀


def highest_K(prior: Prior, node: Array) -> Array:
    at = shape(node)
    heavy = 2 * math.pi * AU_A_YEAR * jnp.exp(jnp.log(HEAVY * at.frequency) * (1 / 3)) / at.root
    return heavy + 2 * prior.knee


def log_density_of_K(prior: Prior, node: Array, K: Array) -> Array:
    """∝ 1/((K + K₀)(K + K₁)), for the one K of a single-lined orbit, or for the sum of the two."""
    low, high = prior.knee, highest_K(prior, node)
    return jnp.log((high - low) / ((K + low) * (K + high) * jnp.log(high / low)))


def log_density_of_a0(prior: Prior, a0: Array) -> Array:
    """∝ 1/(a₀ + its knee). Were it log-uniform down to 0, orbits too small to see would outweigh any signal."""
    return -jnp.log(a0 + prior.scan_knee)
