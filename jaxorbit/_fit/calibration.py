"""Calibrated intervals: move each end to where its Δχ² equals the threshold simulated there."""

import math
from typing import NamedTuple

import numpy as np
from tqdm.auto import tqdm

from .._inference.neyman import simulate_statistic
from .likelihood import Likelihood

_LANES = 125  # simulations fitted at a time
_ROUNDS = 6


class Calibrated(NamedTuple):
    """Each is (levels, quantities, 2)."""

    value: np.ndarray
    error: np.ndarray  # Monte Carlo, one standard deviation
    threshold: np.ndarray


def calibrate(
    likelihood: Likelihood, library: np.ndarray, start: np.ndarray, dof: int, epochs: int, progress: bool
) -> Calibrated:
    """Start from the thresholds `start` (levels,). With dof > 0 each simulation estimates the scale of its errors.

    The same random numbers serve every end and every round, so a threshold is a smooth function of the end.
    """
    tasks, quantities, frame = likelihood.tasks, likelihood.quantities, likelihood.frame
    sigmas, simulations, seed = (
        likelihood.settings.sigmas,
        likelihood.settings.simulations,
        likelihood.settings.seed,
    )
    size, batches = len(tasks[0].obs.epoch), math.ceil(simulations / _LANES)
    numbers = np.random.default_rng([seed, 1]).standard_normal((batches, 2 * epochs + 1, _LANES))
    normal = np.zeros((batches, 2 * size + 1, _LANES))
    normal[:, [*range(epochs), *range(size, size + epochs), -1]] = numbers
    confidence = np.array([math.erf(s / math.sqrt(2)) for s in sigmas])
    spread = np.sqrt(confidence * (1 - confidence) / (batches * _LANES))

    shape = (len(sigmas), len(quantities), 2)
    delta = np.broadcast_to(start[:, None, None], shape).copy()
    noise, low, high = np.zeros(shape), np.zeros(shape), np.full(shape, np.inf)
    active = np.zeros(shape, bool)
    active[:, list(likelihood.rows.values())] = True
    with tqdm(
        total=int(active.sum()), desc="calibrating", unit="end", disable=not progress, leave=False
    ) as bar:
        for round_ in range(_ROUNDS):
            ends, owner = likelihood.ends(delta)
            for at in map(tuple, np.argwhere(active)):
                x = ends.x[(slice(None), *at)]
                sample = simulate_statistic(
                    tasks[owner[at]], quantities, frame, at[1], x, library, normal, dof
                )
                levels = np.clip(confidence[at[0]] + spread[at[0]] * np.array([-1, 0, 1]), 0, 1)
                below, threshold, above = np.quantile(np.asarray(sample), levels, method="weibull")
                noise[at] = (above - below) / 2
                miss = threshold - delta[at]
                # Iterate, but bisect where that would leave the bracket: the threshold can change steeply.
                (low if threshold > delta[at] else high)[at] = delta[at]
                inside = low[at] <= threshold <= high[at]
                delta[at] = max(threshold if inside else (low[at] + high[at]) / 2, 1e-3)
                if min(abs(miss), high[at] - low[at]) < 0.5 * noise[at] or round_ == _ROUNDS - 1:
                    active[at] = False
                    noise[at] = math.hypot(noise[at], min(high[at] - low[at], abs(miss)) / 2)
                    bar.update()
            if not active.any():
                break
    delta = np.maximum.accumulate(delta, 0)
    inner, value, outer = (likelihood.ends(np.maximum(delta + k * noise, 1e-3))[0].value for k in (-1, 0, 1))
    with np.errstate(invalid="ignore"):
        return Calibrated(value, np.abs(outer - inner) / 2, delta)
