"""The priors of a visual orbit, as weights relative to the paper's: flat in ln P, e, τ and Thiele-Innes constants."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._models.elements import circular_parts, modulus
from jaxorbit._models.problem import Outside

MASS_TRIES = 8  # draws of ψ at each node under a mass prior, which most of them miss

_POSITIVE = 1e-30  # stands in for a drawn mass or parallax below 0, whose draw gets no weight


class Prior(NamedTuple):
    """The built-in priors."""

    campbell: ArrayLike = True  # log-uniform a and isotropic orientation; otherwise the paper's
    mass: tuple[ArrayLike, ArrayLike] | None = None  # a Gaussian's mean and width, in solar masses


def weigh(prior: Prior, measured: Outside, log_period: Array, psi: Array, normal: Array) -> tuple[Array, Array]:
    """The log prior weight of each orbit, and a parallax to go with it, in standard errors from the `measured` one.

    `normal` is a standard normal number for each orbit.
    """
    direct, retrograde = (modulus(*part) for part in circular_parts(psi))
    a = 0.5 * (direct + retrograde)
    # 1/(a⁴ sin²i), with a² sin²i = |z₊||z₋|.
    log_weight = jnp.where(prior.campbell, -jnp.log(a * a * direct * retrograde), 0.0)
    parallax = measured.value + measured.error * normal
    if prior.mass is None:
        return log_weight, jnp.where(parallax > 0, normal, -normal)

    # Kepler's law ties mass and parallax. Draw the one that constrains the orbit more, and weigh by the other.
    mean, width = prior.mass
    reduced = a * jnp.exp(-2 / 3 * log_period)  # parallax × mass^(1/3)
    by_parallax = 3 * measured.error / measured.value > width / mean
    drawn = jnp.where(by_parallax, mean + width * normal, parallax)
    safe = jnp.maximum(drawn, _POSITIVE)
    implied = jnp.where(by_parallax, reduced * jnp.exp(jnp.log(safe) / -3), (reduced / safe) ** 3)
    miss = (implied - jnp.where(by_parallax, measured.value, mean)) / jnp.where(by_parallax, measured.error, width)
    log_weight += jnp.where(drawn > 0, jnp.log(implied) - 0.5 * miss * miss, -jnp.inf)
    return log_weight, jnp.where(by_parallax, miss, normal)


def promise(prior: Prior, parallax: ArrayLike, log_period: Array, psi: Array) -> Array:
    """The weight without its spike at face-on, and with heavy tails in the mass.

    Within its own ellipsoid a node may reach a very different mass, so a wrong one only counts against it mildly.
    """
    log_a = jnp.log(0.5 * sum(modulus(*part) for part in circular_parts(psi)))
    score = -4 * prior.campbell * log_a
    if prior.mass is None:
        return score
    miss = 3 * (log_a - jnp.log(parallax)) - 2 * log_period - jnp.log(prior.mass[0])
    return score - 4 * jnp.log1p(miss * miss)
