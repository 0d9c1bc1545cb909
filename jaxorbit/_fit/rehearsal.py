"""Get the later stages of a fit ready while the search is still being compiled.

Each stage needs the output of the one before, so by themselves they would compile in turn, on one core. Run on a
blank survey of the right shapes, the intervals and the posterior compile or load at once, and the real calls find them.
"""

from collections.abc import Callable
from concurrent.futures import Executor

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._engine.inference.posterior import COMPONENTS, Scale, dimensions, draw, first_mixture
from jaxorbit._engine.parts import Parts
from jaxorbit._engine.search.refine import filled
from jaxorbit._engine.search.survey import Survey
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.system.base import System
from jaxorbit._numerics.device import float64
from jaxorbit._numerics.programs import compiling_behind

_REHEARSED: set[tuple[object, ...]] = set()  # the kinds of fit that this process has seen


def _rehearsed(run: Callable[[], object]) -> None:
    with compiling_behind(), float64():  # the setting belongs to a thread
        run()


def rehearse(pool: Executor, system: System, data: Measurements) -> None:
    """`data` have an error for every measure. Any failure is left to the real call."""
    settings, problem = system.settings, system.problem(data, (np.nan, np.nan))  # on NaN every loop stops at once
    prior, blank = system.prior(problem), filled(problem, system.lanes, np.nan)
    kind = (
        jax.tree.structure((problem, prior)),
        system.sizes,
        len(settings.sigmas),
        system.is_determined,
        system.draws_in_a_round(),
    )
    if kind in _REHEARSED:
        return
    _REHEARSED.add(kind)
    survey = Survey(blank, blank)

    def confidence() -> None:
        Likelihood([problem], [survey], system.in_the_problem, 1.0).ends_at(*settings.sigmas)

    def posterior() -> None:
        mixture, shift = (
            first_mixture(Parts.of(problem).steps, survey, prior, Scale(), COMPONENTS),
            np.zeros(dimensions(problem)),
        )
        draw(problem, prior, Scale(), mixture, shift, True, system.draws_in_a_round(), settings.log_prior)

    for half in (confidence, posterior) if system.is_determined else (posterior,):
        pool.submit(_rehearsed, half)
