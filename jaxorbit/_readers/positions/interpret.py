"""The positions of one pair in a table, once the role of each column is known."""

import math
from statistics import median

from jaxorbit._data.measurements import Measurements, Source
from jaxorbit._readers.columns.confidence import sigmas_per_error
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import Options
from jaxorbit._readers.positions import parallax
from jaxorbit._readers.positions.assemble import assemble
from jaxorbit._readers.positions.conventions import Conventions
from jaxorbit._readers.positions.doubts import Reading
from jaxorbit._readers.positions.equinox import in_j2000
from jaxorbit._readers.positions.pairs import select
from jaxorbit._readers.positions.rows import RowReader
from jaxorbit._readers.positions.scales import column_scales
from jaxorbit._readers.positions.senses import refuse_other_senses
from jaxorbit._readers.problem import Problem, listing
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import check_decimal_marks, is_missing
from jaxorbit._readers.time.column import column_epochs
from jaxorbit._readers.time.systems import FIRST_YEAR

_USUALLY_MAS = 50  # arcsec: few pairs this wide are fitted, though some are


def interpret(sheet: Sheet, layout: Layout, conventions: Conventions, options: Options, log: Log) -> Measurements:
    layout, chosen = select(sheet, layout, options.pair, log)
    index, rows = layout.place, [row for row, _ in chosen.rows]
    _note_unused(sheet, layout, rows, log.notes)
    numeric = [k for role, k in index.items() if role not in ("group", "rv", "limit", "equinox")]
    check_decimal_marks(((row.line, row.cells[k]) for row in rows for k in numeric), log.notes)
    epochs, epoch_format, _ = column_epochs(sheet, layout, rows, options.epoch_format, conventions.epoch_format, log)
    if options.place and min(epochs) < FIRST_YEAR:
        raise Problem(f"--precess needs real dates, and the epoch {min(epochs):g} is not one; leave it out")
    scales = column_scales(sheet, layout, options.unit, conventions, log.notes)
    sigmas = sigmas_per_error(sheet, layout, log.notes)
    reader = RowReader(sheet, layout, scales.factor, conventions.zero_is_missing, log.notes, sigmas)
    position_of = reader.position if conventions.format == "orbitize" else reader.reconciled
    positions = [position_of(row, kind) for row, kind in chosen.rows]
    log.doubts += Reading(epochs, positions, scales, layout if conventions.takes_columns else None).doubts()
    typical = median(math.hypot(position.north, position.east) for position in positions)
    if typical > _USUALLY_MAS and scales.unit == "arcsec" and not (options.unit or scales.stated or log.doubts):
        log.notes.append(f"A typical separation is {typical:.0f} arcsec; if the file is in mas, give --unit mas.")
    refuse_other_senses(sheet, layout)
    positions = in_j2000(positions, epochs, rows, sheet, layout, options, log.notes)
    columns = {role: sheet.label(k) for role, k in index.items() if role != "rv"}
    if chosen.columns:
        columns["pair"] = chosen.columns
    if "parallax" in index:
        plx = parallax.from_columns(sheet, layout, rows, log.notes)
    else:
        plx = parallax.from_comments(sheet.comments, log.notes)
    source = Source(
        format=conventions.format, columns=columns, unit=scales.unit, epoch_format=epoch_format, pair=chosen.pair
    )
    return assemble(epochs, positions, source, log, plx)


def _note_unused(sheet: Sheet, layout: Layout, rows: list[Row], notes: list[str]) -> None:
    unused = [k for k in layout.unused(sheet) if sheet.names[k] and layout.names[k].role != "rv_err"]
    if unused and not layout.typed:
        notes.append(f"Columns not used: {listing([sheet.names[k] for k in unused])}.")
    if "rv" in layout.place and not all(is_missing(row.cells[layout.place["rv"]]) for row in rows):
        notes.append("Radial velocities beside the positions were not used.")
