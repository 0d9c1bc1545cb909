"""Every jitted stage lowers for CUDA, with the settings that a GPU would get. Nothing here runs on one."""

import math
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import jax
import jax.export
import numpy as np
import pytest
from test_experiments import experiment

import jaxorbit as jo
from jaxorbit._catalogue import batches
from jaxorbit._engine import parts
from jaxorbit._engine.inference import confidence, mode, neyman, posterior
from jaxorbit._engine.inference.solver.goals import Extreme, Held
from jaxorbit._engine.inference.solver.slopes import Anchor, Question
from jaxorbit._engine.inference.surface import sample_surface
from jaxorbit._engine.search import design, scan, survey
from jaxorbit._engine.search.refine import refine
from jaxorbit._engine.simulation import numbers_needed, truth_of
from jaxorbit._engine.terms import Outside, fixed_columns
from jaxorbit._experiments import config, loading, runner, trial
from jaxorbit._fit import curves
from jaxorbit._fit.errors.historical import mixture
from jaxorbit._fit.errors.historical import search as history
from jaxorbit._fit.errors.labels import Labels
from jaxorbit._fit.errors.student import candidates
from jaxorbit._fit.system import base
from jaxorbit._fit.system.choice import system_of
from jaxorbit._numerics import device
from jaxorbit._numerics.lanes import take
from jaxorbit._options.settings import checked
from jaxorbit._orbits import on_host
from jaxorbit._orbits.problems import problem_from
from jaxorbit._orbits.search import adaptive, cells, noise
from jaxorbit._orbits.visual.model import REPORTED, Positions
from jaxorbit._orbits.visual.priors import Prior


def gpu(gigabytes=12):
    return device.tuning("auto", SimpleNamespace(platform="gpu", memory_stats=lambda: {"bytes_limit": gigabytes << 30}))


def lowered(function, *args):
    """The CUDA module of a function. Records are flattened, since an export wants their types registered."""
    leaves, tree = jax.tree.flatten(args)
    flat = jax.jit(lambda *leaves: jax.tree.leaves(function(*tree.unflatten(leaves))))
    text = jax.export.export(flat, platforms=["cuda"])(*leaves).mlir_module()
    assert "callback" not in text
    return text


def obs(n):
    return jo.observations(np.linspace(0, 60, n), np.ones(n), np.ones(n), 0.1, 0.1, 0.2)


def test_a_gpu_scans_the_whole_grid_at_once_in_float32():
    axis = np.linspace(0.1, 0.9, 100)
    text = lowered(partial(cells.scan_grid, Positions(), tuning=gpu()), obs(40), axis, axis, axis)
    assert "stablehlo.while" not in text and "40x100x10000xf32" in text


@pytest.mark.parametrize("general", [False, True])
def test_the_stages_of_a_fit_lower(general):
    """`general` adds fixed columns and a known quantity, which leave the tuned kernels."""
    search, quantities = adaptive.plan(np.linspace(0, 60, 24)), tuple(REPORTED.values())

    def stages(obs, search):
        problem = problem_from(obs, search.period)
        if general:
            columns = jax.numpy.stack([problem.model.measured(problem.data)[:, 0] ** k for k in (0, 2)], 1)
            problem = problem._replace(fixed=fixed_columns(columns), known=(Outside("log_M", 0.0, 0.1),))
        found = survey.descend(problem, adaptive.find_starts(problem, search, gpu()))
        best, surface = survey.best_of(problem, found), sample_surface(problem, found, 4.0, 8, 8)
        ends = confidence.exact_ends(problem, surface, quantities, best.elements, best.chi2 + np.ones((2, 8, 2)))
        index, one, start = np.zeros(2, int), np.ones(2), take(surface.point(problem, 1.0), slice(2))
        question, normal = Question(quantities, index, one, best.elements), np.ones((1, numbers_needed(problem), 8))
        both = (
            ends,
            posterior.sample(problem, found, Prior(mass=(1.0, 0.1)), jax.random.key(0), 128, 8),
            neyman.margins(problem, found, quantities, best.elements, truth_of(problem, best.elements), normal, one),
        )
        if general:
            return both, scan.even_starts(problem, (5, 5, 5), 8, gpu())
        return (
            both,
            adaptive.find_starts(problem._replace(model=Positions(signless=True)), search, gpu()),
            candidates._basis(problem.data.epoch, surface.node),
            base._node(problem, best.elements),
            on_host._block(np.ones((8, 16))),
            curves._filled(problem, surface, quantities, best.elements, best.chi2),
            curves._optimise(problem, question, Held(one), start),
            curves._optimise(problem, replace(question, anchor=Anchor(index, one, one)), Extreme(one), start),
        )

    assert "stablehlo.while" in lowered(stages, obs(24), search)


