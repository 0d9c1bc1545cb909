"""The Bayesian half of a fit of positions: priors from the settings, and weighted draws of every quantity."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit import sampling
from jaxorbit._fit.errors.cleaning import Cleaned
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.searcher import Period, Searcher
from jaxorbit._fit.settings import Settings
from jaxorbit._inference.posterior import Scale
from jaxorbit._models.elements import Elements, on_branch
from jaxorbit._models.positions.priors import Prior
from jaxorbit._models.quantities import call_on_each
from jaxorbit._numerics.device import float64

_PRIOR_REACH = 6  # standard deviations of the mass and the parallax
# In periods of the circular orbit at the measured separation: a is at least half of that, which gives 0.35; and an
# orbit a hundred times larger is seen there too seldom to count.
_SHORTEST, _LONGEST = 0.25, 1e3


class Posterior(NamedTuple):
    """Each array has one entry for each draw."""

    orbits: Elements
    weight: np.ndarray  # summing to 1
    chi2: np.ndarray
    parallax: np.ndarray | None  # mas
    pattern: np.ndarray  # the choice of signs that it belongs to

    def samples(self, best: Elements, middle: float, settings: Settings) -> dict[str, np.ndarray]:
        """As `Result.samples`, with angles and T on the branch of `best`."""
        centre = _circular_centre(self.orbits, self.weight, best, middle)
        values = values_of(on_branch(self.orbits, centre, middle, np), self.parallax, settings)
        values |= {"weight": self.weight, "chi2": self.chi2}
        return values if self.parallax is None else values | {"parallax": self.parallax}


def _circular_centre(orbits: Elements, weight: np.ndarray, best: Elements, middle: float) -> Elements:
    """The best orbit with its angles and phase moved to the posterior's mean direction, on their own branch."""

    def shift(values: np.ndarray, about: float, period: float) -> float:
        return float(np.angle(weight @ np.exp(2j * np.pi * (values - about) / period))) * period / (2 * np.pi)

    node = best.Omega + shift(orbits.Omega, best.Omega, 180)
    omega = orbits.omega - 180 * np.round((orbits.Omega - node) / 180)
    phase = shift((orbits.T - middle) / orbits.P, (best.T - middle) / best.P, 1)
    return best._replace(T=best.T + phase * best.P, omega=best.omega + shift(omega, best.omega, 360), Omega=node)


def values_of(orbits: Elements, parallax: Any, settings: Settings) -> dict[str, np.ndarray]:
    """Every reported quantity for these orbits. The parallax is in mas, or None."""
    orbits = Elements(*map(np.asarray, orbits))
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


def prior_of(settings: Settings) -> Prior:
    return Prior(settings.prior == "campbell", settings.mass)


def _periods_for_mass(data: Measurements, searched: Period, mass: tuple[float, float] | None) -> Period:
    """The periods that a mass prior allows."""
    if mass is None or data.parallax is None:
        return searched
    au = np.median(np.hypot(data.north, data.east)) * 1e3 / data.parallax[0]
    heavier, nearer = (1 + _PRIOR_REACH * error / value for value, error in (mass, data.parallax))
    circular = math.sqrt(au**3 / mass[0])
    return max(searched[0], _SHORTEST * circular / math.sqrt(heavier * nearer**3)), max(
        searched[1], _LONGEST * circular
    )


def posterior(
    searcher: Searcher, cleaned: Cleaned, likelihood: Likelihood, settings: Settings, error_dof: float | None
) -> Posterior:
    """Draws for every choice of signs, each choice weighted by its evidence."""
    data, prior = cleaned.patterns[0].data, prior_of(settings)
    scale = Scale(error_dof or Scale().dof, likelihood.least)
    period = settings.period or _periods_for_mass(data, cleaned.period, settings.mass)
    parts = []
    with float64():  # the setting belongs to a thread, and this may run in one of its own
        for pattern, problem, survey in zip(cleaned.patterns, likelihood.problems, likelihood.surveys, strict=True):
            if period != cleaned.period:
                problem, survey = searcher.problem(pattern.data, period), searcher.survey(pattern.data, period)
            parts.append(
                sampling.sample(problem, survey, prior, scale, settings.log_prior, settings.seed, settings.ess)
            )
    draws = sampling.joined(parts)
    if not len(draws.log_weight):
        raise InputError("the priors exclude every orbit that fits the data: check --mass, --parallax and log_prior")
    weight = np.exp(draws.log_weight - draws.log_weight.max())
    return Posterior(
        draws.elements,
        weight / weight.sum(),
        draws.chi2,
        data.parallax[0] + data.parallax[1] * draws.outside[0] if data.parallax else None,
        np.repeat(np.arange(len(parts)), [len(part.chi2) for part in parts]),
    )
