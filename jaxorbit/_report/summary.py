"""What the report of a fit says, as sections that `render` lays out for a terminal or a notebook."""

from collections.abc import Iterator

import numpy as np

from jaxorbit._data.measurements import group_names
from jaxorbit._fit.result import Alternative, Estimate, FitRecord, Fitted, Interval, Mode, skipped_summary
from jaxorbit._fit.review.findings import excess, is_poor
from jaxorbit._fit.review.words import flags, listed, p_value
from jaxorbit._models.elements import Elements
from jaxorbit._report.numbers import UNITS, Row, decimals_for, fixed, percent, rows
from jaxorbit._report.render import Section

_MOST_MODES, _MOST_ROWS = 8, 60
_POSTERIOR = "Posterior median, with credible intervals"
_MARKS = {"open": "open: the data do not set that end", "*": "*: limited, so it would move with a limit of the search"}
_SYSTEMATICS = {"scale": ("%", 100.0), "angle": ("deg", 1.0)}
_EPOCHS = {
    "jyear": "Julian years",
    "byear": "Besselian years",
    "decimalyear": "decimal calendar years",
    "mjd": "modified Julian dates",
    "jd": "Julian dates",
    "rjd": "JD - 2400000",
    "iso": "calendar dates",
    "excel": "spreadsheet days from 1900",
    "excel1904": "spreadsheet days from 1904",
}


def sections(fit: FitRecord) -> list[Section]:
    """What should be quoted comes first."""
    advice = fit.advice
    least = "Least χ²" + " (not to be quoted)" * (advice is not None and advice.quote != "nothing")
    confidence = [
        _intervals(fit.elements, "confidence", f"{least}, with confidence intervals")
        if fit.has_confidence
        else _one_draw(fit),
        _intervals(fit.elements, "calibrated", "Calibrated confidence intervals (each end ± its Monte Carlo error)"),
    ]
    credible = [_intervals(fit.elements, "credible", _POSTERIOR)]
    found = [
        Section("Read this first", [("", advice.message)] if advice else []),
        *_alternative(advice.alternative if advice else None),
        Section(fit.measurements.source.file or "Data", list(_data(fit))),
        Section("Fit", list(_fit(fit))),
        *(
            credible + confidence
            if not fit.has_confidence or (advice and advice.quote == "posterior")
            else confidence + credible
        ),
        _most_probable(fit),
        _beside(fit),
        _modes(fit),
        _orbits("Rival solutions", fit.rivals, "", [mode.label for mode in fit.rivals]),
        Section("Warnings", [(warning.code, warning.message) for warning in fit.warnings]),
    ]
    return [section for section in found if section.rows]


def _alternative(other: Alternative | None) -> list[Section]:
    if other is None:
        return []
    kind, title = (
        ("credible", _POSTERIOR) if other.by_posterior else ("confidence", "Least χ², with confidence intervals")
    )
    return [_intervals(other.elements, kind, f"With {flags(other.options)}: {title[0].lower()}{title[1:]}")]


def _data(fit: FitRecord) -> Iterator[tuple[str, str]]:
    data, source = fit.measurements, fit.measurements.source
    epochs = _EPOCHS.get(source.epoch_format, source.epoch_format)
    yield "format", f"{source.format}; lengths in {source.unit}; epochs as {epochs}"
    if source.columns:
        named = (role if role == column else f"{role} = {column}" for role, column in source.columns.items())
        yield "columns", ", ".join(named)
    if source.pair:
        yield "pair", source.pair
    bare = int((~data.has_error).sum())
    span = f"{data.epoch.min():.2f} to {data.epoch.max():.2f}"
    yield "used", f"{fit.n_obs} positions, {span}" + f"; {bare} without errors" * (bare > 0)
    if source.skipped:
        yield "skipped", skipped_summary(data)
    for note in source.notes:
        yield "note", note


def _listed(flag: np.ndarray) -> str:
    numbers = (np.flatnonzero(flag) + 1).tolist()
    return f"{len(numbers)} of the positions used: {listed(numbers, _MOST_ROWS)}" if numbers else "none"


def _in_mas(by_group: dict[str, float]) -> str:
    each = (f"{name} {fixed(1e3 * x, decimals_for(1e3 * x)) if x else 0} mas".strip() for name, x in by_group.items())
    return ", ".join(each)


def _with_error(value: float, error: float) -> str:
    return f"{value:g} ± {error:g}" if error else f"{value:g}"


