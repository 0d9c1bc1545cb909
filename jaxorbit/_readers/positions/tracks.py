"""Whether labels sort positions into separate tracks on the sky, as the names of different pairs do.

Along one orbit, the rows nearest in time predict a position best, whatever their labels. With several pairs, rows of
a position's own label predict it far better than other rows that are just as near in time. The test needs no
units, no errors and no fit, and a position that is 180° wrong counts as right.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_MOST_ROWS, _MOST_OF_A_LABEL = 400, 100  # the work grows as the square of the rows
_FAR = 0.15  # of the separation: more than instruments differ in scale and north
_WORSE = 3.0  # how many times worse the other labels must predict a position for it to count against them
# The least share of rows that count against, and the least sum of ln(how many times worse) over them.
# The tests measure how seldom one pair reaches these by chance.
_LIKELY, _BEYOND_DOUBT = (0.5, 7.0), (0.75, 20.0)
_MOST_FROM_ONE_ROW = math.log(30)  # so that one mistyped row is not enough
_ROUNDING = 2e-3  # of the separation: no prediction is taken to be better than this


class _Prediction(NamedTuple):
    miss: np.ndarray  # of the better of the nearest row and the line through the nearest two; inf if there is none
    nearest_miss: np.ndarray
    nearest_gap: np.ndarray  # in time
    second_gap: np.ndarray  # inf if all the rows are of one date


def are_separate(
    time: np.ndarray, place: np.ndarray, labels: Sequence[str], within: Sequence[str], beyond_doubt: bool = False
) -> bool:
    """For times in any unit and complex positions. Only rows that agree in `within` are compared."""
    block = np.unique(within, return_inverse=True)[1]
    label = np.unique(block * len(labels) + np.unique(labels, return_inverse=True)[1], return_inverse=True)[1]
    rows = _sample(label, block)
    if not rows.size:
        return False
    time, place, label, block = time[rows], place[rows], label[rows], block[rows]
    gap = abs(time[:, None] - time)
    same = label[:, None] == label
    other = _predict(time, place, ~same & (block[:, None] == block))
    # A label's own rows get no head start: those nearer in time than the others' are left out.
    own = _predict(time, place, same & (gap > 0) & (gap >= other.nearest_gap[:, None]))
    judged = np.isfinite(own.miss) & np.isfinite(other.miss)
    if not judged.any():
        return False
    fair = other.second_gap <= 2 * own.second_gap  # a line is compared only with a line
    own_miss = np.where(fair, own.miss, own.nearest_miss)
    for each in np.unique(label[judged]):  # a row that is predicted well by luck proves nothing
        members = judged & (label == each)
        own_miss[members] = np.maximum(own_miss[members], np.median(own_miss[members]))
    size = abs(place[judged]) + np.finfo(float).tiny
    worse = other.miss[judged] / np.maximum(own_miss[judged], _ROUNDING * size)
    against = (worse > _WORSE) & (other.miss[judged] > _FAR * size)
    evidence = np.minimum(np.log(worse[against]), _MOST_FROM_ONE_ROW).sum()
    share, least = _BEYOND_DOUBT if beyond_doubt else _LIKELY
    return bool(against.mean() >= share and evidence > least)


def _sample(label: np.ndarray, block: np.ndarray) -> np.ndarray:
    """Rows of the commonest labels, from blocks that have several labels."""
    counts = np.bincount(label)
    block_of = block[np.unique(label, return_index=True)[1]]
    shared = np.flatnonzero(np.bincount(block_of)[block_of] > 1)
    if not shared.size or counts[shared].max() < 2:
        return np.array([], int)
    rows: list[int] = []
    for each in shared[np.argsort(-counts[shared], kind="stable")]:
        rows += np.flatnonzero(label == each)[:: math.ceil(counts[each] / _MOST_OF_A_LABEL)].tolist()
        if len(rows) >= _MOST_ROWS:
            break
    return np.array(rows)


def _predict(time: np.ndarray, place: np.ndarray, allowed: np.ndarray) -> _Prediction:
    """Each position from the rows that `allowed` (N, N) marks for it."""
    rows = np.arange(len(time))
    gap = np.where(allowed, abs(time[:, None] - time), np.inf)
    first = gap.argmin(axis=1)
    later_gap = np.where(time != time[first, None], gap, np.inf)
    second = later_gap.argmin(axis=1)
    nearest_gap, second_gap = gap[rows, first], later_gap[rows, second]
    a, b = (np.where((place[k] * place.conj()).real < 0, -place[k], place[k]) for k in (first, second))
    has_line = np.isfinite(second_gap)
    fraction = np.where(has_line, time - time[first], 0) / np.where(has_line, time[second] - time[first], 1)
    nearest_miss = np.where(np.isfinite(nearest_gap), abs(place - a), np.inf)
    miss = np.where(has_line, np.minimum(nearest_miss, abs(place - a - fraction * (b - a))), nearest_miss)
    return _Prediction(miss, nearest_miss, nearest_gap, second_gap)
