"""Levels of intervals: from σ to probability, to a threshold on Δχ², and to the key under which they are kept."""

import math
from collections.abc import Iterable

import numpy as np


def level_key(sigma: float) -> str:
    return f"{sigma:g}"


def tail(sigma: float) -> float:
    """The probability that a normal number lies beyond ±σ."""
    return math.erfc(sigma / math.sqrt(2))


def probability(sigma: float) -> float:
    """And that it lies within."""
    return math.erf(sigma / math.sqrt(2))


def probabilities(sigmas: Iterable[float]) -> np.ndarray:
    return np.array([probability(sigma) for sigma in sigmas])


def chi2_tail(chi2: float, dof: int) -> float:
    """The probability of a larger χ². For whole degrees of freedom it is a finite sum, which spares SciPy's import."""
    half = chi2 / 2
    if half <= 0:
        return 1.0
    powers = (dof % 2 / 2 + k for k in range(dof // 2))
    terms = (math.exp(k * math.log(half) - half - math.lgamma(k + 1)) for k in powers)
    return min(math.fsum(terms) + dof % 2 * math.erfc(math.sqrt(half)), 1.0)


def thresholds(sigmas: tuple[float, ...], dof: float | None, parameters: int = 1) -> np.ndarray:
    """Δχ² for each level; from the F distribution if the errors were estimated with `dof` degrees of freedom."""
    if dof is None and parameters == 1:
        return np.square(np.array(sigmas, float))
    from scipy import special

    if dof is None:
        return special.chdtri(parameters, [tail(sigma) for sigma in sigmas])
    return parameters * special.fdtri(parameters, dof, probabilities(sigmas))
