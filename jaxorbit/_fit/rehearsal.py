"""Get the later stages of a fit ready while the search is still being compiled.

Each stage needs the output of the one before, so by themselves they would compile in turn, on one core. Run on a
blank survey of the right shapes, the intervals and the posterior compile or load at once, and the real calls find them.
"""

from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._fit.bayes import prior_of, round_size
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.searcher import Searcher
from jaxorbit._fit.settings import Settings
from jaxorbit._inference.posterior import COMPONENTS, Scale, dimensions, draw, first_mixture
from jaxorbit._numerics.device import float64
from jaxorbit._search.adaptive import ARC_STARTS, PEAKS
from jaxorbit._search.refine import filled
from jaxorbit._search.survey import Survey

_REHEARSED: set[tuple[object, ...]] = set()  # the kinds of fit that this process has seen


def _in_float64(run: Callable[[], object]) -> None:
    with float64():  # the setting belongs to a thread
        run()


def rehearse(pool: Executor, searcher: Searcher, measured: Measurements, settings: Settings, intervals: bool) -> None:
    """Once for each kind of fit. Any failure is left for the real call to meet and report."""
    terms = (
        tuple(settings.known),
        tuple(settings.held),
        settings.frame,
        len(searcher.terms.calibrations),
        settings.robust,
    )
    kind = (searcher.size, len(settings.sigmas), settings.mass is None, intervals, terms)
    if kind in _REHEARSED:
        return
    _REHEARSED.add(kind)
    unit = replace(measured, cov=np.broadcast_to(np.eye(2), measured.cov.shape))
    problem = searcher.problem(unit, (np.nan, np.nan))  # every loop stops at once on NaN
    blank = filled(problem, PEAKS + ARC_STARTS, np.nan)
    survey, prior = Survey(blank, blank), prior_of(settings)

    def confidence() -> None:
        Likelihood([problem], [survey], settings.reported, 1.0).ends_at(*settings.sigmas)

    def posterior() -> None:
        mixture, shift = first_mixture(problem.bare, survey, prior, Scale(), COMPONENTS), np.zeros(dimensions(problem))
        draw(problem, prior, Scale(), mixture, shift, False, round_size(searcher, settings), settings.log_prior)

    for half in (confidence, posterior) if intervals else (posterior,):
        pool.submit(_in_float64, half)
