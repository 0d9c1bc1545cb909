"""What a survey finds in each source of a chunk."""

import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._catalogue.batches import Devices, Task, elements
from jaxorbit._catalogue.sources import Source
from jaxorbit._data.measurements import Measurements, scans_of
from jaxorbit._errors import InputError
from jaxorbit._fit.binary import false_alarm, pipeline, review
from jaxorbit._fit.binary.checks import check_scans
from jaxorbit._fit.binary.false_orbits import NEAREST_STAR, false_orbits, impossible_parallax, shorter_period
from jaxorbit._fit.binary.single_star import SingleStar, single_star
from jaxorbit._fit.binary.weak_signal import weak_signal
from jaxorbit._fit.result import Estimate, FitWarning, skipped_summary
from jaxorbit._fit.review.common import Warnings
from jaxorbit._fit.review.findings import POOR_P
from jaxorbit._fit.review.words import period_words
from jaxorbit._fit.settings import Settings
from jaxorbit._models.scans.model import Astrometric
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._numerics.levels import chi2_tail
from jaxorbit._search.sweep import check_periods, default_periods

_MODEL = Astrometric()
_ON_LIMIT = 1e-6  # in ln P


class Row(NamedTuple):
    """One with an `error` has no numbers."""

    source: str | None  # None for the rest of a file that cannot be read
    file: str
    error: str | None = None
    n_scans: int | None = None
    chi2_min: float | None = None
    chi2_single: float | None = None
    false_alarm: float | None = None
    best: dict[str, float] | None = None
    intervals: dict[str, Estimate] | None = None
    warnings: tuple[FitWarning, ...] = ()


class Ready(NamedTuple):
    """A source that can be fitted."""

    row: Row
    data: Measurements
    task: Task
    star: SingleStar


def prepared(source: Source, settings: Settings) -> Ready | Row:
    """All that needs no device."""
    row = Row(source.name, source.file)
    try:
        data = source.read()
        scans = scans_of(data)
        row = row._replace(n_scans=len(scans))
        check_scans(scans)
        period = settings.period or default_periods(scans.epoch, _MODEL.kind)
        check_periods(scans.epoch, period)
    except InputError as error:
        return row._replace(error=str(error))
    return Ready(row, data, Task(scans, period), single_star(scans))


def _dof(source: Ready) -> int:
    return len(source.task.scans) - _MODEL.parameter_count


def _false_alarms(
    sources: Sequence[Ready], least: Sequence[float], devices: Devices, settings: Settings
) -> list[float]:
    """As a fit has them."""
    chances = []
    for source, chi2 in zip(sources, least, strict=True):
        (scans, period), dof = source.task, _dof(source) if settings.rescale else None
        chances.append(false_alarm.bound(_MODEL, float(np.ptp(scans.epoch)), period, source.star.chi2, chi2, dof))
    doubtful = [k for k, chance in enumerate(chances) if chance >= false_alarm.BEYOND_DOUBT]
    found = devices.noise_gains([sources[k].task for k in doubtful], settings.seed, settings.rescale)
    for k, gains in zip(doubtful, found, strict=True):
        chances[k] = min(chances[k], false_alarm.of_scans(gains, settings.rescale))
    return chances


def _warnings(source: Ready, best: dict[str, Any], chi2: float, chance: float, settings: Settings) -> Warnings:
    """Those that the best orbit alone can show."""
    (scans, (shortest, longest)), dof = source.task, _dof(source)
    orbit = BinaryElements(**{name: x for name, x in best.items() if name in BinaryElements._fields})
    is_signal = chance <= false_alarm.NO_SIGNAL
    if source.data.source.lost_rows:
        yield "rows_skipped", f"Some rows are not used. {skipped_summary(source.data.source)}."
    if is_signal and not 0 < orbit.parallax < NEAREST_STAR:
        yield "implausible", impossible_parallax(orbit.parallax)
    if not is_signal:
        yield "no_signal", "Noise alone may gain as much χ², so there may be no orbit at all. Quote none."
    else:
        yield from false_orbits(orbit, orbit.e, source.star, chi2, len(scans), float(np.ptp(scans.epoch)))
        yield from weak_signal(source.star.chi2 - chi2, chi2, dof, "Fit it by itself, with --calibrate.")
    if chi2_tail(chi2, dof) < POOR_P:
        too_small = "The errors may be too small, and false_alarm with them: use --rescale. " * (not settings.rescale)
        yield "poor_fit", f"χ² is {chi2:.4g} for {dof} degrees of freedom. {too_small}{shorter_period(shortest)}"
    if is_signal and min(math.log(orbit.P / shortest), math.log(longest / orbit.P)) < _ON_LIMIT:
        yield "open_interval", f"The period, {period_words(orbit.P)}, lies on a limit of the search. Widen --period."


def _with_intervals(row: Row, data: Measurements, settings: Settings) -> Row:
    """The whole fit. Its search is deeper, so its orbit and its warnings take the place of the first."""
    try:
        fit = review.reviewed(pipeline.solve(data, settings))
    except InputError as error:
        return row._replace(warnings=(*row.warnings, FitWarning("no_intervals", f"The whole fit failed: {error}.")))
    best = {name: fit.elements[name].best for name in elements()}
    return row._replace(chi2_min=fit.chi2_min, best=best, intervals=fit.elements, warnings=fit.warnings)


def _fitted(sources: Sequence[Ready], devices: Devices, settings: Settings) -> Iterator[Row]:
    found = [x.tolist() for x in devices.best_orbits([source.task for source in sources])]
    chances = _false_alarms(sources, [chi2 for chi2, *_ in found], devices, settings)
    for source, (chi2, *values), chance in zip(sources, found, chances, strict=True):
        if not np.isfinite([chi2, chance, *values]).all():
            yield source.row._replace(error="no orbit gives a finite χ²: check the units of the data and their errors")
            continue
        best = dict(zip(elements(), values, strict=True))
        warnings = tuple(FitWarning(*each) for each in _warnings(source, best, chi2, chance, settings))
        yield source.row._replace(
            chi2_min=chi2, chi2_single=source.star.chi2, false_alarm=chance, best=best, warnings=warnings
        )


def rows_of(chunk: Sequence[Ready | Row], devices: Devices, settings: Settings, below: float | None) -> list[Row]:
    """Those whose false alarm is `below` this get intervals; with 1, all do."""
    sources = [each for each in chunk if isinstance(each, Ready)]

    def completed(job: tuple[Ready, Row]) -> Row:
        (source, row), chance = job, job[1].false_alarm
        is_chosen = below and chance is not None and (chance < below or below == 1)
        return _with_intervals(row, source.data, settings) if is_chosen else row

    rows = _fitted(sources, devices, settings)
    if below:
        rows = iter(devices.each(completed, zip(sources, rows, strict=True)))
    return [next(rows) if isinstance(each, Ready) else each for each in chunk]
