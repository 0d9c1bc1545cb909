"""Orbits of visual binaries, with error bars that mean what they say.

The names in `__all__`, here and in `jaxorbit.paper`, are the public interface. Modules with a leading
underscore are private. Importing changes no JAX setting and touches no device.
"""

from jaxorbit import paper
from jaxorbit._api import fit, fit_many
from jaxorbit._coverage import Coverage, coverage
from jaxorbit._data.observations import Observations, observations
from jaxorbit._errors import InputError
from jaxorbit._example import example
from jaxorbit._io.orbitize import elements_from_orbitize, elements_to_orbitize
from jaxorbit._models.elements import Elements, campbell, chi2, positions, thiele_innes
from jaxorbit._numerics.kepler import eccentric_anomaly
from jaxorbit._pure import best_fit, confidence_intervals, plan_search, posterior_draws, solve_linear
from jaxorbit._readers.dispatch import read
from jaxorbit._result import Result, load

__version__ = "0.1.0"

__all__ = [
    "Coverage",
    "Elements",
    "InputError",
    "Observations",
    "Result",
    "best_fit",
    "campbell",
    "chi2",
    "confidence_intervals",
    "coverage",
    "eccentric_anomaly",
    "elements_from_orbitize",
    "elements_to_orbitize",
    "example",
    "fit",
    "fit_many",
    "load",
    "observations",
    "paper",
    "plan_search",
    "positions",
    "posterior_draws",
    "read",
    "solve_linear",
    "thiele_innes",
]
