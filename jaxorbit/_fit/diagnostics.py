"""The warnings of a fit. Each names its cause and its remedy, and a healthy fit has none.

docs/coverage.md shows how the thresholds for short arcs, circles and face-on orbits follow from coverage.
"""

from collections.abc import Iterator

import numpy as np

from jaxorbit._fit.result import FitRecord, FitWarning, Interval, skipped_summary

SHORT_ARC = 0.4  # of a revolution
NEAR_CIRCULAR = 3.0  # e, in its own standard errors
NEAR_FACE_ON = 9.0  # Δχ² of the best face-on orbit
LOW_ESS = 1000
POOR_P = 1e-3


def _rows(flag: np.ndarray) -> str:
    rows = (np.flatnonzero(flag) + 1).tolist()
    return ", ".join(map(str, rows[:12])) + (f" and {len(rows) - 12} more" if len(rows) > 12 else "")


def _input(fit: FitRecord, likely_flips: int) -> Iterator[tuple[str, str]]:
    if skipped := fit.measurements.source.skipped:
        yield (
            "rows_skipped",
            f"{len(skipped)} of the file's rows are not used: {skipped_summary(fit.measurements)}. "
            "Check that none of them is a position that you meant to fit.",
        )
    if fit.scatter:
        groups = ", ".join(f"{name} {1e3 * sigma:.3g} mas" for name, sigma in fit.scatter.items())
        outliers = f" Down-weighted as outliers: positions {_rows(fit.downweighted)}." * bool(fit.downweighted.any())
        yield (
            "assumed_errors",
            f"Errors were estimated from the residuals ({groups}), so χ² is no test of those positions.{outliers} "
            "Give the errors if you know them.",
        )
    if likely_flips:
        yield (
            "possible_flips",
            f"The data fit far better with {likely_flips} turned by 180°. Fit again with --flips.",
        )


def _quality(fit: FitRecord) -> Iterator[tuple[str, str]]:
    if fit.p_value is not None and fit.p_value < POOR_P:
        chi2 = fit.point_chi2
        remedy = (
            f"The errors were scaled by {fit.error_scale:.3g}, which helps only if they are all too small alike."
            if fit.settings.rescale
            else "The intervals are too narrow: use --rescale if all errors are too small, or --estimate-errors."
        )
        yield (
            "poor_fit",
            f"χ² is {fit.chi2_min:.4g} for {fit.dof} degrees of freedom (p = {fit.p_value:.2g}); position "
            f"{chi2.argmax() + 1} alone gives {chi2.max():.3g}. {remedy} Check the residuals and --period too.",
        )
    if fit.ess < min(LOW_ESS, fit.settings.ess):
        yield (
            "low_ess",
            f"The posterior has only {fit.ess:.0f} effective samples, so the credible intervals are rough. "
            "Narrow --period, or check that the priors agree with the data.",
        )
    # Errors that are too small exaggerate every Δχ².
    excess = max(fit.chi2_min / fit.error_scale**2 / max(fit.dof, 1), 1)
    others = [m for m in fit.modes[1:] if m.delta_chi2 < 9 * excess or (m.weight or 0) > 0.01]
    if others:
        listed = ", ".join(f"{m.elements.P:.5g} yr (Δχ² {m.delta_chi2:.1f})" for m in others[:4])
        yield (
            "multiple_modes",
            f"{len(others)} other orbit{'s' * (len(others) > 1)} cannot be ruled out: {listed}. The intervals span "
            "all that reach them. Choose with --period, or observe at the date that `jaxorbit predict` suggests.",
        )


def _disagree(confidence: Interval, credible: Interval) -> bool:
    ends = np.array([confidence, credible], float)
    return bool(np.isnan(ends).any() or np.abs(ends[0] - ends[1]).max() > 0.5 * (ends[0, 1] - ends[0, 0]))


def _geometry(fit: FitRecord, face_on: float) -> Iterator[tuple[str, str]]:
    elements, sigmas = fit.elements, fit.settings.sigmas
    inner, *_, outer = [*elements["P"].confidence] * 2
    calibrate = "Quote the calibrated intervals." if fit.settings.calibrate else "Use --calibrate."
    if fit.dof <= 0:
        yield (
            "prior_dominated",
            "Three positions cannot fix seven elements: there are no confidence intervals, 'best' is only the most "
            "probable draw, and the credible intervals rest on the priors. Add a position.",
        )
    elif unset := [name for name, x in elements.items() if None in x.confidence[outer]]:
        yield (
            "open_interval",
            f"The data do not set both ends of the {outer}σ confidence interval of {', '.join(unset)}: an end is "
            "free, or runs into the limit of the search. Quote the other end as a limit, or widen --period.",
        )
    if fit.dof > 0 and (
        soft := [n for n in ("P", "a") if _disagree(elements[n].confidence[outer], elements[n].credible[outer])]
    ):
        remedy = "State the priors with them" if fit.settings.mass else "Give --mass and --parallax, or more data"
        yield (
            "prior_dominated",
            f"The credible intervals of {' and '.join(soft)} depend on the prior and the period range. {remedy}.",
        )

    # Where nothing bounds the period its best value is arbitrary, and the posterior's median says more.
    unbounded = elements["P"].confidence[outer][1] is None
    arc = np.ptp(fit.measurements.epoch) / (elements["P"].median if unbounded else elements["P"].best)
    if arc < (1 if unbounded else SHORT_ARC):
        prior = "" if fit.settings.mass else "A mass prior (--mass with --parallax) gives usable credible intervals."
        yield (
            "short_arc",
            f"The data span about {100 * arc:.2g}% of the period. There a fixed Δχ² does not give the stated "
            f"coverage, and the best orbit is one of many. {calibrate if fit.dof > 0 else ''} {prior}",
        )
    e, upper = elements["e"].best, elements["e"].confidence[inner][1]
    if upper is not None and upper < 0.4 and e < NEAR_CIRCULAR * (upper - e) / sigmas[0]:
        yield (
            "near_circular",
            f"e = {e:.2g} is within {NEAR_CIRCULAR:g}σ of 0. Then ω and T are poorly defined, and a fixed Δχ² gives "
            f"too little coverage for e. {calibrate}",
        )
    tilt = np.abs(np.array(elements["i"].confidence[inner], float) - 90)
    if face_on < NEAR_FACE_ON and (tilt > 45).all():
        yield (
            "near_face_on",
            f"A face-on orbit fits within Δχ² = {face_on:.2g}. Then only the sum or difference of ω and Ω is "
            f"defined, and a fixed Δχ² gives too little coverage for i, a and the mass. {calibrate}",
        )


def warnings_for(fit: FitRecord, face_on: float, likely_flips: int) -> tuple[FitWarning, ...]:
    """`face_on` is the Δχ² of the best face-on orbit."""
    found = (*_input(fit, likely_flips), *_quality(fit), *_geometry(fit, face_on))
    return tuple(FitWarning(code, " ".join(message.split())) for code, message in found)
