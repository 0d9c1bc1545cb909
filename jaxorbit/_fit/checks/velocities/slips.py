"""Slips that a misfit points to: swapped stars, a wrong sign or unit, and single wild rows.

A slip drags the orbit with it, so each is judged by undoing it and searching again.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple, cast

import numpy as np

from jaxorbit._blocks.velocities import curves
from jaxorbit._data.measurements import Measurements, Velocities, velocities_of
from jaxorbit._fit.checks.bare_numbers import wrong_units
from jaxorbit._fit.checks.case import POOR_P, Case, is_poor, once
from jaxorbit._fit.errors import swaps
from jaxorbit._fit.likelihood import best_on_host
from jaxorbit._fit.pipeline import Solved
from jaxorbit._fit.result import FitRecord
from jaxorbit._fit.system.swept import SweptSystem
from jaxorbit._numerics.levels import chi2_tail
from jaxorbit._orbits.binary_elements import BinaryElements

_MENDS, LEAST_FALL = 0.3, 25.0  # undoing a slip leaves less than this share of χ², and lowers it by this much
_MENDS_ELSEWHERE = 0.05  # the same share, if the period changes
_ROUGH = 0.15  # of the velocities' own spread: residuals beyond this may be a slip that a jitter has covered
_MOST_SETS = 6
_MOST_REVOLUTIONS = 20_000  # over the data: swaps that nobody asked about are worth a few seconds at most
SWITCHED_OFF = 1e6  # times its error, for a row that is left out
_PLAINLY = 9.0  # times the mean χ² of a row: the gain from a swap that is beyond doubt
_UNIT_SLIP = 100.0  # a set whose spread is this many times another's may be in m/s where that is in km/s


class Slip(NamedTuple):
    kind: str  # "swap", "sign", "unit" or "row"
    rows: np.ndarray  # from 0
    chi2: float  # once it is undone, with the errors that the intervals use
    orbit: BinaryElements
    name: str = ""  # of the set that those rows make up


def _refitted(solved: Solved, data: Measurements, own: Velocities) -> tuple[float, BinaryElements]:
    found = solved.system.search(replace(data, velocities=own), solved.record.period_range)
    best = best_on_host(found.problem, found.survey)
    return float(best.chi2), best.elements


def _swaps(solved: Solved, data: Measurements) -> Iterator[Slip]:
    shortest, longest = solved.record.period_range
    shortest = max(shortest, min(np.ptp(data.every_epoch) / _MOST_REVOLUTIONS, solved.record.best.P))
    best = swaps.assignments(cast(SweptSystem, solved.system), data, (shortest, longest))[0]
    # At a conjunction either star will do, and neither is blamed.
    is_plain = best.gain > _PLAINLY * best.chi2 / len(best.gain)
    yield Slip("swap", np.flatnonzero(is_plain & best.swapped), best.chi2, best.orbit)


def _sets(own: Velocities) -> dict[str, np.ndarray]:
    """Each group, and the companion's velocities where there are both stars'."""
    sets = {f"the group {name!r}": own.group == name for name in own.groups[:_MOST_SETS]} if own.groups[1:] else {}
    return sets | ({"the companion": own.star == 2} if len(own.stars) == 2 else {})


def _of_sets(solved: Solved, data: Measurements) -> Iterator[Slip]:
    own = velocities_of(data)
    for name, rows in _sets(own).items():
        changes = {"sign": replace(own, rv=np.where(rows, -own.rv, own.rv))}
        if len(own.stars) == 2 and len(set(own.star[rows])) == 2:
            changes["swap"] = swaps.exchanged(own, rows)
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
        without = replace(own, error=np.where(np.arange(len(own)) == row, SWITCHED_OFF, 1) * own.error)
        yield Slip("row", np.array([row]), *_refitted(solved, data, without))


def is_mostly_scatter(fit: FitRecord) -> bool:
    """Whether estimated errors have grown to a good part of the motion, and so may hide a slip."""
    assert fit.velocity_fit is not None
    own = velocities_of(fit.measurements)
    spread, stated = np.std(own.rv - curves.systemic(fit.best, fit.measurements)), np.nan_to_num(own.error)
    return fit.error_dof is not None and np.mean(fit.velocity_fit.residuals**2 - stated**2) > (_ROUGH * spread) ** 2


@once
def slip_of(case: Case) -> Slip | None:
    """The first that mends the fit, if any does. A whole set is tried before single rows."""
    solved, fit, least, data = case.solved, case.fit, case.solved.likelihood.least, case.fit.adopted
    if fit.settings.companions is not None:  # each trial of a slip would be a search for them all
        return None
    if not (fit.velocity_fit and fit.has_confidence and (is_poor(fit) or is_mostly_scatter(fit))) or wrong_units(case):
        return None
    kinds = (_of_sets, *[_swaps] * (solved.system.model.is_double and not fit.settings.swaps), _wild_row)
    fall, best = LEAST_FALL if fit.error_dof is None else min(LEAST_FALL, least / 2), None
    for slip in (slip for kind in kinds for slip in kind(solved, data) if len(slip.rows) and slip.chi2 < least - fall):
        if is_poor(fit) and chi2_tail(slip.chi2 * fit.error_scale**2, max(fit.dof - 1, 1)) > POOR_P:
            return slip
        # Another of very many periods may gain a good deal by chance, so short of a good fit it must gain nearly all.
        moved = abs(1 / slip.orbit.P - 1 / fit.best.P) * np.ptp(data.every_epoch) > 1
        if slip.chi2 < least * (_MENDS_ELSEWHERE if moved else _MENDS) and (best is None or slip.chi2 < best.chi2 - 1):
            best = slip
    return best


def explained_by_swaps(case: Case) -> bool:
    """Swapped stars can give any absurd orbit."""
    return (slip := slip_of(case)) is not None and slip.kind == "swap"
