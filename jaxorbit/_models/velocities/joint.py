"""Velocities with positions. The node gains artanh cos i and u₀, and the columns are a cos Ω, a sin Ω and K.

That holds since north + j east = a e^{jΩ} (r/a)(cos u + j cos i sin u), and it needs only one position. K has a
sign here: a negative one is the same orbit with ω and Ω both 180° on. The prior lies on the positive one alone.
"""

import math
from dataclasses import dataclass

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._data.observations import noise, whitened
from jaxorbit._models.base import Axis, Cone
from jaxorbit._models.elements import DEGREE, campbell, modulus, positive
from jaxorbit._models.keplerian import ANOMALY, shape, turned_basis
from jaxorbit._models.problem import Problem
from jaxorbit._models.velocities import masses, priors
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.model import Rows, Spectroscopic
from jaxorbit._models.velocities.series import Series
from jaxorbit._numerics.lanes import pieces, stack
from jaxorbit._numerics.trig import arctan2, sincos, wrap

TILT, LATITUDE = ANOMALY - 2, ANOMALY - 1  # the coordinates artanh cos i and u₀
LEAST_I = 0.5  # degrees from face-on: the limit of the search. Nearer, any K that can be measured needs a vast mass

_WIDER_TILT = 1.5  # it divides sin i by 4.5
_TRIAL_TILTS = (-1.2, -0.35, 0.35, 1.2)  # i of 146°, 110°, 70° and 34°, to try where few positions say little
_STEEPEST_START = 2.0  # 15° from face-on: beyond it χ² is too flat in this coordinate to start from
_WRONG_SIGN = 4.0  # in the log of a node's promise: a K near 0 may yet turn positive


def tilt_of(i: Array) -> Array:
    sin, cos = sincos(0.5 * DEGREE * i)
    return jnp.log(cos / sin)


