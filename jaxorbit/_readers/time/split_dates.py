"""Dates that are spread over several columns."""

from collections.abc import Sequence

from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.problem import Problem
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import is_number

_SHORT_FORMS = {
    spelling: part
    for part, spellings in {"year": "yr yyyy obsy", "month": "mon mo mm obsm", "day": "dd obsd"}.items()
    for spelling in spellings.split()
}


def join_date_columns(sheet: Sheet, roles: Sequence[str] | None = None) -> None:
    """Make one epoch of 'year, month, day' or of 'date, time', in the first of those columns.

    Given `roles`, the user's, it is done only if they call that column the epoch and skip the others.
    """
    keys = [_SHORT_FORMS.get(key, key) for key in (parse_name(name).key for name in sheet.names)]
    if {"year", "month", "day"} <= set(keys):
        parts, mark = [keys.index(key) for key in ("year", "month", "day")], "-"
    elif "date" in keys and (clock := next((key for key in ("time", "ut", "utc") if key in keys), None)):
        parts, mark = [keys.index("date"), keys.index(clock)], " "
        if not all(":" in cell and len(cell) < 16 for cell in sheet.column(parts[1]) if cell):
            return
        if any(map(is_number, sheet.column(parts[0]))):
            return
    elif {"year", "month"} <= set(keys) and roles is None:
        raise Problem("there is a year and a month but no day; add a 'day' column", sheet.header_line)
    else:
        return
    if roles is not None and [role for k in parts for role in roles[k : k + 1]] != ["epoch", "-", "-"][: len(parts)]:
        return
    for row in sheet.rows:
        row.cells[parts[0]] = mark.join(row.cells[k] for k in parts).strip()
    for k in parts:
        sheet.names[k] = "date" if k == parts[0] else ""
