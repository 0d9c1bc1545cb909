"""What every Keplerian model shares: the node, and the way to move along the valley of a short arc.

A node is (ln P, artanh e, E₀), with E₀ the eccentric anomaly at the middle of the data. Its basis is (X, Y) turned
to the companion's direction at that time, so the linear solve is smooth through e = 0 and well conditioned on short
arcs, and the linear parameters have ω + f₀ in place of ω. A model may put further coordinates before E₀.
"""

import math
from abc import abstractmethod
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._engine.model import Axis, Beliefs, Data, Model, Named, Problem, SpecialCase
from jaxorbit._engine.terms import Limits
from jaxorbit._numerics.kepler import eccentric_anomaly, sin_versin
from jaxorbit._numerics.lanes import array_library, either, stack, stored
from jaxorbit._numerics.trig import TWO_PI, Pair, arctan2, half_sincos, wrap

Period = tuple[float, float]  # the shortest and the longest to search, in years

E_MAX = 0.999
PERIOD, ECCENTRICITY, ANOMALY = 0, 1, -1  # the coordinates of a node
FURTHER = slice(ECCENTRICITY + 1, ANOMALY)

_WIDER_E = 1.5  # in artanh e: it divides 1 − e by 20
_WIDER_P = 3 * _WIDER_E  # in ln P: as far as a nearly parabolic orbit of the same periastron then goes
_ON_LIMIT = 1e-9  # in ln P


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
def shape(node: Array) -> Shape:
    gap = 2 / (1 + jnp.exp(2 * node[ECCENTRICITY]))
    anomaly = wrap(node[ANOMALY])
    s, c = half_sincos(anomaly)
    e, sin, versin = 1 - gap, stored(2 * s * c), stored(2 * s * s)
    phase = (anomaly - e * sin) * (1 / TWO_PI)
    return Shape(jnp.exp(-node[PERIOD]), e, phase, sin, versin, jnp.sqrt(gap * (1 + e)), gap + e * versin)


def node_at(P: Array, e: Array, phase: Array) -> Array:
    """The node of an orbit that is `phase` revolutions past periastron at the middle of the data."""
    return stack([jnp.log(P), 0.5 * jnp.log((1 + e) / (1 - e)), eccentric_anomaly(TWO_PI * wrap(phase, 1.0), e)])


def true_anomaly(node: Array) -> Array:
    """f₀ in radians."""
    x, y = shape(node).direction
    return stored(arctan2(y, x))


def turned_basis(epoch: Array, at: Shape) -> tuple[Array, Array, Array]:
    """The basis (N, 2, lanes) at epochs (N, 1) counted from the middle, with sin E and 1 − cos E (N, lanes)."""
    sin, versin = sin_versin(TWO_PI * wrap(epoch * at.frequency + at.phase, 1.0), at.e)
    return turn(at, (1 - at.e - versin)[:, None], (at.root * sin)[:, None]), sin, versin


def turn(at: Shape, X: Array, Y: Array) -> Array:
    """Rotate by −f₀. X and Y are (..., 1, lanes), and the result is (..., 2, lanes)."""
    x, y = at.direction
    first = jnp.arange(2)[:, None] == 0
    return stored(X * (jnp.where(first, x, -y) / at.radius) + Y * (jnp.where(first, y, x) / at.radius))


def basis_and_slopes(epoch: Array, node: Array) -> Pair:
    """The basis (N, 2, lanes) and its derivatives by the node, (N, node, 2, lanes)."""
    at = shape(node)
    basis, sin, versin = turned_basis(epoch, at)
    by_period, by_e, by_anomaly = jnp.eye(len(node))[..., None]
    de = by_e * at.root**2
    dM = by_period * (-TWO_PI * epoch * at.frequency)[:, None] + by_anomaly * at.radius - de * at.sin
    sin, versin = sin[:, None], versin[:, None]
    dE = (dM + sin * de) / (1 - at.e + at.e * versin)
    df = (by_anomaly + by_e * at.sin) * at.root / at.radius
    X, Y = 1 - at.e - versin, at.root * sin
    dX = df * Y - sin * dE - de
    dY = at.root * (1 - versin) * dE - by_e * at.e * Y - df * X
    return basis, turn(at, dX[:, :, None], dY[:, :, None])


def given_omega(problem: Problem, otherwise: Any) -> Any:
    """The companion's ω, if it or the primary's is known."""
    return either(
        problem.knows("omega1"), (problem.given("omega1", 0.0) + 180) % 360, problem.given("omega", otherwise)
    )


