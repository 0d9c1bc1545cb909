"""The problem of velocities that are already on the device, as the pure functions and the experiments have them."""

import jax
import jax.numpy as jnp
from jax.typing import ArrayLike

from jaxorbit._data.observations import with_lanes
from jaxorbit._data.spectra import VelocityObservations, gamma_columns
from jaxorbit._models.problem import Problem, fixed_columns
from jaxorbit._models.velocities.elements import middle_and_baseline
from jaxorbit._models.velocities.joint import Joint
from jaxorbit._models.velocities.model import Rows, Spectroscopic
from jaxorbit._models.velocities.priors import Prior


def problem_of(obs: VelocityObservations, period: tuple[ArrayLike, ArrayLike]) -> Problem:
    model = (Spectroscopic if obs.positions is None else Joint)(obs.stars, obs.groups, obs.trend)
    middle, baseline = middle_and_baseline(obs)
    spectra, positions = obs.spectra._replace(epoch=obs.spectra.epoch - middle), obs.positions
    columns = gamma_columns(spectra.epoch, obs.group, obs.groups, obs.trend) * spectra.inverse_error[:, None]
    if positions is not None:
        columns = jnp.pad(columns, ((2 * len(positions.epoch), 0), (0, 0)))
        positions = with_lanes(positions._replace(epoch=positions.epoch - middle))
    data = Rows(jax.tree.map(lambda x: x[:, None], spectra), positions)
    return Problem(model, data, model.limits(period), middle, baseline, fixed_columns(columns))


def prior_of(problem: Problem) -> Prior:
    """Its knee is the geometric mean of the errors."""
    inverse = problem.data.spectra.inverse_error
    return Prior(jnp.exp(-jnp.log(jnp.where(inverse > 0, inverse, 1.0)).sum() / (inverse > 0).sum()))
