"""The Bayesian half of a fit of positions: priors from the settings, and weighted draws of every quantity."""

from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._errors import InputError
from jaxorbit._fit import sampling
from jaxorbit._fit.errors.cleaning import Cleaned
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.periods import allowed_by_mass
from jaxorbit._fit.searcher import Searcher
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.terms import FOCUS, Terms
from jaxorbit._inference import mode
from jaxorbit._inference.posterior import DRAWS, Draws, Scale
from jaxorbit._models.elements import Elements
from jaxorbit._models.positions.priors import OBSERVABLE, Prior
from jaxorbit._models.problem import Problem
from jaxorbit._models.quantities import call_on_each
from jaxorbit._numerics.device import float64
from jaxorbit._numerics.lanes import joined, take, to_host

_FEWER_DRAWS, _LONG_SERIES, _LONG_HISTORY = 2056, 1024, 256  # the last two are positions
_PEAK_STARTS = 264  # draws among which the search for the most probable orbit starts


class Posterior(NamedTuple):
    """Each array has one entry for each draw."""

    orbits: Elements
    weight: np.ndarray  # summing to 1
    chi2: np.ndarray
    parallax: np.ndarray | None  # mas
    pattern: np.ndarray  # the choice of signs that it belongs to
    fixed: np.ndarray  # (fixed, draws): the amounts of the fixed columns
    peak: dict[str, float] | None  # not by draw: the most probable orbit, if it was asked for

    def samples(self, best: Elements, middle: float, settings: Settings, terms: Terms) -> dict[str, np.ndarray]:
        """As `Result.samples`, with angles and T on the branch of `best`."""
        centre = circular_centre(self.orbits, self.weight, best, middle)
        values = values_of(terms.model.nearest(self.orbits, centre, middle, np), self.parallax, settings)
        values |= {name: np.full(len(self.weight), value) for name, value in settings.held.items()}
        values |= {"weight": self.weight, "chi2": self.chi2}
        values |= {} if self.parallax is None else {"parallax": self.parallax}
        return values | dict(zip(FOCUS[: 2 * terms.frame], self.fixed, strict=False))


def circular_centre(orbits: Any, weight: np.ndarray, best: Any, middle: float, node_turn: float = 180.0) -> Any:
    """The best orbit with its angles and phase moved to the posterior's mean direction, on their own branch.

    Where Ω repeats after 180°, ω moves with it.
    """

    def shift(values: np.ndarray, about: float, period: float) -> float:
        return float(np.angle(weight @ np.exp(2j * np.pi * (values - about) / period))) * period / (2 * np.pi)

    node, omega = best.Omega, orbits.omega
    if node is not None:
        node = node + shift(orbits.Omega, node, node_turn)
        omega = omega - node_turn * np.round((orbits.Omega - node) / node_turn)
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


def likeliest_draw(samples: dict[str, np.ndarray], mass: tuple[float, float]) -> tuple[int, Elements]:
    """The draw that fits the positions and the mass prior best."""
    k = int(np.argmin(samples["chi2"] + ((samples["mass"] - mass[0]) / mass[1]) ** 2))
    return k, Elements(*(float(samples[name][k]) for name in Elements._fields))


def round_size(searcher: Searcher, settings: Settings) -> int:
    """Smaller rounds waste fewer draws, where each is dear, and bound their memory."""
    is_long = searcher.size > (_LONG_HISTORY if settings.robust else _LONG_SERIES)
    return _FEWER_DRAWS if is_long or settings.frame or settings.systematics else DRAWS


def prior_of(settings: Settings) -> Prior:
    return Prior(settings.prior != "thiele-innes", settings.mass, OBSERVABLE.get(settings.prior))


def _peak_starts(draws: Draws) -> Any:
    edges = np.cumsum(np.exp(draws.log_weight - draws.log_weight.max()))
    return take(draws.elements, np.searchsorted(edges, (np.arange(_PEAK_STARTS) + 0.5) / _PEAK_STARTS * edges[-1]))


def _peak(
    problem: Problem, draws: Draws, scale: Scale, settings: Settings, terms: Terms, measured: tuple[float, float] | None
) -> dict[str, float]:
    """As `Result.most_probable`. `measured` is the parallax."""
    peak = to_host(mode.most_probable(problem, prior_of(settings), scale, _peak_starts(draws), settings.log_prior))
    parallax = measured[0] + measured[1] * peak.outside[0] if measured else None
    values = values_of(peak.elements, parallax, settings) | settings.held | {"chi2": peak.chi2}
    values |= dict(zip(FOCUS[: 2 * terms.frame], peak.fixed, strict=False))
    return {name: float(x) for name, x in (values | {"parallax": parallax}).items() if x is not None}


def _weighed(parts: list[Draws], cleaned: Cleaned) -> list[Draws]:
    """Patterns with errors of their own have likelihoods that do not compare, and go by their odds instead."""

    def total(draws: Draws) -> float:
        return np.logaddexp.reduce(draws.log_weight, initial=-np.inf)

    return [
        draws
        if pattern.handicap is None
        else draws._replace(log_weight=draws.log_weight - total(draws) - pattern.handicap / 2)
        for draws, pattern in zip(parts, cleaned.patterns, strict=True)
    ]


def posterior(
    searcher: Searcher, cleaned: Cleaned, likelihood: Likelihood, settings: Settings, scales: list[Scale]
) -> Posterior:
    """Draws for every choice of signs, each choice weighted by its evidence."""
    data, prior = cleaned.patterns[0].data, prior_of(settings)
    chosen = settings.period or "P" in settings.known
    period = cleaned.period if chosen else allowed_by_mass(data, cleaned.period, settings.mass)
    problems, parts, peak, size = [], [], None, round_size(searcher, settings)
    with float64():  # the setting belongs to a thread, and this may run in one of its own
        for pattern, problem, survey, scale in zip(
            cleaned.patterns, likelihood.problems, likelihood.surveys, scales, strict=True
        ):
            if period != cleaned.period:
                problem = searcher.problem(pattern.data, period, about=pattern.about)
                survey = searcher.survey(pattern.data, period, about=pattern.about)
            problems.append(problem)
            parts.append(
                sampling.sample(problem, survey, prior, scale, settings.log_prior, settings.seed, settings.ess, size)
            )
        parts = _weighed(parts, cleaned)
        draws = joined(*parts)
        if not len(draws.log_weight):
            options = "--mass, --parallax, --known" if settings.known else "--mass, --parallax"
            raise InputError(f"the priors exclude every orbit that fits the data: check {options} and log_prior")
        weight = np.exp(draws.log_weight - draws.log_weight.max())
        owner = np.repeat(np.arange(len(parts)), [len(part.chi2) for part in parts])
        if settings.most_probable:
            k = int(np.bincount(owner, weight).argmax())
            peak = _peak(problems[k], parts[k], scales[k], settings, searcher.terms, data.parallax)
    parallax = data.parallax[0] + data.parallax[1] * draws.outside[0] if data.parallax else None
    return Posterior(draws.elements, weight / weight.sum(), draws.chi2, parallax, owner, draws.fixed, peak)
