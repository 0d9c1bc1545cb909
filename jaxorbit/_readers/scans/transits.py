"""The rows of one source, as transits. The CCDs of a transit share their errors, so they are averaged by weight."""

import math
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import FLAGGED, Measurements, Scans, SkippedRow, Source
from jaxorbit._readers.options import Options
from jaxorbit._readers.problem import Problem
from jaxorbit._readers.scans.blocks import Block, Table
from jaxorbit._readers.scans.epochs import YEARS, julian_years
from jaxorbit._readers.scans.layout import DAYS, DEGREES, LABELS, MAS, Column

_CROSSING = 120 / (86_400 * 365.25)  # years: a source crosses the CCDs in 45 s, and the next transit is 106 minutes on
_SAME_ANGLE = 0.1  # degrees, within a transit
_LONGEST_TRANSIT = 1 / 365.25  # years: rows of one label that lie further apart are no transit
_LONG_RUN = 12  # transits in order of date, which rows in no order all but never give
_FULL_CIRCLE = 2 * math.pi + 1e-3
_MOST_FACTOR = 1.1  # of a parallax: Gaia is 1.01 au from the Sun
_LARGEST = 1e9  # mas
_SMALLEST_ERROR = 1e-9


class _Ccds(NamedTuple):
    """Those that are used."""

    line: np.ndarray
    row: np.ndarray
    values: dict[str, np.ndarray]


def _used(rows: Block, notes: list[str]) -> tuple[_Ccds, list[SkippedRow]]:
    numbers = {role: x for role, x in rows.columns.items() if role not in LABELS}
    width = max(x.shape[1] for x in numbers.values())
    numbers = {
        role: x if x.shape[1] in (1, width) else np.pad(x, ((0, 0), (0, width - x.shape[1])), constant_values=np.nan)
        for role, x in numbers.items()
    }
    each = dict(zip(numbers, np.broadcast_arrays(*numbers.values()), strict=True))
    wanted = (np.nan_to_num(each.pop("outlier", 0 * width)) == 0) & (np.nan_to_num(each.pop("used", 1)) != 0)
    whole = ~np.isnan(list(each.values())).any(0) & ((each["epoch"] != 0) | (np.nanmax(each["epoch"], initial=0) < 1e3))
    wanted, kept = np.broadcast_to(wanted, whole.shape), wanted & whole
    lost = np.flatnonzero(~kept.any(1))
    skipped = [SkippedRow(int(rows.line[k]), "a value is missing" if wanted[k].any() else FLAGGED) for k in lost]
    if width > 1 and (lacking := int((wanted & ~whole)[kept.any(1)].sum())):
        notes.append(f"{lacking} CCDs lack a value, and are left out of their transits.")
    row = np.nonzero(kept)[0]
    return _Ccds(rows.line[row], row, {role: x[kept] for role, x in each.items()}), skipped


def _require(sound: np.ndarray, ccds: _Ccds, role: str, rule: str) -> None:
    for k in np.flatnonzero(~sound)[:1]:
        value = ccds.values[role][k]
        raise Problem(f"the {role} is {value:.12g}, and {rule}; correct it, or check the columns", int(ccds.line[k]))


def _degrees(angle: np.ndarray, column: Column, notes: list[str]) -> np.ndarray:
    """Gaia scans each source from all sides, so angles that all lie within 2π of 0 are no degrees."""
    is_small = len(angle) > 1 and np.abs(angle).max() < _FULL_CIRCLE and np.ptp(angle) > 1
    if is_small and column.unit == "deg":
        raise Problem(
            f"{column.name} is said to be in degrees, but all lie within 2π; give its role as scan_angle[rad]"
        )
    if is_small and not column.unit:
        notes.append("The scan angles all lie within 2π of 0, so they were read as radians.")
    return angle * DEGREES[column.unit or ("rad" if is_small else "deg")]


def _turn(angle: np.ndarray) -> np.ndarray:
    return (angle + 180) % 360 - 180


def _labels(rows: Block, ccds: _Ccds, epoch: np.ndarray, angle: np.ndarray) -> np.ndarray:
    """What each CCD shares with the others of its transit."""
    if "transit" in rows.columns:
        given = rows.columns["transit"][ccds.row]
        return np.where(given == "", np.char.add("row ", ccds.row.astype(str)), given)
    # With no label, a row is a transit, unless most rows follow one another within seconds as CCDs do.
    order = np.argsort(epoch, kind="stable")
    follows = (np.diff(epoch[order]) < _CROSSING) & (np.abs(_turn(np.diff(angle[order]))) < _SAME_ANGLE)
    if rows.columns["abscissa"].shape[1] > 1 or 3 * follows.sum() < 2 * len(epoch):
        return ccds.row
    return np.cumsum(np.append(0, ~follows))[np.argsort(order)]


