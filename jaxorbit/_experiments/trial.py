"""One trial of a coverage experiment: simulate, fit, and see whether each interval holds the truth."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._data.observations import Observations, noise, observations
from jaxorbit._errors import InputError
from jaxorbit._experiments import shortcuts
from jaxorbit._experiments.config import Config
from jaxorbit._inference.confidence import CHILDREN, PARENTS, STARTS, exact_ends, sample_surface
from jaxorbit._inference.neyman import margins
from jaxorbit._inference.on_grid import grid_draws, projected_ends
from jaxorbit._inference.posterior import COMPONENTS, effective_size, sample
from jaxorbit._inference.priors import Prior
from jaxorbit._inference.quantities import Frame, evaluate
from jaxorbit._models.elements import Elements, positions
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.adaptive import find_starts, plan
from jaxorbit._search.grid import Grid, grid_problem, two_grids
from jaxorbit._search.nodes import Problem, problem
from jaxorbit._search.survey import Survey, best_orbit, descend

SIGMAS = (1.0, 2.0)
NOMINAL = tuple(math.erf(s / math.sqrt(2)) for s in SIGMAS)
_DELTA = np.square(SIGMAS)
_LEAST_ESS = 30


class Outcome(NamedTuple):
    """What a trial leaves. Batched, each field gains a leading axis."""

    covered: Any  # (levels, quantities) bool
    residual: Any  # (quantities,) the best value or posterior mean, less the truth
    failed: Any
    detail: Any  # the ends less the truth (levels, quantities, 2); F(truth); or a calibrated test's margin


class Shared(NamedTuple):
    """What all the trials of an experiment have in common."""

    noiseless: Problem
    search: Any  # the adaptive search's Plan, the first grid's Cells, or None for the literal procedure
    seed: Any


@stage("config", "period", kind="glue")
def _noiseless(config: Config, period: tuple[float, float] | None) -> Problem:
    epoch = np.array(config.epochs)
    corr = None if config.corr is None else np.array(config.corr)
    obs = observations(
        epoch, *positions(config.truth, epoch), np.array(config.north_err), np.array(config.east_err), corr
    )
    return grid_problem(obs, config.grid) if period is None else problem(obs, period)


def prepare(config: Config, tuning: Tuning) -> Shared:
    key = np.array(divmod(config.seed, 1 << 32), np.uint32)
    config = replace(config, seed=0, trials=1)  # so that the compiled program does not depend on them
    if config.search == "adaptive":
        search = plan(np.array(config.epochs), config.period)
        if not search.period[0] < config.truth.P < search.period[1]:
            raise InputError(
                f"truth.P is outside the periods searched, {search.period[0]:g} to {search.period[1]:g}: set grid.log_P"
            )
        return Shared(_noiseless(config, tuple(search.period)), search, key)
    task = _noiseless(config, None)
    return Shared(
        task,
        shortcuts.candidate_cells(task, config.grid, tuning) if config.procedure == "fast" else None,
        key,
    )


def simulate(task: Problem, seed: Array, index: Array) -> tuple[Problem, Array, Array]:
    """The data of a trial, the χ² of the truth on them, and a key for the rest. All follow from seed and index."""
    key = jax.random.fold_in(jax.random.wrap_key_data(seed, impl="threefry2x32"), index)
    normal = jax.random.normal(key, (2, *task.obs.north.shape), jnp.float32).astype(float)
    north, east = noise(task.obs, normal)
    obs = task.obs._replace(north=task.obs.north + north, east=task.obs.east + east)
    return task._replace(obs=obs), (normal * normal).sum(), key


def _from_ends(config: Config, frame: Frame, ends: Array) -> Outcome:
    truth, best = (evaluate(config.quantities, orbit, frame) for orbit in (config.truth, frame.centre))
    ends = ends - truth[:, None]
    return Outcome((ends[..., 0] <= 0) & (ends[..., 1] >= 0), best - truth, jnp.isnan(ends).any(), ends)


def _from_draws(config: Config, frame: Frame, orbits: Elements, log_weight: Array) -> Outcome:
    """An equal-tail interval holds the truth exactly when F(truth) lies between its two levels: no sort."""
    weight = jnp.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    miss = evaluate(config.quantities, orbits, frame) - evaluate(config.quantities, config.truth, frame)[:, None]
    below = (miss < 0) @ weight
    covered = jnp.abs(2 * below - 1) < np.array(NOMINAL)[:, None]
    return Outcome(covered, miss @ weight, ~(effective_size(log_weight) > _LEAST_ESS), below)


def _literal(config: Config, tuning: Tuning, task: Problem, key: Array) -> tuple[Outcome, Array]:
    fit = two_grids(task, config.grid, tuning)
    frame = Frame(fit.best, task.middle)
    if config.method == "credible":
        draws = grid_draws(fit, Prior(config.prior == "campbell"), key, 40 * config.samples, tuning)
        return _from_draws(config, frame, *draws), fit.chi2_min
    surface = (key, config.samples) if config.method == "accurate" else ()
    return _from_ends(config, frame, projected_ends(fit, config.quantities, _DELTA, *surface)), fit.chi2_min


def _infer(config: Config, task: Problem, survey: Survey, frame: Frame, least: Array, key: Array) -> Outcome:
    """The functions of `jaxorbit.fit`: at its sizes after its own search, and at smaller ones after the grid."""
    full = config.search == "adaptive"
    if config.method == "credible":
        sizes = (8200, COMPONENTS) if full else (1544, 12)
        draws = sample(task, survey, Prior(config.prior == "campbell"), key, *sizes)
        return _from_draws(config, frame, draws.elements, draws.log_weight)
    if config.method == "calibrated":
        shape = (1, 2 * len(task.obs.epoch) + 1, config.simulations)
        normal = jax.random.normal(jax.random.fold_in(key, 1), shape, jnp.float32).astype(float)
        margin = margins(task, survey, config.quantities, frame, config.truth, normal, jnp.array(NOMINAL))
        residual = _from_ends(config, frame, jnp.zeros((1, 1, 2))).residual
        return Outcome(margin >= 0, residual, jnp.isnan(margin).any(), margin)
    surface = sample_surface(task, survey, _DELTA[-1], *((PARENTS, CHILDREN) if full else (8, 33)))
    levels = jnp.broadcast_to(least + _DELTA[:, None, None], (len(SIGMAS), len(config.quantities), 2))
    ends = exact_ends(
        task, surface, config.quantities, frame, levels, *((STARTS, 200, 1e-6) if full else (2, 100, 1e-5))
    )
    return _from_ends(config, frame, ends.value)


class Searched(NamedTuple):
    """A trial between its two programs."""

    obs: Observations
    true_chi2: Array
    key: Array
    survey: Survey | None  # None for the literal procedure, which does its own search
    box: Array | None  # of the second grid, for approximate intervals


def search_batch(
    config: Config, tuning: Tuning, noiseless: Problem, seed: Array, search: Any, index: Array
) -> Searched:
    """Simulate and search the trials with these indices, in one vmap so that they share their Kepler solves."""

    def one(index: Array) -> Searched:
        task, true_chi2, key = simulate(noiseless, seed, index)
        survey = box = None
        if config.search == "adaptive":
            survey = descend(task, find_starts(task, search, tuning))
        elif config.procedure == "fast":
            approximate = config.method == "approximate"
            scan = tuning._replace(dtype="float64") if approximate else tuning
            chi2 = shortcuts.chi2_at(task, search.P, search.e, search.tau, scan)
            survey = descend(task, shortcuts.starts(task, search, chi2), 100, 1e-6)
            box = shortcuts.second_box(config.grid, search, chi2) if approximate else None
        return Searched(task.obs, true_chi2, jax.random.fold_in(key, 0), survey, box)

    return jax.vmap(one)(index)


def judge_batch(config: Config, tuning: Tuning, noiseless: Problem, truth: Elements, batch: Searched) -> Outcome:
    """Find each trial's intervals, and compare them with the truth."""
    config = replace(config, truth=truth)

    def one(trial: Searched) -> Outcome:
        task = noiseless._replace(obs=trial.obs)
        if trial.survey is None:
            outcome, least = _literal(config, tuning, task, trial.key)
        else:
            best, least = best_orbit(task, trial.survey)
            frame = Frame(best, task.middle)
            if trial.box is None:
                outcome = _infer(config, task, trial.survey, frame, least, trial.key)
            else:
                args = (config.grid.steps, config.quantities, frame, least, _DELTA, tuning)
                outcome = _from_ends(config, frame, shortcuts.approximate_ends(task, trial.box, *args))
        # A minimum above the truth's own χ² shows that the search missed.
        sound = (least <= trial.true_chi2 + 1e-3) & (trial.true_chi2 <= shortcuts.noise_limit(len(task.obs.epoch)))
        failed = outcome.failed | ~sound | ~jnp.isfinite(outcome.residual).all()
        return outcome._replace(covered=outcome.covered & ~failed, failed=failed)

    # Here loops are of uneven length, and one trial has lanes enough to fill a CPU, which takes them in turn.
    return lax.map(one, batch) if tuning.blocked else jax.vmap(one)(batch)


def recipe(config: Config) -> Config:
    """The config less what the programs take as arrays, so that experiments share compiled programs."""
    on_cells = config.procedure == "literal" or config.method == "approximate"
    blank: dict[str, Any] = dict.fromkeys(("truth", "epochs", "north_err", "east_err", "corr", "period"))
    return replace(config, seed=0, trials=1, grid=config.grid if on_cells else Grid(), **blank)