class Keplerian(Model[Data, Named, Beliefs]):
    """A model of one Keplerian orbit."""

    circular: bool = False  # e is held at 0. E₀ is then held at 0 too, and the phase is left to the other parameters

    node_turn = 360.0  # degrees, after which Ω repeats
    angles = 1

    @property
    def steering(self) -> tuple[str, ...]:
        return "P", "e", "T", "q", "i", "omega", "omega1", "Omega", "Tc"

    @property
    def unconstrained(self) -> Model:
        return replace(self, circular=False)  # type: ignore[type-var]  # every subclass is a dataclass

    @property
    def axes(self) -> tuple[Axis, ...]:
        return Axis(("P", "log_P"), _WIDER_P), Axis(("e",), _WIDER_E, floor=0.0)

    @property
    def poles(self) -> tuple[tuple[int, int], ...]:
        return ((ECCENTRICITY, self.node_size - 1),)

    @property
    def _extents(self) -> list[float]:
        """How far each further bounded coordinate reaches either side of 0."""
        return []

    def limits(self, period: tuple[Any, Any], eccentricity: tuple[float, float] = (0.0, E_MAX)) -> Limits:
        xp = array_library(period)

        def end(P: Any, e: float, side: int) -> Any:
            return xp.stack([xp.log(P), math.atanh(min(e, E_MAX)), *(side * x for x in self._extents)])[:, None]

        return Limits(*map(end, period, eccentricity, (-1, 1)))

    def passable(self, limits: Limits) -> Limits:
        """e is free to pass through 0: a negative e is the same orbit half a turn on."""
        lowest, highest = limits.lower[ECCENTRICITY], limits.upper[ECCENTRICITY]
        return limits._replace(
            lower=jnp.asarray(limits.lower).at[ECCENTRICITY].set(jnp.where(lowest > 0, lowest, -highest))
        )

    def advance(self, problem: Problem, node: Array, step: Array, limits: Limits) -> Array:
        """The step is bent to follow the curved valley of a short arc."""
        straight, (lower, upper) = node + step, limits
        signed = jnp.clip(straight[ECCENTRICITY], lower[ECCENTRICITY], upper[ECCENTRICITY])
        further = super().advance(problem, node, step, limits)[FURTHER]
        anomaly = wrap(straight[ANOMALY] + math.pi * (signed < 0))
        ahead = stored(stack([straight[PERIOD], jnp.abs(signed), *further, anomaly]))
        by_e, by_anomaly = _shear_slopes(node)
        bend = _shear(ahead) - _shear(node) - by_e * step[ECCENTRICITY] - by_anomaly * step[ANOMALY]
        inside = (straight[PERIOD] > lower[PERIOD] + _ON_LIMIT) & (straight[PERIOD] < upper[PERIOD] - _ON_LIMIT)
        bent = straight[PERIOD] - inside * self.shear_share(problem, node)[0] * bend
        log_period = jnp.clip(bent, lower[PERIOD], upper[PERIOD])
        return stored(jnp.where(jnp.arange(len(node))[:, None] == PERIOD, log_period, ahead))

    def held_axes(self, problem: Problem) -> list[Any]:
        return [*super().held_axes(problem)[:ANOMALY], self.circular | problem.holds("T")]

    def pinned(self, problem: Problem, node: Array) -> Array:
        log_period = either(problem.holds("P"), jnp.log(problem.given("P", 1.0)), node[PERIOD])
        stretched = either(problem.holds("e"), jnp.arctanh(problem.given("e", 0.0)), node[ECCENTRICITY])
        anomaly = jnp.zeros_like(node[ANOMALY]) if self.circular else node[ANOMALY]
        if (is_dated := problem.holds("T")) is not False:
            phase = wrap(jnp.exp(-log_period) * (problem.middle - problem.given("T", problem.middle)), 1.0)
            anomaly = either(is_dated, eccentric_anomaly(TWO_PI * phase, jnp.tanh(stretched)), anomaly)
        return stack([log_period, stretched, *node[FURTHER], anomaly]) + jnp.zeros_like(node)

    def circular_case(self, problem: Problem) -> list[SpecialCase]:
        """The same problem at e = 0, where ω and T can be anything, if its limits allow that."""
        lower, upper = map(np.array, problem.limits)
        if lower[ECCENTRICITY] > 0 or problem.holds("e"):
            return []
        upper[ECCENTRICITY] = 0
        return [SpecialCase(problem._replace(limits=problem.limits._replace(upper=upper)), None)]

    def shear(self, node: Array) -> Array:
        return _shear(node)[None]

    def shear_slope(self, node: Array) -> Array:
        by_e, by_anomaly = _shear_slopes(node)
        return stack([0.0, by_e, *jnp.zeros_like(node[FURTHER]), by_anomaly])[None]

    def shear_share(self, problem: Problem, node: Array) -> Array:
        """1 where the data span a short arc, ½ at half a revolution, and 0 where they span several.

        There is no such valley if P is known, or a coordinate is held.
        """
        share = 1 / (1 + (2 * problem.baseline * jnp.exp(-node[PERIOD, None])) ** 4)
        return either(problem.holds(*self.steering) | problem.knows("P"), jnp.zeros_like(share), share)

    def log_density(self, problem: Problem, node: Array) -> Array:
        """Flat in e and τ: de dτ for each d(artanh e) dE₀. A given date is one of periastron with a chance of 1/P."""
        at = shape(node)
        return jnp.log(at.root**2 * either(problem.holds("T"), at.frequency, at.radius))


class Gridded(Keplerian[Data, Named, Beliefs]):
    """One with no further coordinates, whose data have an `epoch`, and which has a kernel for whole grids."""

    def for_scan(self, data: Data, dtype: str) -> Data:
        """The data as a coarse scan should see them."""
        return data

    @abstractmethod
    def cell_chi2(self, data: Data, elapsed: Array, e: Array, tau: Array, dtype: str = "float64") -> Array:
        """χ̂² at each cell, or infinity. `elapsed` (N, ...) is time over period, and e and τ broadcast against it."""

    def tuned_ranking(self, problem: Problem, nodes: Array) -> Array:
        cells = shape(nodes)
        elapsed = (problem.data.epoch * cells.frequency)[..., None]
        data = jax.tree.map(lambda x: x[:, None], problem.data)
        return self.cell_chi2(data, elapsed, cells.e[:, None], -cells.phase[:, None])


def _shear(node: Array) -> Array:
    """(3/2) ln(r/a). A short arc fixes ln P plus this, the acceleration, and not ln P itself."""
    return 1.5 * jnp.log(shape(node).radius)


def _shear_slopes(node: Array) -> Pair:
    """The derivatives of the shear by artanh e and E₀."""
    at = shape(node)
    return 1.5 * at.root**2 * (at.versin - 1) / at.radius, 1.5 * at.e * at.sin / at.radius
