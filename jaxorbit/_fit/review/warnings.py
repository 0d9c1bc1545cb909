"""The warnings of a fit. Each names its cause and its remedy, and a healthy fit has none.

docs/coverage.md shows how the thresholds for short arcs, circles and face-on orbits follow from coverage.
"""

from collections.abc import Iterator

import numpy as np

from jaxorbit._fit.result import FitRecord, FitWarning, skipped_summary
from jaxorbit._fit.review import common, strain
from jaxorbit._fit.review.findings import Findings, is_poor
from jaxorbit._fit.review.plausibility import Night
from jaxorbit._fit.review.suspects import Suspects, likely_slip
from jaxorbit._fit.review.words import flags, listed, p_value, positions

NEAR_FACE_ON = 9.0  # Δχ² of the best face-on orbit


_LOW_TILT = 45.0  # an interval that reaches beyond this is wide, and not near that boundary


def _of_pair(fit: FitRecord) -> str:
    """Where the file holds others too."""
    source = fit.measurements.source
    return f" of the pair {source.pair!r}" * any("another pair" in row.reason for row in source.skipped)


def _nights(fit: FitRecord, rows: list[Night]) -> str:
    each = (f"{first + 1} and {second + 1} ({fit.measurements.epoch[first]:.3f})" for first, second in rows)
    return f"Positions {listed(each)}{_of_pair(fit)} share a date"


def _input(fit: FitRecord, found: Findings) -> Iterator[tuple[str, str]]:
    absurd = list(found.absurd)
    if found.apart:
        absurd.append(
            f"{_nights(fit, found.apart)} but lie far apart: they are two pairs, or one is wrong. If they are two, "
            "name each in a column 'pair'."
        )
    if absurd:
        yield "implausible", " ".join(absurd)
    if skipped := fit.measurements.source.skipped:
        yield (
            "rows_skipped",
            f"{len(skipped)} of the file's rows are not used: {skipped_summary(fit.measurements.source)}. "
            f"Check that none of them is a position{_of_pair(fit)} that you meant to fit.",
        )
    if fit.scatter:
        groups = ", ".join(f"{name} {1e3 * sigma:.3g} mas" for name, sigma in fit.scatter.items())
        outliers = f" Down-weighted as outliers: {positions(np.flatnonzero(fit.downweighted))}."
        yield (
            "assumed_errors",
            f"Errors were estimated from the residuals ({groups}), so χ² is no test of those positions."
            f"{outliers * bool(fit.downweighted.any())} Give the errors if you know them.",
        )
    evidence = [f"The data fit far better with {found.likely_flips} turned by 180°."] * bool(found.likely_flips)
    evidence += [f"{_nights(fit, found.opposite)} but lie on opposite sides."] * bool(found.opposite)
    if evidence:
        yield (
            "possible_flips",
            f"{' '.join(evidence)} Fit again with --flips, or with --robust if the errors are doubtful too.",
        )


def _blame(fit: FitRecord, suspects: Suspects) -> str:
    refit, data = suspects.refit, fit.unscaled
    where = "line" if data.source.file else "row"
    each = (
        f"Position {row + 1} ({where} {data.line[row]}): {likely_slip(data, row, refit)}."
        for row in sorted(refit.without)
    )
    outcome = (
        "still poor" if refit.is_poor else f"a good fit, with P = {refit.orbit.P:.5g} yr and e = {refit.orbit.e:.3f}"
    )
    rival = "" if suspects.rival is None else f" Removing {positions([suspects.rival])} instead does about as well."
    return f"Without {positions(sorted(refit.without))} it is {refit.chi2:.4g}: {outcome}. {' '.join(each)}{rival}"


def _cure(fit: FitRecord, found: Findings) -> str:
    if found.mending_rows:
        return "Correct or remove that, and fit again."
    if found.conflict and not found.remedy:
        return "See known_conflict."
    if fit.settings.rescale:
        alike = "as they seem to be" if found.remedy == "rescale" else "and they do not seem to be"
        return (
            f"The errors were scaled by {fit.error_scale:.3g}, which is right if they are all too small alike, {alike}."
        )
    return (
        "The intervals are too narrow. "
        + {
            "rescale": "The errors seem all too small alike: use --rescale, or --jitter if they lack a floor.",
            "estimate_errors": "The errors are not all too small alike: use --estimate-errors, --jitter or --robust.",
            None: "Larger errors would only hide the cause: look at the residuals, the other warnings and --period.",
        }[found.remedy]
    )


