"""Slips that a misfit points to: swapped stars, a wrong sign or unit, and single wild rows.

A slip drags the orbit with it, so each is judged by undoing it and searching again.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, Velocities, velocities_of
from jaxorbit._fit.binary import curves, single_star
from jaxorbit._fit.binary.pipeline import Solved
from jaxorbit._fit.binary.searching import search
from jaxorbit._fit.likelihood import best_on_host, least_chi2, minima_of
from jaxorbit._fit.result import FitRecord
from jaxorbit._fit.review.findings import is_poor
from jaxorbit._fit.review.suspects import POOR_P
from jaxorbit._fit.searcher import Period
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._numerics.levels import chi2_tail

_MENDS, _LEAST_FALL = 0.3, 25.0  # undoing a slip leaves less than this share of χ², and lowers it by this much
_MENDS_ELSEWHERE = 0.05  # the same share, if the period changes
_ROUGH = 0.15  # of the velocities' own spread: residuals beyond this may be a slip that a jitter has covered
_MOST_SETS, _GUESSES, _SWAPPING_ROUNDS = 6, 3, 3
_FEWEST_PAIRS, _MOST_GAMMAS = 5, 40  # dates with both stars; and the values of γ that are tried for a group
_LEANS = np.linspace(0.002, 0.4, 200)  # of (K₂ − K₁)/2K, for mass ratios from 0.99 to 0.11
_SWITCHED_OFF = 1e6  # times its error, for a row that is left out
_PLAINLY = 9.0  # times the mean χ² of a row: the gain from a swap that is beyond doubt
_UNIT_SLIP = 100.0  # a set whose spread is this many times another's may be in m/s where that is in km/s


class Slip(NamedTuple):
    kind: str  # "swap", "sign", "unit" or "row"
    rows: np.ndarray  # from 0
    chi2: float  # once it is undone, with the errors that the intervals use
    orbit: BinaryElements
    name: str = ""  # of the set that those rows make up


def _refitted(
    solved: Solved, data: Measurements, own: Velocities, period: Period | None = None
) -> tuple[float, BinaryElements]:
    found = search(solved.setup, replace(data, velocities=own), period or solved.record.period_range)
    best = best_on_host(found.problem, found.survey)
    return float(best.chi2), best.elements


def _swapped(own: Velocities, flag: np.ndarray) -> Velocities:
    return replace(own, star=np.where(flag, 3 - own.star, own.star))


def _off_the_line(own: Velocities) -> np.ndarray | None:
    """The rows that seem swapped whatever the period, if both stars were measured on enough dates.

    On one date the mean of the two is γ + c (v₂ − v₁), with c set by the masses. A swap puts it at γ − c (v₂ − v₁).
    """
    rows = {key: k for k, key in enumerate(zip(own.epoch.tolist(), own.group.tolist(), own.star.tolist(), strict=True))}
    pairs = np.array([(k, rows[t, g, 2]) for (t, g, star), k in rows.items() if star == 1 and (t, g, 2) in rows])
    if len(pairs) < _FEWEST_PAIRS:
        return None
    mean, lean = own.rv[pairs].mean(1), _LEANS[:, None] * np.diff(own.rv[pairs])[:, 0]
    cost, swapped = np.zeros(len(_LEANS)), np.zeros(lean.shape, bool)
    for group in (own.group[pairs[:, 0]] == name for name in set(own.group[pairs[:, 0]])):
        gammas = np.concatenate([mean[group] + sign * lean[:, group] for sign in (-1, 1)], 1)[:, :_MOST_GAMMAS]
        as_given, other = (
            np.abs((mean[group] + sign * lean[:, group])[:, None] - gammas[..., None]) for sign in (-1, 1)
        )
        total = np.minimum(as_given, other).sum(2)
        best = np.arange(len(_LEANS)), total.argmin(1)
        cost, swapped[:, group] = cost + total[best], (other < as_given)[best]
    flag, found = np.zeros(len(own), bool), swapped[cost.argmin()]
    flag[pairs[found if found.mean() < 0.5 else ~found]] = True
    return flag


def _likely_swaps(solved: Solved, data: Measurements) -> Iterator[tuple[np.ndarray, Period | None]]:
    """First guesses at which rows are swapped, each with the periods to search if it knows them."""
    own, likelihood = velocities_of(data), solved.likelihood
    if (flag := _off_the_line(own)) is not None and flag.any():
        yield flag, None
    # With equal masses that fails. Take the minima whose curves match the velocities best when signs are ignored.
    seen = (own.rv - curves.systemic(solved.record.best, data)) / own.error
    orbits = minima_of(likelihood.problems[0], likelihood.surveys[0])
    model = curves.orbital(orbits, own.epoch[:, None], own.star[:, None]) / own.error[:, None]
    match = np.nan_to_num(np.abs(seen) @ np.abs(model) / np.linalg.norm(model, axis=0))
    guesses = {(seen * model[:, k] < 0).tobytes(): k for k in np.argsort(-match)}
    for k in list(guesses.values())[:_GUESSES]:
        yield seen * model[:, k] < 0, _near(orbits.P[k], data)


def _near(P: float, data: Measurements) -> Period:
    factor = 1 + min(P / np.ptp(data.every_epoch), 1)
    return P / factor, P * factor


def _swaps(solved: Solved, data: Measurements) -> Iterator[Slip]:
    """From each guess: fit, swap the rows that lie nearer the other star's curve, and fit again."""
    own = velocities_of(data)
    each = [replace(data, velocities=_swapped(own, np.full(len(own), x))) for x in (False, True)]
    date = np.unique(own.epoch, return_inverse=True)[1]

    def by_date(chi2: np.ndarray) -> np.ndarray:
        """The two velocities of one spectrum are swapped together."""
        return np.bincount(date, chi2)[date]

    for flag, period in _likely_swaps(solved, data):
        for _ in range(_SWAPPING_ROUNDS):
            chi2, orbit = _refitted(solved, data, _swapped(own, flag), period)
            as_given, other = (by_date(((own.rv - curves.computed(orbit, x)) / own.error) ** 2) for x in each)
            if ((other < as_given) == flag).all():
                break
            flag, period = other < as_given, _near(orbit.P, data)
        while flag.any():  # one wrong swap near a conjunction can bend the orbit to suit itself
            fewer = flag & (date != date[np.where(flag, as_given - other, np.inf).argmin()])
            trial = _refitted(solved, data, _swapped(own, fewer), _near(orbit.P, data))
            if trial[0] >= chi2:
                break
            flag, (chi2, orbit) = fewer, trial
        # The fewer rows are the swapped ones. At a conjunction either star will do, and neither is blamed.
        is_plain = np.abs(as_given - other) > _PLAINLY * chi2 / len(own)
        yield Slip("swap", np.flatnonzero(is_plain & (flag if 2 * flag.sum() <= len(own) else ~flag)), chi2, orbit)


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


