"""The periods to search with velocities or scans, and the global search."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit.binary.setup import Setup, anchor_of, unconstrained
from jaxorbit._fit.likelihood import best_on_host, least_chi2
from jaxorbit._fit.periods import widened_to_known
from jaxorbit._fit.searcher import Period, band_about
from jaxorbit._models.keplerian import ECCENTRICITY
from jaxorbit._models.problem import Limits, Problem
from jaxorbit._search.heats import LANES, race, sweep_starts
from jaxorbit._search.survey import Survey
from jaxorbit._search.sweep import default_periods

_HINTED = 40  # a start that is poor, yet always run


class Searched(NamedTuple):
    problem: Problem
    survey: Survey
    free_chi2: float  # the least with nothing known


def periods_to_search(setup: Setup) -> Period:
    default = default_periods(setup.measured.every_epoch, setup.model.kind)
    return setup.settings.period or widened_to_known(default, setup.settings)


def band_of(setup: Setup, period: Period) -> Limits:
    """The limits, narrowed to where a known P or e leaves anything to scan."""
    known = setup.settings.known
    if "P" in known:
        period = band_about(*known["P"], np.ptp(setup.measured.every_epoch))
    limits = setup.model.limits(period, np)
    if "e" in setup.held:
        for limit in limits:
            np.asarray(limit)[ECCENTRICITY] = math.atanh(known["e"][0])
    return limits


def search(setup: Setup, data: Measurements, period: Period, hint: np.ndarray | None = None) -> Searched:
    """`hint` (node, 1) takes the place of one start."""
    problem, scan = setup.problem(data, period), setup.searcher.tuning
    free = unconstrained(problem)

    def starts_in(band: Limits) -> np.ndarray:
        starts = np.array(sweep_starts(free, band, scan))
        if hint is not None:
            starts[:, [_HINTED]] = hint
        return starts

    survey = race(free, starts_in(free.limits))
    free_chi2, minima = least_chi2(survey), survey.minima
    if problem.known or problem.held:
        # The best free minima are good starts too. Where the data deny what is known, they are the only ones.
        starts, count = starts_in(band_of(setup, period)), LANES // 8
        starts[:, 1 : 2 * count : 2] = np.asarray(minima.node)[:, np.argsort(minima.chi2)[:count]]
        survey = race(problem, starts)
    elif problem.outside:
        at_measured: Any = np.zeros((len(problem.outside), LANES))
        survey = Survey(*(each._replace(outside=at_measured) for each in survey))
    if not math.isfinite(least_chi2(survey)):
        raise InputError("no orbit gives a finite χ²: check the units of the data, their errors and --known")
    return Searched(problem, survey, min(free_chi2, least_chi2(survey)))


def anchored(found: Searched) -> Searched:
    """With the best orbit in its problem, by which times of conjunction are given their revolution."""
    best = best_on_host(found.problem, found.survey).elements
    return found._replace(problem=found.problem._replace(anchor=jax.device_put(anchor_of(best))))
