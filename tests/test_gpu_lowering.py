"""Every jitted stage lowers for CUDA, with the settings that a GPU would get. Nothing here runs on one."""

import math
from functools import partial
from types import SimpleNamespace

import jax
import jax.export
import numpy as np
import pytest
from test_experiments import experiment

import jaxorbit as jo
from jaxorbit._experiments import config, runner, trial
from jaxorbit._fit import robust
from jaxorbit._inference import confidence, constrained, neyman, posterior
from jaxorbit._inference.priors import Prior
from jaxorbit._inference.quantities import ELEMENTS, Frame
from jaxorbit._numerics import device
from jaxorbit._questions import profiles
from jaxorbit._search import adaptive, nodes, scan, survey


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
    text = lowered(partial(scan.scan_grid, tuning=gpu()), obs(40), axis, axis, axis)
    assert "stablehlo.while" not in text and "40x100x10000xf32" in text


def test_the_stages_of_a_fit_lower():
    search = adaptive.plan(np.linspace(0, 60, 24))

    def stages(obs, search):
        task = nodes.problem(obs, search.period)
        found = survey.descend(task, adaptive.find_starts(task, search, gpu()))
        best, least = survey.best_orbit(task, found)
        frame, surface = Frame(best, task.middle), confidence.sample_surface(task, found, 4.0, 8, 8)
        ends = confidence.exact_ends(task, surface, ELEMENTS, frame, least + np.ones((2, 8, 2)))
        goal = constrained.Goal(np.zeros(2, int), np.ones(2), np.ones(2))
        return (
            ends,
            adaptive.find_starts(task, search, gpu(), True),
            survey.refine_stage(task, surface.z),
            robust._basis(task, surface.z),
            posterior.sample(task, found, Prior(mass=(1.0, 0.1)), jax.random.key(0), 128, 8),
            neyman.margins(task, found, ELEMENTS, frame, best, np.ones((1, 49, 8)), np.full(1, 0.7)),
            profiles._filled(surface, ELEMENTS, frame, least),
            profiles._optimise(task, ELEMENTS, frame, goal, ends.x[:, 0, 0], False, constrained.Anchor(*goal)),
        )

    assert "stablehlo.while" in lowered(stages, obs(24), search)


@pytest.mark.parametrize(
    ("method", "procedure"),
    [(m, p) for m in config.METHODS for p in ("fast", "literal") if (m, p) != ("calibrated", "literal")],
)
def test_the_programs_of_an_experiment_lower(method, procedure):
    settings = config.parse(experiment(method=method, procedure=procedure))
    shared = trial.prepare(settings, device.tuning())

    def step(shared, index):
        searched = trial.search_batch(settings, gpu(), shared.noiseless, shared.seed, shared.search, index)
        return trial.judge_batch(settings, gpu(), shared.noiseless, settings.truth, searched)

    assert "f32" in lowered(step, shared, np.arange(3, dtype=np.uint32))
    sizes = [runner.batch_size(settings, shared, gpu(gigabytes)) for gigabytes in (12, 48)]
    assert math.floor(sizes[1] / sizes[0]) == 4


def test_a_gpu_takes_fewer_trials_at_once_when_each_simulates_more():
    few, many = (config.parse(experiment(method="calibrated", simulations=n)) for n in (10_000, 40_000))
    shared = trial.prepare(few, device.tuning())
    assert runner.batch_size(few, shared, gpu(48)) // runner.batch_size(many, shared, gpu(48)) == 4
