"""The warnings and the advice of a fit with velocities or scans. Each names its cause and its remedy."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from jaxorbit._data.measurements import scans_of, velocities_of
from jaxorbit._errors import InputError
from jaxorbit._fit.binary import curves, lookalikes, pipeline, slips
from jaxorbit._fit.binary.checks import check
from jaxorbit._fit.binary.false_alarm import NO_SIGNAL
from jaxorbit._fit.binary.false_orbits import (
    NEAREST_STAR,
    SCAN_FREQUENCIES,
    false_orbits,
    impossible_parallax,
    shorter_period,
)
from jaxorbit._fit.binary.searching import periods_to_search, search
from jaxorbit._fit.binary.setup import Setup
from jaxorbit._fit.binary.weak_signal import weak_signal
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.result import Advice, FitRecord, FitWarning, Mode, on_the_sky, skipped_summary
from jaxorbit._fit.review import bare_numbers, common, plausibility, strain
from jaxorbit._fit.review.common import Warnings
from jaxorbit._fit.review.findings import RULED_OUT, Conflict, excess, is_poor, limit_met
from jaxorbit._fit.review.words import in_words, listed, p_value, period_words, positions
from jaxorbit._fit.settings import Settings
from jaxorbit._models.velocities.masses import LIGHT_RATIO
from jaxorbit._numerics.device import float64
from jaxorbit._readers.time.systems import FIRST_YEAR
from jaxorbit._search.sweep import SHORTEST, nyquist_period

_FIRST_SPECTRA = 1887  # the first photographic velocities
_FASTEST, _HEAVIEST, _LIGHTEST = 2000.0, 300.0, 0.005  # km/s, and suns: beyond these lie only the rarest pairs
_UNLIKELY_RATIO = 2.0  # a companion this much heavier than the primary is seldom the fainter star
_DISAGREE = 3.0  # σ, between two parallaxes
# In cycles a year.
_OF_THE_GROUND = {"daily": np.outer((365.25, 366.25), np.arange(1, 15)).ravel(), "yearly": np.array([1.0, 2.0])}
_OF_GAIA = {"scanning": SCAN_FREQUENCIES, "yearly": _OF_THE_GROUND["yearly"]}
_FEW_REPEATS = 0.02  # of the velocities: among more, one may repeat another by chance, if both are rounded
_ALIAS_WITHIN = 0.3  # revolutions over the data
# The warnings after which nothing should be quoted, each with its cause. The first hides the rest.
_WRONG = ("wrong_unit", "swapped_stars", "wrong_sign", "known_conflict", "implausible", "duplicate_rows")
_DOUBTS = dict.fromkeys(_WRONG, "The data or the options seem to be wrong") | dict.fromkeys(
    ("one_measure", "no_signal"), "These data may hold no orbit"
)


def _rows(fit: FitRecord, rows: np.ndarray) -> str:
    """By the lines of their files."""
    own, each = velocities_of(fit.measurements), []
    for k in np.unique(own.file[rows]):
        lines, file = np.unique(own.line[rows[own.file[rows] == k]]), own.sources[k].file
        where = f" of {file}" * (len(own.sources) > 1 and bool(file))
        each.append(f"{'line' if file else 'row'}{'s' * (len(lines) > 1)} {listed(lines)}{where}")
    return " and ".join(each)


def _outer(fit: FitRecord, name: str) -> tuple[float, float]:
    """The widest interval, with infinities for open ends."""
    estimate = fit.elements[name]
    low, high = [*(estimate.confidence if fit.has_confidence else estimate.credible).values()][-1]
    return -np.inf if low is None else low, np.inf if high is None else high


def _is_before_spectra(fit: FitRecord) -> bool:
    """Velocities that stand alone may count years from an origin of their own."""
    own = velocities_of(fit.measurements)
    matters = fit.n_obs or fit.n_scans or len(own.sources) > 1
    return bool(own and matters and own.is_dated and FIRST_YEAR < own.epoch.min() < _FIRST_SPECTRA)


def _absurd(fit: FitRecord, slip: slips.Slip | None) -> Iterator[str]:
    own, names = velocities_of(fit.measurements), fit.elements.keys()
    yield from dict.fromkeys(doubt for source in (fit.measurements.source, *own.sources) for doubt in source.doubts)
    if _is_before_spectra(fit):
        yield f"A velocity is dated {own.epoch.min():.0f}, before any were measured: check the origin of its epoch."
    if fit.n_obs:
        yield from plausibility.absurd_dates(on_the_sky(fit))
    if fit.n_scans and not 0 < np.clip(1.0, *_outer(fit, "parallax")) < NEAREST_STAR:
        yield impossible_parallax(fit.elements["parallax"].best)
    if slip and slip.kind == "unit":
        yield f"The velocities of {slip.name} fit far better at a thousandth of their size: they seem to be in m/s."
    if slip and slip.kind == "swap":  # it explains any absurd orbit
        return
    for name in (name for name in ("K1", "K2") if name in names and _outer(fit, name)[0] > _FASTEST):
        yield (
            f"{name} is {fit.elements[name].best:.4g} km/s. If the velocities are in m/s, say so with --unit or "
            "--rv-unit."
        )
    if "mass" in names and not _LIGHTEST < np.clip(1.0, *_outer(fit, "mass")) < _HEAVIEST:
        yield (
            f"The total mass is {fit.elements['mass'].best:.3g} suns, which only a massive black hole or a pair of "
            "planets has: check the units of the velocities, the positions and the parallax."
        )
    for mass in (name for name in ("mass1", "mass2") if name in names and fit.elements[name].best < 0):
        yield (
            f"The least χ² has a negative {mass}, since the star moves more than the whole orbit allows. Check the "
            f"units, which star it is, and the parallax. If those are right, add --known {mass}=MSUN,ERR."
        )


def _transits(fit: FitRecord, rows: np.ndarray) -> str:
    """By the lines on which they start."""
    lines, word = scans_of(fit.measurements).line[rows], "line" if fit.measurements.source.file else "row"
    return f"the transit{'s' * (len(lines) > 1)} on {word}{'s' * (len(lines) > 1)} {listed(lines)}"


def _assumed_errors(fit: FitRecord) -> Warnings:
    each = [f"{name} {1e3 * x:.3g} mas" for name, x in fit.scatter.items()]
    outliers = [positions(np.flatnonzero(fit.downweighted))] * bool(fit.downweighted.any())
    if found := fit.scan_fit:
        each += [f"{name} {x:.3g} mas" for name, x in found.scatter.items()]
        outliers += [_transits(fit, found.downweighted)] * bool(found.downweighted.any())
    if found := fit.velocity_fit:
        each += [f"{name} {in_words('gamma', x, digits=3)}" for name, x in found.scatter.items()]
        outliers += [f"the velocity on {_rows(fit, rows)}"] if len(rows := np.flatnonzero(found.downweighted)) else []
    if each:
        yield (
            "assumed_errors",
            f"Errors were estimated from the residuals ({', '.join(each)}), so χ² is no test of those measures. "
            + f"Down-weighted as outliers: {'; '.join(outliers)}. " * bool(outliers)
            + "Give the errors if you know them.",
        )


def _input(fit: FitRecord) -> Warnings:
    own = velocities_of(fit.measurements)
    sources = {source.file: source for source in (*own.sources, fit.measurements.source)}
    each = [f"{file}{': ' * bool(file)}{skipped_summary(x)}" for file, x in sources.items() if x.lost_rows]
    if lone := [repr(name) for name in own.groups if (own.has_gamma & (own.group == name)).sum() == 1]:
        each.append(f"The one velocity of the group {listed(lone)} only sets its γ")
    if each:
        yield "rows_skipped", f"Some rows are not used. {'. '.join(each)}. Check that you meant to fit none of them."
    if len(repeats := lookalikes.repeated_rows(own)) > _FEW_REPEATS * len(own) or len(repeats) > 1:
        yield (
            "duplicate_rows",
            f"The velocities on {_rows(fit, repeats)} repeat earlier ones exactly. Each counts again, which makes the "
            "intervals too narrow. Remove them, unless they are measures of their own.",
        )
    if not own.is_dated:
        yield (
            "unknown_origin",
            "Nothing says what day the epochs count from, so T is no real date: the tables give it in those days, and "
            "the JSON as if they were MJDs. The other elements are right if they are days. "
            "Give --epoch-format, or a role such as epoch[JD-2450000].",
        )
    yield from _assumed_errors(fit)


def _false_orbits(fit: FitRecord) -> Warnings:
    if fit.scan_fit and fit.single_star:
        chi2, baseline = float(fit.scan_fit.point_chi2(1.0).sum()), float(np.ptp(scans_of(fit.measurements).epoch))
        found = false_orbits(fit.best, _outer(fit, "e")[1], fit.single_star, chi2, fit.n_scans, baseline)
        # Velocities or an outside measurement may have settled the orbit that scans alone leave open.
        known = fit.settings.parallax or fit.settings.known.keys() & {"parallax", LIGHT_RATIO}
        settled = {"acceleration": _is_settled(fit), "near_one_year": bool(known)}
        yield from ((code, text) for code, text in found if not settled.get(code))


def _is_settled(fit: FitRecord) -> bool:
    return bool(fit.n_velocities or fit.settings.known) and _outer(fit, "P")[1] < np.inf


def _weak_signal(solved: pipeline.Solved) -> Warnings:
    """With P and e held, little but the linear part of the model is left, whose intervals hold at any strength."""
    fit = solved.record
    if fit.dof and not {"P", "e"} <= fit.settings.held.keys():
        least = solved.likelihood.least - solved.strain
        yield from weak_signal(solved.gain, least, fit.dof, common.calibration_advice(fit))


def _lone_measure(solved: pipeline.Solved) -> int | None:
    """From 0, among the velocities or the transits if there are only those."""
    fit, setup, data = solved.record, solved.setup, solved.record.adopted
    if setup.model.kind == "joint" or not fit.dof or (fit.false_alarm or 0) > NO_SIGNAL or not setup.fixed.size:
        return None
    error = np.concatenate([scans_of(data).error, velocities_of(data).error])
    rows, least = (setup.fixed / error[:, None], setup.values / error), solved.likelihood.least - solved.strain
    dof = fit.dof if fit.error_dof else None
    return lookalikes.lone_measure(setup.model, *rows, least, dof, np.ptp(data.every_epoch), fit.period_range)


def _signal(solved: pipeline.Solved, fit: FitRecord, lone: int | None) -> Warnings:
    """Whether there is an orbit at all."""
    is_stated = fit.p_value is not None and not fit.settings.rescale and not fit.error_dof
    too_large = list(lookalikes.large_errors(fit.chi2_min, fit.dof, _held_too_large(fit))) if is_stated else []
    yield from too_large
    if (fit.false_alarm or 0) > NO_SIGNAL:
        if not too_large:
            yield (
                "no_signal",
                f"Noise alone would gain as much χ² with a chance of {fit.false_alarm:.2g}, so there may be no orbit "
                "at all. Quote none. If the period is known, --known P gives "
                f"{'a0' if fit.n_scans else 'K'} or a limit on it.",
            )
        return
    if lone is not None:
        rows = np.array([lone])
        yield from lookalikes.one_measure(
            _transits(fit, rows) if fit.n_scans else f"the velocity on {_rows(fit, rows)}"
        )
    elif solved.setup.model.kind == "velocities" and fit.dof and not (fit.settings.trend or "P" in fit.settings.known):
        least = solved.likelihood.least - solved.strain
        yield from lookalikes.straight_line(velocities_of(fit.adopted), solved.setup.fixed, least, fit.dof)
    yield from _false_orbits(fit)
    yield from _weak_signal(solved) if not too_large else ()


def _held_too_large(fit: FitRecord) -> str:
    return "Check --rv-jitter." * bool(fit.settings.rv_jitter)


def _wrong_unit(solved: pipeline.Solved, has_conflict: bool) -> Warnings:
    fit, settings = solved.record, solved.record.settings

    def least_with(other: Settings) -> float:
        setup = Setup(fit.measurements, other)
        check(setup)
        return least_chi2(search(setup, fit.adopted, periods_to_search(setup)).survey)

    own, largest = velocities_of(fit.measurements), max(settings.rv_jitter.values(), default=0)
    if "rv_jitter" in settings.bare and largest > np.std(own.rv - curves.systemic(fit.best, fit.measurements)):
        yield (
            "wrong_unit",
            f"A bare number is in km/s, and so --rv-jitter was taken, which puts it above all the motion in the "
            f"velocities. If it is in m/s, give --rv-jitter {largest:g}m/s.",
        )
    elif settings.bare and fit.has_confidence:
        is_scaled = fit.error_dof is not None  # estimated errors grow to cover any misfit
        if is_poor(fit) or has_conflict or is_scaled:
            yield from bare_numbers.wrong_unit(settings, solved.likelihood.least, is_scaled, least_with)


def _slips(fit: FitRecord, slip: slips.Slip | None) -> Warnings:
    if slip and slip.kind in ("swap", "sign"):
        whose = f"of {slip.name}" if slip.name else f"on {_rows(fit, slip.rows)}"
        change = "with the two stars exchanged" if slip.kind == "swap" else "with the opposite sign"
        yield (
            "swapped_stars" if slip.kind == "swap" else "wrong_sign",
            f"The velocities {whose} fit far better {change}: χ² falls from {fit.chi2_min:.4g} to "
            f"{slip.chi2 * fit.error_scale**2:.4g}, at P = {period_words(slip.orbit.P)}. Correct that, and fit again"
            + (", or use --flips." if slip.kind == "swap" and not (fit.n_obs or fit.n_scans) else "."),
        )
    elif "q" in fit.elements or ({"mass1", "mass2"} <= fit.elements.keys() and not fit.n_scans):
        first, second = ("K2", "K1") if "q" in fit.elements else ("mass1", "mass2")
        is_known = fit.settings.known.keys() & {"mass1", "mass2", "q"}
        if 0 < _UNLIKELY_RATIO * _outer(fit, first)[1] < _outer(fit, second)[0] and not is_known:
            yield (
                "swapped_stars",
                f"The companion is {fit.elements[second].best / fit.elements[first].best:.3g} times as heavy as the "
                "primary. Unless it is a remnant or has gained mass, the velocities are of the other star.",
            )


def _shares(fit: FitRecord) -> Iterator[str]:
    each = [f"the {fit.n_obs} positions give {fit.point_chi2.sum():.4g}"] * bool(fit.n_obs)
    for found, name in ((fit.scan_fit, "transits"), (fit.velocity_fit, "velocities")):
        if found:
            each.append(
                f"the {len(found.error)} {name}{'' if each else ' give'} {found.point_chi2(fit.error_scale).sum():.4g}"
            )
    if len(each) > 1:
        yield f"Of that, {', and '.join(each)}."


def _misfit(fit: FitRecord, slip: slips.Slip | None, explained: bool) -> Iterator[str]:
    if is_poor(fit):
        yield f"χ² is {fit.chi2_min:.4g} for {fit.dof} degrees of freedom ({p_value(fit.p_value or 0)})."
        yield from _shares(fit)
    if slip and slip.kind == "row":
        yield (
            f"Without the velocity on {_rows(fit, slip.rows)}, χ² falls to {slip.chi2 * fit.error_scale**2:.4g}, at "
            f"P = {period_words(slip.orbit.P)}. Correct or remove that, and fit again."
        )
    elif fit.scan_fit and fit.scan_fit.suspects:
        rows = np.array(fit.scan_fit.suspects) - 1
        yield f"Without {_transits(fit, rows)}, the fit is good. Remove that and fit again, or use --robust."
    elif is_poor(fit) and not explained and not fit.settings.rescale:
        cause = "Gaia's often do" if fit.n_scans else "for an active star or one with further planets"
        yield (
            f"The intervals are too narrow, and false_alarm too small. Use --jitter if the errors lack a floor, as "
            f"{cause}, or --rescale if they are all too small alike."
            + " A third body may need --trend."
            * bool(fit.n_velocities)
        )
    elif not explained and "q" in fit.elements and slips.is_mostly_scatter(fit):
        yield "The scatter is a good part of the motion itself, so the period may be false: check for swapped stars."
    if fit.scan_fit and is_poor(fit) and not (explained or fit.scan_fit.suspects or fit.n_velocities):
        yield shorter_period(fit.period_range[0])
    if fit.n_obs and (is_poor(fit) or fit.settings.jitter) and len(rows := strain.strays(fit)) == 1:
        yield f"The residual of {positions(rows)} stands out: check that."
    if fit.n_obs and (turned := strain.turned_rows(fit)):
        yield f"{turned} of the positions seem to be 180° wrong. Fit the positions alone with --flips to find them."


def _parallax(fit: FitRecord) -> Warnings:
    given = fit.measurements.parallax
    if given is None or fit.settings.parallax or not {"q", "parallax"} <= fit.elements.keys():
        return
    best, (low, high) = fit.elements["parallax"].best, _outer(fit, "parallax")

    def disagrees(value: float, error: float) -> bool:
        own = (high - best if value > best else best - low) / fit.settings.sigmas[-1]
        return abs(value - best) > _DISAGREE * np.hypot(own, error)

    if disagrees(*given):
        cause = (
            "It agrees if it is in arcsec."
            if not disagrees(1e3 * given[0], 1e3 * given[1])
            else "Check the units and the errors."
        )
        yield (
            "parallax_conflict",
            f"The orbit gives a parallax of {best:.4g} mas, and the file one of {given[0]:g} mas, which is not "
            f"used. {cause}",
        )


def _described(fit: FitRecord, mode: Mode) -> str:
    """Whether its frequency is the best one's, give or take that of a rhythm in the dates."""
    apart = np.abs(1 / mode.elements.P + np.array([[-1], [1]]) / fit.best.P)
    baseline = np.ptp(fit.measurements.every_epoch)
    aliases = _OF_GAIA if fit.n_scans else _OF_THE_GROUND
    kinds = (kind for kind, cycles in aliases.items() if (np.abs(apart - cycles) * baseline < _ALIAS_WITHIN).any())
    return next((f"{kind} alias" for kind in kinds), "")


