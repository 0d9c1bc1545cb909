"""Radial velocities, with any positions beside them, as a pytree."""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.observations import Observations
from jaxorbit._data.rows import VELOCITIES, from_unit_variance
from jaxorbit._errors import InputError
from jaxorbit._numerics.lanes import array_library

NO_GAMMA = -1  # the group of a velocity that is relative to the barycentre


class Spectra(NamedTuple):
    """Each field is (N,). Inside the package it is (N, 1), or (N, lanes) to give each lane data of its own."""

    epoch: Any
    rv: Any  # km/s
    inverse_error: Any  # 0 on padding
    is_second: Any  # whether it is the companion's

    # As `rows.Rows`.

    @property
    def sees(self) -> str:
        return VELOCITIES

    @property
    def weight(self) -> Any:
        return self.inverse_error**2

    def whitened(self, *axes: Any) -> Any:
        return self.inverse_error * axes[0]

    def of_motion(self, first: Any, second: Any) -> Any:
        return self.whitened(array_library(self, first, second).where(self.is_second, second, first))

    def measured(self) -> Any:
        return self.whitened(self.rv)

    def remeasured(self, rows: Any) -> "Spectra":
        return self._replace(rv=from_unit_variance(rows, self.inverse_error))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class VelocityObservations:
    """What `velocity_observations` returns. Which stars and how many groups there are is static."""

    spectra: Spectra
    group: Array  # (N,) from 0, or NO_GAMMA
    positions: Observations | None
    stars: tuple[int, ...] = field(metadata={"static": True})
    groups: int = field(metadata={"static": True})
    trend: bool = field(metadata={"static": True})

    def with_rv(self, rv: ArrayLike) -> "VelocityObservations":
        """The same campaign with other velocities."""
        return replace(self, spectra=self.spectra._replace(rv=jnp.asarray(rv, float)))


def velocity_observations(
    epoch: ArrayLike,
    rv: ArrayLike,
    rv_err: ArrayLike,
    star: ArrayLike = 1,
    group: ArrayLike = 0,
    positions: Observations | None = None,
    trend: bool = False,
) -> VelocityObservations:
    """Bundle velocities in km/s, and any positions, for the pure functions. An infinite error switches a row off.

    `star` (1 or 2) and `group` (from 0, each with its own γ) set the model, so they must not be traced.
    """
    epoch, rv = jnp.asarray(epoch, float), jnp.asarray(rv, float)
    if not (epoch.ndim == 1 and epoch.shape == rv.shape):
        raise InputError(f"epoch and rv must be (N,), not {epoch.shape} and {rv.shape}")
    star, group = (np.broadcast_to(np.asarray(x), epoch.shape) for x in (star, group))
    stars, groups = np.unique(star).tolist(), np.unique(group).tolist()
    if not set(stars) <= {1, 2} or groups != list(range(len(groups))):
        raise InputError(f"star must be 1 or 2, and group must count from 0 with no gap, not {stars} and {groups}")
    inverse_error = jnp.broadcast_to(1 / jnp.asarray(rv_err, float), epoch.shape)
    spectra = Spectra(epoch, rv, inverse_error, jnp.asarray(star == 2))
    return VelocityObservations(spectra, jnp.asarray(group), positions, tuple(map(int, stars)), len(groups), trend)


def gamma_columns(elapsed: Any, group: Any, groups: int, trend: bool, xp: Any = jnp) -> Any:
    """(N, fixed): a γ for each group, and then the trend. `xp` is the array library."""
    gammas = 1.0 * (group[:, None] == xp.arange(groups))
    return xp.concatenate([gammas, (elapsed * (group != NO_GAMMA))[:, None]], 1) if trend else gammas
