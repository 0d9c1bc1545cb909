"""The head of a table: a row of units, and names that run over several rows."""

import re
from collections.abc import Sequence

from jaxorbit._readers.columns.kinds import role_in
from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.columns.units import arcsec_per, is_unit, km_s_per
from jaxorbit._readers.text.cells import is_missing, is_number
from jaxorbit._readers.time.phrases import read_phrase

PROSE = {"and", "are", "given", "in", "is", "of", "the", "then", "with"}
_COLUMN_NUMBER = re.compile(r"\([0-9]{1,2}\)")
_LONGEST_UNIT = 30  # characters: enough for "(seconds since 1970-01-01)"


def _is_time_unit(cell: str) -> bool:
    return len(cell) <= _LONGEST_UNIT and any(read_phrase(cell))


def are_units(cells: Sequence[str]) -> bool:
    marked = [cell for cell in cells if not is_missing(cell)]
    if any(cell.lower() in PROSE or cell.endswith(":") for cell in marked):
        return False  # a sentence that happens to have a word for each column
    if any(is_number(cell) and not _is_time_unit(cell) for cell in marked):
        return False
    if any(parse_name(cell).role not in ("", "epoch") and not is_unit(cell) for cell in marked):
        return False
    count = sum(is_unit(cell) or _is_time_unit(cell) for cell in marked)
    if any(arcsec_per(cell) or km_s_per(cell) for cell in marked):
        return 2 * count > len(marked)
    # With no angle or speed among them, only brackets or an offset tell a unit of time from a name.
    has_time = any(_is_time_unit(cell) and (cell[0] in "([" or read_phrase(cell).offset) for cell in marked)
    return has_time and count == len(marked)


def stacked(rows: Sequence[Sequence[str]], spans: Sequence[Sequence[str]]) -> tuple[list[str], list[str]]:
    """The names and units in a head of several rows of one length.

    `spans` holds, for each cell, the text of any cell that is spread over it, as 'Separation' may be over
    'value' and 'error'. It joins a name where that gives the name a role.
    """
    names, units, fallbacks = [], [], []
    for k in range(len(rows[0])):
        cells = [row[k] or span[k] for row, span in zip(rows, spans, strict=True)]
        cells = [cell for cell in cells if not is_missing(cell) or cell.lower() == "x"]
        cells = [cell for cell in cells if not _COLUMN_NUMBER.fullmatch(cell)]
        has_unit = len(cells) > 1 and (is_unit(cells[-1]) or (_is_time_unit(cells[-1]) and _is_epoch(cells[:-1])))
        units.append(cells.pop() if has_unit else "")
        names.append(" ".join(cells))
        fallbacks.append(cells[-1] if cells else "")
    roles = set(map(role_in, names))
    for k, lowest in enumerate(fallbacks):
        role = role_in(lowest)
        if not role_in(names[k]) and role not in roles | {"error"}:
            names[k] = lowest
    return names, units


def _is_epoch(cells: list[str]) -> bool:
    return parse_name(" ".join(cells)).role == "epoch"


def spread_right(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    """The `spans` of a head whose merged cells have been saved as one cell and then empty ones."""
    spans = [[""] * len(row) for row in rows]
    for row, below, span in zip(rows, rows[1:], spans, strict=False):
        for k in range(1, len(row)):
            over = row[k - 1] or span[k - 1]
            if not row[k] and below[k] and role_in(f"{over} {below[k]}"):
                span[k] = over
    return spans
