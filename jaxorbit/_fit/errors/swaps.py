"""Which dates of a double-lined table have their two stars swapped, as when the bluer line is always written first."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxorbit._blocks.velocities import curves
from jaxorbit._data.estimates import Mode
from jaxorbit._data.measurements import Measurements, Velocities, velocities_of
from jaxorbit._fit.errors import folded
from jaxorbit._fit.false_alarm import periods_of
from jaxorbit._fit.likelihood import best_on_host, minima_of
from jaxorbit._fit.modes import APART
from jaxorbit._fit.system.swept import SweptSystem
from jaxorbit._numerics.lanes import TINY
from jaxorbit._orbits.binary_elements import BinaryElements
from jaxorbit._orbits.keplerian import Period
from jaxorbit._orbits.on_host import orbital

_FEWEST_PAIRS = 6  # dates with both stars, for their gaps alone to set an orbit
_GUESSES, _ROUNDS = 4, 4
_WORTH_A_FIT = 25.0  # in χ², scaled to the scatter, above the best match
_SAME_CHI2 = 0.01


class Assignment(NamedTuple):
    swapped: np.ndarray  # (M,) bool: the velocities that are of the other star than the table says
    chi2: float
    orbit: BinaryElements
    gain: np.ndarray  # (M,) in χ², of each one's date, from having its stars this way round and not the other


def exchanged(own: Velocities, flag: np.ndarray) -> Velocities:
    """Each error stays with its velocity."""
    return replace(own, star=np.where(flag, 3 - own.star, own.star))


def _both_stars(own: Velocities) -> np.ndarray:
    """(dates, 2) rows."""
    rows = {key: k for k, key in enumerate(zip(own.spectrum.tolist(), own.star.tolist(), strict=True))}
    return np.array([(k, rows[n, 2]) for (n, star), k in rows.items() if star == 1 and (n, 2) in rows], int).reshape(
        -1, 2
    )


def _near(P: float, data: Measurements, period: Period) -> Period:
    factor = 1 + min(P / np.ptp(data.every_epoch), 1)
    return max(P / factor, period[0]), min(P * factor, period[1])


def _from_gaps(system: SweptSystem, data: Measurements, period: Period) -> Iterator[tuple[np.ndarray, float]]:
    own, band = velocities_of(data), system.band(period)
    rows, date = _both_stars(own), own.spectrum
    if len(rows) < _FEWEST_PAIRS or not np.ptp(own.epoch[rows]):
        return
    rv, group = own.rv[rows], own.group[rows[:, 0]]
    time, in_group = own.epoch[rows[:, 0]] - data.middle, group[:, None] == np.unique(group)
    pairs = folded.Pairs(time, np.diff(rv)[:, 0], rv.mean(1), np.hypot(*own.error[rows].T), in_group)
    found = folded.matches(pairs, periods_of(band))
    reach = found.chi2[0] + _WORTH_A_FIT * max(found.chi2[0] / len(rows), 1)
    taken: list[tuple[np.ndarray, float]] = []
    for frequency, curve, chi2 in zip(*found, strict=True):
        is_new = all(abs(frequency - f) * np.ptp(time) > APART or abs(np.sign(curve) @ x) < len(x) for x, f in taken)
        if is_new and chi2 < reach and len(taken) < _GUESSES:
            taken.append((np.sign(curve), frequency))
            yield np.isin(date, date[rows[curve * pairs.gap < 0, 0]]), 1 / frequency


def _from_minima(system: SweptSystem, data: Measurements, period: Period) -> Iterator[tuple[np.ndarray, float]]:
    """The table as given, and where few dates have both stars, its minima that match best when signs are ignored."""
    own, (problem, survey, _) = velocities_of(data), system.search(data, period)
    best, orbits = best_on_host(problem, survey).elements, minima_of(problem, survey)
    yield np.zeros(len(own), bool), float(best.P)
    if len(_both_stars(own)) > len(set(own.spectrum)) / 2 >= _FEWEST_PAIRS:
        return
    seen = (own.rv - curves.systemic(best, data)) / own.error
    model = orbital(orbits, own.epoch[:, None], own.star[:, None]) / own.error[:, None]
    match, date = np.nan_to_num(np.abs(seen) @ np.abs(model) / np.linalg.norm(model, axis=0)), own.spectrum
    flags = ((np.bincount(date, seen * model[:, k])[date] < 0, float(orbits.P[k])) for k in np.argsort(-match))
    yield from list({flag.tobytes(): (flag, P) for flag, P in reversed(list(flags))}.values())[::-1][:_GUESSES]


def _fitted(system: SweptSystem, data: Measurements, flag: np.ndarray, period: Period) -> Assignment:
    own, date = exchanged(velocities_of(data), flag), velocities_of(data).spectrum
    problem, survey, _ = system.search(replace(data, velocities=own), period)
    best = best_on_host(problem, survey)
    this, other = (
        np.bincount(date, ((own.rv - curves.computed(best.elements, replace(data, velocities=x))) / own.error) ** 2)
        for x in (own, exchanged(own, np.ones(len(own), bool)))
    )
    return Assignment(flag, float(best.chi2), best.elements, (other - this)[date])


def _settled(system: SweptSystem, data: Measurements, flag: np.ndarray, P: float, period: Period) -> Assignment:
    """Fit, swap the dates that lie nearer the other star's curve, and fit again."""
    found = _fitted(system, data, flag, _near(P, data, period))
    for _ in range(_ROUNDS):
        # If none does, try the closest call: one wrong swap near a conjunction can bend the orbit to suit itself.
        turn = found.gain < 0 if (found.gain < 0).any() else found.gain == found.gain.min()
        trial = _fitted(system, data, found.swapped ^ turn, _near(found.orbit.P, data, period))
        if trial.chi2 > found.chi2 - _SAME_CHI2:
            break
        found = trial
    return found


