"""What to quote, where that is not the orbit of least χ²."""

from dataclasses import replace

from jaxorbit._fit import pipeline
from jaxorbit._fit.checks import check
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.periods import periods_to_search
from jaxorbit._fit.result import Advice, Alternative, FitRecord, FitWarning
from jaxorbit._fit.review import plausibility
from jaxorbit._fit.review.bare_numbers import wrong_unit
from jaxorbit._fit.review.common import Warnings
from jaxorbit._fit.review.findings import Findings, SecondFit, examine, excess, is_poor, limit_met
from jaxorbit._fit.review.strain import is_all_scatter
from jaxorbit._fit.review.warnings import warnings_for
from jaxorbit._fit.review.words import flags, positions
from jaxorbit._fit.searcher import Searcher
from jaxorbit._fit.settings import Settings
from jaxorbit._numerics.device import float64


def _why_arbitrary(fit: FitRecord) -> str | None:
    """Why the best values mean little, though the fit itself is sound."""
    if not fit.has_confidence:
        return None
    limit, best = limit_met(fit), fit.best
    if limit and ("e" if limit == "e" else "P") not in fit.settings.held:
        return f"lies on a limit of the search ({f'e = {best.e:.3f}' if limit == 'e' else f'P = {best.P:.5g} yr'})"
    innermost = next(iter(fit.elements["a"].confidence.values()))
    if innermost[1] is None:
        return "lies in a valley that runs out to orbits of any size"
    if not plausibility.is_plausible(fit, best):
        return "belongs to an orbit that no real pair has, and the data allow others"
    return None


def _alternative(second: SecondFit, cause: str) -> Advice:
    record = second.record
    other = Alternative(second.options, record.chi2_min, record.elements, _why_arbitrary(record) is not None)
    return Advice("alternative", f"{cause} Quote the fit with {flags(second.options)}, which follows.", other)


def _on_chosen_limit(fit: FitRecord) -> bool:
    """On a limit of P that the data would cross, as opposed to the far end of a short arc's valley."""
    limit = limit_met(fit)
    return limit == "shortest" or (limit == "longest" and fit.elements["P"].median > fit.period_range[1] / 2)


def advice_for(fit: FitRecord, found: Findings) -> Advice | None:
    """The first cause that applies: each hides those after it."""
    rows = found.mending_rows
    if found.conflict and not rows:
        return Advice("nothing", "The positions disagree with --known. Check that first: see known_conflict.")
    if found.tight:
        cause = f"The stated errors of {positions(found.tight.rows)} are far too small, and bend the orbit."
        return _alternative(found.tight.ignoring, cause)
    if found.rival:
        fault = "lies on a limit of the search" if plausibility.is_plausible(fit, fit.best) else "is no real orbit"
        scaled = f" once the errors are scaled by {excess(fit) ** 0.5:.2g}" * is_poor(fit)
        cause = f"The least χ², at P = {fit.best.P:.4g} yr, {fault}, and a plausible one fits about as well{scaled}."
        return _alternative(found.rival, cause + f" Check {positions(rows)} too: see poor_fit." * bool(rows))
    if rows:
        return Advice("nothing", f"The fit is poor, and good without {positions(rows)}. Check that: see poor_fit.")
    if found.likely_flips or found.opposite:
        return Advice("nothing", "Some positions seem to be 180° wrong. Check that first: see possible_flips.")
    if found.absurd:
        return Advice("nothing", found.absurd[0])
    if any(not fit.downweighted[list(night)].any() for night in found.apart):
        return Advice("nothing", "Positions of one date lie far apart. Check that first: see implausible.")
    if fit.has_confidence and _on_chosen_limit(fit):
        message = f"The least χ² lies on a limit of the search (P = {fit.best.P:.5g} yr), which sets the answer."
        return Advice("nothing", f"{message} Widen --period, unless you know that limit to be true.")
    if why := _why_arbitrary(fit):
        return Advice(
            "posterior",
            f"The least χ² {why}, so its 'best' values are arbitrary. Quote the posterior with its priors, or the "
            "ends of the confidence intervals as limits."
            + " For one orbit, add --most-probable."
            * (not fit.most_probable),
        )
    return None


def _wrong_unit(solved: pipeline.Solved) -> Warnings:
    fit, data = solved.record, solved.record.adopted

    def search(settings: Settings) -> float:
        searcher = Searcher.of(fit.measurements, settings, solved.searcher.size)
        check(fit.measurements, settings, searcher.terms)
        return least_chi2(searcher.survey(data, periods_to_search(data, settings), None, data.position - fit.residuals))

    is_scaled = fit.error_dof is not None
    if fit.settings.bare and fit.has_confidence and (is_poor(fit) or (is_scaled and is_all_scatter(fit))):
        yield from wrong_unit(fit.settings, solved.likelihood.least, is_scaled, search)


def reviewed(solved: pipeline.Solved) -> FitRecord:
    """The fit with its warnings, its suspect rows and its advice."""
    fit = solved.record
    with float64():
        found = examine(solved)
        rows = [row + 1 for row in found.mending_rows]
        warnings, advice = warnings_for(fit, found), advice_for(fit, found)
        if unit := tuple(FitWarning(*each) for each in _wrong_unit(solved)):
            warnings, advice = unit + warnings, Advice("nothing", "An option seems to be wrong: see wrong_unit.")
        return replace(fit, warnings=warnings, suspect_rows=rows, advice=advice)
