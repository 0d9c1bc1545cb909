"""Text tables: find the delimiter, the header and the units, and cut the rows into cells."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import islice
from typing import NamedTuple

from jaxorbit._readers.columns.kinds import VELOCITIES, role_in
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text import heads, ragged
from jaxorbit._readers.text.cells import is_missing
from jaxorbit._readers.text.files import MAX_COLUMNS
from jaxorbit._readers.text.splitting import (
    BLANKS,
    USUAL_VALUES,
    find_delimiter,
    gaps_delimit,
    gaps_to_tabs,
    has_borders,
    is_data,
    is_value,
    join_quoted,
    known_names,
    split,
    split_header,
    tabs_only_align,
    without_borders,
)

_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|[A-Z/0]{3,5}[!?])|%|!|//)[#%]*")  # not a spreadsheet's #REF!
# A line that only rules the table off, or that gives the types of the columns as in an RDB file.
_RULE = re.compile(
    r"(?:[-=_+|:,;\"\s]|\\hline|\\(?:top|mid|bottom)rule)*|(?:[0-9]*[NS]\t){2,}[0-9]*[NS]|[0-9]*N\t[0-9]*N"
)
_HEAD_ROWS = 3  # at most: two of names, and one of units
_SURE_HEADER = 7  # known names in a row are a header even if the rows have further numbers, as orvara allows
_SAMPLE = 300  # lines that decide the delimiter, and that may stand above the first row


class _Parts(NamedTuple):
    """The lines of a file by their numbers, sorted under one delimiter."""

    remarks: dict[int, str]  # comments, without their marks
    body: dict[int, str]  # all else that is not blank or a rule
    first: int  # the first row of numbers
    above: dict[int, str]  # the remarks and body just before it
    data: list[str]  # a sample of the body from there on
    fewest: int  # values in a line that make it a row


def _parts(lines: list[str], delimiter: str | None) -> tuple[_Parts, str]:
    remarks = {n: line[mark.end() :] for n, line in enumerate(lines, 1) if (mark := _COMMENT.match(line))}
    body = {n: line for n, line in enumerate(lines, 1) if n not in remarks and not _RULE.fullmatch(line)}
    head, given = dict(islice(body.items(), _SAMPLE)), delimiter
    for fewest in (USUAL_VALUES, 2):
        delimiter = given or find_delimiter(list(head.values()), fewest)
        first = _first_row(head, delimiter, fewest) or len(lines) + 1
        rows = [split(line, delimiter) for n, line in head.items() if n >= first]
        # One line with a third number, such as a title, does not make a table of three columns.
        if rows and 2 * sum(len(cells) == 2 and is_data(cells, 2) for cells in rows) <= len(rows):
            break
    if first > len(lines) and len(body) > _SAMPLE:
        raise Problem(f"none of the first {_SAMPLE} lines holds an epoch and a measurement; give a table of measures")
    assert delimiter is not None
    above = [(n, line) for n, line in sorted((remarks | body).items()) if n < first]
    data = [line for n, line in body.items() if n >= first]
    return _Parts(remarks, body, first, dict(above[-_SAMPLE:]), data[:_SAMPLE], fewest), delimiter


def _detected(lines: list[str]) -> tuple[_Parts, str]:
    """The parts and their delimiter, once tabs that only align, gaps that delimit and borders are allowed for."""
    parts, delimiter = _parts(lines, None)
    above = list(parts.above.values())
    if delimiter == "\t" and tabs_only_align(parts.data, above):
        delimiter = BLANKS
    if delimiter == BLANKS and gaps_delimit(parts.data, above):
        return _parts(list(map(gaps_to_tabs, lines)), "\t")
    if delimiter == "|" and 2 * sum(map(has_borders, parts.body.values())) > len(parts.body):
        headers = [line for line in above if known_names(split(line, "|")) >= 2]
        if all(map(has_borders, headers)):
            return _parts(list(map(without_borders, lines)), "|")
    return parts, delimiter


def parse_sheet(lines: list[str], log: Log, roles: Sequence[str] | None, delimiter: str | None = None) -> Sheet:
    """The table in a text file. Lines of the table that are not rows go to the log.

    `roles` are the user's names for the columns, and `delimiter` is given where the format settles it.
    """
    parts, delimiter = _parts(lines, delimiter) if delimiter else _detected(join_quoted(lines))
    remarks, body, first, above, data, fewest = parts
    sample = [split(line, delimiter) for line in data]
    width = Counter(map(len, sample)).most_common(1)[0][0] if sample else 0
    if width > MAX_COLUMNS:
        raise Problem(f"{width} columns are over the limit of {MAX_COLUMNS}; put each measurement on a row", first)
    sheet, head = _head(above, remarks, delimiter, sample, width)
    start = sheet.header_line or first - 1
    titles = {n: " ".join(filter(None, split(body[n], delimiter))) for n in body if n <= start and n not in head}
    for n, title in titles.items():
        if any(map(is_value, split(body[n], delimiter)[:1])):
            log.skip(n, "above the table, and not a whole row")
        else:
            log.notes.append(f"Line {n}, {quote(title)}, was taken as a title.")
    for n, line in remarks.items():
        cells = split(line, delimiter) if n > (sheet.header_line or 0) else []
        if is_data(cells, fewest) and (is_value(cells[0]) or len(cells) == width):
            log.skip(n, "commented out")
        elif n not in head and line.strip():
            sheet.comments.append(line.strip())
            sheet.headings[n] = line.strip(" \t,;")
    table = {n: line for n, line in body.items() if n > start and n not in head}
    sheet.comments += titles.values()
    sheet.breaks = [n for n in range(first, len(lines)) if n not in body and n not in remarks]
    _cut_rows(table, delimiter, sheet, log)
    if delimiter == BLANKS:
        ragged.mend(sheet, table)
    elif delimiter == "\t":
        ragged.close_header_gaps(sheet)
    ragged.square(sheet, delimiter, width, roles)
    return sheet


def _head(
    above: dict[int, str], remarks: dict[int, str], delimiter: str, sample: list[list[str]], width: int
) -> tuple[Sheet, set[int]]:
    """A sheet with the names and units but no rows, and the lines that they came from."""
    header_line, names = _find_header(above, remarks, delimiter, width)
    if header_line is None:
        header_line, names = _header_of_other_width(above, remarks, delimiter, sample, width)
    units_line, units = _find_units(above, header_line, delimiter, len(names) or width)
    head = {n for n in (header_line, units_line) if n}
    if delimiter != BLANKS:
        rows = {n: split(line, delimiter) for n, line in list(above.items())[-_HEAD_ROWS:] if n not in remarks}
        rows = {n: cells for n, cells in rows.items() if len(cells) == width and sum(map(bool, cells)) > 1}
        if len(rows.keys() - {units_line}) > 1:
            stack = list(rows.values())
            joined, under = heads.stacked(stack, heads.spread_right(stack))
            if _distinct_roles(joined) > _distinct_roles(names):
                return Sheet(joined, under, [], header_line=min(rows)), set(rows)
    return Sheet(names, units, [], header_line=header_line), head


def _distinct_roles(names: list[str]) -> int:
    return len(set(map(role_in, names)) - {""})


def _header_of_other_width(
    above: dict[int, str], remarks: dict[int, str], delimiter: str, sample: list[list[str]], width: int
) -> tuple[int | None, list[str]]:
    """A commented header that fits only the longest rows, or that leaves their last columns unnamed."""
    longest = max(map(len, sample), default=0)
    if longest > width and (found := _find_header(above, remarks, delimiter, longest))[0]:
        return found
    numeric = max((k + 1 for cells in sample for k, cell in enumerate(cells) if is_value(cell)), default=0)
    for count in range(min(width, _SURE_HEADER * 2) - 1, 2, -1):
        line, names = _find_header(above, remarks, delimiter, count)
        if line and known_names(names) == count and (count >= numeric or count >= _SURE_HEADER):
            return line, names + [""] * (longest - count)
    return None, []


def _first_row(lines: dict[int, str], delimiter: str, fewest: int) -> int | None:
    """The first line of numbers, passing over a title with numbers in it that stands above a header."""
    head = {n: split(line, delimiter) for n, line in lines.items()}
    data = [n for n, cells in head.items() if is_data(cells, fewest)]
    header = next((n for n, cells in head.items() if known_names(cells) >= fewest and n not in data), 0)
    if all(2 * sum(map(is_value, head[n])) <= len(head[n]) != len(head[header]) for n in data if n < header):
        data = [n for n in data if n > header]
    return data[0] if data else None


def _find_header(
    above: dict[int, str], remarks: dict[int, str], delimiter: str, width: int
) -> tuple[int | None, list[str]]:
    """The line above the rows with most known names. A comment counts only if it fits the rows."""
    best: tuple[tuple[bool, int, bool, int], list[str]] | None = None
    for n, line in above.items():
        if n in remarks:
            line = re.sub(r"^\s*(?:columns?|format)\s*:", "", line, flags=re.IGNORECASE)
        names = split_header(line, delimiter, width)
        known, fits = known_names(names), len(names) == width
        if n in remarks:
            is_header = known >= max(3, width / 2) or (fits and VELOCITIES.is_named_by(names))
            usable = fits and is_header and not heads.PROSE & {name.lower() for name in names}
        else:
            usable = known >= 2 or (fits and not any(map(is_value, names)) and not heads.are_units(names))
        rank = (n not in remarks and fits and known >= 2, known, fits, n)
        if usable and (best is None or rank > best[0]):
            best = rank, names
    return (None, []) if best is None else (best[0][-1], best[1])


def _find_units(
    above: dict[int, str], header_line: int | None, delimiter: str, width: int
) -> tuple[int | None, list[str]]:
    for n, line in reversed(above.items()):
        for cells in (split(line, delimiter), split(line, BLANKS), split(without_borders(line), "|")):
            if n != header_line and len(cells) == width and heads.are_units(cells):
                return n, ["" if is_missing(cell) else cell for cell in cells]
    return None, []


def _cut_rows(table: dict[int, str], delimiter: str, sheet: Sheet, log: Log) -> None:
    names, rows = sheet.names, sheet.rows
    for n, line in table.items():
        cells = split(line, delimiter)
        words = split_header(line, delimiter, len(names))
        if not any(cells):
            continue
        if names and [word.lower() for word in words] == [name.lower() for name in names[: len(words)]]:
            log.skip(n, "the header again")
            sheet.breaks.append(n)
        elif not any(map(is_value, cells)) and (known_names(words) >= 3 or heads.are_units(cells)):
            raise Problem(
                f"{quote(line.strip())} is a second header, or units that do not match the columns; "
                "keep one table in a file, with any units in its names, as in 'name (unit)'",
                n,
            )
        elif (
            not is_value(cells[0])
            and not is_data(cells)
            and len(cells) != len(names or (rows[0].cells if rows else ()))
        ):
            if is_data(re.split(r"[\s,;|]+", line)):
                raise Problem(f"{quote(line.strip())} is not laid out like the other rows; correct it", n)
            log.skip(n, f"text, not a row: {quote(line.strip(), 30)}")
            sheet.headings[n] = line.strip()
            sheet.comments.append(line.strip())
        else:
            rows.append(Row(n, cells))
