"""Tables with a position on each row: the native format, home-made tables, and the base of several others."""

import math
from collections import Counter
from statistics import median
from typing import NamedTuple

from jaxorbit._data.measurements import Measurements, Source
from jaxorbit._readers.columns.names import parse_name, stated_epochs
from jaxorbit._readers.options import Options
from jaxorbit._readers.positions import layout as layouts
from jaxorbit._readers.positions import parallax, precession
from jaxorbit._readers.positions.assemble import Log, assemble, choose_pair, pair_key
from jaxorbit._readers.positions.geometry import Position
from jaxorbit._readers.positions.layout import Layout
from jaxorbit._readers.positions.rows import RowReader, coordinates_of
from jaxorbit._readers.positions.units import column_scales, stated_size
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import check_decimal_marks, is_missing, is_number, number
from jaxorbit._readers.time.epochs import read_epochs


class Conventions(NamedTuple):
    """What a format settles when neither the file nor the user does."""

    format: str
    unit: str | None = None
    epoch_format: str = ""
    unit_is_a_guess: bool = False
    zero_is_missing: bool = False


def read_table(sheet: Sheet, options: Options, log: Log, container: str | None = None) -> Measurements:
    """A native or home-made table. `container` names the format if it is not delimited text."""
    if options.columns is not None:
        layout = layouts.from_option(sheet, options.columns, log.notes)
        conventions = Conventions("table", "arcsec", "jyear", unit_is_a_guess=True)
    else:
        _join_date_columns(sheet)
        layout = layouts.from_header(sheet, log.notes)
        if _is_native(sheet, layout):
            conventions = Conventions("native", "arcsec", "jyear")
        elif options.format == "native":
            raise Problem(
                f"the columns {listing(sheet.names)} are not the native ones; leave out --format",
                sheet.header_line,
            )
        else:
            unit = "arcsec" if _is_nearly_native(sheet, layout) else None
            conventions = Conventions("table", unit, unit_is_a_guess=True, zero_is_missing=True)
    return interpret(sheet, layout, conventions._replace(format=container or conventions.format), options, log)


def interpret(sheet: Sheet, layout: Layout, conventions: Conventions, options: Options, log: Log) -> Measurements:
    """The positions of one pair, once the role of each column is known."""
    pair, kinds = _select(sheet, layout, options.pair, log)
    rows = [row for row in sheet.rows if row.line in kinds]
    index = layout.place
    numeric = [k for role, k in index.items() if role not in ("group", "rv", "limit")]
    check_decimal_marks(((row.line, row.cells[k]) for row in rows for k in numeric), log.notes)
    k = index["epoch"]
    epochs, epoch_format = read_epochs(
        [(row.line, row.cells[k]) for row in rows],
        options.epoch_format,
        log.notes,
        stated_epochs(layout.names[k], sheet.units[k]),
        conventions.epoch_format,
    )
    scales, unit = column_scales(sheet, layout, options.unit, conventions.unit, conventions.unit_is_a_guess, log.notes)
    reader = RowReader(sheet, layout, scales, conventions.zero_is_missing, log.notes)
    position_of = reader.position if conventions.format == "orbitize" else reader.reconciled
    positions = [position_of(row, kinds[row.line]) for row in rows]
    _note_doubts(positions, sheet, layout, unit == "arcsec" and not options.unit, log)
    if options.precess:
        positions = precession.to_j2000(positions, epochs, options.precess, log.notes)
    if "rv" in index and not all(is_missing(row.cells[index["rv"]]) for row in rows):
        log.notes.append("Radial velocities beside the positions were not used.")
    columns = {role: sheet.label(k) for role, k in index.items() if role != "rv"}
    if layout.pair:
        columns["pair"] = " ".join(map(sheet.label, layout.pair))
    if "parallax" in index:
        plx = parallax.from_columns(sheet, layout, rows, log.notes)
    else:
        plx = parallax.from_comments(sheet.comments, log.notes)
    source = Source(format=conventions.format, columns=columns, unit=unit, epoch_format=epoch_format, pair=pair)
    return assemble(epochs, positions, source, log, plx)


