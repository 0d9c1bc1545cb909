"""Campbell elements, Thiele-Innes constants, and the positions and χ² of an orbit."""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._data.observations import Observations, squared_norm
from jaxorbit._numerics.kepler import plane_position
from jaxorbit._numerics.lanes import array_library, stack, stored
from jaxorbit._numerics.trig import arctan2, sincos

DEGREE = math.pi / 180
MAS = 1e3  # in an arcsec


class Elements(NamedTuple):
    """The Campbell elements of the companion's orbit about the primary. Each is a number or an array."""

    P: Any  # period, Julian years
    e: Any
    T: Any  # a time of periastron, Julian year
    a: Any  # semi-major axis, arcsec
    i: Any  # degrees; below 90 the position angle increases
    omega: Any  # degrees
    Omega: Any  # degrees, from north through east


def thiele_innes(elements: Elements) -> Array:
    """ψ = (A, B, F, G), on the first axis."""
    (_, ci), (so, co), (sO, cO) = (sincos(DEGREE * jnp.asarray(x, float)) for x in elements[4:])
    unit = [co * cO - so * sO * ci, co * sO + so * cO * ci, -so * cO - co * sO * ci, -so * sO + co * cO * ci]
    return stack([elements.a * x for x in unit])


def circular_parts(psi: Array) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    """z₊ and z₋ as (real, imaginary): the direct and the retrograde part of the orbit. Face-on, one is 0."""
    A, B, F, G = psi
    return (A + G, B - F), (A - G, -(B + F))


def log10(x: Array) -> Array:
    return array_library(x).log(x) * (1 / math.log(10))


def modulus(x: Array, y: Array) -> Array:
    """√(x² + y²), with a finite derivative at the origin."""
    return jnp.sqrt(x * x + y * y + float(jnp.finfo(x.dtype).tiny))


def campbell(psi: ArrayLike) -> tuple[Array, Array, Array, Array]:
    """(a, i, ω, Ω) from ψ = (A, B, F, G) on the first axis, with Ω in [0°, 180°) and ω in [0°, 360°)."""
    plus, minus = circular_parts(jnp.asarray(psi, float))
    direct, retrograde = modulus(*plus), modulus(*minus)
    # One kernel for the three arctangents: ω + Ω, ω − Ω and i/2.
    y, x = stack([plus[1], minus[1], jnp.sqrt(retrograde)]), stack([plus[0], minus[0], jnp.sqrt(direct)])
    both, apart, tilt = stored(arctan2(stored(y), stored(x)) * (1 / DEGREE))
    node = positive(0.5 * (both - apart), 180.0)
    return 0.5 * (direct + retrograde), 2 * tilt, positive(node + apart, 360.0), node


def positive(angle: Array, period: float) -> Array:
    """An angle moved into [0, period)."""
    angle = angle - period * jnp.floor(angle * (1 / period))
    return jnp.where((angle >= period) | (angle < 0), angle - lax.stop_gradient(angle), angle)


def on_branch(elements: Elements, centre: Elements, middle: Any) -> Elements:
    """The same orbits with ω, Ω and the phase of T (counted from `middle`) as near as can be to the centre's."""
    xp = array_library(elements, centre, middle)
    halves = 180 * xp.floor((elements.Omega - centre.Omega) / 180 + 0.5)
    wholes = 360 * xp.floor((elements.omega - halves - centre.omega) / 360 + 0.5)
    turns = xp.floor((elements.T - middle) / elements.P - (centre.T - middle) / centre.P + 0.5)
    return elements._replace(
        T=elements.T - turns * elements.P,
        omega=elements.omega - halves - wholes,
        Omega=elements.Omega - halves,
    )


def from_node(elements: Elements) -> Elements:
    """A circular orbit with ω = 0, so that T is when it passes the node."""
    return elements._replace(T=elements.T - elements.omega / 360 * elements.P, omega=0 * elements.omega)


def project(psi: Array, X: Array, Y: Array) -> tuple[Array, Array]:
    """North and east offsets from coordinates in the plane of the orbit."""
    return psi[0] * X + psi[2] * Y, psi[1] * X + psi[3] * Y


def positions(elements: Elements, epoch: ArrayLike) -> tuple[Array, Array]:
    """North and east offsets of the companion, in arcsec. Elements and epochs broadcast."""
    phase = (jnp.asarray(epoch, float) - elements.T) / elements.P
    return project(thiele_innes(elements), *plane_position(phase, jnp.asarray(elements.e, phase.dtype)))


def chi2(elements: Elements, obs: Observations) -> Array:
    """χ² of one orbit, Eq. 2 of the paper with a full covariance at each epoch."""
    north, east = positions(elements, obs.epoch)
    return squared_norm(obs, obs.north - north, obs.east - east).sum(0)
