"""Positions with a 2×2 covariance each, as a pytree."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.rows import COMPANION
from jaxorbit._numerics.lanes import array_library


class Observations(NamedTuple):
    """Positions and the entries of their inverse covariances. An epoch with zero weights counts for nothing.

    Each field is (N,). Inside the package a field may be (N, lanes), to give each lane data of its own.
    """

    epoch: Array
    north: Array
    east: Array
    north_weight: Array
    east_weight: Array
    cross_weight: Array | None = None  # None: no correlation, and the linear solve splits into two 2×2 systems

    # As `rows.Rows`. Its rows are every north given its east, and then every east.

    @property
    def sees(self) -> str:
        return COMPANION

    @property
    def weight(self) -> Any:
        return (self.north_weight * self.east_weight) ** 0.5

    def whitened(self, *axes: Any) -> Any:
        north, east = whitened(self, *axes)
        # XLA would not vectorise a concatenation.
        is_north = (np.arange(2) == 0).reshape(2, *[1] * north.ndim)
        return array_library(self, axes).where(is_north, north, east).reshape(2 * len(north), *north.shape[1:])

    def of_motion(self, first: Any, second: Any) -> Any:
        return self.whitened(first, second)

    def measured(self) -> Any:
        return self.whitened(self.north, self.east)

    def remeasured(self, rows: Any) -> "Observations":
        north, east = noise(self, rows.reshape(2, len(self.epoch), -1))
        return self._replace(north=north, east=east)


def observations(
    epoch: ArrayLike,
    north: ArrayLike,
    east: ArrayLike,
    north_err: ArrayLike,
    east_err: ArrayLike,
    corr: ArrayLike | None = None,
) -> Observations:
    """Bundle positions for the pure functions. Errors broadcast; an infinite error switches an epoch off."""
    epoch, north, east = (jnp.asarray(x, float) for x in (epoch, north, east))
    if not (epoch.ndim == 1 and epoch.shape == north.shape == east.shape):
        raise ValueError(f"epoch, north and east must be (N,), not {epoch.shape}, {north.shape}, {east.shape}")
    u, v = (jnp.broadcast_to(1 / jnp.asarray(x, float), epoch.shape) for x in (north_err, east_err))
    if corr is None:
        return Observations(epoch, north, east, u * u, v * v)
    corr = jnp.asarray(corr, float)
    gain = 1 / (1 - corr * corr)
    return Observations(epoch, north, east, gain * u * u, gain * v * v, -gain * corr * u * v)


def with_lanes(obs: Observations, lane_axes: int = 1) -> Observations:
    """Give every field `lane_axes` trailing axes, so that it broadcasts against (N, lanes...)."""
    return jax.tree.map(lambda x: x.reshape(x.shape + (1,) * (lane_axes + 1 - x.ndim)), obs)


def weighted(obs: Observations, north: Array, east: Array) -> tuple[Array, Array]:
    """The inverse covariance of each epoch times a vector."""
    u, v = obs.north_weight * north, obs.east_weight * east
    return (u, v) if obs.cross_weight is None else (u + obs.cross_weight * east, v + obs.cross_weight * north)


def squared_norm(obs: Observations, north: Array, east: Array) -> Array:
    """Each epoch's χ² for these residuals."""
    u, v = weighted(obs, north, east)
    return u * north + v * east


def _triangle(obs: Observations) -> tuple[Array, Array, Array, Array]:
    """Whether each epoch counts; the inverse errors of north given east, and of east; and north's slope on east."""
    live, xp = obs.north_weight > 0, array_library(obs)
    w_north, w_east = xp.where(live, obs.north_weight, 1.0), xp.where(live, obs.east_weight, 1.0)
    slope = xp.zeros(()) if obs.cross_weight is None else obs.cross_weight / w_north
    return live, xp.sqrt(w_north), xp.sqrt(w_east - slope * slope * w_north), slope


def whitened(obs: Observations, north: Array, east: Array) -> tuple[Array, Array]:
    """Offsets as two independent rows of unit variance for each epoch; 0 where the weight is 0."""
    live, north_root, east_root, slope = _triangle(obs)
    return live * north_root * (north + slope * east), live * east_root * east


def noise(obs: Observations, normal: Array) -> tuple[Array, Array]:
    """The inverse of `whitened`: it turns standard normal numbers (2, N, ...) into errors with these covariances."""
    live, north_root, east_root, slope = _triangle(obs)
    east = live * normal[1] / east_root
    return live * normal[0] / north_root - slope * east, east
