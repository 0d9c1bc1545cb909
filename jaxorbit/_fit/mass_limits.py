"""A star's mass that is a difference of two others may come out negative. Near that bound it is reported as a limit."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxorbit._data.estimates import Intervals
from jaxorbit._fit.estimates import by_level
from jaxorbit._fit.likelihood import Likelihood
from jaxorbit._fit.result import FitRecord
from jaxorbit._numerics.levels import thresholds

FAR_BELOW = 9.0  # Δχ² up to a mass of 0, beyond which a negative one shows a mistake, and is left as it is
_PAIR = ("mass1", "mass2")
_STEPS = 4  # of the secant rule, on ends that are nearly linear in √Δχ²


def _ends(likelihood: Likelihood, name: str, delta: np.ndarray) -> np.ndarray:
    """(levels, 2)."""
    return likelihood.natural(name, likelihood.ends_at(*delta).value[:, likelihood.index(name)])


def _rise_to_zero(likelihood: Likelihood, name: str, best: float, levels: int) -> float:
    """The Δχ² at which the upper end of a negative mass reaches 0."""
    root = FAR_BELOW**0.5
    for _ in range(_STEPS):
        upper = _ends(likelihood, name, np.full(levels, root**2))[0, 1]
        if not best < upper < np.inf:
            break
        root *= best / (best - upper)
    return root**2


def _clipped(intervals: Intervals | None) -> Any:
    return intervals and {
        level: (max(low or 0.0, 0.0), high and max(high, 0.0)) for level, (low, high) in intervals.items()
    }


def with_mass_limits(record: FitRecord, likelihood: Likelihood) -> FitRecord:
    """Levels count from the least χ² that has no negative mass. The orbit's own elements stay as they are."""
    elements, sigmas = dict(record.elements), record.settings.sigmas
    signed = (name for name in _PAIR if likelihood.reported.get(name) == name and name in record.varying)
    for name in signed if record.has_confidence and "mass" in elements else ():
        own, other = elements[name], _PAIR[name == _PAIR[0]]
        if own.best < 0:
            if (rise := _rise_to_zero(likelihood, name, own.best, len(sigmas))) >= FAR_BELOW:
                continue
            delta = rise + thresholds(sigmas, record.error_dof)
            own = replace(own, best=0.0, confidence=by_level(sigmas, _ends(likelihood, name, delta)))
            if other in record.varying:  # it can have no more than the whole
                ends = np.minimum(_ends(likelihood, other, delta), _ends(likelihood, "mass", delta))
                elements[other] = replace(
                    elements[other], best=elements["mass"].best, confidence=by_level(sigmas, ends)
                )
        elements[name] = replace(own, confidence=_clipped(own.confidence), calibrated=_clipped(own.calibrated))
    return replace(record, elements=elements)
