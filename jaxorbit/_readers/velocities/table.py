"""The velocities in a table: native, RadVel's, orvara's, orbitize!'s, spinOS's, .rdb, or home-made."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import UNDATED, Source, Velocities
from jaxorbit._readers.choosing import choose_pair, matching
from jaxorbit._readers.columns.names import name_key, parse_name
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import VELOCITY_UNITS, Options, refuse_options
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import (
    check_decimal_marks,
    is_missing,
    number,
    optional_number,
    to_float,
    value_and_error,
)
from jaxorbit._readers.time.dates import in_stated_order
from jaxorbit._readers.time.epochs import read_epochs, typical_cell
from jaxorbit._readers.time.split_dates import join_date_columns
from jaxorbit._readers.time.stated import Stated, stated_epochs
from jaxorbit._readers.time.systems import YEARS_BELOW, looks_like_a_year, to_jyear
from jaxorbit._readers.time.zones import in_utc
from jaxorbit._readers.velocities.layout import Layout, find_layout, observables, units_of
from jaxorbit._readers.velocities.names import KM_S, STARS

VELOCITY = "a radial velocity"  # why a reader of positions skips such a row

_FULL_JD = 1e6
_LONGEST_SERIES = 150 * 365.25  # days since the first velocity was measured
_SPECTROSCOPY = (1880, 2100)  # a number outside these is no year of a velocity, though it may be a count of days
_PLACEHOLDERS = (999.0, 999.9, 999.99, 999.999, 9999.0, 9999.9, 9999.99, 99999.0, 999999.0)  # for "not measured"


class Measure(NamedTuple):
    line: int
    rv: float  # km/s
    error: float  # NaN if there is none
    star: int
    group: str = ""
    has_gamma: bool = True


class _Usual(NamedTuple):
    """What a format settles."""

    format: str
    unit: str | None = None
    epoch_format: str = ""


def measure(line: int, value: str, error: str, star: int, sizes: tuple[float, float] = (1.0, 1.0)) -> Measure:
    """From two cells, and the size of each one's unit in km/s."""
    rv, sigma = number(value, "the velocity", line), optional_number(error, "the velocity's error", line)
    if abs(rv) in _PLACEHOLDERS and (not sigma or abs(sigma) in _PLACEHOLDERS):
        raise Problem(f"the velocity {quote(value)} looks like a mark for a missing one; leave the cell empty", line)
    if sigma is not None and sigma < 0:
        raise Problem(f"the error is {quote(error)}; it must be above zero, or 0 if unknown", line)
    return Measure(line, rv * sizes[0], sigma * sizes[1] if sigma else np.nan, star)


def assemble(epochs: Sequence[float], measures: Sequence[Measure], source: Source, log: Log) -> Velocities:
    if not measures:
        reasons = "; ".join(f"{n} skipped: {why}" for why, n in Counter(row.reason for row in log.skipped).items())
        raise Problem(f"no velocities were found ({reasons or 'there are no such rows'})")
    line, rv, error, star, group, has_gamma = map(np.array, zip(*measures, strict=True))
    spelling: dict[str, str] = {}  # a slip of case or a stray full stop must not give a velocity a γ of its own
    group = np.array([spelling.setdefault(name.casefold().rstrip("."), name) for name in group.tolist()])
    if bare := int(np.isnan(error).sum()):
        log.notes.append(f"{bare} of {len(rv)} velocities have no usable error.")
    notes, skipped = tuple(map(log.with_pair, dict.fromkeys(log.notes))), tuple(sorted(log.skipped))
    sources = (replace(source, skipped=skipped, notes=notes, doubts=tuple(log.doubts)),)
    return Velocities(np.array(epochs), rv, error, star, group, has_gamma, line, np.zeros(len(rv), int), sources)


