"""Rows that have more or fewer cells than the header."""

import re
from collections import Counter
from collections.abc import Sequence

from jaxorbit._readers.columns.kinds import POSITIONS, VELOCITIES
from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import is_missing, is_number, value_and_error
from jaxorbit._readers.text.splitting import BLANKS, is_value
from jaxorbit._readers.time.dates import is_date

_OPTIONAL = ("", "group", "pair", "parallax", "parallax_err", "rv", "rv_err", "limit", "equinox")
_DATE_WORDS = 5  # at most, as in "15 March 2010 12:00 PM"


def mend(sheet: Sheet, lines: dict[int, str]) -> None:
    """Blank-separated rows that do not match the header: an unnamed index, blanks inside cells, or gaps."""
    rows, width = sheet.rows, len(sheet.names)
    if not width or all(len(row.cells) == width for row in rows):
        return
    if all(len(row.cells) == width + 1 and row.cells[0].isdigit() for row in rows):
        index = [int(row.cells[0][:9]) for row in rows]
        if index == list(range(index[0], index[0] + len(rows))) and index[0] <= 1:
            sheet.names, sheet.units = ["", *sheet.names], sheet.units and ["", *sheet.units]
            return
    texts = [lines[row.line].split(" #")[0].expandtabs() for row in rows]
    filled = {k for text in texts for k, character in enumerate(text) if character != " "}
    spans = [m.span() for m in re.finditer("x+", "".join(" x"[k in filled] for k in range(max(filled) + 1)))]
    for cut in (
        [_with_whole_dates(row.cells) for row in rows],
        [_with_whole_dates(_with_their_errors(row.cells)) for row in rows],
        [[text[a:b].strip() for a, b in spans] for text in texts],
    ):
        if all(len(cells) == width for cells in cut):
            sheet.rows = [Row(row.line, cells) for row, cells in zip(rows, cut, strict=True)]
            return


def _with_their_errors(cells: list[str]) -> list[str]:
    """With '1.44' and '(0.01)' as one cell."""
    joined: list[str] = []
    for cell in cells:
        if joined and cell.startswith("(") and value_and_error(f"{joined[-1]} {cell}")[1]:
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def close_header_gaps(sheet: Sheet) -> None:
    """Drop the empty names that doubled tabs leave in a header, if they put a coordinate over no values."""
    named = [k for k, name in enumerate(sheet.names) if name]
    if not named or any(len(row.cells) != len(named) for row in sheet.rows):
        return
    needed = [k for k in named if parse_name(sheet.names[k]).role not in _OPTIONAL]
    is_off = any(not any(k < len(cells) and _is_value_or_blank(cells[k]) for _, cells in sheet.rows) for k in needed)
    if is_off and named[0] == 0 and not any(sheet.units):
        sheet.names = [sheet.names[k] for k in named]


def _with_whole_dates(cells: list[str]) -> list[str]:
    for start in range(len(cells)):
        for end in range(min(start + _DATE_WORDS, len(cells)), start + 1, -1):
            date = " ".join(cells[start:end])
            if not all(map(is_number, cells[start:end])) and is_date(date):
                return [*cells[:start], date, *cells[end:]]
    return cells


def square(sheet: Sheet, delimiter: str, usual_width: int, roles: Sequence[str] | None) -> None:
    """Give every row the header's width, refusing any row whose cells may have slipped sideways.

    `roles` are the user's names for the columns, which then say what a row cannot do without.
    """
    names = sheet.names or [""] * usual_width
    while names and not names[-1] and not any(any(row.cells[len(names) - 1 :]) for row in sheet.rows):
        names = names[:-1]
    width = len(names)
    needed, endings = _endings([*roles, *["-"] * width][:width] if roles else names, sheet.rows, delimiter)
    misfits = []
    for line, cells in sheet.rows:
        count = len(cells)
        if count > width and delimiter == BLANKS and needed < width and not is_value(cells[width - 1]):
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]  # a remark of several words
        whole = count in endings or (count >= needed and all(map(_is_value_or_blank, cells[needed - 1 : needed])))
        if any(cells[width:]) or (count < width and not whole):
            misfits.append(Row(line, list(cells)))
        cells[:] = (cells + [""] * width)[:width]
    if misfits:
        raise _misfit(misfits, sheet, delimiter, width)
    sheet.names, sheet.units = names, (sheet.units + [""] * width)[:width]


def _endings(names: Sequence[str], rows: list[Row], delimiter: str) -> tuple[int, set[int]]:
    """How many cells a row needs, and the smaller counts at which it may end all the same.

    A row may leave off its correlation, or all of its errors. One that ends among its errors may have lost any cell.
    """
    roles = [parse_name(name).role for name in names]
    if VELOCITIES.is_named_by(names) and not POSITIONS.is_named_by(names):  # a row may lack its second star
        roles = [role if role == "epoch" else "" for role in roles]
        first = next(
            k for k, name in enumerate(names) if VELOCITIES.parse(name).role in VELOCITIES.needed["velocities"]
        )
        roles[first] = "velocity"

    def reach(spared: tuple[str, ...]) -> int:
        return max(
            (k + 1 for k, role in enumerate(roles) if role not in spared), default=0 if any(names) else len(names)
        )

    needed = reach(_OPTIONAL)
    if delimiter == BLANKS:  # with nothing to mark a gap, a number may be left off only if most rows do without it
        full = [row.cells for row in rows if len(row.cells) == len(names)]
        numeric = [k + 1 for k in range(len(names)) if any(is_number(cells[k]) for cells in full)]
        return needed if 0 < 2 * len(full) < len(rows) else max([needed, *numeric]), set()
    correlations = tuple(role for role in roles if role.endswith("corr"))
    errors = tuple(role for role in roles if "err" in role or role in ("major", "minor", "angle"))
    bare = reach(_OPTIONAL + correlations + errors)
    errors_come_last = not set(roles[:bare]) & set(errors)
    return needed, {reach(_OPTIONAL + correlations), *[bare] * errors_come_last}


def _misfit(misfits: list[Row], sheet: Sheet, delimiter: str, width: int) -> Problem:
    count, times = Counter(len(row.cells) for row in misfits).most_common(1)[0]
    if sheet.header_line and times > max(1, len(sheet.rows) / 2):
        return Problem(
            f"the header has {width} names but the rows have {count} cells; give each column one name, "
            "and put quotes around a name or a cell that holds the delimiter",
            sheet.header_line,
        )
    line, cells = misfits[0]
    return Problem(
        f"{quote(delimiter.join(cells))} has {len(cells)} cells where the table has {width} columns; "
        "mark a missing value with '-', and put quotes around a cell that holds the delimiter",
        line,
    )


def _is_value_or_blank(cell: str) -> bool:
    return is_value(cell) or is_missing(cell)
