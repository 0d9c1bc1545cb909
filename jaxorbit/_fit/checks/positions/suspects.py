"""The positions that make a fit poor, found by fitting without them.

Residuals alone would mislead: a mistyped epoch drags the orbit to itself, and leaves its misfit on good positions.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, quadratic
from jaxorbit._engine.search.survey import descend
from jaxorbit._fit.checks.case import POOR_P
from jaxorbit._fit.errors.jitters import looks_lost
from jaxorbit._fit.errors.student.candidates import MEDIAN_MISFIT
from jaxorbit._fit.result import FitRecord
from jaxorbit._fit.system.base import node_of
from jaxorbit._fit.system.visual import VisualSystem
from jaxorbit._numerics.levels import chi2_tail
from jaxorbit._orbits.elements import Elements
from jaxorbit._orbits.keplerian import Period
from jaxorbit._orbits.on_host import nearest_turn, offsets, polar
from jaxorbit._orbits.search.adaptive import ARC_STARTS, PEAKS, default_periods

_MOST, _MOST_SHARE = 5, 0.2  # suspects, and their share of the positions: with more, it is the errors that are wrong
_EACH_ALONE = 12  # up to so many positions, a global search leaves out each in turn
_FOLDS = 4  # beyond that, one leaves out every fourth
_QUICK = 64  # and on more positions than this they run only if the fit looks lost, since each costs a whole search
_PILOTS, _PICKS = 3, 2  # the orbits that are asked for candidates, and how many each names
_FALSE_ALARMS = 0.05  # the chance that the worst of so many good positions would count as standing out
_SAME_SPOT = 16.0  # χ², or 4σ: the position is where the orbit puts it
_AS_WELL = 4.0  # Δχ², or 2σ, between two refits
_TRIAL_DATES = 4000


class Refit(NamedTuple):
    without: tuple[int, ...]  # rows, from 0
    orbit: Elements
    residual: np.ndarray  # (N, 2)
    misfit: np.ndarray  # (N,) χ² of every position, those left out included
    chi2: float  # of the rest
    is_poor: bool


class Suspects(NamedTuple):
    refit: Refit  # without them
    rival: int | None  # another row whose removal, in place of the last, would do about as well


def stands_out(misfit: float, scale: float, n: int) -> bool:
    """Whether this χ² is more than the worst of n good positions has, if their errors are too small by √scale."""
    return misfit > 2 * math.log(n / _FALSE_ALARMS) * max(scale, 1)


@dataclass(frozen=True)
class _Refitter:
    fit: FitRecord
    system: VisualSystem
    data: Measurements  # with the errors as they were before any rescaling

    def _periods(self, rest: Measurements) -> Period:
        """A wrong epoch stretches the baseline, and the default range with it."""
        shortest, longest = self.fit.period_range
        return self.fit.settings.period or (min(shortest, default_periods(rest.epoch)[0]), longest)

    def _rest(self, without: tuple[int, ...]) -> Measurements:
        return self.data.only(np.delete(np.arange(len(self.data)), without))

    def judged(self, without: tuple[int, ...], orbit: Elements, residual: np.ndarray) -> Refit:
        misfit = quadratic(self.data.weight, residual)
        rest, stated = np.delete(misfit, without), np.delete(self.fit.stated, without)
        # Stated errors are often so much the smaller that they fix the orbit alone, and a few fit some orbit exactly.
        dof = 2 * int(stated.sum()) - self.system.unknowns
        good = chi2_tail(float(rest[stated].sum()), max(dof, 1)) >= POOR_P
        return Refit(without, orbit, residual, misfit, float(rest.sum()), not good)

    def can_spare(self, rows: tuple[int, ...]) -> bool:
        return self.system.spare_numbers(self._rest(rows)) > 0

    def __call__(self, without: tuple[int, ...], near: list[Elements] | None = None) -> Refit:
        """By a global search, or by descent from the orbits `near`."""
        rest = self._rest(without)
        period = self._periods(rest)
        problem = self.system.problem(rest, period)
        if near is None:
            survey = self.system.search(rest, period).survey
        else:
            nodes = np.concatenate([node_of(problem, orbit) for orbit in near], 1)
            survey = descend(problem, nodes[:, np.arange(PEAKS + ARC_STARTS) % len(near)])
        orbit, _, position = self.system.solution(self.data, problem, survey)
        return self.judged(without, orbit, self.data.position - position)


def _pilots(refit: _Refitter) -> list[Refit]:
    """Orbits of which at least one has probably never seen the bad position."""
    fit, n = refit.fit, len(refit.data)
    folds = n if n <= _EACH_ALONE else _FOLDS if n <= _QUICK or looks_lost(refit.data, fit.residuals) else 0
    parts = [tuple(np.argsort(refit.data.epoch)[k::folds].tolist()) for k in range(folds)]
    return [refit.judged((), fit.best, fit.residuals), *(refit(part) for part in parts if refit.can_spare(part))]


def _one_more(refit: _Refitter, removed: tuple[int, ...], pilots: list[Refit]) -> list[Refit]:
    """Fits without each likely further row, the best first."""

    def worst_first(pilot: Refit) -> list[int]:
        return [row for row in np.argsort(-pilot.misfit).tolist() if row not in removed]

    pilots = sorted(pilots, key=lambda pilot: pilot.misfit[worst_first(pilot)[1:]].sum())[:_PILOTS]
    rows = dict.fromkeys(row for pilot in pilots for row in worst_first(pilot)[:_PICKS])
    near = [pilot.orbit for pilot in pilots]
    return sorted(
        (refit((*removed, row), near) for row in rows if refit.can_spare((*removed, row))), key=lambda r: r.chi2
    )


def find(fit: FitRecord, system: VisualSystem) -> Suspects | None:
    """The few positions that stand out from a poor fit, if any do. The fit without them may still be poor."""
    refit, n = _Refitter(fit, system, fit.unscaled), fit.n_obs
    pilots, found = _pilots(refit), None
    last = pilots[0]
    for _ in range(min(_MOST, math.ceil(_MOST_SHARE * n))):
        tries = _one_more(refit, last.without, pilots)
        if not tries:
            break
        best, *others = tries
        rest = np.delete(best.misfit, best.without)
        # While the fit is poor, other bad positions inflate its χ², but not its median.
        chi2 = 2 * len(rest) * np.median(rest) / MEDIAN_MISFIT if best.is_poor else best.chi2
        if not stands_out(last.chi2 - best.chi2, chi2 / (2 * len(rest) - system.unknowns), n):
            break
        rival = next((other.without[-1] for other in others if other.chi2 < best.chi2 + _AS_WELL), None)
        found, last, pilots = Suspects(best, rival), best, [best, *pilots]
        if not best.is_poor:
            break
    return found


def likely_slip(data: Measurements, row: int, refit: Refit) -> str:
    """Which one of the row's three numbers, if changed, would put it on the orbit of the others."""
    orbit, weight = refit.orbit, data.weight[row : row + 1]
    others = np.delete(data.epoch, row)
    dates = np.linspace(others.min() - np.ptp(others) / 4, others.max() + np.ptp(others) / 4, _TRIAL_DATES)
    model = offsets(orbit, data.epoch[row])
    position = model + refit.residual[row]  # as seen from the focus
    (theta, rho), (model_theta, model_rho) = polar(*position), polar(*model)
    turn = abs(nearest_turn(theta - model_theta, 0))
    along_orbit = quadratic(weight, position[None, :, None] - offsets(orbit, dates))[0]
    date = dates[along_orbit.argmin()]
    repeats = f", or {orbit.P:.3g} yr from then" if np.ptp(dates) > orbit.P else ""

    def misfit(offset: np.ndarray) -> float:
        return float(quadratic(weight, offset[None])[0])

    slips = {
        "it would fit if turned by 180°": misfit(position + model) / 2,  # no number is fitted, so it counts for more
        f"its separation is {rho:.4g}″ where the orbit has {model_rho:.4g}″": misfit(
            position * model_rho / rho - model
        ),
        f"its angle is {turn:.3g}° from the orbit's {model_theta:.1f}°": misfit(position * (1 - model_rho / rho)),
        f"it lies where the pair was in {date:.2f}{repeats}, not {data.epoch[row]:.2f}": along_orbit.min(),
    }
    slip = min(slips, key=slips.__getitem__)
    return slip if slips[slip] < _SAME_SPOT else "no one of its numbers explains it"
