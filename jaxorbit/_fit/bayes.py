"""The Bayesian half of a fit, on the host: priors from the settings, and weighted draws of every quantity."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._errors import InputError
from jaxorbit._fit import sampling
from jaxorbit._fit.cleaning import Cleaned
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.settings import Settings
from jaxorbit._inference.priors import KNOWN, Prior
from jaxorbit._inference.quantities import call_on_each
from jaxorbit._models.elements import Elements, on_branch
from jaxorbit._numerics.device import Tuning, float64


class Posterior(NamedTuple):
    """Each array has one entry for each draw."""

    orbits: Elements
    weight: np.ndarray  # summing to 1
    chi2: np.ndarray
    parallax: np.ndarray | None  # mas
    pattern: np.ndarray  # the choice of signs that it belongs to

    def samples(self, best: Elements, middle: float, settings: Settings) -> dict[str, np.ndarray]:
        """As `Result.samples`, with angles and T on the branch of `best`."""
        centre = sampling.circular_centre(self.orbits, self.weight, best, middle)
        values = values_of(on_branch(self.orbits, centre, middle, np), self.parallax, settings)
        values |= {"weight": self.weight, "chi2": self.chi2}
        return values if self.parallax is None else values | {"parallax": self.parallax}


def values_of(orbits: Elements, parallax: Any, settings: Settings) -> dict[str, np.ndarray]:
    """Every reported quantity for these orbits. The parallax is in mas, or None."""
    values = orbits._asdict()
    if parallax is not None:
        values["mass"] = (1e3 * orbits.a / parallax) ** 3 / orbits.P**2
    for name, function in settings.derived.items():
        values[name] = np.asarray(jax.jit(call_on_each, static_argnums=0)(function, orbits))
        if not np.isfinite(values[name]).all():
            raise InputError(f"derived quantity {name!r} is not finite for some orbits that fit the data")
    return values


def most_probable(samples: dict[str, np.ndarray], mass: tuple[float, float]) -> tuple[int, Elements]:
    """The draw that fits the positions and the mass prior best."""
    k = int(np.argmin(samples["chi2"] + ((samples["mass"] - mass[0]) / mass[1]) ** 2))
    return k, Elements(*(float(samples[name][k]) for name in Elements._fields))


def _mass_range(cleaned: Cleaned, prior: Prior) -> tuple[float, float]:
    """The periods that a mass prior allows, since a is at least half of any separation."""
    if prior.mass is None:
        return cleaned.period
    separation = np.median(np.hypot(*cleaned.patterns[0].data.position.T))
    circular = math.sqrt((separation / prior.parallax) ** 3 / prior.mass[0])
    margin = math.sqrt((1 + 6 * prior.mass[1] / prior.mass[0]) * (1 + 6 * prior.parallax_err / prior.parallax) ** 3)
    return max(cleaned.period[0], 0.25 * circular / margin), max(cleaned.period[1], 1e3 * circular)


def posterior(cleaned: Cleaned, likelihood: Likelihood, error_dof: float | None, scan: Tuning) -> Posterior:
    """Draws for every choice of signs, each choice weighted by its evidence."""
    settings, frame, parallax = likelihood.settings, likelihood.frame, likelihood.parallax
    scatter = (error_dof or KNOWN, likelihood.least)
    prior = Prior(
        settings.prior == "campbell", float(frame.parallax), float(frame.parallax_err), settings.mass, scatter
    )
    period = settings.period or _mass_range(cleaned, prior)
    parts = []
    with float64():  # the setting belongs to a thread, and this may run in one of its own
        for pattern, task, survey in zip(cleaned.patterns, likelihood.tasks, likelihood.surveys, strict=True):
            if period != cleaned.period:
                task, survey = pattern.data.task(period), pattern.data.survey(period, scan)
            parts.append(sampling.sample(task, survey, prior, settings.log_prior, settings.seed, settings.ess))
    draws = jax.tree.map(lambda *x: np.concatenate(x), *parts)
    if not len(draws.log_weight):
        raise InputError("the priors exclude every orbit that fits the data: check --mass, --parallax and log_prior")
    weight = np.exp(draws.log_weight - draws.log_weight.max())
    return Posterior(
        draws.elements,
        weight / weight.sum(),
        draws.chi2,
        parallax[0] + parallax[1] * draws.deviate if parallax else None,
        np.repeat(np.arange(len(parts)), [len(part.chi2) for part in parts]),
    )