def _periods(fit: FitRecord, is_crowded: bool) -> Iterator[str]:
    def describe(mode: Mode) -> str:
        return f"{period_words(mode.elements.P)} (Δχ² {mode.delta_chi2:.1f}{', a ' * bool(mode.label)}{mode.label})"

    yield from (message for _, message in common.multiple_modes(fit, describe))
    if rivals := [mode for mode in fit.rivals if mode.delta_chi2 < RULED_OUT * excess(fit)]:
        yield (
            f"With the stars of other dates exchanged, {', '.join(describe(x._replace(label='')) for x in rivals)} "
            "cannot be ruled out, and the intervals do not span that. Choose with --period, or add velocities."
        )
    if is_crowded:
        yield (
            "Very many periods fit: the confidence intervals span those that were found, and the posterior weighs all."
        )
    shortest, is_default = (
        SHORTEST["velocities"],
        not (fit.settings.period or fit.n_obs or fit.n_scans),
    )  # no resolved pair is so fast
    if is_default and (least := nyquist_period(fit.measurements.every_epoch, shortest)) > shortest:
        yield (
            f"The epochs are whole multiples of {period_words(least / 2)} apart, so periods below "
            f"{period_words(least)} fit exactly as their aliases do, and were not searched. Give exact times, or "
            "choose with --period."
        )


