"""The chance that noise alone, with no orbit, would gain as much χ² anywhere in the search.

The real measures and simulated noise go through one and the same short search, so the test is exact whatever that
search misses. Where the errors were estimated, the gain counts as a share of the χ² with no orbit.
"""

import hashlib
import math

import numpy as np

from jaxorbit._data.measurements import Scans, velocities_of
from jaxorbit._engine.model import Problem
from jaxorbit._engine.terms import Limits
from jaxorbit._fit.system.swept import SweptSystem
from jaxorbit._numerics.lanes import TINY, to_host
from jaxorbit._numerics.levels import chi2_tail
from jaxorbit._orbits.keplerian import PERIOD, Period
from jaxorbit._orbits.models.swept import Swept
from jaxorbit._orbits.search.noise import ENOUGH, MOST_BATCHES, SETS, NoiseGains, circular_gains, greatest_gains
from jaxorbit._orbits.search.sweep import CELLS, MOST_BLOCKS, STEPS

NO_SIGNAL = 0.01
BEYOND_DOUBT = 1e-9  # a bound below this is reported as it is, with no simulation

_FEWEST_COUNTED, _TAIL = 3, 16  # with fewer such sets, the chance is continued from the tail of this many
_SURELY_SMALL = 1e-4  # a continued chance that more sets would not lift near NO_SIGNAL
_FEW_BLOCKS = 1 << 14  # a search within this many gets a smaller program


def periods_of(band: Limits) -> Period:
    return math.exp(band.lower[PERIOD, 0]), math.exp(band.upper[PERIOD, 0])


def _blocks(baseline: float, period: Period) -> float:
    return math.ceil((1 / period[0] - 1 / period[1]) * baseline)


def chi2_at_rest(problem: Problem) -> float:
    values = np.concatenate(
        [*(block.measured()[:, 0] for block in to_host(problem.data)), np.zeros(problem.restraint_size)]
    )
    if (fixed := problem.whole.fixed) is not None:
        basis = np.asarray(fixed.basis)
        values = values - basis @ (basis.T @ values)
    return float(values @ values)


def bound(model: Swept, baseline: float, period: Period, null: float, least: float, dof: int | None) -> float:
    """From above: the number of cells in the search, times the chance for a model that is linear in every element.

    `dof` is that of the orbit, where the errors were estimated.
    """
    elements = model.node_size + model.linear_size
    if dof is not None:
        from scipy import special

        each = special.betainc(dof / 2, elements / 2, min(least / null, 1)) if dof > 0 and null > 0 else 1.0
    else:
        each = chi2_tail(max(null - least, 0), elements)
    return float(each * max(_blocks(baseline, period), 1) * STEPS * CELLS)


def _scores(gain: np.ndarray, null: np.ndarray, is_scaled: bool) -> np.ndarray:
    """On this scale the tail is near an exponential in both cases."""
    return -np.log1p(-np.minimum(gain / np.maximum(null, TINY), 1 - 1e-9)) if is_scaled else gain.astype(float)


def _chance(real: float, noise: np.ndarray) -> float:
    above = int((noise >= real).sum())
    if above >= _FEWEST_COUNTED:
        return (above + 1) / (len(noise) + 1)
    edge, *tail = np.sort(noise)[-_TAIL - 1 :]
    continued = _TAIL / len(noise) * math.exp(-(real - edge) / max(np.mean(tail) - edge, 1e-12))
    return min(continued, (above + 1) / (len(noise) + 1))


def simulated(system: SweptSystem, problem: Problem, band: Limits, is_scaled: bool) -> float:
    """For the velocities by themselves."""
    rng, count, noise = np.random.default_rng([system.settings.seed, 2]), len(velocities_of(system.measured)), []
    capacity = _FEW_BLOCKS if _blocks(float(problem.baseline), periods_of(band)) <= _FEW_BLOCKS else MOST_BLOCKS
    for batch in range(MOST_BATCHES):
        normal = np.pad(rng.standard_normal((count, SETS)), ((0, system.sizes[-1] - count), (0, 0)))
        gain, null = to_host(greatest_gains(problem.whole.of_the_data, band, normal, system.tuning, capacity))
        real, *sets = _scores(gain, null, is_scaled)
        noise += sets
        chance = _chance(real, np.array(noise))
        if sum(x >= real for x in noise) >= ENOUGH or (batch and chance < _SURELY_SMALL):
            break
    return float(chance)


def noise_key(scans: Scans, seed: int) -> np.ndarray:
    """Key data for `circular_gains`. Each source of a catalogue gets noise of its own, wherever it stands in a file."""
    content = seed.to_bytes(8) + scans.abscissa.astype("<f4").tobytes()
    return np.frombuffer(hashlib.blake2b(content, digest_size=8).digest(), "<u4")


def of_scans(found: NoiseGains, is_scaled: bool) -> float:
    """From what `circular_gains` gave, on the host."""
    gain, null = (np.asarray(x)[: int(found.batches)] for x in (found.gain, found.null))
    scores = _scores(gain, null, is_scaled)
    return float(_chance(scores[0, 0], scores[:, 1:].ravel()))


def false_alarm(system: SweptSystem, problem: Problem, band: Limits, least: float, is_scaled: bool) -> float:
    """`least` is the χ² of the best orbit with the errors of `problem`, or any higher number."""
    dof = system.dof - system.constraints if is_scaled else None
    most = bound(system.model, float(problem.baseline), periods_of(band), chi2_at_rest(problem), least, dof)
    if most < BEYOND_DOUBT:
        return most
    if (scans := system.measured.scans) is None:
        return min(simulated(system, problem, band, is_scaled), most)
    found = circular_gains(problem.whole.of_the_data, band, noise_key(scans, system.settings.seed), is_scaled)
    return min(of_scans(found, is_scaled), most)
