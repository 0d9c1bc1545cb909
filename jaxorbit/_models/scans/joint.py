"""Scans with velocities: the joint model of positions, with the photocentre's a₀ for a. K is free of a₀."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._models.base import Reach, Verdict
from jaxorbit._models.problem import Problem
from jaxorbit._models.scans import boundaries, rows
from jaxorbit._models.swept import Rows
from jaxorbit._models.velocities import priors
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.joint import Joint
from jaxorbit._models.velocities.series import Series


@dataclass(frozen=True)
class ScannedJoint(Joint):
    has_positions = False
    has_scans = True
    _size = "a0"

    def _sky_epoch(self, data: Rows) -> Array:
        return rows.transits_of(data).epoch

    def _sky_rows(self, data: Rows, north: ArrayLike, east: ArrayLike) -> Array:
        return rows.seen(data, north, east)

    def _sky_measured(self, data: Rows) -> Array:
        return rows.measured(data)

    def _sky_remeasured(self, data: Rows, values: Array) -> Rows:
        return rows.remeasured(data, values)

    def _sky_series(self, problem: Problem) -> Series:
        return rows.series(problem)

    def _log_density_of_size(self, prior: priors.Prior, size: Array) -> Array:
        return priors.log_density_of_a0(prior, size)

    def settle(self, problem: Problem, reach: Reach[BinaryElements], centre: BinaryElements) -> Verdict:
        verdict = super().settle(problem, reach, centre)
        endless = boundaries.endless(problem, reach, "log_mass_function", "log_a0_over_a1")
        return verdict._replace(free=jnp.asarray(verdict.free) | endless)