def _averaged(labels: np.ndarray, line: np.ndarray, *columns: np.ndarray) -> Scans:
    """In the order in which the transits first appear."""
    epoch, abscissa, error, angle, factor = columns
    _, first, index = np.unique(labels, return_index=True, return_inverse=True)
    for k in np.flatnonzero(np.abs(epoch - epoch[first][index]) > _LONGEST_TRANSIT)[:1]:
        raise Problem(
            f"the rows of transit {labels[k]} are days apart; check which column is the transit", int(line[k])
        )
    weight, order = error**-2, np.argsort(first)
    total = np.bincount(index, weight)

    def mean(values: np.ndarray, is_angle: bool = False) -> np.ndarray:
        offset = values - values[first][index]
        return (values[first] + np.bincount(index, weight * (_turn(offset) if is_angle else offset)) / total)[order]

    means = mean(epoch), mean(abscissa), total[order] ** -0.5, mean(angle, True), mean(factor)
    return Scans(*means, np.bincount(index)[order], line[first][order])


def _require_one_source(scans: Scans) -> None:
    """Sources that follow one another with no label show as long runs, each of which goes through the years again."""
    runs = np.split(np.arange(len(scans)), np.flatnonzero(np.diff(scans.epoch) < 0) + 1)
    whole = [run for run in runs if len(run) >= _LONG_RUN and np.ptp(scans.epoch[run]) > np.ptp(scans.epoch) / 2]
    if len(whole) > 1:
        raise Problem(
            "the dates start again here, as if for another source; call the column that tells them apart source_id, "
            "or if there is one source, sort its rows by date",
            int(scans.line[whole[1][0]]),
        )


def measurements_of(rows: Block, table: Table, options: Options, name: str) -> Measurements:
    for line in sorted(rows.faults)[:1]:
        raise rows.faults[line]
    layout, notes = table.layout, list[str]()
    ccds, skipped = _used(rows, notes)
    if not len(ccds.row):
        raise Problem(f"none of the {len(rows.line)} rows is usable: each is flagged, or lacks a value")
    given = ccds.values
    epoch, system = julian_years(given["epoch"], layout["epoch"], options.epoch_format, int(ccds.line[0]))
    if "correction" in layout:
        epoch = epoch + given["correction"] * DAYS[layout["correction"].unit or "ns"] / 365.25
    abscissa, error = (given[role] * MAS[layout[role].unit] for role in ("abscissa", "abscissa_err"))
    _require((epoch > YEARS[0]) & (epoch < YEARS[1]), ccds, "epoch", f"as {system} that is no date of any scan")
    _require(np.abs(abscissa) < _LARGEST, ccds, "abscissa", "that is too large")
    _require((error > _SMALLEST_ERROR) & (error < _LARGEST), ccds, "abscissa_err", "it must be finite and above 0")
    _require(np.abs(given["parallax_factor"]) < _MOST_FACTOR, ccds, "parallax_factor", "none lies beyond ±1.1")
    angle = _degrees(given["scan_angle"], layout["scan_angle"], notes)
    _require(np.abs(angle) < 720, ccds, "scan_angle", "that is more than two turns")
    labels = _labels(rows, ccds, epoch, angle)
    scans = _averaged(labels, ccds.line, epoch, abscissa, error, angle, given["parallax_factor"])
    if "source_id" not in layout:
        _require_one_source(scans)
    if len(scans) < len(epoch):
        notes.append(f"{len(epoch)} CCDs were averaged by weight into {len(scans)} transits.")
    for k in np.flatnonzero(np.diff(np.sort(scans.epoch + 1j * scans.abscissa)) == 0)[:1]:
        twice = scans.line[np.argsort(scans.epoch + 1j * scans.abscissa, kind="stable")][k + 1]
        raise Problem("this transit is given twice; remove one", int(twice))
    columns = {role: column.name for role, column in layout.items()}
    source = Source("", table.format, columns, layout["abscissa"].unit, system, name, tuple(skipped), tuple(notes))
    return Measurements.without_positions(source, scans=scans)