def _fit(fit: FitRecord) -> Iterator[tuple[str, str]]:
    settings = fit.settings
    p = "" if fit.p_value is None else f", {p_value(fit.p_value)}"
    yield "chi2", f"{fit.chi2_min:.2f} for {fit.dof} degree{'s' * (fit.dof != 1)} of freedom{p}"
    yield "periods", "{:.4g} to {:.5g} yr searched".format(*fit.period_range)
    if parallax := settings.parallax_for(fit.measurements):
        origin = "" if settings.parallax else ", from the file"
        yield "parallax", f"{_with_error(*parallax)} mas{origin}" + ", taken as exact" * (not parallax[1])
    if settings.known:
        each = (
            f"{name} = {x:.12g}{f' ± {error:g}' if error else ', held'}" for name, (x, error) in settings.known.items()
        )
        yield "known", "; ".join(each) + "; so omega is 0, and T dates the node" * (settings.held.get("e") == 0)
    prior = f"{settings.prior} prior"
    if settings.mass:
        prior += f", mass {_with_error(*settings.mass)} Msun"
    if settings.log_prior or "log_prior" in getattr(fit, "unsaved_code", ()):
        prior += ", with your log_prior"
    yield "posterior", f"{prior}; {fit.ess:.0f} effective samples; seed {settings.seed}"
    if settings.rescale:
        yield "errors", f"scaled by {fit.error_scale:.3g}; chi2 is from before the scaling"
    if fit.scatter:
        yield "scatter", f"estimated from the residuals: {_in_mas(fit.scatter)}"
    if stated := set(group_names(fit.measurements.group)[fit.stated]) & set(fit.jitter):
        yield "jitter", f"added to the stated errors: {_in_mas({name: fit.jitter[name] for name in sorted(stated)})}"
    if fit.downweighted.any():
        yield "down-weighted", _listed(fit.downweighted)
    if settings.flips:
        yield "flipped", _listed(fit.flipped)


def _interval(row: Row, level: str, errors: Interval) -> str:
    def show(end: float | None, error: float | None, limited: bool) -> str:
        if end is None:
            return "open"
        if not error:
            return row.show(end) + "*" * limited
        places = min(max(row.places([end]), decimals_for(error, 1)), row.places([end]) + 2)
        return f"{fixed(end, places)}{'*' * limited} ± {fixed(error, places)}"

    if row.is_held:
        return "held"
    ends = row.intervals[level]
    return " to ".join(map(show, ends, errors, row.is_limited(level))) if ends != (None, None) else "open at both ends"


def _intervals(elements: dict[str, Estimate], kind: str, title: str) -> Section:
    table, levels = [], list(elements["P"].credible)
    for row in rows(elements, kind):
        errors = (kind == "calibrated" and elements[row.name].calibrated_error) or {}
        cells = [_interval(row, level, errors.get(level, (None, None))) for level in levels]
        table.append((row.name, UNITS.get(row.name, ""), row.show(row.centre), *cells))
    header = ("", "", "median" if kind == "credible" else "best", *(f"{k}σ ({percent(k)})" for k in levels))
    shown = " ".join(cell for line in table for cell in line[-len(levels) :])
    return Section(title, table, header, "; ".join(note for mark, note in _MARKS.items() if mark in shown))


def _one_draw(fit: FitRecord) -> Section:
    table = [(row.name, UNITS.get(row.name, ""), row.show(row.centre)) for row in rows(fit.elements, "confidence")]
    return Section("Most probable draw (no degrees of freedom, so no confidence intervals)", table, ("", "", "best"))


def _most_probable(fit: FitRecord) -> Section:
    peak = fit.most_probable or {}
    each = (row for row in rows(fit.elements, "credible") if row.name in peak)
    table = [(row.name, UNITS.get(row.name, ""), row.show(peak[row.name])) for row in each]
    title = f"The most probable orbit under the priors (chi2 {peak.get('chi2', 0):.2f})"
    return Section(title, table, ("", "", "value"))


def _beside(fit: FitRecord) -> Section:
    def line(name: str, unit: str, factor: float, fitted: Fitted) -> tuple[str, ...]:
        return name, unit, *(fixed(factor * x, decimals_for(factor * fitted.error)) for x in fitted)

    table = [line(name, "mas/yr" if "drift" in name else "mas", 1e3, x) for name, x in fit.frame.items()]
    for group, own in fit.systematics.items():
        table += [line(f"{name} of {group}", *_SYSTEMATICS[name], x) for name, x in own.items()]
    note = f"the focus is given at {fit.measurements.middle:.3f}" * ("drift_north" in fit.frame)
    return Section("Fitted beside the orbit", table, ("", "", "best", "error"), note)


def _modes(fit: FitRecord) -> Section:
    """Errors that are too small exaggerate the weights beyond any use, so a poor fit shows Δχ² scaled instead."""
    modes = fit.modes if len(fit.modes) > 1 else ()
    if is_poor(fit) and not fit.settings.rescale:
        return _orbits("Modes", modes, "with errors scaled", [f"{mode.delta_chi2 / excess(fit):.1f}" for mode in modes])
    weights = (f"{mode.weight or 0:.3f}" for mode in modes)
    return _orbits("Modes", modes, "weight", [weight if float(weight) else "<0.001" for weight in weights])


def _orbits(title: str, modes: tuple[Mode, ...], heading: str, remarks: list[str]) -> Section:
    table = []
    for mode, remark in zip(modes[:_MOST_MODES], remarks, strict=False):
        P, e, T, a, *angles = mode.elements
        numbers = (f"{P:.5g}", f"{e:.3f}", f"{T:.2f}", f"{a:.4g}", *(f"{x:.1f}" for x in angles))
        table.append((*numbers, f"{mode.delta_chi2:z.1f}", remark))
    more = f"and {len(modes) - _MOST_MODES} more" * (len(modes) > _MOST_MODES)
    return Section(title, table, (*Elements._fields, "Δχ²", heading), more)
