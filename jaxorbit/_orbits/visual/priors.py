"""The priors of a visual orbit, as weights relative to the paper's: flat in ln P, e, τ and Thiele-Innes constants."""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.rows import Rows
from jaxorbit._engine.terms import Outside
from jaxorbit._numerics.kepler import sin_versin
from jaxorbit._numerics.trig import TWO_PI, wrap
from jaxorbit._orbits.elements import MAS, circular_parts, modulus
from jaxorbit._orbits.keplerian import PERIOD, shape

MASS_TRIES = 8  # draws of ψ at each node under a mass prior, which most of them miss

_POSITIVE = 1e-30  # stands in for a drawn mass or parallax below 0, whose draw gets no weight


class Observable(NamedTuple):
    """A form of the prior of O'Neil et al. (2019): a power of the Jacobian of (X, Y) by (P, e), summed over epochs."""

    power: ArrayLike
    first_anomaly: ArrayLike  # the Jacobian is not periodic, so it matters where the range of the mean anomaly starts


# orbitize! 3.4 takes the power −2. A prior that is flat in the observables has the power 1.
OBSERVABLE = {"observable": Observable(-2.0, 0.0), "observable-flat": Observable(1.0, -math.pi)}


class Prior(NamedTuple):
    """The built-in priors."""

    campbell: ArrayLike = True  # log-uniform a and isotropic orientation; otherwise the paper's
    mass: tuple[ArrayLike, ArrayLike] | None = None  # a Gaussian's mean and width, in solar masses
    observable: Observable | None = None  # in place of flat in ln P and τ


def observable_weight(form: Observable, obs: Rows, node: Array) -> Array:
    """The log of that density over P, e and T, for each d(ln P) de dτ."""
    at = shape(node)
    turns = wrap(obs.epoch * at.frequency + at.phase, 1.0)
    sin, versin = sin_versin(TWO_PI * turns, at.e)
    M, cos = TWO_PI * jnp.where(TWO_PI * turns < form.first_anomaly, turns + 1, turns), 1 - versin
    jacobian = jnp.abs(3 * M * (at.e + cos) + 2 * (at.e * at.e - 2 + at.e * cos) * sin)
    total = (obs.weight * jacobian).sum(0) / at.root
    return form.power * (jnp.log(total) + node[PERIOD] / 3) + 2 * node[PERIOD]


def log_jacobian(psi: Array) -> Array:
    """Of ψ by ln a, i, ω and Ω: a⁴ sin³i."""
    direct, retrograde = (modulus(*part) for part in circular_parts(psi))
    return jnp.log(0.5 * (direct + retrograde)) + 1.5 * jnp.log(direct * retrograde)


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
    reduced = MAS * a * jnp.exp(-2 / 3 * log_period)  # parallax × mass^(1/3)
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
    miss = 3 * (log_a - jnp.log(parallax / MAS)) - 2 * log_period - jnp.log(prior.mass[0])
    return score - 4 * jnp.log1p(miss * miss)
