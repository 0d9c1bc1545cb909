"""The one way in: work out what a source is, and hand it to its reader."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxorbit._errors import InputError
from jaxorbit._fit.measurements import Measurements
from jaxorbit._io.readers import text
from jaxorbit._io.readers.assemble import Log, validate
from jaxorbit._io.readers.delimited import parse_sheet
from jaxorbit._io.readers.memory import to_sheet
from jaxorbit._io.readers.options import Options, check_options, refuse_options
from jaxorbit._io.readers.orbitize import is_orbitize, read_orbitize
from jaxorbit._io.readers.problem import Problem
from jaxorbit._io.readers.sheet import Sheet
from jaxorbit._io.readers.table import read_table


def read(
    source: Any,
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    unit: str | None = None,
    epoch_format: str | None = None,
    pair: str | int | None = None,
) -> Measurements:
    """Read the measured positions of one pair, in Julian years and arcsec.

    Args:
        source: A path; an astropy table; a DataFrame; a mapping of names to arrays, Quantities or Times;
            a structured array; a 2-D array, with `columns`; or `Measurements`, which are only checked.
        format: One of `FORMATS`, in place of detection from the content.
        columns: The role of each column in order, as "epoch,theta,rho" or a sequence. "-" skips a column.
        unit: "arcsec" or "mas", where the source does not say.
        epoch_format: One of `EPOCH_FORMATS`, where the source does not say.
        pair: The pair or companion to take from a source that holds several.

    Returns:
        The positions in the order of the source. Their `source` says what was understood, assumed and skipped.

    Raises:
        InputError: The source is unreadable or ambiguous, or an option contradicts it.
    """
    file = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    try:
        options = check_options(format, columns, unit, epoch_format, pair)
        if file is None:
            return _read_object(source, options)
        data = _read_file(Path(file), options)
        return replace(data, source=replace(data.source, file=file))
    except Problem as problem:
        place = [file] if file else []
        if problem.line is not None:
            place.append(f"{'line' if file else 'row'} {problem.line}")
        raise InputError(f"{', '.join(place)}: {problem}" if place else str(problem)) from None


def _read_object(source: Any, options: Options) -> Measurements:
    if isinstance(source, Measurements):
        refuse_options(options, "measurements that are already read", **dict.fromkeys(Options._fields, ()))
        return validate(source)
    return _read_sheet(to_sheet(source), options, Log(), "arrays")


def _read_file(path: Path, options: Options) -> Measurements:
    log = Log()
    lines = text.decode(text.load(path), log.notes)
    text.check_line_lengths(lines)
    return _read_sheet(parse_sheet(lines, log), options, log)


def _read_sheet(sheet: Sheet, options: Options, log: Log, container: str | None = None) -> Measurements:
    if not sheet.rows:
        raise log.no_positions()
    if options.format == "orbitize" or (
        not options.format and options.columns is None and is_orbitize(sheet)
    ):
        return read_orbitize(sheet, options, log)
    return read_table(sheet, options, log, container)
