"""What is wrong with a fit of positions alone, and why. These findings may fit again."""

from typing import Any, NamedTuple

import numpy as np

from jaxorbit._data.estimates import Mode
from jaxorbit._data.measurements import quadratic
from jaxorbit._fit.checks.case import ON_LIMIT, RULED_OUT, Case, excess, is_poor, limit_met, once
from jaxorbit._fit.checks.conflict import conflict_of
from jaxorbit._fit.checks.positions import plausibility, suspects
from jaxorbit._fit.checks.positions.residuals import turned_rows
from jaxorbit._fit.checks.positions.suspects import Suspects, stands_out
from jaxorbit._fit.errors.jitters import looks_lost
from jaxorbit._fit.errors.student.settling import likely_flips
from jaxorbit._fit.modes import APART
from jaxorbit._fit.pipeline import Solved
from jaxorbit._fit.result import FitRecord
from jaxorbit._fit.sampling import summarise
from jaxorbit._fit.system.visual import VisualSystem
from jaxorbit._orbits.elements import Elements

_FEWEST_TO_ESTIMATE = 5  # dates, to estimate errors from residuals
_TIGHT = 0.2  # of the least estimated scatter: a stated error below this may be bending the orbit
_BENT = 0.5  # they were, if without them the other positions' residuals fall to this share
_WRONG = 25.0  # χ², or 5σ, of a stated error on the orbit that ignores it
_ENOUGH_OTHERS = 8  # positions without errors, for their scatter to be a judge


class SecondFit(NamedTuple):
    options: dict[str, Any]  # in which it differs
    record: FitRecord


class Tight(NamedTuple):
    """Stated errors so small that the orbit passes through their positions, at the cost of all the others."""

    rows: np.ndarray
    ignoring: SecondFit


class Findings(NamedTuple):
    likely_flips: int
    opposite: list[plausibility.Night]  # rows of one date that lie opposite each other
    apart: list[plausibility.Night]  # and those that are otherwise far apart
    absurd_mass: str | None
    suspects: Suspects | None
    tight: Tight | None
    remedy: str | None  # the keyword that would mend a poor fit's errors, if one would
    rival: SecondFit | None  # about a plausible mode, where the least χ² is not to be believed

    @property
    def mending_rows(self) -> list[int]:
        """From 0."""
        return sorted(self.suspects.refit.without) if self.suspects and not self.suspects.refit.is_poor else []


def _mass_interval(solved: Solved) -> tuple[float, float]:
    """At the outermost level, as `plausibility.mass_of` gives it."""
    fit, likelihood = solved.record, solved.likelihood
    if solved.ends is None:
        low, high = summarise(fit.samples["mass"], fit.samples["weight"], fit.settings.sigmas).ends[-1]
    else:
        low, high = 10.0 ** solved.ends.value[-1, likelihood.index("mass")]
    return float(low), float(high)


def _again(case: Case, **options: Any) -> SecondFit | None:
    return None if (second := case.again(**options)) is None else SecondFit(options, second)


def _tight_errors(case: Case) -> Tight | None:
    """χ² cannot show these: their positions fit, and the scatter of the others grows to match."""
    fit, data, bare = case.fit, case.fit.measurements, ~case.fit.stated
    if bare.sum() < _ENOUGH_OTHERS or bare.all() or fit.settings.jitter:
        return None
    tight = fit.stated & (np.sqrt(np.trace(data.cov, axis1=1, axis2=2) / 2) < _TIGHT * min(fit.scatter.values()))
    # Many precise positions are a check on each other.
    if not 0 < tight.sum() < len(Elements._fields) or not (ignoring := _again(case, estimate_errors=True)):
        return None
    before, after = (np.median(np.hypot(*each.residuals[bare].T)) for each in (fit, ignoring.record))
    wrong = tight & (quadratic(np.nan_to_num(data.weight), ignoring.record.residuals) > _WRONG)
    return Tight(np.flatnonzero(wrong), ignoring) if after < _BENT * before and wrong.any() else None


def _is_lost(fit: FitRecord) -> bool:
    return looks_lost(fit.unscaled, fit.residuals)


def _remedy(fit: FitRecord) -> str | None:
    """Scaling helps only if every error is stated and too small alike, and the orbit itself is not lost."""
    if not is_poor(fit) or _is_lost(fit):
        return None
    alike = fit.stated.all() and not stands_out(fit.point_chi2.max(), fit.chi2_min / fit.dof, fit.n_obs)
    if alike:
        return "rescale"
    return "estimate_errors" if len(np.unique(fit.measurements.epoch)) >= _FEWEST_TO_ESTIMATE else None


def _plausible_mode(fit: FitRecord) -> Mode | None:
    """Another period that fits as well once the errors are scaled, where the best one is absurd or an artefact."""
    absurd = not plausibility.is_plausible(fit, fit.best)
    if is_poor(fit):
        misled = absurd or limit_met(fit) is not None
    else:  # the posterior weighs the modes itself, and needs no help unless it too is absurd
        misled = absurd and not plausibility.is_plausible(fit, fit.medians)
    if not misled or "P" in fit.settings.known:
        return None
    baseline = np.ptp(fit.measurements.epoch)
    for mode in fit.modes[1:]:
        elsewhere = abs(1 / mode.elements.P - 1 / fit.best.P) * baseline > APART
        if elsewhere and mode.delta_chi2 < RULED_OUT * excess(fit) and plausibility.is_plausible(fit, mode.elements):
            return mode
    return None


def _rival(case: Case, mended: Elements | None) -> SecondFit | None:
    """`mended` is the orbit without the suspect positions, if there are any. It is the better guide to the period."""
    fit = case.fit
    if (mode := _plausible_mode(fit)) is None:
        return None
    # The periods within half a revolution over the data, rounded so that the options can be typed as printed.
    (shortest, longest), step = fit.period_range, APART / np.ptp(fit.measurements.epoch)
    ends = (max(1 / (1 / mode.elements.P + step), shortest), 1 / max(1 / mode.elements.P - step, 1 / longest))
    if mended is not None and not ends[0] <= min(mended.P, longest) <= ends[1] * (1 + ON_LIMIT):
        return None
    errors = {"rescale" if fit.stated.all() else "estimate_errors": True} if is_poor(fit) else {}
    second = _again(case, period=tuple(float(f"{end:.6g}") for end in ends), **errors)
    return None if second is None or _is_lost(second.record) else second


@once
def findings_of(case: Case) -> Findings | None:
    """None where there are other data too."""
    fit, system, settings, conflict = case.fit, case.system, case.fit.settings, conflict_of(case)
    if not isinstance(system, VisualSystem):
        return None
    by_known = conflict is not None and (conflict.alone is None or not is_poor(conflict.alone))
    found = suspects.find(fit, system) if is_poor(fit) and not by_known else None
    mended = found.refit.orbit if found and not found.refit.is_poor else None
    searched = 0 if settings.flips or settings.is_extended else likely_flips(system, fit.period_range, fit.residuals)
    flips = turned_rows(fit) if settings.is_extended and not settings.flips else searched
    rival = None if searched else _rival(case, mended)
    # Where a plausible mode stands by, the best orbit's own mass is the news. Otherwise it must hold for the interval.
    best = plausibility.mass_of(fit, fit.best)
    mass = plausibility.absurd_mass(
        fit, *((best, best) if rival else _mass_interval(case.solved)), blame_input=not rival
    )
    opposite, apart = plausibility.same_night(fit)
    remedy = None if mended or flips or opposite or apart or by_known else _remedy(fit)
    return Findings(flips, opposite, apart, mass, found, _tight_errors(case), remedy, rival)
