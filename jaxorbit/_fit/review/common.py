"""The warnings that every kind of fit shares."""

from collections.abc import Callable, Iterator

import numpy as np

from jaxorbit._data.measurements import velocities_of
from jaxorbit._fit.result import FitRecord, Interval, Mode
from jaxorbit._fit.review.findings import RULED_OUT, Conflict, excess
from jaxorbit._fit.review.words import DAYS_BELOW, in_words
from jaxorbit._fit.units import TIMES
from jaxorbit._readers.time.systems import to_mjd

SHORT_ARC = 0.4  # of a revolution
NEAR_CIRCULAR = 3.0  # e, in its own standard errors
LOW_ESS = 1000

LOW_E = 0.4  # an interval that reaches beyond this is wide, and not near that boundary
_NOTABLE_WEIGHT = 0.01  # of a mode in the posterior
_MODES_NAMED = 4

Warnings = Iterator[tuple[str, str]]  # codes and messages


def conflict(fit: FitRecord, conflict: Conflict, data: str, options: str) -> str:
    known, is_dated = fit.settings.known, velocities_of(fit.measurements).is_dated

    def words(name: str, value: float, error: float = 0.0, digits: int = 7) -> str:
        if name in TIMES and not is_dated:
            return f"{to_mjd(value, 'jyear'):.4f} d"
        in_days = not fit.measurements.has_only_positions and (name == "P" or fit.best.P < DAYS_BELOW)
        return in_words("" if name in fit.settings.derived else name, value, error, in_days, digits)

    def alone(name: str) -> str:
        assert conflict.alone is not None
        ends = [*conflict.alone.elements[name].confidence.values()][-1]
        digits = 7 if name in TIMES or (name == "P" and not fit.measurements.has_only_positions) else 5
        low, high = ("open" if end is None else words(name, end, 0, digits) for end in ends)
        return f"{name} from {low.removesuffix(' ' + high.partition(' ')[2])} to {high}"

    given = ", ".join(f"{name} = {words(name, *measured)}" for name, measured in known.items())
    names = [name for name in known if conflict.alone and name in conflict.alone.elements]
    found = f" Alone they give {', '.join(map(alone, names))}, at {fit.settings.sigmas[-1]:g}σ." if names else ""
    if "mass" in known and fit.n_obs and "--parallax" not in options:
        options += " and --parallax"
    return (
        f"The {data} disagree with {given}, which raises χ² by {conflict.strain:.3g}.{found} This fit is a "
        f"compromise between the two. Check {'' if options == '--dark' else 'the units of '}{options}, or leave it out."
    )


def low_ess(fit: FitRecord) -> Warnings:
    if fit.ess < min(LOW_ESS, fit.settings.ess):
        yield (
            "low_ess",
            f"The posterior has only {fit.ess:.0f} effective samples, so the credible intervals are rough. "
            "Narrow --period, or check that the priors agree with the data.",
        )


def multiple_modes(fit: FitRecord, describe: Callable[[Mode], str]) -> Warnings:
    others = [m for m in fit.modes[1:] if m.delta_chi2 < RULED_OUT * excess(fit) or (m.weight or 0) > _NOTABLE_WEIGHT]
    if others:
        named = ", ".join(map(describe, others[:_MODES_NAMED]))
        can_predict = fit.n_obs or fit.n_velocities
        more = "observe at the date that `jaxorbit predict` suggests" if can_predict else "add velocities"
        yield (
            "multiple_modes",
            f"{len(others)} other orbit{'s' * (len(others) > 1)} cannot be ruled out: {named}. The intervals span "
            f"all that reach them. Choose with --period, or {more}.",
        )


def disagree(confidence: Interval, credible: Interval) -> bool:
    ends = np.array([confidence, credible], float)
    return bool(np.isnan(ends).any() or np.abs(ends[0] - ends[1]).max() > 0.5 * (ends[0, 1] - ends[0, 0]))


def unset_ends(fit: FitRecord, level: str) -> Iterator[str]:
    if names := [name for name, x in fit.elements.items() if None in x.confidence[level]]:
        yield (
            f"The data do not set both ends of the {level}σ confidence interval of {', '.join(names)}. "
            "Quote any end that is set as a limit."
        )
    if names := [name for name, x in fit.elements.items() if x.limited and any(x.limited[level])]:
        yield f"An end of {', '.join(names)} is limited: it would move with the limit of the search."


def calibration_advice(fit: FitRecord) -> str:
    return "Quote the calibrated intervals." if fit.settings.calibrate else "Use --calibrate."


def short_arc(fit: FitRecord) -> float | None:
    """The share of a revolution that the data span, if that is too little for a fixed Δχ²."""
    # Where nothing bounds the period its best value is arbitrary, and the posterior's median says more.
    P = fit.elements["P"]
    unbounded = [*P.confidence.values()][-1][1] is None
    arc = np.ptp(fit.measurements.every_epoch) / (P.median if unbounded else P.best)
    return arc if arc < (1 if unbounded else SHORT_ARC) else None


def near_circular(fit: FitRecord) -> Warnings:
    e, upper = fit.elements["e"].best, next(iter(fit.elements["e"].confidence.values()))[1]
    if upper is not None and upper < LOW_E and e < NEAR_CIRCULAR * (upper - e) / fit.settings.sigmas[0]:
        yield (
            "near_circular",
            f"e = {e:.2g} is within {NEAR_CIRCULAR:g}σ of 0. Then ω and T are poorly defined, and a fixed Δχ² gives "
            f"too little coverage for e. {calibration_advice(fit)}",
        )
