"""What is wrong with a fit, and why. This is the part of the review that may fit again."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._data.measurements import quadratic
from jaxorbit._errors import InputError
from jaxorbit._fit import pipeline
from jaxorbit._fit.checks import FEWEST_TO_ESTIMATE
from jaxorbit._fit.errors.cleaning import looks_lost
from jaxorbit._fit.modes import APART
from jaxorbit._fit.result import FitRecord, Mode
from jaxorbit._fit.review import plausibility, strain, suspects
from jaxorbit._fit.review.suspects import POOR_P, Suspects, stands_out
from jaxorbit._fit.sampling import summarise
from jaxorbit._models.elements import Elements
from jaxorbit._models.keplerian import E_MAX

RULED_OUT = 9.0  # Δχ² of a mode, with the errors scaled to the scatter: 3σ

_ON_LIMIT = 1e-6  # relative to P and to 1 − e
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


class Conflict(NamedTuple):
    """Known values that the positions deny."""

    strain: float  # the rise in χ² that they cause
    alone: FitRecord | None  # the fit without them, if there can be one


class Findings(NamedTuple):
    face_on: float  # the Δχ² of the best face-on orbit
    likely_flips: int
    opposite: list[plausibility.Night]  # rows of one date that lie opposite each other
    apart: list[plausibility.Night]  # and those that are otherwise far apart
    absurd: list[str]  # masses, dates and units that cannot be real
    suspects: Suspects | None
    tight: Tight | None
    remedy: str | None  # the keyword that would mend a poor fit's errors, if one would
    rival: SecondFit | None  # about a plausible mode, where the least χ² is not to be believed
    conflict: Conflict | None

    @property
    def mending_rows(self) -> list[int]:
        """From 0."""
        return sorted(self.suspects.refit.without) if self.suspects and not self.suspects.refit.is_poor else []


def is_poor(fit: FitRecord) -> bool:
    return fit.p_value is not None and fit.p_value < POOR_P


def excess(fit: FitRecord) -> float:
    """The factor by which errors that are too small exaggerate every Δχ²."""
    return max(fit.chi2_min / fit.error_scale**2 / max(fit.dof, 1), 1)


def limit_met(fit: FitRecord) -> str | None:
    """Which limit of the search the least χ² lies on: "shortest", "longest", "e", or none."""
    (P, e, *_), (shortest, longest) = fit.best, fit.period_range
    met = {"shortest": (P, shortest), "longest": (longest, P), "e": (1 - e, 1 - E_MAX)}
    return next((name for name, (x, limit) in met.items() if x < limit * (1 + _ON_LIMIT)), None)


def _mass_interval(solved: pipeline.Solved) -> tuple[float, float]:
    """At the outermost level, as `plausibility.mass_of` gives it."""
    fit, likelihood = solved.record, solved.likelihood
    if solved.ends is None:
        low, high = summarise(fit.samples["mass"], fit.samples["weight"], fit.settings.sigmas).ends[-1]
    else:
        low, high = 10.0 ** solved.ends.value[-1, likelihood.index("mass")]
    return float(low), float(high)


def _again(solved: pipeline.Solved, **options: Any) -> SecondFit | None:
    fit = solved.record
    try:
        second = pipeline.solve(
            fit.measurements,
            replace(fit.settings, calibrate=False, most_probable=False, **options),
            solved.searcher.size,
        )
    except InputError:
        return None
    return SecondFit(options, second.record)


def _tight_errors(solved: pipeline.Solved) -> Tight | None:
    """χ² cannot show these: their positions fit, and the scatter of the others grows to match."""
    fit, data, bare = solved.record, solved.record.measurements, ~solved.record.stated
    if bare.sum() < _ENOUGH_OTHERS or bare.all() or fit.settings.jitter:
        return None
    tight = fit.stated & (np.sqrt(np.trace(data.cov, axis1=1, axis2=2) / 2) < _TIGHT * min(fit.scatter.values()))
    # Many precise positions are a check on each other.
    if not 0 < tight.sum() < len(Elements._fields) or not (ignoring := _again(solved, estimate_errors=True)):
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
    return "estimate_errors" if len(np.unique(fit.measurements.epoch)) >= FEWEST_TO_ESTIMATE else None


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


def _rival(solved: pipeline.Solved, mended: Elements | None) -> SecondFit | None:
    """`mended` is the orbit without the suspect positions, if there are any. It is the better guide to the period."""
    fit = solved.record
    if solved.likely_flips or (mode := _plausible_mode(fit)) is None:
        return None
    # The periods within half a revolution over the data, rounded so that the options can be typed as printed.
    (shortest, longest), step = fit.period_range, APART / np.ptp(fit.measurements.epoch)
    ends = (max(1 / (1 / mode.elements.P + step), shortest), 1 / max(1 / mode.elements.P - step, 1 / longest))
    if mended is not None and not ends[0] <= min(mended.P, longest) <= ends[1] * (1 + _ON_LIMIT):
        return None
    errors = {"rescale" if fit.stated.all() else "estimate_errors": True} if is_poor(fit) else {}
    second = _again(solved, period=tuple(float(f"{end:.6g}") for end in ends), **errors)
    return None if second is None or _is_lost(second.record) else second


def _conflict(solved: pipeline.Solved) -> Conflict | None:
    if not strain.conflicts(solved.record, solved.searcher.terms.constraints, solved.strain):
        return None
    alone = _again(solved, known={})
    return Conflict(solved.strain, alone.record if alone and alone.record.has_confidence else None)


def examine(solved: pipeline.Solved) -> Findings:
    fit = solved.record
    conflict, settings = _conflict(solved), fit.settings
    by_known = conflict is not None and (conflict.alone is None or not is_poor(conflict.alone))
    found = suspects.find(fit, solved.searcher) if is_poor(fit) and not by_known else None
    mended = found.refit.orbit if found and not found.refit.is_poor else None
    rival = _rival(solved, mended)
    # Where a plausible mode stands by, the best orbit's own mass is the news. Otherwise it must hold for the interval.
    best = plausibility.mass_of(fit, fit.best)
    mass = plausibility.absurd_mass(fit, *((best, best) if rival else _mass_interval(solved)), blame_input=not rival)
    absurd = [*fit.measurements.source.doubts, *plausibility.absurd_dates(fit), *filter(None, [mass])]
    face_on = math.inf if solved.ends is None else max(solved.ends.special["face_on"] - solved.likelihood.least, 0.0)
    opposite, apart = plausibility.same_night(fit)
    flips = strain.turned_rows(fit) if settings.is_extended and not settings.flips else solved.likely_flips
    explained = mended or flips or opposite or apart or by_known
    remedy = None if explained else _remedy(fit)
    return Findings(face_on, flips, opposite, apart, absurd, found, _tight_errors(solved), remedy, rival, conflict)