def _usual(sheet: Sheet, layout: Layout, options: Options) -> _Usual:
    keys, epochs = [name_key(name) for name in sheet.names], sheet.numbers(layout.epoch)
    in_years = bool(epochs) and all(x < YEARS_BELOW for x in epochs)
    if options.format in ("orvara", "spinos"):
        return _Usual(options.format, "m/s" if options.format == "orvara" else "km/s")
    is_numbered = {"epoch", "object", "rv"} <= set(keys) and sheet.numbers(keys.index("object"))
    if is_numbered and not all(map(looks_like_a_year, epochs)):
        return _Usual("orbitize", "km/s", "mjd")
    if "errvel" in keys and options.columns is None:
        return _Usual("radvel", "m/s")
    if {"epoch", "rv"} <= set(keys) and in_years and options.columns is None:
        return _Usual("native", "km/s", "jyear")
    return _Usual("table")


def _epochs(
    sheet: Sheet, layout: Layout, rows: list[Row], usual: _Usual, options: Options, log: Log
) -> tuple[list[float], str]:
    k, name = layout.epoch, parse_name(layout.names[layout.epoch])
    if options.columns is not None and name.key == "epoch" and not name.unit and sheet.names[k]:
        name = parse_name(sheet.names[k])  # a bare role takes nothing from what the header says
    own = [name.unit, sheet.names[k], sheet.units[k], sheet.descriptions.get(k, "")]
    cells = in_utc(
        in_stated_order([(row.line, row.cells[k]) for row in rows], " ".join(own)), own, sheet.comments, log.notes
    )
    typical = typical_cell(cells)
    stated = stated_epochs(sheet, k, name, typical[2], log.notes) if typical else Stated()
    is_open = not (options.epoch_format or usual.epoch_format or stated.offset)
    least_day = {"days": -np.inf, "jd": -np.inf, "": YEARS_BELOW}.get(stated.system, np.inf)
    if typical and is_open and least_day <= typical[2] < _FULL_JD:
        days = [stated.value(number(cell, "the epoch", line)) for line, cell in cells]
        for (line, cell), day in zip(cells, days, strict=True):
            if abs(day - stated.value(typical[2])) > _LONGEST_SERIES:
                raise Problem(f"the epoch {quote(cell)} is not in the days that the others are; correct it", line)
        return [to_jyear(day, "mjd") for day in days], UNDATED
    epochs, system = read_epochs(cells, options.epoch_format, log.notes, stated, usual.epoch_format)
    is_assumed = system == "jyear" and not (options.epoch_format or usual.epoch_format or stated.system)
    if typical and is_assumed and not _SPECTROSCOPY[0] < min(epochs) <= max(epochs) < _SPECTROSCOPY[1]:
        raise Problem(
            f"epochs such as {quote(typical[1])} may be years or days; give --epoch-format jyear, "
            "or state their origin in the column's name or role, as in epoch[JD-2457000]",
            typical[0],
        )
    return epochs, system


def _by_quantity(sheet: Sheet) -> Sheet:
    """orbitize!'s layout with a `quant_type`, as its layout with a column for velocities."""
    if not (kinds := observables(sheet)):
        return sheet
    names = [
        {"quant1": "rv", "quant1err": "rv_err"}.get(key, key * (key in ("epoch", "object", "instrument")))
        for key in map(name_key, sheet.names)
    ]
    rows = [row for row, kind in zip(sheet.rows, kinds, strict=True) if kind == "rv"]
    return replace(sheet, names=names, rows=rows)


def _label(cell: str) -> str:
    """A spreadsheet may write 1 as 1.0."""
    value = to_float(cell)
    return (
        ""
        if is_missing(cell) and cell.lower() != "x"
        else f"{value:.0f}"
        if value is not None and value % 1 == 0
        else cell
    )


def _one_system(sheet: Sheet, naming: list[int], wanted: str | None, log: Log) -> tuple[list[Row], str]:
    names, above = [], ""
    for row in sheet.rows:
        above = " ".join(filter(None, (_label(row.cells[k]) for k in naming))) or above
        names.append(above)
    pair = choose_pair(Counter(names), wanted, log)
    log.notes[:] = [note.replace("the most positions", "the most rows") for note in log.notes]
    for row, name in zip(sheet.rows, names, strict=True):
        if name != pair:
            log.skip(row.line, f"another pair, {quote(name)}")
    return [row for row, name in zip(sheet.rows, names, strict=True) if name == pair], pair