def test_the_stages_of_known_values_and_messy_errors_lower():
    settings = checked(known={"T": 2000, "a": 1}, frame="offset", systematics=(0.01, 0.1), prior="observable")
    epoch = np.linspace(1990, 2020, 9)
    data = jo.read({"epoch": epoch, "north": np.cos(epoch), "east": np.sin(epoch), "error": 0.1 + 0 * epoch})
    fitter = system_of(data, settings)
    problem, node = fitter.problem(data, (1.0, 100.0)), np.ones((3, 8))
    told = parts.told(problem._replace(known=()))
    plain = replace(fitter, settings=replace(settings, systematics=None))
    rows = history._Search(plain, data, (1.0, 100.0), True)._history(
        plain, np.arange(9), Labels.of(data.group, data.has_error), np.ones(9)
    )

    def stages(problem, rows):
        lanes = problem.whole._replace(fixed=None, restraints=None)
        return (
            adaptive.find_starts(lanes, adaptive.plan(epoch), gpu()),
            mixture.polish(lanes, rows, node, np.ones((16, 8)), np.ones(8, bool), 3),
            design._slopes(problem.bare, problem.data, node[:, :1], np.ones((4, 1)), np.ones((1, 1))),
            parts._solved(problem, node),
            refine(told, node),
            mode._peaks(
                problem,
                fitter.prior(problem),
                posterior.Scale(),
                mode._charts(problem, jo.Elements(*np.ones((7, 8)) / 2)),
                np.ones((3 + problem.offset_size + 1, 8)),
                None,
            ),
        )

    assert "stablehlo.while" in lowered(stages, problem, rows)


def test_the_stages_of_a_survey_lower():
    def step(batch):
        tables = batches._cells(jax.tree.map(lambda x: x[0], batch))
        best = batches.best_batch(gpu(), batch._replace(extra=batches.starts_batch(gpu(), 256, 8, tables, batch)))
        return best, batches.noise_batch(gpu(), np.False_, batch._replace(extra=np.zeros((2, 2), np.uint32)))

    assert "f32" in lowered(step, batches.Packed(np.ones((2, 6, 80)), np.ones((2, 2))))


def test_the_stages_of_velocities_lower():
    settings = replace(loading.load("joint"), method="credible")
    shared = trial.prepare(settings, gpu())
    recipe = trial.recipe_of(settings)

    def step(shared, index):
        blank, searched = shared.noiseless, trial.search_batch(recipe, gpu(), shared, index)
        gains = noise.greatest_gains(blank, blank.limits, np.ones((32, 3)), gpu(), 1 << 14)
        return gains, trial.judge_batch(recipe, gpu(), blank, shared.truth, searched)

    assert "f32" in lowered(step, shared, np.arange(2, dtype=np.uint32))


@pytest.mark.parametrize(
    ("method", "procedure"),
    [(m, p) for m in config.METHODS for p in ("fast", "literal") if (m, p) != ("calibrated", "literal")],
)
def test_the_programs_of_an_experiment_lower(method, procedure):
    settings = config.parse(experiment(method=method, procedure=procedure))
    shared = trial.prepare(settings, device.tuning())

    def step(shared, index):
        searched = trial.search_batch(trial.recipe_of(settings), gpu(), shared, index)
        return trial.judge_batch(trial.recipe_of(settings), gpu(), shared.noiseless, shared.truth, searched)

    assert "f32" in lowered(step, shared, np.arange(3, dtype=np.uint32))
    sizes = [runner.batch_size(settings, shared, gpu(gigabytes)) for gigabytes in (12, 48)]
    assert math.floor(sizes[1] / sizes[0]) == 4


def test_a_gpu_takes_fewer_trials_at_once_when_each_simulates_more():
    few, many = (config.parse(experiment(method="calibrated", simulations=n)) for n in (10_000, 40_000))
    shared = trial.prepare(few, device.tuning())
    assert runner.batch_size(few, shared, gpu(48)) // runner.batch_size(many, shared, gpu(48)) == 4
