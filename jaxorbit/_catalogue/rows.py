"""What a survey finds in each source of a chunk."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from jaxorbit._blocks.scans.block import check_scans
from jaxorbit._blocks.scans.single_star import SingleStar, single_star
from jaxorbit._catalogue.batches import Devices, Task, elements
from jaxorbit._catalogue.sources import Source
from jaxorbit._catalogue.warnings import warnings_of
from jaxorbit._data.estimates import Estimate, FitWarning
from jaxorbit._data.measurements import Measurements, scans_of
from jaxorbit._errors import InputError
from jaxorbit._fit import false_alarm, pipeline
from jaxorbit._fit.checks.review import reviewed
from jaxorbit._options.settings import Settings
from jaxorbit._orbits.models.astrometric import Astrometric
from jaxorbit._orbits.search.sweep import check_periods, default_periods

_MODEL = Astrometric()
_REPEATED = FitWarning(
    "repeated_source",
    "An earlier file has a source of this name too, and each has a row of its own. If they are parts of one source, "
    "put them in one file.",
)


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
    row = Row(source.name, source.file, warnings=(_REPEATED,) * source.is_repeat)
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


def _with_intervals(row: Row, data: Measurements, settings: Settings) -> Row:
    """The whole fit. Its search is deeper, so its orbit and its warnings take the place of the first."""
    try:
        fit = reviewed(pipeline.solve(data, settings))
    except InputError as error:
        return row._replace(warnings=(*row.warnings, FitWarning("no_intervals", f"The whole fit failed: {error}.")))
    best = {name: fit.elements[name].best for name in elements()}
    repeated = [warning for warning in row.warnings if warning == _REPEATED]
    return row._replace(chi2_min=fit.chi2_min, best=best, intervals=fit.elements, warnings=(*repeated, *fit.warnings))


def _fitted(sources: Sequence[Ready], devices: Devices, settings: Settings) -> Iterator[Row]:
    searched = devices.best_orbits([source.task for source in sources])
    chances = _false_alarms(sources, [float(found.chi2) for found in searched], devices, settings)
    for source, found, chance in zip(sources, searched, chances, strict=True):
        chi2, best = float(found.chi2), dict(zip(elements(), found.values.tolist(), strict=True))
        if not np.isfinite([chi2, chance, *best.values()]).all():
            yield source.row._replace(error="no orbit gives a finite χ²: check the units of the data and their errors")
            continue
        each = warnings_of(source.data, source.task.period, source.star, found, chance, settings.rescale)
        warnings = (*source.row.warnings, *(FitWarning(*pair) for pair in each))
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
