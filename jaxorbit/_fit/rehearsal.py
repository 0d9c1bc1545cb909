"""Get the later stages of a fit ready while the search is still being compiled.

Each stage needs the output of the one before, so by themselves they would compile in turn, on one core. Run on a
blank survey of the right shapes, the intervals and the posterior compile or load at once, and the real calls find them.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from dataclasses import replace
from typing import Any

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._fit.bayes import prior_of, round_size
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.searcher import Searcher
from jaxorbit._fit.settings import Settings
from jaxorbit._inference.posterior import COMPONENTS, Scale, dimensions, draw, first_mixture
from jaxorbit._models.problem import Problem, Quantity
from jaxorbit._numerics.device import float64
from jaxorbit._search.adaptive import ARC_STARTS, PEAKS
from jaxorbit._search.refine import filled
from jaxorbit._search.survey import Survey

_REHEARSED: set[tuple[object, ...]] = set()  # the kinds of fit that this process has seen


def _in_float64(run: Callable[[], object]) -> None:
    with float64():  # the setting belongs to a thread
        run()


def is_new(*kind: object) -> bool:
    """Whether this process has yet to see this kind of fit."""
    seen = kind in _REHEARSED
    _REHEARSED.add(kind)
    return not seen


def rehearse_on(
    pool: Executor,
    problem: Problem,
    lanes: int,
    reported: Mapping[str, Quantity] | None,
    settings: Settings,
    prior: Any,
    draws: int,
) -> None:
    """`problem` has limits of NaN, on which every loop stops at once. Any failure is left to the real call."""
    blank = filled(problem, lanes, np.nan)
    survey = Survey(blank, blank)

    def confidence() -> None:
        Likelihood([problem], [survey], reported or {}, 1.0).ends_at(*settings.sigmas)

    def posterior() -> None:
        mixture, shift = first_mixture(problem.bare, survey, prior, Scale(), COMPONENTS), np.zeros(dimensions(problem))
        draw(problem, prior, Scale(), mixture, shift, False, draws, settings.log_prior)

    for half in (confidence, posterior) if reported else (posterior,):
        pool.submit(_in_float64, half)


def rehearse(pool: Executor, searcher: Searcher, measured: Measurements, settings: Settings, intervals: bool) -> None:
    """For a fit of positions."""
    terms = (tuple(settings.known), tuple(settings.held), settings.frame, len(searcher.terms.calibrations))
    if is_new(searcher.size, len(settings.sigmas), settings.mass is None, intervals, settings.robust, terms):
        unit = replace(measured, cov=np.broadcast_to(np.eye(2), measured.cov.shape))
        problem, reported = searcher.problem(unit, (np.nan, np.nan)), settings.reported if intervals else None
        rehearse_on(
            pool, problem, PEAKS + ARC_STARTS, reported, settings, prior_of(settings), round_size(searcher, settings)
        )
