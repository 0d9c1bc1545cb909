"""The period of a double-lined pair whose stars may be swapped on any date.

The gap between the two velocities is K |cos(f + ω) + e cos ω| whichever is whose. Their mean is γ plus a multiple
of the same curve with its sign, and no swap changes it. Both are matched to a bank of curves at every frequency,
and the best matches are then refined. This is a small search on the host, with no program to compile.
"""

from typing import NamedTuple

import numpy as np

_BINS = 48  # of phase
_STEPS = 12  # frequencies for each revolution over the data
_SHAPES = ((0.0, 1), (0.15, 4), (0.3, 6), (0.45, 8), (0.6, 8), (0.75, 8))  # e, and how many ω in half a turn
_AT_ONCE = 2048  # frequencies
_REFINED, _ITERATIONS = (1200, 100), (8, 30)  # starts in each round, and its steps
_MOST_NUMBERS = 50_000  # starts times dates: with many dates, few periods come near the best
_HIGHEST_E = 0.97
_NUDGE = 1e-6  # for the slopes


class Pairs(NamedTuple):
    """The dates on which both stars were measured."""

    time: np.ndarray  # years from the middle of the data
    gap: np.ndarray  # the second star's velocity less the first's, as given
    mean: np.ndarray
    error: np.ndarray  # of the gap. That of the mean is half as large
    group: np.ndarray  # (dates, groups) bool


class Match(NamedTuple):
    frequency: np.ndarray  # (matches,) a year
    curve: np.ndarray  # (matches, dates): the gap that each expects, but for a sign that is common to all dates
    chi2: np.ndarray


def _curves(phase: np.ndarray, e: np.ndarray, omega: np.ndarray) -> np.ndarray:
    mean = 2 * np.pi * (phase - np.round(phase))
    anomaly = mean + 0.85 * e * np.sign(mean)  # Danby's start, from which Newton's steps converge for any e
    for _ in range(6):
        anomaly -= (anomaly - e * np.sin(anomaly) - mean) / (1 - e * np.cos(anomaly))
    cos, root = np.cos(anomaly), np.sqrt(1 - e * e)
    return root * (root * cos * np.cos(omega) - np.sin(anomaly) * np.sin(omega)) / (1 - e * cos)


def _bank() -> tuple[np.ndarray, np.ndarray]:
    """The phase of periastron, e and ω of each curve (3, curves), and its values (bins, curves)."""
    shapes = [(e, np.pi * k / count) for e, count in _SHAPES for k in range(count)]
    phases = np.arange(_BINS) / _BINS
    cells = np.array([(phase, e, omega) for e, omega in shapes for phase in phases]).T
    return cells, _curves(phases[:, None] + 0.5 / _BINS - cells[0], *cells[1:]).astype(np.float32)


def _about_gammas(values: np.ndarray, pairs: Pairs) -> np.ndarray:
    """Less each group's weighted mean, on the last axis."""
    weight = pairs.group / pairs.error[:, None] ** 2
    return values - (values @ (weight / weight.sum(0))) @ pairs.group.T


def _scan(pairs: Pairs, frequencies: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each frequency, the greatest gain in χ² and its curve's place in the bank (3, frequencies)."""
    (cells, bank), weight = _bank(), pairs.error**-2 / (pairs.error**-2).sum()
    size, square = np.abs(bank), bank**2
    terms = weight * np.array([np.abs(pairs.gap), 2 * _about_gammas(pairs.mean, pairs), np.ones_like(weight)])
    gains, best = [], []
    for some in np.split(frequencies, np.arange(_AT_ONCE, len(frequencies), _AT_ONCE)):
        bins = (np.outer(some, pairs.time) % 1 * _BINS).astype(int) % _BINS + _BINS * np.arange(len(some))[:, None]
        gap, mean, count = (
            np.bincount(bins.ravel(), np.tile(x, len(some)), _BINS * len(some)).reshape(-1, _BINS).astype(np.float32)
            for x in terms
        )
        norm = count @ square + 1e-6
        gain = (gap @ size) ** 2 / norm + (mean @ bank) ** 2 / np.maximum(norm - (count @ bank) ** 2, 0.05 * norm)
        gains.append(gain.max(1))
        best.append(gain.argmax(1))
    return np.concatenate(gains), cells[:, np.concatenate(best)]


def _misses(pairs: Pairs, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The residuals over their errors, and the curves with their K.

    `x` is (4, ...): the frequency, the mean longitude at time 0 in turns, and e cos ω and e sin ω.
    """
    frequency, longitude, along, across = x[..., None]
    e, omega = np.minimum(np.hypot(along, across), _HIGHEST_E), np.arctan2(across, along)
    curve = _curves(frequency * pairs.time + longitude - omega / (2 * np.pi), e, omega)

    def fitted(column: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column, values = column / pairs.error, values / pairs.error
        amount = (column @ values / ((column * column).sum(-1) + 1e-30))[..., None]
        return values - amount * column, amount

    of_gap, K = fitted(np.abs(curve), np.abs(pairs.gap))
    of_mean, _ = fitted(_about_gammas(curve, pairs), 2 * _about_gammas(pairs.mean, pairs))
    return np.concatenate([of_gap, of_mean], -1), K * curve


def _refined(pairs: Pairs, x: np.ndarray, iterations: int) -> tuple[np.ndarray, np.ndarray]:
    """By Levenberg and Marquardt's method, all the starts at once. With their χ²."""
    scale = np.array([1 / np.ptp(pairs.time), 1, 1, 1])
    miss, damping = _misses(pairs, x)[0], np.full(x.shape[1], 1e-2)
    for _ in range(iterations):
        nudged = _misses(pairs, x[:, None] + _NUDGE * np.diag(scale)[..., None])[0]
        slopes = ((nudged - miss) / _NUDGE).swapaxes(0, 1)
        normal = slopes @ slopes.swapaxes(1, 2)
        normal += (damping[:, None] * np.einsum("lii->li", normal) + 1e-9)[..., None] * np.eye(len(x))
        trial = x - scale[:, None] * np.linalg.solve(normal, slopes @ miss[..., None])[..., 0].T
        trial_miss = _misses(pairs, trial)[0]
        better = (trial_miss**2).sum(1) < (miss**2).sum(1)
        x, miss = np.where(better, trial, x), np.where(better[:, None], trial_miss, miss)
        damping *= np.where(better, 0.2, 8.0)
    return x, (miss**2).sum(1)


def matches(pairs: Pairs, period: tuple[float, float]) -> Match:
    """The best first."""
    lowest, highest = 1 / period[1], 1 / period[0]
    frequencies = np.linspace(lowest, highest, int(_STEPS * np.ptp(pairs.time) * (highest - lowest)) + _STEPS)
    gain, (phase, e, omega) = _scan(pairs, frequencies)
    x = np.array([frequencies, omega / (2 * np.pi) - phase, e * np.cos(omega), e * np.sin(omega)])
    chi2 = -gain
    for count, iterations in zip(_REFINED, _ITERATIONS, strict=True):
        x, chi2 = _refined(
            pairs, x[:, np.argsort(chi2)[: min(count, _MOST_NUMBERS // len(pairs.time) + 10)]], iterations
        )
    order = np.argsort(np.where((lowest <= x[0]) & (x[0] <= highest), chi2, np.inf))
    return Match(np.clip(x[0, order], lowest, highest), _misses(pairs, x[:, order])[1], chi2[order])
