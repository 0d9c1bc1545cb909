"""Calibrated intervals: move each end to where its Δχ² equals the threshold simulated there."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from jaxorbit._fit.likelihood import Likelihood, restored
from jaxorbit._fit.result import FitRecord
from jaxorbit._inference.neyman import library_of, margins, simulate_statistic, threshold
from jaxorbit._models.elements import Elements

_LANES = 125  # simulations fitted at a time
_ROUNDS = 6
_RESAMPLES = 100  # for the Monte Carlo error of a threshold


class Calibrated(NamedTuple):
    """Each is (levels, quantities, 2)."""

    value: np.ndarray
    error: np.ndarray  # Monte Carlo, one standard deviation


def _confidence(sigmas: tuple[float, ...]) -> np.ndarray:
    return np.array([math.erf(s / math.sqrt(2)) for s in sigmas])


def _numbers(likelihood: Likelihood, epochs: int) -> np.ndarray:
    """(batches, 2 × padded size + 1, lanes) standard normal numbers, the same whatever the padding."""
    settings, size = likelihood.settings, len(likelihood.tasks[0].obs.epoch)
    batches = math.ceil(settings.simulations / _LANES)
    normal = np.zeros((batches, 2 * size + 1, _LANES))
    drawn = np.random.default_rng([settings.seed, 1]).standard_normal((batches, 2 * epochs + 1, _LANES))
    normal[:, [*range(epochs), *range(size, size + epochs), -1]] = drawn
    return normal


def accepts(fit: FitRecord, names: tuple[str, ...], orbit: Elements, parallax: float | None) -> np.ndarray:
    """(levels, names): whether the calibrated intervals of this fit would hold the orbit's values."""
    likelihood = restored(replace(fit, settings=replace(fit.settings, simulations=_LANES)), names, 4.0)
    measured = likelihood.parallax
    deviate = (parallax - measured[0]) / measured[1] if parallax and measured and measured[1] else 0.0
    (task,), (survey,), normal = likelihood.tasks, likelihood.surveys, _numbers(likelihood, fit.n_obs)
    dof = fit.dof if fit.error_dof else 0
    args = (orbit, normal, _confidence(fit.settings.sigmas), deviate, dof)
    margin = np.asarray(margins(task, survey, likelihood.quantities, likelihood.frame, *args))
    return margin[:, [likelihood.rows[name] for name in names]] >= 0


def calibrate(likelihood: Likelihood, start: np.ndarray, dof: int, epochs: int, progress: bool) -> Calibrated:
    """Start from the thresholds `start` (levels,). With dof > 0 each simulation estimates the scale of its errors.

    The same random numbers serve every end and every round, so a threshold is a smooth function of the end.
    """
    likelihood = replace(likelihood, widest=2.5 * likelihood.widest)  # a threshold may rise to take in other modes
    tasks, quantities, frame = likelihood.tasks, likelihood.quantities, likelihood.frame
    sigmas = likelihood.settings.sigmas
    normal, library = _numbers(likelihood, epochs), library_of(likelihood.surveys[0])
    confidence, n = _confidence(sigmas), len(normal) * _LANES
    resamples = np.random.default_rng(0).integers(0, n, (_RESAMPLES, n))

    shape = (len(sigmas), len(quantities), 2)
    delta = np.broadcast_to(start[:, None, None], shape).copy()
    noise, low, high = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf)
    active = np.zeros(shape, bool)
    active[:, list(likelihood.rows.values())] = True
    with tqdm(total=int(active.sum()), desc="calibrating", unit="end", disable=not progress, leave=False) as bar:
        for round_ in range(_ROUNDS):
            ends, owner = likelihood.ends(delta)
            for at in map(tuple, np.argwhere(active)):
                x = ends.x[(slice(None), *at)]
                simulated = simulate_statistic(tasks[owner[at]], quantities, frame, at[1], x, library, normal, dof)
                sample = np.asarray(simulated)
                critical = threshold(sample, confidence[at[0]], np)
                noise[at] = np.std([threshold(sample[:, k], confidence[at[0]], np) for k in resamples])
                miss = critical - delta[at]
                # Iterate, but bisect where that would leave the bracket: the threshold can change steeply.
                (low if critical > delta[at] else high)[at] = delta[at]
                inside = low[at] <= critical <= high[at]
                delta[at] = max(critical if inside else (low[at] + high[at]) / 2, 1e-3)
                if min(abs(miss), high[at] - low[at]) < 0.5 * noise[at] or round_ == _ROUNDS - 1:
                    active[at] = False
                    noise[at] = math.hypot(noise[at], min(high[at] - low[at], abs(miss)) / 2)
                    bar.update()
            if not active.any():
                break
    delta = np.maximum.accumulate(delta, 0)
    inner, value, outer = (likelihood.ends(np.maximum(delta + k * noise, 1e-3))[0].value for k in (-1, 0, 1))
    with np.errstate(invalid="ignore"):
        return Calibrated(value, np.abs(outer - inner) / 2)
