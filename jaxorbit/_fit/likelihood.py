"""The frequentist half of a fit, on the host: the best orbit and its confidence regions."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from jaxorbit._errors import InputError
from jaxorbit._fit.result import FitRecord
from jaxorbit._fit.settings import ELEMENT_NAMES, Settings
from jaxorbit._fit.tasks import Data, padded_size, to_host
from jaxorbit._inference.confidence import CHILDREN, PARENTS, Ends, Surface, exact_ends, sample_surface
from jaxorbit._inference.quantities import ELEMENTS, Frame, Quantity
from jaxorbit._numerics.device import tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.nodes import Problem, orbit_point
from jaxorbit._search.survey import Survey, best_orbit

_LOGARITHMIC = ("P", "a", "mass")  # optimised as log₁₀


def thresholds(sigmas: tuple[float, ...], dof: float | None, parameters: int = 1) -> np.ndarray:
    """Δχ² for each level; from the F distribution if the errors were estimated with `dof` degrees of freedom."""
    tail = np.array([math.erfc(s / math.sqrt(2)) for s in sigmas])
    if dof is None:
        return special.chdtri(parameters, tail)
    return parameters * special.fdtri(parameters, dof, 1 - tail)


def natural(name: str, value: np.ndarray) -> np.ndarray:
    """From the optimiser's scale to the user's. Infinities stay as they are."""
    return np.where(np.isfinite(value), 10.0**value, value) if name in _LOGARITHMIC else value


def internal(name: str, value: np.ndarray) -> np.ndarray:
    return np.log10(value) if name in _LOGARITHMIC else value


@dataclass(frozen=True)
class Likelihood:
    """Least-squares problems that share their errors, the best first. They differ only in the signs of positions."""

    tasks: list[Problem]
    surveys: list[Survey]
    settings: Settings
    parallax: tuple[float, float] | None  # mas
    widest: float  # the largest Δχ² of interest

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return (*ELEMENTS, *self.settings.derived.values())

    @property
    def rows(self) -> dict[str, int]:
        """The reported quantities, and the index of each in `quantities`."""
        names = (*ELEMENT_NAMES, *self.settings.derived)
        return {name: k for k, name in enumerate(names) if name != "mass" or self.parallax}

    @cached_property
    def _best(self) -> tuple:
        return to_host(best_orbit(self.tasks[0], self.surveys[0]))

    @property
    def least(self) -> float:
        return float(self._best[1])

    @cached_property
    def frame(self) -> Frame:
        parallax = np.array(self.parallax or (1e3, 0.0)) / 1e3
        return Frame(self._best[0], np.asarray(self.tasks[0].middle), *map(np.asarray, parallax))

    @cached_property
    def surfaces(self) -> list[Surface]:
        pairs = zip(self.tasks, self.surveys, strict=True)
        return [sample_surface(task, survey, self.widest, PARENTS, CHILDREN) for task, survey in pairs]

    def ends(self, delta: np.ndarray) -> tuple[Ends, np.ndarray]:
        """The ends at thresholds that broadcast to (levels, quantities, 2), and the task in which each lies."""
        levels = self.least + delta * np.ones((1, len(self.quantities), 2))
        each = [
            to_host(exact_ends(task, surface, self.quantities, self.frame, levels))
            for task, surface in zip(self.tasks, self.surfaces, strict=True)
        ]
        outward = np.array([ends.value for ends in each]) * [-1, 1]
        owner = np.nan_to_num(outward, nan=-np.inf).argmax(0)
        value, x, reached = (np.choose(owner, [ends[k] for ends in each]) for k in range(3))
        return Ends(value, x, reached, np.min([ends.face_on for ends in each], 0)), owner


_point = stage(kind="glue")(orbit_point)


def restored(fit: FitRecord, names: tuple[str, ...], widest: float) -> Likelihood:
    """The problem that a finished fit solved, for further questions about the named quantities."""
    measured = fit.measurements
    position = np.stack([measured.north, measured.east], 1) * np.where(fit.flipped, -1, 1)[:, None]
    data = Data(measured.epoch, position, np.linalg.inv(fit.cov), padded_size(fit.n_obs))
    known = np.asarray(_point(data.middle, fit.best)[0])[:, None]
    survey = data.survey(fit.period_range, tuning(fit.settings.precision), known)
    parallax = fit.settings.parallax or measured.parallax
    likelihood = Likelihood([data.task(fit.period_range)], [survey], fit.settings, parallax, widest)
    if fit.dof <= 0:
        raise InputError("three positions give no confidence regions")
    for name in names:
        if name not in likelihood.rows:
            lost = " (a derived quantity's function is not saved with a result)" * (name in fit.elements)
            raise InputError(f"no quantity {name!r}{lost}: choose from {', '.join(likelihood.rows)}")
    return likelihood
