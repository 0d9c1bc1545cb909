"""The Bayesian half of a fit with velocities or scans: weighted draws of every quantity."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit import sampling
from jaxorbit._fit.binary.searching import Searched, search
from jaxorbit._fit.binary.setup import Setup
from jaxorbit._fit.likelihood import natural
from jaxorbit._fit.searcher import Period
from jaxorbit._inference.crowded import is_crowded
from jaxorbit._inference.posterior import DRAWS, Draws, Scale
from jaxorbit._models import building
from jaxorbit._models.problem import Problem
from jaxorbit._models.quantities import evaluate
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.priors import Prior
from jaxorbit._numerics.device import float64
from jaxorbit._numerics.lanes import take, to_host
from jaxorbit._numerics.stages import stage

_FEWER_DRAWS, _LONG_SERIES = 2056, 64  # in a round, with more rows than this: fewer are wasted, and memory is bounded
_AT_ONCE = 4104  # orbits whose quantities are found in one call, so that one program serves any number

_evaluate = stage("quantities", kind="glue")(evaluate)


class Posterior(NamedTuple):
    draws: Draws
    weight: np.ndarray  # summing to 1
    ess: float
    is_crowded: bool


def prior_of(setup: Setup, data: Measurements) -> Prior:
    return building.prior_of(setup.rows(data), np)._replace(flat_in_mass=setup.settings.mass is not None)


def round_size(setup: Setup) -> int:
    return _FEWER_DRAWS if len(setup.real_rows) > _LONG_SERIES else DRAWS


def values_of(
    setup: Setup, problem: Problem, orbits: BinaryElements, centre: BinaryElements, outside: np.ndarray
) -> dict[str, np.ndarray]:
    """Every reported quantity and outside parameter of these orbits (n,), on the branch of `centre`."""
    named = setup.reported | {name: name for name in setup.outside}
    count, centre = len(orbits.P), jax.tree.map(np.float64, centre)
    parts = []
    for start in range(0, count, _AT_ONCE):
        some, xi = take((orbits, outside), np.minimum(start + np.arange(_AT_ONCE), count - 1))
        parts.append(_evaluate(problem.bare, tuple(named.values()), some, centre, xi))
    rows = zip(named.items(), np.concatenate(parts, 1)[:, :count], strict=True)
    values = {name: natural(quantity, row) for (name, quantity), row in rows}
    for name in (name for name in setup.settings.derived if not np.isfinite(values[name]).all()):
        raise InputError(f"derived quantity {name!r} is not finite for some orbits that fit the data")
    return values


def one_orbit(setup: Setup, problem: Problem, orbit: Any, outside: Any, centre: Any = None) -> dict[str, float]:
    values = values_of(setup, problem, take(to_host(orbit), None), centre or orbit, np.asarray(outside)[:, None])
    return {name: float(x[0]) for name, x in values.items()}


def posterior(setup: Setup, data: Measurements, period: Period, found: Searched, scale: Scale) -> Posterior:
    settings, prior = setup.settings, prior_of(setup, data)
    with float64():  # the setting belongs to a thread, and this may run in one of its own
        if settings.mass:  # the sampler follows a known term, where a mere weight would waste most draws
            with_mass = replace(settings, known={**settings.known, "mass": settings.mass})
            found = search(Setup(setup.measured, with_mass), data, period)
        problem, survey, _ = found
        arguments = (problem, survey, prior, scale, settings.log_prior, settings.seed, settings.ess, round_size(setup))
        crowded = bool(is_crowded(problem, survey, np))
        draws, ess = sampling.sample_crowded(*arguments) if crowded else (sampling.sample(*arguments), None)
        if not len(draws.log_weight):
            raise InputError(
                "the priors exclude every orbit that fits the data, as when a star's mass would be negative: check "
                "the units, which star the velocities are of, --parallax, --known and log_prior"
            )
    weight = np.exp(draws.log_weight - draws.log_weight.max())
    weight /= weight.sum()
    return Posterior(draws, weight, ess or float(1 / (weight @ weight)), crowded)
