"""Run the posterior sampler until it has the effective size that was asked for, and summarise its draws."""

import math
from typing import NamedTuple

import jax
import numpy as np

from jaxorbit._errors import InputError
from jaxorbit._fit.tasks import to_host
from jaxorbit._inference.points import DIMENSIONS
from jaxorbit._inference.posterior import COMPONENTS, Draws, LogPrior, draw, first_mixture
from jaxorbit._inference.priors import Prior
from jaxorbit._models.elements import Elements
from jaxorbit._search.nodes import Problem
from jaxorbit._search.survey import Survey

_MOST_ADAPTING = 25


def round_size(epochs: int) -> int:
    return 8200 if epochs <= 1024 else 2056


def effective(log_weight: np.ndarray) -> float:
    if not log_weight.max() > -np.inf:
        return 0.0
    weight = np.exp(log_weight - log_weight.max())
    return float(weight.sum() ** 2 / (weight @ weight))


def sample(task: Problem, survey: Survey, prior: Prior, log_prior: LogPrior | None, seed: int, ess: float) -> Draws:
    """Weighted draws whose weights sum to the evidence. Rounds that served to adapt the proposal are dropped."""
    n, rng = round_size(len(task.obs.epoch)), np.random.default_rng(seed)
    mixture = first_mixture(task, survey, prior, COMPONENTS)
    kept: list[Draws] = []
    history: list[float] = []
    settled = False
    for k in range(_MOST_ADAPTING + max(math.ceil(25 * ess / n), 30)):
        draws, mixture = draw(task, prior, mixture, rng.random(DIMENSIONS), not settled, n, log_prior)
        draws = to_host(draws)
        if np.isnan(draws.log_weight).any() or (draws.log_weight == np.inf).any():
            raise InputError("log_prior gave NaN or +inf for some orbits: return -inf for those that it excludes")
        if settled:
            kept.append(draws)
            if effective(np.concatenate([d.log_weight for d in kept])) >= ess:
                break
        else:
            # Whether a round is kept never depends on its own draws.
            history.append(effective(draws.log_weight) / n)
            stalled = k >= 6 and max(history[-3:]) < 1.15 * max(history[:-3]) and max(history) > 0.02
            settled = (k >= 1 and history[-1] > 0.75) or (k >= 4 and history[-1] > 0.5) or stalled
            settled |= k + 1 >= _MOST_ADAPTING
    draws = jax.tree.map(lambda *x: np.concatenate(x), *kept)
    useful = draws.log_weight > draws.log_weight.max() - 30
    draws = draws._replace(log_weight=draws.log_weight - math.log(len(useful)))
    return jax.tree.map(lambda x: x[useful], draws)


def circular_centre(orbits: Elements, weight: np.ndarray, best: Elements, middle: float) -> Elements:
    """The best orbit with its angles and phase moved to the posterior's mean direction, on their own branch."""

    def shift(values: np.ndarray, about: float, period: float) -> float:
        return float(np.angle(weight @ np.exp(2j * np.pi * (values - about) / period))) * period / (2 * np.pi)

    node = best.Omega + shift(orbits.Omega, best.Omega, 180)
    omega = orbits.omega - 180 * np.round((orbits.Omega - node) / 180)
    phase = shift((orbits.T - middle) / orbits.P, (best.T - middle) / best.P, 1)
    return best._replace(T=best.T + phase * best.P, omega=best.omega + shift(omega, best.omega, 360), Omega=node)


def quantiles(values: np.ndarray, weight: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(values)
    below = np.cumsum(weight[order]) - 0.5 * weight[order]
    return np.interp(levels, below / weight.sum(), values[order])


class Summary(NamedTuple):
    ends: np.ndarray  # (levels, 2) equal-tail intervals
    mean: float
    median: float


def summarise(values: np.ndarray, weight: np.ndarray, sigmas: tuple[float, ...]) -> Summary:
    tails = np.array([0.5 * math.erfc(s / math.sqrt(2)) for s in sigmas])
    found = quantiles(values, weight, np.concatenate([tails, 1 - tails, [0.5]]))
    return Summary(found[:-1].reshape(2, -1).T, float(weight @ values / weight.sum()), float(found[-1]))