def is_mostly_scatter(fit: FitRecord) -> bool:
    """Whether estimated errors have grown to a good part of the motion, and so may hide a slip."""
    assert fit.velocity_fit is not None
    own = velocities_of(fit.measurements)
    spread, stated = np.std(own.rv - curves.systemic(fit.best, fit.measurements)), np.nan_to_num(own.error)
    return fit.error_dof is not None and np.mean(fit.velocity_fit.residuals**2 - stated**2) > (_ROUGH * spread) ** 2


def find(solved: Solved) -> Slip | None:
    """The first that mends the fit, if any does. A whole set is tried before single rows."""
    fit, least, data = solved.record, solved.likelihood.least, solved.record.adopted
    if not (is_poor(fit) or is_mostly_scatter(fit)) or not fit.has_confidence:
        return None
    kinds = (_of_sets, *[_swaps] * solved.setup.model.is_double, _wild_row)
    fall, best = _LEAST_FALL if fit.error_dof is None else min(_LEAST_FALL, least / 2), None
    for slip in (slip for kind in kinds for slip in kind(solved, data) if len(slip.rows) and slip.chi2 < least - fall):
        if is_poor(fit) and chi2_tail(slip.chi2 * fit.error_scale**2, max(fit.dof - 1, 1)) > POOR_P:
            return slip
        # Another of very many periods may gain a good deal by chance, so short of a good fit it must gain nearly all.
        moved = abs(1 / slip.orbit.P - 1 / fit.best.P) * np.ptp(data.every_epoch) > 1
        if slip.chi2 < least * (_MENDS_ELSEWHERE if moved else _MENDS) and (best is None or slip.chi2 < best.chi2 - 1):
            best = slip
    return best


def wild_transit(solved: Solved) -> tuple[int, ...]:
    """From 1: the one without which a poor fit is good. It stands out from the orbit, or from the single star."""
    fit, data = solved.record, solved.record.adopted
    if not is_poor(fit) or not (data.scans and fit.scan_fit and fit.single_star):
        return ()
    own, both = data.scans, (fit.scan_fit.residuals, single_star.residuals(data.scans, fit.single_star))
    for row in dict.fromkeys(int(np.abs(residuals / own.error).argmax()) for residuals in both):
        without = replace(own, error=np.where(np.arange(len(own)) == row, _SWITCHED_OFF, 1) * own.error)
        chi2 = least_chi2(search(solved.setup, replace(data, scans=without), fit.period_range).survey)
        mends = chi2_tail(chi2 * fit.error_scale**2, max(fit.dof - 1, 1)) > POOR_P
        if mends and chi2 < solved.likelihood.least - _LEAST_FALL:
            return (row + 1,)
    return ()