def _misfit(fit: FitRecord, found: Findings) -> Iterator[str]:
    if is_poor(fit):
        yield f"χ²{_of_pair(fit)} is {fit.chi2_min:.4g} for {fit.dof} degrees of freedom ({p_value(fit.p_value or 0)})."
        if found.suspects:
            yield _blame(fit, found.suspects)
        if not found.tight:
            yield _cure(fit, found)
    if found.tight:
        options, other = found.tight.ignoring
        yield (
            f"The stated errors of {positions(found.tight.rows)} force the orbit through them, at the cost of the "
            f"others: with {flags(options)} the scatter falls from {1e3 * min(fit.scatter.values()):.2g} to "
            f"{1e3 * min(other.scatter.values()):.2g} mas. With --robust they count as far as they are borne out."
        )
    if fit.settings.jitter and not found.conflict:
        if strain.is_all_scatter(fit):
            yield (
                "The scatter is a good part of the motion itself, so this may be no orbit at all: look at the "
                "residuals and the other warnings, and try another --period."
            )
        elif not fit.settings.robust and len(rows := strain.strays(fit)):
            yield f"Even with the jitter, the residual of {positions(rows)} stands out. Check that, or use --robust."


def _quality(fit: FitRecord, found: Findings) -> Iterator[tuple[str, str]]:
    if found.conflict:
        yield "known_conflict", common.conflict(fit, found.conflict, "positions", "--known")
    if misfit := " ".join(_misfit(fit, found)):
        yield "poor_fit", misfit
    yield from common.low_ess(fit)
    yield from common.multiple_modes(fit, lambda mode: f"{mode.elements.P:.5g} yr (Δχ² {mode.delta_chi2:.1f})")


def _geometry(fit: FitRecord, face_on: float) -> Iterator[tuple[str, str]]:
    elements = fit.elements
    inner, *_, outer = [*elements["P"].confidence] * 2
    has_mass = fit.settings.mass or "mass" in fit.settings.known
    calibrate = common.calibration_advice(fit)
    if not fit.has_confidence:
        yield (
            "prior_dominated",
            "Three positions cannot fix seven elements: there are no confidence intervals, 'best' is only the most "
            "probable draw, and the credible intervals rest on the priors. Add a position, or use --known mass.",
        )
    elif unset := " ".join(common.unset_ends(fit, outer)):
        yield "open_interval", unset
    if fit.has_confidence and (
        soft := [n for n in ("P", "a") if common.disagree(elements[n].confidence[outer], elements[n].credible[outer])]
    ):
        remedy = "State the priors with them" if has_mass else "Give --mass and --parallax, or more data"
        yield (
            "prior_dominated",
            f"The credible intervals of {' and '.join(soft)} depend on the prior and the period range. {remedy}.",
        )

    if (arc := common.short_arc(fit)) is not None:
        prior = (
            "With --parallax, a mass helps: as a prior (--mass) it gives usable credible intervals, and as a "
            "measurement (--known mass=MSUN,ERR) it bears on the best orbit and on every interval."
        ) * (not has_mass)
        yield (
            "short_arc",
            f"The data span about {100 * arc:.2g}% of the period. There a fixed Δχ² does not give the stated "
            f"coverage, and the best orbit is one of many. {calibrate if fit.has_confidence else ''} {prior}",
        )
    yield from common.near_circular(fit)
    tilt = np.abs(np.array(elements["i"].confidence[inner], float) - 90)
    if face_on < NEAR_FACE_ON and (tilt > _LOW_TILT).all():
        yield (
            "near_face_on",
            f"A face-on orbit fits within Δχ² = {face_on:.2g}. Then only the sum or difference of ω and Ω is "
            f"defined, and a fixed Δχ² gives too little coverage for i, a and the mass. {calibrate}",
        )


def warnings_for(fit: FitRecord, found: Findings) -> tuple[FitWarning, ...]:
    each = (*_input(fit, found), *_quality(fit, found), *_geometry(fit, found.face_on))
    return tuple(FitWarning(code, " ".join(message.split())) for code, message in each)