def _note_doubts(positions: list[Position], sheet: Sheet, layout: Layout, in_arcsec: bool, log: Log) -> None:
    """Values that are possible in the units assumed, but likelier in others."""
    typical = median(math.hypot(position.north, position.east) for position in positions)
    if in_arcsec and typical > 50:
        log.notes.append(f"A typical separation is {typical:.0f} arcsec; if the file is in mas, give --unit mas.")
    if layout.is_polar() and not layout.axes() and not stated_size(sheet, layout, "theta"):
        angles = [abs(math.degrees(math.atan2(position.east, position.north))) for position in positions]
        if len(angles) > 3 and max(angles) < 2 * math.pi:
            log.notes.append("All angles are below 2π but were read in degrees; for radians, name them 'theta (rad)'.")


def _select(sheet: Sheet, layout: Layout, wanted: str | None, log: Log) -> tuple[str, dict[int, tuple[str, str]]]:
    """The chosen pair, and the roles of the coordinates on each of its lines that holds a position."""
    found = []
    spelling: dict[str, str] = {}
    name = ""
    for row in sheet.rows:
        if own := _pair_name(row, layout):
            name = spelling.setdefault(pair_key(own), own)
        elif name:
            log.notes.append("A row that names no pair was given to the pair named above it.")
        kind = coordinates_of(row, layout)
        if isinstance(kind, str):
            log.skip(row.line, kind)
        else:
            found.append((row.line, name, kind))
    if not found:
        raise log.no_positions()
    if len(spelling) == 1:
        found = [(line, name, kind) for line, _, kind in found]
    pair = choose_pair(Counter(name for _, name, _ in found), wanted, log)
    for line, name, _ in found:
        if name != pair:
            log.skip(line, f"another pair, {quote(name)}")
    return pair, {line: kind for line, name, kind in found if name == pair}


def _pair_name(row: Row, layout: Layout) -> str:
    cells = [row.cells[k] for k in layout.pair if row.cells[k].lower() == "x" or not is_missing(row.cells[k])]
    # A spreadsheet may write companion 1 as 1.0.
    whole = [cell.replace(",", ".").rstrip("0")[:-1] if _is_whole(cell) else cell for cell in cells]
    return " ".join(" ".join(whole).split())


def _is_whole(cell: str) -> bool:
    return is_number(cell) and cell.rstrip("0")[-1:] in (".", ",")


def _is_native(sheet: Sheet, layout: Layout) -> bool:
    roles = [role for role in layout.place if role.removesuffix("_err") in ("epoch", *layouts.COORDINATES)]
    return all(layout.names[layout.place[role]].key == role.replace("_", "") for role in roles)


def _is_nearly_native(sheet: Sheet, layout: Layout) -> bool:
    """'epoch' in years and 'rho' of a few units at most, as double-star observers write arcseconds."""
    index = layout.place
    if layout.axes() or [layout.names[index[role]].key for role in ("epoch", "rho")] != ["epoch", "rho"]:
        return False
    largest = {
        role: max(
            (number(cell, role, line) for line, cells in sheet.rows if is_number(cell := cells[index[role]])),
            default=0,
        )
        for role in ("epoch", "rho")
    }
    return largest["epoch"] < 3000 and largest["rho"] < 10


def _join_date_columns(sheet: Sheet) -> None:
    """Make one epoch of 'year, month, day' or of 'date, time'."""
    keys = [parse_name(name).key for name in sheet.names]
    if "month" in keys and {"year", "day"} <= set(keys):
        parts, mark = [keys.index(key) for key in ("year", "month", "day")], "-"
    elif "date" in keys and (clock := next((key for key in ("time", "ut", "utc") if key in keys), None)):
        parts, mark = [keys.index("date"), keys.index(clock)], " "
        if not all(":" in cell and len(cell) < 16 for cell in sheet.column(parts[1]) if cell):
            return
        if any(map(is_number, sheet.column(parts[0]))):
            return
    elif "month" in keys and "year" in keys:
        raise Problem("there is a year and a month but no day; add a 'day' column", sheet.header_line)
    else:
        return
    for row in sheet.rows:
        row.cells[parts[0]] = mark.join(row.cells[k] for k in parts).strip()
    for k in parts:
        sheet.names[k] = "date" if k == parts[0] else ""
