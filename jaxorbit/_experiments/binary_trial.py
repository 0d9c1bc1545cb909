"""The trials of an experiment with velocities or scans. They run the functions of a fit, at its sizes."""

from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array, lax

from jaxorbit._data.observations import observations
from jaxorbit._data.spectra import VelocityObservations, velocity_observations
from jaxorbit._data.transits import scan_observations
from jaxorbit._experiments.binary_config import BinaryConfig, model_of
from jaxorbit._experiments.judging import AS_A_FIT, Outcome, Trial, simulate
from jaxorbit._experiments.trial import Searched, Shared, seed_of
from jaxorbit._inference import crowded
from jaxorbit._inference.posterior import COMPONENTS
from jaxorbit._models.building import SweptData, prior_of, problem_of
from jaxorbit._models.problem import Problem
from jaxorbit._models.reporting import quantities_of
from jaxorbit._models.simulation import Truth, truth_of
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.heats import race, sweep_starts
from jaxorbit._search.survey import best_of

_DRAWS = 2056


class Recipe(NamedTuple):
    """What the program that judges needs of a config."""

    method: str
    quantities: tuple[str, ...]
    simulations: int


def recipe(config: BinaryConfig) -> Recipe:
    own = quantities_of(model_of(config.truth), ())
    return Recipe(config.method, tuple(own[name] for name in config.quantities), config.simulations)


def _velocities(config: BinaryConfig) -> VelocityObservations:
    """The groups follow one another in time."""
    dates, epochs, sigma = map(np.array, (config.dates, config.epochs, config.sigma))
    model, zero = model_of(config.truth), np.zeros(len(epochs))
    group = np.argsort(np.argsort(dates)) * model.groups // len(dates)
    positions = observations(epochs, zero, zero, sigma, sigma) if len(epochs) else None
    epoch, star = np.tile(dates, len(model.stars)), np.repeat(model.stars, len(dates))
    error = np.ravel(config.rv_err)
    return velocity_observations(epoch, 0 * epoch, error, star, np.resize(group, len(epoch)), positions)


@stage(kind="glue")
def _blank(obs: SweptData, period: tuple[float, float], truth: BinaryElements) -> tuple[Problem, Truth]:
    """The problem with no values yet: each trial measures them anew."""
    problem = problem_of(obs, period)
    return problem, truth_of(problem, truth)


def prepare(config: BinaryConfig) -> Shared:
    obs: Any = _velocities(config) if config.dates else None
    if config.scans is not None:
        epoch, sigma, angle, factor = map(np.array, config.scans)
        obs = scan_observations(epoch, 0 * epoch, sigma, angle, factor, obs)
    return Shared(*_blank(obs, config.period, config.truth), None, seed_of(config.seed))


def search_batch(tuning: Tuning, shared: Shared, index: Array) -> Searched:
    def one(index: Array) -> Searched:
        problem, true_chi2, key = simulate(shared.noiseless, shared.truth, shared.seed, index)
        survey = race(problem, sweep_starts(problem, problem.limits, tuning))
        return Searched(problem.data, true_chi2, key, survey, None)

    return lax.map(one, index) if tuning.blocked else jax.vmap(one)(index)


def judge_batch(recipe: Recipe, tuning: Tuning, blank: Problem, truth: Truth, batch: Searched) -> Outcome:
    def one(searched: Searched) -> Outcome:
        problem, survey = blank._replace(data=searched.measured), searched.survey
        assert survey is not None
        trial = Trial(problem, recipe.quantities, truth, best_of(problem, survey))
        if recipe.method == "credible":
            draws = crowded.sample(problem, survey, prior_of(problem.data), searched.key, _DRAWS, COMPONENTS)
            outcome = trial.by_draws(draws.elements, draws.outside, draws.log_weight)
        elif recipe.method == "calibrated":
            outcome = trial.calibrated(survey, recipe.simulations, searched.key)
        elif recipe.method == "linearised":
            outcome = trial.linearised(survey)
        else:
            outcome = trial.confidence(survey, AS_A_FIT)
        return trial.checked(outcome, searched.true_chi2)

    return lax.map(one, batch) if tuning.blocked else jax.vmap(one)(batch)
