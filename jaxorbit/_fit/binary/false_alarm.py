"""The chance that noise alone, with no orbit, would gain as much χ² anywhere in the search.

The real velocities and simulated noise go through one and the same short search, so the test is exact whatever that
search misses. Where the errors were estimated, the gain counts as a share of the χ² with no orbit.
"""

import math

import numpy as np

from jaxorbit._fit.binary.setup import Setup, unconstrained, velocities_of
from jaxorbit._models.keplerian import PERIOD
from jaxorbit._models.problem import Limits, Problem
from jaxorbit._numerics.lanes import to_host
from jaxorbit._numerics.levels import chi2_tail
from jaxorbit._search.noise import greatest_gains
from jaxorbit._search.sweep import CELLS, MOST_BLOCKS, STEPS

NO_SIGNAL = 0.01

_BEYOND_DOUBT = 1e-9  # a bound below this is reported as it is, with no simulation
_SETS, _MOST_BATCHES = 63, 16  # of noise, at a time
_ENOUGH = 20  # sets that gain as much: the chance is then known to a fifth of itself (Besag and Clifford's rule)
_FEWEST_COUNTED, _TAIL = 3, 16  # with fewer such sets, the chance is continued from the tail of this many
_SURELY_SMALL = 1e-4  # a continued chance that more sets would not lift near NO_SIGNAL
_FEW_BLOCKS = 1 << 14  # a search within this many gets a smaller program


def _blocks(problem: Problem, band: Limits) -> float:
    fastest, slowest = (math.exp(-limit[PERIOD, 0]) for limit in band)
    return math.ceil((fastest - slowest) * float(problem.baseline))


def chi2_at_rest(problem: Problem) -> float:
    spectra, positions = to_host(problem.data)
    values = (spectra.rv * spectra.inverse_error)[:, 0]
    taken = 0.0 if problem.fixed is None else np.asarray(problem.fixed.basis)[-len(values) :].T @ values
    total = values @ values - np.sum(np.square(taken))
    if positions is not None:
        _, north, east, north_weight, east_weight, cross_weight = positions
        total += (north_weight * north**2 + 2 * cross_weight * north * east + east_weight * east**2).sum()
    return float(total)


def bound(setup: Setup, problem: Problem, band: Limits, least: float, is_scaled: bool) -> float:
    """From above: the number of cells in the search, times the chance for a model that is linear in every element."""
    elements, null = setup.model.node_size + setup.model.linear_size, chi2_at_rest(problem)
    if is_scaled:
        from scipy import special

        dof = setup.dof - setup.constraints
        each = special.betainc(dof / 2, elements / 2, min(least / null, 1)) if dof > 0 and null > 0 else 1.0
    else:
        each = chi2_tail(null - least, elements)
    return float(each * max(_blocks(problem, band), 1) * STEPS * CELLS)


def _chance(real: float, noise: np.ndarray) -> float:
    above = int((noise >= real).sum())
    if above >= _FEWEST_COUNTED:
        return (above + 1) / (len(noise) + 1)
    edge, *tail = np.sort(noise)[-_TAIL - 1 :]
    continued = _TAIL / len(noise) * math.exp(-(real - edge) / max(np.mean(tail) - edge, 1e-12))
    return min(continued, (above + 1) / (len(noise) + 1))


def simulated(setup: Setup, problem: Problem, band: Limits, is_scaled: bool) -> float:
    """For the velocities by themselves."""
    rng, count, noise = np.random.default_rng([setup.settings.seed, 2]), len(velocities_of(setup.measured)), []
    capacity = _FEW_BLOCKS if _blocks(problem, band) <= _FEW_BLOCKS else MOST_BLOCKS
    for batch in range(_MOST_BATCHES):
        normal = np.pad(rng.standard_normal((count, _SETS)), ((0, setup.size - count), (0, 0)))
        gain, null = to_host(greatest_gains(unconstrained(problem), band, normal, setup.searcher.tuning, capacity))
        # On this scale the tail is near an exponential in both cases.
        real, *sets = -np.log1p(-np.minimum(gain / np.maximum(null, 1e-300), 1 - 1e-9)) if is_scaled else gain
        noise += sets
        chance = _chance(real, np.array(noise))
        if sum(x >= real for x in noise) >= _ENOUGH or (batch and chance < _SURELY_SMALL):
            break
    return float(chance)


def false_alarm(setup: Setup, problem: Problem, band: Limits, least: float, is_scaled: bool) -> float:
    """`least` is the χ² of the best orbit with the errors of `problem`, or any higher number."""
    most = bound(setup, problem, band, least, is_scaled)
    return most if most < _BEYOND_DOUBT else min(simulated(setup, problem, band, is_scaled), most)