def _geometry(fit: FitRecord) -> Warnings:
    P, level = fit.elements["P"], [*fit.elements["P"].credible][-1]
    if not fit.has_confidence:
        yield (
            "prior_dominated",
            "There are fewer numbers than elements: there are no confidence intervals, 'best' is only a probable draw, "
            "and the credible intervals rest on the priors. Add velocities, or use --known.",
        )
        return
    if unset := " ".join(common.unset_ends(fit, level)):
        yield "open_interval", unset
    if common.disagree(P.confidence[level], P.credible[level]):
        yield (
            "prior_dominated",
            "The credible interval of P depends on the prior and the period range. State them with it.",
        )
    if (arc := common.short_arc(fit)) is not None:
        yield (
            "short_arc",
            f"The data span about {100 * arc:.2g}% of the period. There a fixed Δχ² does not give the stated coverage, "
            f"and the best orbit is one of many. {common.calibration_advice(fit)}",
        )
    for code, message in common.near_circular(fit):
        yield code, f"{message} If the orbit is known to be circular, use --circular."


def _conflict(solved: pipeline.Solved) -> Warnings:
    fit = solved.record
    if not strain.conflicts(fit, solved.setup.constraints, solved.strain):
        return
    terms = {name: x for name, x in solved.setup.measurements.items() if name not in solved.setup.outside}
    kept = {name: x for name, x in fit.settings.known.items() if name not in terms}
    free = replace(fit.settings, known=kept, dark=False, calibrate=False, ess=100)
    try:
        alone = pipeline.solve(fit.measurements, replace(free, parallax=None) if "parallax" in terms else free).record
    except InputError:
        alone = None
    found = Conflict(solved.strain, alone if alone and alone.has_confidence else None)
    spelled = {LIGHT_RATIO: "--dark"} if fit.settings.dark else {}
    options = (spelled.get(name, "--known") if name in fit.settings.known else "--parallax" for name in terms)
    known = replace(fit, settings=replace(fit.settings, known=terms))
    message = common.conflict(known, found, "data", " and ".join(dict.fromkeys(options)))
    yield "known_conflict", message


