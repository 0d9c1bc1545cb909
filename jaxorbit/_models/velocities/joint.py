"""Velocities with positions. The node gains artanh cos i and u₀, and the columns are a cos Ω, a sin Ω and K.

That holds since north + j east = a e^{jΩ} (r/a)(cos u + j cos i sin u), and it needs only one position. K has a
sign here: a negative one is the same orbit with ω and Ω both 180° on. The prior lies on the positive one alone.
"""

import math
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.observations import Observations, noise, whitened
from jaxorbit._models.base import Axis, Cone
from jaxorbit._models.elements import DEGREE, campbell, modulus, positive
from jaxorbit._models.keplerian import ANOMALY, shape, turned_basis
from jaxorbit._models.problem import Problem
from jaxorbit._models.swept import Rows
from jaxorbit._models.velocities import masses, priors
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.model import Spectroscopic, spectra_of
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


def _positions_of(data: Rows) -> Observations:
    assert data.positions is not None
    return data.positions


@dataclass(frozen=True)
class Joint(Spectroscopic):
    angles = 2
    linear_size = 3
    has_positions = True
    _size = "a"  # the element that the first two columns give

    @property
    def axes(self) -> tuple[Axis, ...]:
        return (*super().axes, Axis(("i",), _WIDER_TILT))

    @property
    def _extents(self) -> list[float]:
        return [*super()._extents, math.atanh(math.cos(LEAST_I * DEGREE))]

    # The data on the sky, which a model of other data there replaces.

    def _sky_epoch(self, data: Rows) -> Array:
        return _positions_of(data).epoch

    def _sky_rows(self, data: Rows, north: ArrayLike, east: ArrayLike) -> Array:
        """The rows that an offset of the companion gives."""
        return jnp.concatenate(whitened(_positions_of(data), jnp.asarray(north), jnp.asarray(east)))

    def _sky_measured(self, data: Rows) -> Array:
        return self._sky_rows(data, _positions_of(data).north, _positions_of(data).east)

    def _sky_remeasured(self, data: Rows, values: Array) -> Rows:
        obs = _positions_of(data)
        north, east = noise(obs, values.reshape(2, len(obs.epoch), -1))
        return data._replace(positions=obs._replace(north=north, east=east))

    def _sky_series(self, problem: Problem) -> Series:
        data, epoch = problem.data, self._sky_epoch(problem.data)
        one, zero = jnp.ones_like(epoch), jnp.zeros_like(epoch)
        design = jnp.concatenate([self._sky_rows(data, one, zero), self._sky_rows(data, zero, one)], 1)
        return Series(False, jnp.tile(epoch, (2, 1)), design, self._sky_measured(data), design[:, :0])

    def _log_density_of_size(self, prior: priors.Prior, size: Array) -> Array:
        return -jnp.log(size)

    # The model.

    def measured(self, data: Rows) -> Array:
        parts = (self._sky_measured(data), super().measured(data))
        lanes = max(x.shape[1] for x in parts)
        return jnp.concatenate([jnp.broadcast_to(x, (len(x), lanes)) for x in parts])

    def remeasured(self, data: Rows, rows: Array) -> Rows:
        on_sky, along = pieces(rows, len(rows) - len(spectra_of(data).epoch))
        return super().remeasured(self._sky_remeasured(data, on_sky), along)

    def columns(self, data: Rows, node: Array) -> Array:
        (X, Y), (sin, cos) = turned_basis(self._sky_epoch(data), shape(node))[0].swapaxes(0, 1), sincos(node[LATITUDE])
        along, across = X * cos - Y * sin, jnp.tanh(node[TILT]) * (X * sin + Y * cos)  # the line of nodes
        on_sky = jnp.stack([self._sky_rows(data, along, across), self._sky_rows(data, -across, along)], 1)
        both = self._velocity_columns(spectra_of(data), node)
        curve = (both[:, 0] * cos + both[:, 1] * sin)[:, None]
        return jnp.concatenate([jnp.pad(on_sky, ((0, 0), (0, 1), (0, 0))), jnp.pad(curve, ((0, 0), (2, 0), (0, 0)))])

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> BinaryElements:
        north, east, K = linear
        half_turn = math.pi * (K < 0)
        size: dict[str, Any] = {self._size: modulus(north, east)}
        orbit = self._named(problem, node, jnp.abs(K), node[LATITUDE] + half_turn, fixed)._replace(
            **size,
            i=arctan2(jnp.ones_like(node[TILT]), jnp.exp(node[TILT])) * (2 / DEGREE),
            Omega=positive((arctan2(east, north) + half_turn) * (1 / DEGREE), 360.0),
        )
        return self._near_known(problem, orbit)

    def parameters(self, problem: Problem, elements: BinaryElements) -> tuple[Array, Array]:
        (*node, anomaly), K, latitude = self._in_time(problem, elements)
        sin, cos = sincos(DEGREE * jnp.asarray(elements.Omega, float))
        node = [*node, tilt_of(jnp.asarray(elements.i, float)), wrap(latitude), anomaly]
        size = getattr(elements, self._size)
        return stack(node), stack([size * cos, size * sin, K])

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
        size, K = modulus(*linear[:2]), jnp.abs(linear[-1])
        return priors.log_density_of_K(prior, node, K) + self._log_density_of_size(prior, size) - jnp.log(size)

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
        return [*super().series(problem), self._sky_series(problem)]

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