@dataclass(frozen=True)
class Joint(Spectroscopic):
    angles = 2
    linear_size = 3

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (*super().axes, Axis(("i",), _WIDER_TILT))

    @property
    def _extents(self) -> list[float]:
        return [*super()._extents, math.atanh(math.cos(LEAST_I * DEGREE))]

    def measured(self, data: Rows) -> Array:
        assert data.positions is not None
        parts = (*whitened(data.positions, data.positions.north, data.positions.east), super().measured(data))
        lanes = max(x.shape[1] for x in parts)
        return jnp.concatenate([jnp.broadcast_to(x, (len(x), lanes)) for x in parts])

    def remeasured(self, data: Rows, rows: Array) -> Rows:
        assert data.positions is not None
        n = len(data.positions.epoch)
        on_sky, along = pieces(rows, 2 * n)
        north, east = noise(data.positions, on_sky.reshape(2, n, -1))
        return super().remeasured(data._replace(positions=data.positions._replace(north=north, east=east)), along)

    def columns(self, data: Rows, node: Array) -> Array:
        assert data.positions is not None
        (X, Y), (sin, cos) = turned_basis(data.positions.epoch, shape(node))[0].swapaxes(0, 1), sincos(node[LATITUDE])
        along, across = X * cos - Y * sin, jnp.tanh(node[TILT]) * (X * sin + Y * cos)  # the line of nodes
        on_sky = jnp.stack(
            [jnp.concatenate(whitened(data.positions, *x)) for x in ((along, across), (-across, along))], 1
        )
        both = self._velocity_columns(data.spectra, node)
        curve = (both[:, 0] * cos + both[:, 1] * sin)[:, None]
        return jnp.concatenate([jnp.pad(on_sky, ((0, 0), (0, 1), (0, 0))), jnp.pad(curve, ((0, 0), (2, 0), (0, 0)))])

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> BinaryElements:
        north, east, K = linear
        half_turn = math.pi * (K < 0)
        orbit = self._named(problem, node, jnp.abs(K), node[LATITUDE] + half_turn, fixed)._replace(
            a=modulus(north, east),
            i=arctan2(jnp.ones_like(node[TILT]), jnp.exp(node[TILT])) * (2 / DEGREE),
            Omega=positive((arctan2(east, north) + half_turn) * (1 / DEGREE), 360.0),
        )
        return self._near_known(problem, orbit)

    def parameters(self, problem: Problem, elements: BinaryElements) -> tuple[Array, Array]:
        (*node, anomaly), K, latitude = self._in_time(problem, elements)
        sin, cos = sincos(DEGREE * jnp.asarray(elements.Omega, float))
        node = [*node, tilt_of(jnp.asarray(elements.i, float)), wrap(latitude), anomaly]
        return stack(node), stack([elements.a * cos, elements.a * sin, K])

    def cone(self, linear: Array) -> Cone | None:
        return None

    def pinned(self, problem: Problem, node: Array) -> Array:
        node = super().pinned(problem, node)
        for each in (each for each in problem.held if each.quantity == "i"):
            node = node.at[TILT].set(tilt_of(jnp.asarray(each.value)))
        return node

    def log_density(self, problem: Problem, node: Array) -> Array:
        """With d(cos i) for each d(artanh cos i)."""
        return super().log_density(problem, node) + jnp.log1p(-(jnp.tanh(node[TILT]) ** 2))

    def _smooth_weight(self, prior: priors.Prior, node: Array, linear: Array) -> Array:
        north, east, K = linear
        return priors.log_density_of_K(prior, node, jnp.abs(K)) - 2 * jnp.log(modulus(north, east))

    def weigh(
        self, problem: Problem, prior: priors.Prior, node: Array, linear: Array, normal: Array
    ) -> tuple[Array, Array]:
        """One star's velocities may ask for more than the whole mass, and such an orbit has no weight."""
        orbit = self.elements(problem, node, linear, jnp.zeros((problem.fixed_size, 1)))
        given = {
            str(each.quantity): each.value + each.error * xi for each, xi in zip(problem.outside, normal, strict=True)
        }
        found, log_weight = masses.derived(orbit, given), self._smooth_weight(prior, node, linear)
        allowed = self._is_physical(problem, normal) & (linear[-1] > 0)
        if "mass" in found:
            allowed &= (found["mass1"] > 0) & (found["mass2"] > 0)
            log_weight += jnp.where(prior.flat_in_mass, jnp.log(found["mass"]), 0.0)
        return jnp.where(allowed, log_weight, -jnp.inf), normal

    def promise(self, problem: Problem, prior: priors.Prior, node: Array, linear: Array) -> Array:
        return self._smooth_weight(prior, node, linear) - _WRONG_SIGN * (linear[-1] < 0)

    def series(self, problem: Problem) -> list[Series]:
        obs = problem.data.positions
        one, zero = jnp.ones_like(obs.epoch), jnp.zeros_like(obs.epoch)
        design = jnp.concatenate([jnp.concatenate(whitened(obs, *axis)) for axis in ((one, zero), (zero, one))], 1)
        values = jnp.concatenate(whitened(obs, obs.north, obs.east))
        return [*super().series(problem), Series(False, jnp.tile(obs.epoch, (2, 1)), design, values, design[:, :0])]

    def completed(self, problem: Problem, series: list[Series], cell: Array) -> Array:
        """The best of a few guesses: the positions' own i and u₀, and the velocities' u₀ with each of several i."""
        ratio, latitude = self._guess_from_velocities(series[0], cell)
        (A, F), (B, G) = series[1].amplitudes(shape(cell))
        _, i, own_latitude, _ = campbell(jnp.stack([A, B, F, G]))
        own_tilt = jnp.clip(jnp.nan_to_num(tilt_of(i)), -_STEEPEST_START, _STEEPEST_START)
        guesses = [
            (own_tilt, wrap(DEGREE * own_latitude)),
            (own_tilt, latitude),
            *((x, latitude) for x in _TRIAL_TILTS),
        ]
        nodes = jnp.stack([stack([*cell[:ANOMALY], *ratio, *guess, cell[ANOMALY]]) for guess in guesses], 1)
        fits = jax.lax.map(lambda node: self.solve(problem, node), nodes.swapaxes(0, 1))
        best, lanes = jnp.nan_to_num(fits.chi2, nan=jnp.inf).argmin(0), jnp.arange(cell.shape[1])
        node = nodes[:, best, lanes]
        return node.at[LATITUDE].set(wrap(node[LATITUDE] + math.pi * (fits.psi[best, -1, lanes] < 0)))

    def twins(self, node: Array) -> list[Array]:
        """One position cannot tell the sense of the motion, and weak velocities cannot tell the node."""
        return [node.at[TILT].multiply(-1), node.at[LATITUDE].set(wrap(node[LATITUDE] + math.pi))]