def _warnings(solved: pipeline.Solved, fit: FitRecord, slip: slips.Slip | None, lone: int | None) -> Warnings:
    conflict = list(_conflict(solved))
    yield from (unit := list(_wrong_unit(solved, bool(conflict))))
    slip = None if unit else slip
    if absurd := " ".join(_absurd(fit, slip)):
        yield "implausible", absurd
    yield from _input(fit)
    yield from _slips(fit, slip)
    yield from _signal(solved, fit, lone)
    yield from conflict
    yield from _parallax(fit)
    if misfit := " ".join(_misfit(fit, slip, bool(slip or conflict or unit))):
        yield "poor_fit", misfit
    yield from common.low_ess(fit)
    if periods := " ".join(_periods(fit, solved.is_crowded)):
        yield "multiple_modes", periods
    yield from _geometry(fit)


def _advice(solved: pipeline.Solved, fit: FitRecord, codes: set[str], slip: slips.Slip | None) -> Advice | None:
    if slip and slip.kind == "row" and "wrong_unit" not in codes:
        return Advice(
            "nothing", f"The velocity on {_rows(fit, slip.rows)} seems to be wrong. Check that: see poor_fit."
        )
    for code in (code for code in _DOUBTS if code in codes and (slip or code != "swapped_stars")):
        return Advice("nothing", f"{_DOUBTS[code]}: see {code}.")
    if "large_errors" in codes and (fit.false_alarm or 0) > NO_SIGNAL:
        return Advice("nothing", "The errors seem to be wrong, and hide any orbit: see large_errors.")
    if fit.scan_fit and fit.scan_fit.suspects:
        return Advice("nothing", "A transit seems to be wrong. Check that: see poor_fit.")
    if "acceleration" in codes:
        return Advice("nothing", "These data may show only a part of a far longer orbit: see acceleration.")
    if not fit.has_confidence:
        return None
    limit = limit_met(fit)
    if limit == "shortest" and "P" not in fit.settings.held and not solved.is_crowded:
        return Advice(
            "nothing", "The least χ² lies on the shortest period searched, which sets the answer. Widen --period."
        )
    if solved.is_crowded or (limit and ("e" if limit == "e" else "P") not in fit.settings.held):
        why = "is one of very many that are as good" if solved.is_crowded else "lies on a limit of the search"
        return Advice(
            "posterior", f"The least χ² {why}, so its 'best' values are arbitrary. Quote the posterior with its priors."
        )
    if "near_parabolic" in codes:
        return Advice("posterior", "The least χ² is likely a false orbit: see near_parabolic. Quote the posterior.")
    return None


def reviewed(solved: pipeline.Solved) -> FitRecord:
    """The fit with its aliases named, its suspect rows, its warnings and its advice."""
    fit = solved.record
    with float64():
        slip, lone = slips.find(solved) if fit.velocity_fit else None, _lone_measure(solved)
        suspects = tuple((slip.rows + 1).tolist()) if slip else () if lone is None else (lone + 1,)
        modes = (fit.modes[0], *(mode._replace(label=_described(fit, mode)) for mode in fit.modes[1:]))
        fit = replace(
            fit,
            modes=modes,
            velocity_fit=fit.velocity_fit and fit.velocity_fit._replace(suspects=suspects),
            scan_fit=fit.scan_fit and fit.scan_fit._replace(suspects=() if slip else slips.wild_transit(solved)),
        )
        warnings = tuple(FitWarning(code, " ".join(text.split())) for code, text in _warnings(solved, fit, slip, lone))
    return replace(fit, warnings=warnings, advice=_advice(solved, fit, {each.code for each in warnings}, slip))