def _stars_and_systems(sheet: Sheet, layout: Layout, usual: _Usual) -> tuple[int | None, list[int]]:
    """The column that says which star of the pair each row is of, and those that name the pair."""
    star, naming = None, []
    for k, column in enumerate(layout.columns):
        labels = {_label(cell).lower() for cell in sheet.column(k)} - {""}
        if column.role == "star" and star is None and (labels <= set(STARS) or usual.format == "orbitize"):
            star = k if labels else None
        elif column.role == "star" and column.key == "star" and labels & set(STARS) and len(labels) <= 3:
            raise Problem(f"the stars are {listing(sorted(labels))}; call them 1 and 2", sheet.header_line)
        elif column.role in ("star", "pair") and len(labels) < max(len(sheet.rows), 2):  # or else it counts the rows
            naming.append(k)
    return star, naming


def _whose(cell: str, line: int, usual: _Usual, pair: str) -> int | None:
    """None for the velocity of some third body."""
    label = _label(cell).lower()
    if usual.format == "orbitize":
        return 1 if label == "0" else 2 if label == (pair or "1") else None
    if not label:
        raise Problem("this row does not say which star it is of; write 1 or 2", line)
    return STARS[label]


def read_velocities(
    sheet: Sheet, options: Options, log: Log, container: str | None, beside: str | None = None
) -> Velocities:
    """`beside` is the name of the pair whose positions the table also holds, if it does."""
    refuse_options(options, "velocities", unit=VELOCITY_UNITS, precess=("none",))
    sheet = _by_quantity(sheet)
    join_date_columns(sheet, options.columns)
    layout = find_layout(sheet, options, beside is not None)
    usual, group = _usual(sheet, layout, options), layout.first("group")
    units = units_of(sheet, layout, options.unit, usual.unit, log.notes)
    star, naming = _stars_and_systems(sheet, layout, usual)
    if usual.format == "orbitize":
        rows, pair = sheet.rows, beside or options.pair or ""
    else:
        names = {" ".join(_label(row.cells[k]) for k in naming) for row in sheet.rows}
        rows, pair = _one_system(
            sheet, naming, beside if beside and matching(list(names), beside) else options.pair, log
        )
    check_decimal_marks(((row.line, row.cells[k]) for row in rows for k in (layout.epoch, *units)), log.notes)

    dated, measures = [], []
    for row in rows:
        line, cells = row
        found = [curve for curve in layout.curves if not is_missing(cells[curve.value])]
        if not found or is_missing(cells[layout.epoch]):
            if found or beside is None:
                log.skip(line, "no epoch" if found else "no velocity")
            continue
        for curve in found:
            whose = curve.star or (options.star or 1 if star is None else _whose(cells[star], line, usual, pair))
            if whose is None:
                log.skip(line, "the velocity of another companion")
                continue
            value, attached = value_and_error(cells[curve.value])
            error = attached if curve.error is None else cells[curve.error]
            sizes = KM_S[units[curve.value]], KM_S[units[curve.value if curve.error is None else curve.error]]
            has_gamma = usual.format != "orbitize" or whose == 1
            label = "" if group is None else _label(cells[group])
            measures.append(measure(line, value, error, whose, sizes)._replace(group=label, has_gamma=has_gamma))
            dated.append(row)
    epochs, system = _epochs(sheet, layout, dated, usual, options, log) if dated else ([], "")

    used = {"epoch": layout.epoch, "star": star, "group": group, "pair": next(iter(naming), None)}
    for curve in layout.curves:
        used |= {f"rv{curve.star or ''}": curve.value, f"rv{curve.star or ''}_err": curve.error}
    unused = [name for k, name in enumerate(sheet.names) if name and k not in used.values() and not sheet.is_empty(k)]
    if unused and options.columns is None and beside is None:
        log.notes.append(f"Columns not used: {listing(unused)}.")
    if not all(each.has_gamma for each in measures):
        log.notes.append("As in orbitize!, the companion's velocities are relative to the barycentre, and have no γ.")
    columns = {role: sheet.label(k) for role, k in used.items() if k is not None}
    format = container if container and usual.format in ("table", "native") else usual.format
    return assemble(epochs, measures, Source("", format, columns, units[layout.curves[0].value], system, pair), log)
