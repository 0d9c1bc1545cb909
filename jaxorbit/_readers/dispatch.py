"""The one way in: work out what a source is, and hand it to its reader."""

import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._readers.formats import astropy_files
from jaxorbit._readers.formats.memory import to_sheet
from jaxorbit._readers.formats.orbit_inp import is_inp, read_inp
from jaxorbit._readers.formats.orbitize import is_orbitize, read_orbitize
from jaxorbit._readers.formats.orvara import is_orvara, read_orvara
from jaxorbit._readers.formats.spinos import read_spinos, spinos_variant
from jaxorbit._readers.formats.table import read_table
from jaxorbit._readers.formats.wds import is_wds, read_wds
from jaxorbit._readers.options import Options, check_options, refuse_options
from jaxorbit._readers.positions.assemble import Log, validate
from jaxorbit._readers.problem import Problem
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text import files
from jaxorbit._readers.text.delimited import parse_sheet

_BINARY = ("fits", "votable")
_LAYOUTS = ("native", "table", "orbitize", "orvara", "spinos", "spinos-seppa")  # of a table in any container
_NOT_MEASUREMENTS = {
    "Sixth Catalog of Orbits": "a catalogue of orbital elements",
    "Sixth Orbit Catalog - Ephemerides": "a catalogue of predictions",
    "DATA FROM THE WASHINGTON DOUBLE STAR CATALOGS": "the key to WDS data requests",
}


def read(
    source: Any,
    *,
    format: str | None = None,
    columns: str | Sequence[str] | None = None,
    unit: str | None = None,
    epoch_format: str | None = None,
    pair: str | int | None = None,
    precess: Any = None,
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
        precess: The pair's RA and Dec, to turn angles of date to J2000: "187.5,-45.25" or "12:30:00,-45:15:00",
            a tuple of degrees, or a SkyCoord.

    Returns:
        The positions, in the order given. Their `source` says what was understood, assumed and skipped.

    Raises:
        InputError: The source is unreadable or ambiguous, or an option contradicts it.
    """
    file = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    counted_in = "row"
    try:
        options = check_options(format, columns, unit, epoch_format, pair, precess)
        if file is None:
            return _read_object(source, options)
        content = files.load(Path(file))
        binary = options.format if options.format in _BINARY else astropy_files.binary_format(content)
        if binary:
            refuse_options(options, f"a {binary} file", format=(binary, *_LAYOUTS))
            log = Log()
            data = _read_sheet(astropy_files.binary_sheet(content, binary, log), options, log, binary)
        else:
            counted_in = "line"
            data = _read_text(content, Path(file), options)
        return replace(data, source=replace(data.source, file=file))
    except Problem as problem:
        place = [file] if file else []
        if problem.line is not None:
            place.append(f"{counted_in} {problem.line}")
        raise InputError(f"{', '.join(place)}: {problem}" if place else str(problem)) from problem.__cause__


def _read_object(source: Any, options: Options) -> Measurements:
    if isinstance(source, Measurements):
        refuse_options(options, "measurements that are already read", **dict.fromkeys(Options._fields, ()))
        return validate(source)
    refuse_options(options, "a table in memory", format=_LAYOUTS)
    return _read_sheet(to_sheet(source), options, Log(), "arrays")


def _read_text(content: bytes, path: Path, options: Options) -> Measurements:
    log = Log()
    lines = files.decode(content, log.notes)
    format = options.format or _detect(lines, path)
    if format == "wds":
        return read_wds(lines, options, log)
    if format == "inp":
        return read_inp(lines, options, log)
    if format in ("ecsv", "cds"):
        return _read_sheet(astropy_files.text_sheet(lines, format, path, log), options, log, format)
    if astropy_files.is_ecsv(lines):  # as plain text it would lose its units
        return _read_sheet(astropy_files.text_sheet(lines, "ecsv", path, log), options, log, "ecsv")
    return _read_sheet(parse_sheet(lines, log), options, log)


def _detect(lines: list[str], path: Path) -> str | None:
    """The format, if it is not a delimited table."""
    for line in lines[:8]:
        for title, what in _NOT_MEASUREMENTS.items():
            if line.strip().startswith(title):
                raise Problem(f"this is {what} and holds no measured positions; give a file of measures")
    if astropy_files.is_ecsv(lines):
        return "ecsv"
    if astropy_files.is_cds(lines, path):
        return "cds"
    if is_wds(lines):
        return "wds"
    return "inp" if is_inp(lines) else None


def _read_sheet(sheet: Sheet, options: Options, log: Log, container: str | None = None) -> Measurements:
    if not sheet.rows:
        raise log.no_positions()
    format = options.format if options.format in _LAYOUTS else None
    if format is None and is_orbitize(sheet):
        format = "orbitize"
    elif format is None and options.columns is None:
        # Arrays carry no sign of where they came from, so their order alone is not trusted.
        format = "orvara" if (any(sheet.names) or not container) and is_orvara(sheet) else spinos_variant(sheet)
    if format == "orbitize":
        return read_orbitize(sheet, options, log)
    if format == "orvara":
        return read_orvara(sheet, options, log)
    if format in ("spinos", "spinos-seppa"):
        return read_spinos(sheet, format, options, log)
    return read_table(sheet, options, log, container)
