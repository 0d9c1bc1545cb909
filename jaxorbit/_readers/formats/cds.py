"""CDS and MRT tables: fixed columns that are described at the top of the file, or in a ReadMe beside it."""

import fnmatch
import re
from pathlib import Path

from jaxorbit._readers.formats.libraries import text_sheet
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text import files

_DESCRIPTION = re.compile(r"Byte-by-byte Description(?: of file)?:?(.*)", re.IGNORECASE)
_RULE = ("------", "======")
_NOTE = re.compile(r"^Note (?:\((\w+)\)|on ([^:]+)):(.*(?:\n[ \t].*)*)", re.MULTILINE)


def is_cds(lines: list[str], path: Path) -> bool:
    return any(map(_DESCRIPTION.match, lines[:500])) or bool(_readme_section(path)[0])


def cds_sheet(lines: list[str], path: Path, log: Log) -> Sheet:
    given = notes = [line for line in lines if line.strip()]
    if not any(map(_DESCRIPTION.match, given)):
        section, notes = _readme_section(path)
        if not section:
            raise Problem(f"no ReadMe beside this file describes {quote(path.name)}; put it in the same folder")
        log.notes.append("Columns and units are from the ReadMe beside the file.")
        given = section + given
    elif given[-1].startswith(("(End)", *_RULE)):
        raise Problem("this describes a CDS table but holds no rows; give the table's file, with this ReadMe beside it")
    sheet = text_sheet(given, "cds", [n for n, line in enumerate(lines, 1) if line.strip()])
    _add_notes(sheet, notes)
    return sheet


def _add_notes(sheet: Sheet, lines: list[str]) -> None:
    """A description may leave its origin or unit to a note: 'Date (1)', and then 'Note (1): JD - 2450000.'"""
    for mark, labels, text in _NOTE.findall("\n".join(lines)):
        for k, name in enumerate(sheet.names):
            description = sheet.descriptions.get(k, "")
            if (mark and description.endswith(f"({mark})")) or name in re.split(r"[,\s]+", labels):
                sheet.descriptions[k] = f"{description.removesuffix(f'({mark})')}; {' '.join(text.split())}"


def _readme_section(path: Path) -> tuple[list[str], list[str]]:
    """The part of a ReadMe in the same folder that describes this file's columns, and the notes below it."""
    readme = next((file for name in ("ReadMe", "ReadMe.txt") if (file := path.parent / name).is_file()), None)
    try:
        lines = files.decode(files.load(readme), []) if readme else []
    except Problem:
        lines = []  # not a CDS ReadMe, so it says nothing of this file
    for start, line in enumerate(lines):
        patterns = match[1].replace(",", " ").split() if (match := _DESCRIPTION.match(line)) else []
        if any(fnmatch.fnmatchcase(path.name.removesuffix(".gz"), pattern) for pattern in patterns):
            rules = [k for k in range(start, len(lines)) if lines[k].startswith(_RULE)]
            if len(rules) >= 3:
                end = next((k for k in range(rules[2], len(lines)) if _DESCRIPTION.match(lines[k])), len(lines))
                return lines[start : rules[2] + 1], lines[rules[2] : end]
    return [], []
