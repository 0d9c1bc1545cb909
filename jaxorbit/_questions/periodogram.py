"""χ̂² against the period, for a finished fit with velocities or scans."""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.scan import in_slabs
from jaxorbit._fit.false_alarm import chi2_at_rest
from jaxorbit._fit.result import FitRecord
from jaxorbit._numerics.device import Tuning, float64
from jaxorbit._numerics.lanes import add_all
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.models.swept import swept
from jaxorbit._orbits.search.sweep import CELLS, STEPS, Cells, phasors, rows_of

_POINTS = 2048  # even in ln P. Each stands for the best frequency in its range
_AT_ONCE = 1 << 16  # frequencies
_LONGEST = 10.0  # baselines: beyond this the curve is flat


class Periodogram(NamedTuple):
    """With the errors that the intervals use, and without anything that is known from elsewhere."""

    period: np.ndarray
    circular: np.ndarray
    eccentric: np.ndarray
    at_rest: float


@stage("eccentric", "tuning", kind="scan")
def _gains(problem: Problem, frequency: Array, eccentric: bool, tuning: Tuning) -> Array:
    series = swept(problem).series(problem)
    size = tuning.slab // rows_of(series)

    def circular(some: Array) -> Array:
        return add_all(each.gain(each.sums(phasors(each.epoch, some)))[0] for each in series)

    if not eccentric:
        return in_slabs(circular, (frequency,), size)
    cells = Cells.of(series, problem.limits)
    return in_slabs(lambda some: cells.gain(series, some)[0].max(1), (frequency,), size // CELLS)


def periodogram(fit: FitRecord) -> Periodogram:
    system, baseline = fit._system, np.ptp(fit.measurements.every_epoch)
    shortest, longest = fit.period_range
    longest = min(longest, max(_LONGEST * baseline, 2 * fit.best.P, 2 * shortest))
    edges = np.geomspace(1 / longest, 1 / shortest, _POINTS + 1)
    frequency = np.union1d(edges[:-1], np.arange(edges[0], edges[-1], 1 / (STEPS * baseline)))
    with float64():
        problem, scan = system.problem(fit.adopted, fit.period_range).whole.of_the_data, system.tuning
        padded = np.pad(frequency, (0, -len(frequency) % _AT_ONCE), "edge").reshape(-1, _AT_ONCE)
        gain = np.concatenate([_gains(problem, some, False, scan) for some in padded])[: len(frequency)]
        starts = np.searchsorted(frequency, edges[:-1])
        best = np.array([start + part.argmax() for start, part in zip(starts, np.split(gain, starts[1:]), strict=True)])
        eccentric = np.maximum(_gains(problem, frequency[best], True, scan), gain[best])
        at_rest = chi2_at_rest(problem)
    # The scan's sums are in float32, and a floor keeps their rounding from passing for a better fit.
    floor = min(fit.chi2_min / fit.error_scale**2, at_rest) * (not fit.settings.known)
    circular, eccentric = (np.maximum(at_rest - x.astype(float), floor)[::-1] for x in (gain[best], eccentric))
    return Periodogram(1 / frequency[best][::-1], circular, eccentric, at_rest)
