"""Slips in velocities that a misfit points to: swapped stars, a wrong sign or unit, and single wild rows.

A slip drags the orbit with it, so each is judged by undoing it and searching again.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, Velocities
from jaxorbit._fit.binary import curves
from jaxorbit._fit.binary.pipeline import Solved
from jaxorbit._fit.binary.searching import search
from jaxorbit._fit.binary.setup import velocities_of
from jaxorbit._fit.likelihood import best_on_host
from jaxorbit._fit.review.findings import is_poor
from jaxorbit._fit.review.suspects import POOR_P
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._numerics.levels import chi2_tail

_MENDS, _LEAST_FALL = 0.3, 25.0  # undoing a slip leaves less than this share of χ², and lowers it by this much
_ROUGH = 0.15  # of the velocities' own spread: residuals beyond this may be a slip that a jitter has covered
_MOST_SETS, _SWAPPING_ROUNDS = 6, 4
_SWITCHED_OFF = 1e6  # times its error, for a row that is left out
_STANDS_OUT = 4.0  # in χ², by which a row fits the other star better
_UNIT_SLIP = 100.0  # a set whose spread is this many times another's may be in m/s where that is in km/s


class Slip(NamedTuple):
    kind: str  # "swap", "sign", "unit" or "row"
    rows: np.ndarray  # from 0
    chi2: float  # once it is undone, with the errors that the intervals use
    orbit: BinaryElements
    name: str = ""  # of the set that those rows make up


def _refitted(solved: Solved, data: Measurements, own: Velocities) -> tuple[float, BinaryElements]:
    found = search(solved.setup, replace(data, velocities=own), solved.record.period_range)
    best = best_on_host(found.problem, found.survey)
    return float(best.chi2), best.elements


def _swapped(own: Velocities, flag: np.ndarray) -> Velocities:
    return replace(own, star=np.where(flag, 3 - own.star, own.star))


def _swaps(solved: Solved, data: Measurements) -> Iterator[Slip]:
    """Rows that lie nearer the other star's curve. Swapping those brings the orbit closer, and so shows more."""
    own, orbit = velocities_of(data), solved.record.best
    flag = np.zeros(len(own), bool)
    for _ in range(_SWAPPING_ROUNDS):
        each = (replace(data, velocities=_swapped(own, np.full(len(own), x))) for x in (False, True))
        as_given, other = (((own.rv - curves.computed(orbit, x)) / own.error) ** 2 for x in each)
        if ((other < as_given) == flag).all():
            return
        flag = other < as_given
        chi2, orbit = _refitted(solved, data, _swapped(own, flag))
        plain = flag & (as_given > other + _STANDS_OUT)  # at a conjunction either star will do
        yield Slip("swap", np.flatnonzero(plain if 2 * flag.sum() <= len(own) else ~flag), chi2, orbit)


def _sets(own: Velocities) -> dict[str, np.ndarray]:
    """Each group, and the companion's velocities where there are both stars'."""
    sets = {f"the group {name!r}": own.group == name for name in own.groups[:_MOST_SETS]} if own.groups[1:] else {}
    return sets | ({"the companion": own.star == 2} if len(own.stars) == 2 else {})


def _of_sets(solved: Solved, data: Measurements) -> Iterator[Slip]:
    own = velocities_of(data)
    for name, rows in _sets(own).items():
        changes = {"sign": replace(own, rv=np.where(rows, -own.rv, own.rv))}
        if len(own.stars) == 2 and len(set(own.star[rows])) == 2:
            changes["swap"] = _swapped(own, rows)
        if np.ptp(own.rv[rows]) > _UNIT_SLIP * np.ptp(own.rv[~rows]) > 0:
            changes["unit"] = replace(own, rv=np.where(rows, 1e-3 * own.rv, own.rv))
        for kind, changed in changes.items():
            yield Slip(kind, np.flatnonzero(rows), *_refitted(solved, data, changed), name)


def _wild_row(solved: Solved, data: Measurements) -> Iterator[Slip]:
    """The row with the largest residual, and the one farthest from the rest, through which an orbit may have passed."""
    own, fit = velocities_of(data), solved.record.velocity_fit
    assert fit is not None
    centred = own.rv - np.array([np.median(own.rv[own.group == name]) for name in own.group])
    for row in {int(np.abs(fit.residuals / own.error).argmax()), int(np.abs(centred).argmax())}:
        without = replace(own, error=np.where(np.arange(len(own)) == row, _SWITCHED_OFF, 1) * own.error)
        yield Slip("row", np.array([row]), *_refitted(solved, data, without))


def find(solved: Solved) -> Slip | None:
    """The one that mends the fit best, if any does."""
    fit, least = solved.record, solved.likelihood.least
    data, found = fit.adopted, fit.velocity_fit
    own = velocities_of(data)
    assert found is not None
    spread = np.std(own.rv - curves.systemic(fit.best, data))
    is_covered = fit.error_dof is not None and np.std(found.residuals) > _ROUGH * spread
    if not (is_poor(fit) or is_covered) or not fit.has_confidence:
        return None
    slips = [*_of_sets(solved, data), *(_swaps(solved, data) if len(own.stars) == 2 else ())]
    if not any(slip.chi2 < _MENDS * least for slip in slips):
        slips = list(_wild_row(solved, data))

    def mends(slip: Slip) -> bool:
        is_good = is_poor(fit) and chi2_tail(slip.chi2 * fit.error_scale**2, max(fit.dof - 1, 1)) > POOR_P
        fall = _LEAST_FALL if fit.error_dof is None else min(_LEAST_FALL, least / 2)
        return len(slip.rows) > 0 and (is_good or slip.chi2 < _MENDS * least) and slip.chi2 < least - fall

    return min(filter(mends, slips), key=lambda slip: slip.chi2, default=None)