def _named(system: SweptSystem, data: Measurements, found: Assignment, period: Period) -> Assignment:
    """Swapping every date gives the same χ², unless something known tells the stars apart.

    The primary is the star that most dates say it is. If they say nothing, it is the heavier.
    """
    own, near = velocities_of(data), _near(found.orbit.P, data, period)
    other = _settled(system, data, ~found.swapped, found.orbit.P, period) if system.constraints else None
    if other and abs(other.chi2 - found.chi2) > 1:
        return min(found, other, key=lambda each: each.chi2)
    gaps, share = np.diff(own.rv[_both_stars(own)]), found.swapped.mean()
    is_by_colour = len(gaps) >= _FEWEST_PAIRS and ((gaps >= 0).all() or (gaps <= 0).all())
    is_right = found.orbit.K1 <= found.orbit.K2 if is_by_colour or share == 0.5 else share < 0.5
    return found if is_right else _fitted(system, data, ~found.swapped, near)


def assignments(system: SweptSystem, data: Measurements, period: Period) -> list[Assignment]:
    """The one of least χ², and then its rivals at other periods. `data` have an error for every measure."""
    guesses = [*_from_gaps(system, data, period), *_from_minima(system, data, period)]
    found = sorted((_settled(system, data, *guess, period) for guess in guesses), key=lambda each: each.chi2)
    kept, baseline = [_named(system, data, found[0], period)], np.ptp(data.every_epoch)
    for each in found[1:]:
        if all(abs(1 / each.orbit.P - 1 / other.orbit.P) * baseline > APART for other in kept):
            kept.append(each)
    return kept


def rivals(best: Assignment, others: list[Assignment], own: Velocities, least: float) -> Iterator[Mode]:
    """`least` is the χ² of the best with its final errors: the search had first guesses for any that are estimated."""
    spectrum = own.spectrum
    for other in (x for x in others if len(set(x.swapped ^ best.swapped)) > 1):  # the rest are modes of the same fit
        differ = len(set(spectrum[other.swapped != best.swapped]))
        label = f"with the stars of {min(differ, spectrum.max() + 1 - differ)} dates the other way round"
        delta = (other.chi2 - best.chi2) * least / max(best.chi2, TINY)
        yield Mode(jax.tree.map(float, other.orbit), max(delta, 0.0), None, label)
