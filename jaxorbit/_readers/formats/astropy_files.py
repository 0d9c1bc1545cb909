"""ECSV, FITS, VOTable and CDS tables, which astropy opens."""

import fnmatch
import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.formats.memory import to_sheet
from jaxorbit._readers.positions.assemble import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text import files

_DESCRIPTION = re.compile(r"Byte-by-byte Description(?: of file)?:?(.*)", re.IGNORECASE)
_RULE = ("------", "======")
# A VOTable may point at data elsewhere, or ask for arrays of any size.
_UNSAFE_XML = re.compile(rb"<!ENTITY|<(?:\w+:)?STREAM\b[^>]*\bhref|arraysize\s*=\s*[\"'][^\"']*(?:[0-9]{5}|x.*?x)")


def binary_format(data: bytes) -> str | None:
    if data.startswith(b"SIMPLE  ="):
        return "fits"
    head = data[:4000].replace(b"\0", b"")
    return "votable" if re.search(rb"<(?:\w+:)?VOTABLE\b", head) else None


def is_ecsv(lines: list[str]) -> bool:
    return any(re.match(r"\s*#\s*%ECSV", line, re.IGNORECASE) for line in lines[:10])


def is_cds(lines: list[str], path: Path) -> bool:
    return any(map(_DESCRIPTION.match, lines[:500])) or bool(_readme_section(path))


def binary_sheet(data: bytes, format: str, log: Log) -> Sheet:
    """Of a file's tables, the first with most known columns."""
    with _astropy(format):
        tables = _fits_tables(data) if format == "fits" else _votable_tables(data)
        if not tables:
            raise Problem(f"this {format} file holds no table; give a file with a row for each position")
        k = max(range(len(tables)), key=lambda k: _score(tables[k].colnames))
        if len(tables) > 1:
            log.notes.append(f"Of the file's {len(tables)} tables, only number {k + 1} was read.")
        return to_sheet(tables[k])


def text_sheet(lines: list[str], format: str, path: Path, log: Log) -> Sheet:
    from astropy.io import ascii

    numbered = [(n, line) for n, line in enumerate(lines, 1) if line.strip()]
    given = [line for _, line in numbered]
    if format == "ecsv":
        numbered = [(n, line) for n, line in numbered if not line.lstrip().startswith("#")]
    elif not any(map(_DESCRIPTION.match, given)):
        section = _readme_section(path)
        if not section:
            raise Problem(f"no ReadMe beside this file describes {quote(path.name)}; put it in the same folder")
        log.notes.append("Columns and units are from the ReadMe beside the file.")
        given = section + given
    elif given[-1].startswith(("(End)", *_RULE)):
        raise Problem("this describes a CDS table but holds no rows; give the table's file, with this ReadMe beside it")
    with _astropy(format):
        sheet = to_sheet(ascii.read(given, format=format, guess=False))
    if sheet.rows:
        sheet.rows = [Row(n, row.cells) for (n, _), row in zip(numbered[-len(sheet.rows) :], sheet.rows, strict=True)]
    return sheet


@contextmanager
def _astropy(format: str) -> Iterator[None]:
    """astropy meets a damaged file with errors of many classes; each becomes a message with its words."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except Problem:
        raise
    except Exception as error:
        cause = quote(" ".join(str(error).split()) or type(error).__name__, 200)
        raise Problem(f"astropy cannot read this as {format}: {cause}; export it again, or check --format") from error


def _score(names: list[str]) -> int:
    roles = {parse_name(name).role for name in names}
    return sum(bool(roles & wanted) for wanted in ({"epoch"}, {"theta", "north", "y"}, {"rho", "east", "x"}))


def _fits_tables(data: bytes) -> list[Any]:
    from astropy.io import fits
    from astropy.table import Table

    with fits.open(io.BytesIO(data)) as file:
        hdus = [hdu for hdu in file if type(hdu) in (fits.BinTableHDU, fits.TableHDU)]
        for hdu in hdus:
            files.check_rows(hdu.header["NAXIS2"])
        tables = [Table.read(hdu, astropy_native=True, unit_parse_strict="silent") for hdu in hdus]
        for table in tables:
            table.meta = {**file[0].header, **table.meta}
        return tables


def _votable_tables(data: bytes) -> list[Any]:
    from astropy.io import votable

    flat = data.replace(b"\0", b"")
    if match := _UNSAFE_XML.search(flat):
        raise Problem(f"{quote(match[0].decode('latin-1'))} is not supported; export a VOTable with its rows inside")
    for declared in re.findall(rb"nrows\s*=\s*[\"']\s*([0-9]{1,30})", flat):
        files.check_rows(int(declared))
    files.check_rows(flat.count(b"<TR>"))
    file = votable.parse(io.BytesIO(data), verify="ignore")
    tables = []
    for element in file.iter_tables():
        tables.append(element.to_table(use_names_over_ids=True))
        tables[-1].meta.update({p.name: f"{p.value} {p.unit or ''}" for p in element.params})
    return tables


def _readme_section(path: Path) -> list[str]:
    """The part of a ReadMe in the same folder that describes this file's columns, if there is one."""
    readme = next((file for name in ("ReadMe", "ReadMe.txt") if (file := path.parent / name).is_file()), None)
    if readme is None:
        return []
    try:
        lines = files.decode(files.load(readme), [])
    except Problem:
        return []  # not a CDS ReadMe, so it says nothing of this file
    for start, line in enumerate(lines):
        patterns = match[1].replace(",", " ").split() if (match := _DESCRIPTION.match(line)) else []
        if any(fnmatch.fnmatchcase(path.name.removesuffix(".gz"), pattern) for pattern in patterns):
            rules = [k for k in range(start, len(lines)) if lines[k].startswith(_RULE)]
            return lines[start : rules[2] + 1] if len(rules) >= 3 else []
    return []
