"""Profile curves and two-dimensional confidence regions of a finished fit."""

from typing import NamedTuple

import numpy as np

from jaxorbit._data.estimates import Estimate
from jaxorbit._errors import InputError
from jaxorbit._fit import curves
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.result import FitRecord
from jaxorbit._numerics.device import float64
from jaxorbit._numerics.levels import thresholds
from jaxorbit._options.settings import HIGHEST_SIGMA
from jaxorbit._orbits.several.elements import letter_of, own_name
from jaxorbit._questions.restored import restored

CURVE_SIGMA = 3.0  # a curve spans at least this interval


class Profile(NamedTuple):
    """The least χ² at each value of a quantity, above the minimum, with the errors that the intervals use."""

    value: np.ndarray
    delta_chi2: np.ndarray


class Region(NamedTuple):
    """The outline of a joint confidence region, as a closed polygon. It bridges any gap between modes."""

    x: np.ndarray
    y: np.ndarray
    delta_chi2: float
    closed: bool  # False where the limit of the search, not the data, ends the region


def _across_interval(fit: FitRecord, likelihood: Likelihood, name: str) -> np.ndarray:
    """Even steps, and each mode's own value so that no narrow dip is missed."""
    low, high = curves.outer_ends(likelihood).reached[0, likelihood.index(name)]
    letter, best = letter_of(name), fit.elements[name].best
    orbits = (getattr(mode.elements, letter) if letter else mode.elements for mode in fit.modes)
    marks = np.array([x if isinstance(x := getattr(orbit, own_name(name), None), float) else best for orbit in orbits])
    marks = np.clip(likelihood.internal(name, marks), low, high)
    return np.sort(np.concatenate([np.linspace(low, high, curves.POINTS - len(marks)), marks]))


def _towards_open_ends(estimate: Estimate, values: np.ndarray) -> np.ndarray:
    """Whether each value lies beyond every numbered end, on a side where an interval is open."""
    flag = np.zeros(len(values), bool)
    for sign, ends in zip((-1, 1), zip(*estimate.confidence.values(), strict=True), strict=True):
        if None in ends:
            flag |= sign * values > max(sign * end for end in (estimate.best, *ends) if end is not None)
    return flag


def profile(fit: FitRecord, name: str, values: np.ndarray | None = None) -> Profile:
    with float64():
        widest = float(thresholds((max(CURVE_SIGMA, *fit.settings.sigmas),), fit.error_dof)[0])
        likelihood = restored(fit, (name,), widest)
        if values is None:
            targets = _across_interval(fit, likelihood, name)
        else:
            with np.errstate(all="ignore"):
                targets = likelihood.internal(name, np.atleast_1d(np.asarray(values, float)))
            if targets.ndim != 1 or not np.isfinite(targets).all():
                raise InputError(f"values must be a list of finite numbers that {name} can take")
        values = likelihood.natural(name, targets)
        finite = likelihood.reported[name] in likelihood.problems[0].model.finite
        unbounded = _towards_open_ends(fit.elements[name], values) & (not finite)
        ends = likelihood.ends_at(*thresholds(fit.settings.sigmas, fit.error_dof))
        return Profile(values, curves.profile(likelihood, name, targets, ends, unbounded))


def region(fit: FitRecord, x_name: str, y_name: str, sigma: float = 1.0) -> Region:
    if x_name == y_name or not 0 < sigma <= HIGHEST_SIGMA:
        raise InputError(f"a region needs two different quantities, and a level between 0 and {HIGHEST_SIGMA}σ")
    with float64():
        delta = float(thresholds((sigma,), fit.error_dof, parameters=2)[0])
        likelihood = restored(fit, (x_name, y_name), delta)
        (x, y), closed = curves.outline(likelihood, x_name, y_name)
        return Region(likelihood.natural(x_name, x), likelihood.natural(y_name, y), delta, closed)
