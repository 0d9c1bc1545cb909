"""What every strategy of the error model ends with."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from jaxorbit._data.estimates import Jitter
from jaxorbit._data.measurements import Measurements
from jaxorbit._engine.search.survey import Survey
from jaxorbit._orbits.keplerian import Period


class Pattern(NamedTuple):
    """One choice of signs, with its global search."""

    sign: np.ndarray  # of each position
    data: Measurements  # turned by them, and with the adopted errors
    survey: Survey
    about: np.ndarray | None = None  # (M, axes) where the fixed columns are made linear
    # Where patterns have errors of their own, their χ² do not compare. This is then −2 ln of its odds against the best.
    handicap: float | None = None


class Estimated(NamedTuple):
    """What the residuals said of the errors. Each list has an entry for each block, in its own unit."""

    outliers: list[np.ndarray]
    scatter: list[dict[str, float]]  # for each class of measures that had no errors
    jitter: list[dict[str, float]]  # by group
    dof: float | None  # of the estimate, as it bears on the orbit
    group_jitter: Callable[[], dict[str, Jitter]] = dict  # with intervals. Only the estimate that is kept needs them


class Settled(NamedTuple):
    patterns: list[Pattern]  # the best first; more than one only with flips
    period: Period
    estimated: Estimated | None = None
    rivals: Mapping[str, Pattern] = MappingProxyType({})  # with flips: the best orbits near twice and half the period
    free_chi2: float | None = None  # the least χ² of the first pattern with nothing known
    scale: float = 1.0  # by which every error was multiplied
    scale_dof: float | None = None

    @property
    def error_dof(self) -> float | None:
        return min(filter(None, (self.scale_dof, self.estimated and self.estimated.dof)), default=None)
