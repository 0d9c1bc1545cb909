"""Priors, as weights relative to the paper's: flat in ln P, e, τ and the Thiele-Innes constants."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxorbit._models.elements import circular_parts, modulus

PRIORS = ("campbell", "thiele-innes")
KNOWN = 1e30  # degrees of freedom that stand for errors known in advance


class Prior(NamedTuple):
    """The built-in priors. Parallaxes are in arcsec; masses in solar masses."""

    campbell: Any = True  # log-uniform a and isotropic orientation; otherwise the paper's
    parallax: Any = 1.0
    parallax_err: Any = 0.0
    mass: tuple[Any, Any] | None = None  # a Gaussian's mean and width
    # Errors whose scale was estimated: its degrees of freedom, and the χ²min that they were scaled to.
    scatter: tuple[Any, Any] = (KNOWN, 0.0)


def marginal(prior: Prior, chi2: Array, normal: Array) -> tuple[Array, Array]:
    """The log likelihood of nodes with ψ and the scale of the errors integrated out, and a drawn scale for ζ.

    An estimated scale makes both Student-t. As its degrees of freedom grow they become −χ̂²/2 and 1.
    """
    dof, least = prior.scatter
    excess = jnp.maximum((chi2 - least) / dof, -0.9)
    # Wilson and Hilferty's cube turns a normal number into χ² over its degrees of freedom.
    spread = 2 / (9 * (dof + 3))
    reduced = jnp.maximum(1 - spread + normal * jnp.sqrt(spread), 0.05) ** 3
    return -0.5 * (dof + 3) * jnp.log1p(excess), jnp.sqrt((1 + excess) * dof / ((dof + 3) * reduced))


def weigh(prior: Prior, log_period: Array, psi: Array, normal: Array) -> tuple[Array, Array]:
    """The log prior weight of each orbit, and a parallax to go with it, in standard errors from the measured one.

    `normal` is a standard normal number for each orbit.
    """
    direct, retrograde = (modulus(*part) for part in circular_parts(psi))
    a = 0.5 * (direct + retrograde)
    # 1/(a⁴ sin²i), with a² sin²i = |z₊||z₋|.
    log_weight = jnp.where(prior.campbell, -jnp.log(a * a * direct * retrograde), 0.0)
    parallax = prior.parallax + prior.parallax_err * normal
    if prior.mass is None:
        return log_weight, jnp.where(parallax > 0, normal, -normal)

    # Kepler's law ties mass and parallax. Draw the one that constrains the orbit more, and weigh by the other.
    mean, width = prior.mass
    reduced = a * jnp.exp(-2 / 3 * log_period)  # parallax × mass^(1/3)
    by_parallax = 3 * prior.parallax_err / prior.parallax > width / mean
    drawn = jnp.where(by_parallax, mean + width * normal, parallax)
    safe = jnp.maximum(drawn, 1e-30)
    implied = jnp.where(by_parallax, reduced * jnp.exp(jnp.log(safe) / -3), (reduced / safe) ** 3)
    miss = (implied - jnp.where(by_parallax, prior.parallax, mean)) / jnp.where(by_parallax, prior.parallax_err, width)
    log_weight += jnp.where(drawn > 0, jnp.log(implied) - 0.5 * miss * miss, -jnp.inf)
    return log_weight, jnp.where(by_parallax, miss, normal)
