"""Nodes: the non-linear elements in the coordinates that refinement and sampling use.

A node is z = (ln P, artanh e, E₀), with E₀ the eccentric anomaly at the middle of the data. Its basis is
(X, Y) turned to the companion's direction at that time, so the linear solve is smooth through e = 0 and well
conditioned on short arcs, and its ψ has ω + f₀ in place of ω. Arrays of nodes are (3, lanes).
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.observations import Observations, middle_and_baseline, with_lanes
from jaxorbit._models import linear
from jaxorbit._models.elements import DEGREE, Elements, campbell, positive, project, thiele_innes
from jaxorbit._numerics.kepler import eccentric_anomaly, sin_versin
from jaxorbit._numerics.lanes import stack, stored
from jaxorbit._numerics.trig import TWO_PI, Pair, arctan2, half_sincos, wrap

E_MAX = 0.999


class Problem(NamedTuple):
    """Observations with a lane axis and epochs counted from their middle, and the bounds of the search."""

    obs: Observations
    middle: Array
    baseline: Array
    lower: Array  # (2, 1) on ln P and artanh e
    upper: Array


def problem(
    obs: Observations, period: tuple[ArrayLike, ArrayLike], eccentricity: tuple[float, float] = (0.0, E_MAX)
) -> Problem:
    middle, baseline = middle_and_baseline(obs)
    lower, upper = (
        jnp.stack([jnp.log(P), math.atanh(min(e, E_MAX))])[:, None] for P, e in zip(period, eccentricity, strict=True)
    )
    return Problem(with_lanes(obs._replace(epoch=obs.epoch - middle)), middle, baseline, lower, upper)


class Shape(NamedTuple):
    """What a node says of the orbit at the middle of the data."""

    frequency: Array
    e: Array
    phase: Array  # revolutions since periastron
    sin: Array  # of E₀
    versin: Array
    root: Array  # √(1 − e²)
    radius: Array  # r/a

    @property
    def direction(self) -> Pair:
        """(r/a) cos f₀ and (r/a) sin f₀."""
        return 1 - self.e - self.versin, self.root * self.sin


@jax.jit
def shape(z: Array) -> Shape:
    gap = 2 / (1 + jnp.exp(2 * z[1]))
    anomaly = wrap(z[2])
    s, c = half_sincos(anomaly)
    e, sin, versin = 1 - gap, stored(2 * s * c), stored(2 * s * s)
    phase = (anomaly - e * sin) * (1 / TWO_PI)
    return Shape(jnp.exp(-z[0]), e, phase, sin, versin, jnp.sqrt(gap * (1 + e)), gap + e * versin)


def node_at(P: Array, e: Array, phase: Array) -> Array:
    """The node of an orbit that is `phase` revolutions past periastron at the middle of the data."""
    return stack([jnp.log(P), 0.5 * jnp.log((1 + e) / (1 - e)), eccentric_anomaly(TWO_PI * wrap(phase, 1.0), e)])


def turned_basis(epoch: Array, at: Shape) -> tuple[Array, Array, Array]:
    """The basis (N, 2, lanes) at epochs (N, 1) counted from the middle, with sin E and 1 − cos E (N, lanes)."""
    sin, versin = sin_versin(TWO_PI * wrap(epoch * at.frequency + at.phase, 1.0), at.e)
    return turn(at, (1 - at.e - versin)[:, None], (at.root * sin)[:, None]), sin, versin


def turn(at: Shape, X: Array, Y: Array) -> Array:
    """Rotate by −f₀. X and Y are (..., 1, lanes), and the result is (..., 2, lanes)."""
    x, y = at.direction
    first = jnp.arange(2)[:, None] == 0
    return stored(X * (jnp.where(first, x, -y) / at.radius) + Y * (jnp.where(first, y, x) / at.radius))


@jax.jit
def solve_nodes(task: Problem, z: Array) -> linear.LinearFit:
    return linear.solve(task.obs, turned_basis(task.obs.epoch, shape(z))[0])


def node_positions(epoch: Array, z: Array, psi: Array) -> Pair:
    """North and east offsets (N, lanes) at epochs (N, 1) counted from the middle."""
    basis = turned_basis(epoch, shape(z))[0]
    return project(psi, basis[:, 0], basis[:, 1])


def orbit_point(middle: Array, orbit: Elements) -> Pair:
    """The node and the ψ of an orbit: the inverse of `node_elements`."""
    z = node_at(orbit.P, orbit.e, (middle - orbit.T) / orbit.P)
    x, y = shape(z).direction
    return z, thiele_innes(orbit._replace(omega=orbit.omega + arctan2(y, x) * (1 / DEGREE)))


@jax.jit
def node_elements(middle: Array, z: Array, psi: Array) -> Elements:
    """Campbell elements, with T the periastron nearest the middle of the data."""
    at = shape(z)
    a, i, latitude, node = campbell(psi)
    x, y = at.direction
    omega = positive(latitude - stored(arctan2(y, x)) * (1 / DEGREE), 360.0)
    P = jnp.exp(z[0])
    return Elements(P, at.e, middle - at.phase * P, a, i, omega, node)


def shear(z: Array) -> Array:
    """(3/2) ln(r/a). A short arc fixes ln P plus this, the acceleration, and not ln P itself."""
    return 1.5 * jnp.log(shape(z).radius)


def shear_slope(z: Array) -> Pair:
    """The derivatives of `shear` by artanh e and E₀."""
    at = shape(z)
    return 1.5 * at.root**2 * (at.versin - 1) / at.radius, 1.5 * at.e * at.sin / at.radius


def shear_share(task: Problem, z: Array) -> Array:
    """1 where the data span a short arc, and 0 where they span revolutions."""
    return 1 / (1 + (2 * task.baseline * jnp.exp(-z[0])) ** 4)
