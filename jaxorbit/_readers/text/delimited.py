"""Text tables: find the delimiter, the header and the units, and cut the rows into cells."""

import re
from collections import Counter
from itertools import islice

from jaxorbit._readers.columns.names import arcsec_per, is_unit, parse_name
from jaxorbit._readers.positions.assemble import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import is_missing, is_number
from jaxorbit._readers.text.files import MAX_COLUMNS
from jaxorbit._readers.text.splitting import (
    BLANKS,
    find_delimiter,
    is_data,
    is_value,
    join_quoted,
    known_names,
    split,
    split_header,
    tabs_only_align,
)

_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A|[A-Z/0]{3,5}[!?])|%|!|//)[#%]*")  # not a spreadsheet's #REF!
_RULE = re.compile(r"(?:[-=_+|:,;\"\s]|\\hline|\\(?:top|mid|bottom)rule)*")
_PROSE = {"and", "are", "in", "is", "of", "the", "then", "with"}
_SAMPLE = 300  # lines that decide the delimiter, and that may stand above the first row


def parse_sheet(lines: list[str], log: Log) -> Sheet:
    """The table in a text file. Lines of the table that are not rows go to the log."""
    lines = join_quoted(lines)
    remarks = {n: line[mark.end() :] for n, line in enumerate(lines, 1) if (mark := _COMMENT.match(line))}
    body = {n: line for n, line in enumerate(lines, 1) if n not in remarks and not _RULE.fullmatch(line)}
    delimiter = find_delimiter(list(body.values())[:_SAMPLE])
    first = _first_row(body, delimiter) or len(lines) + 1
    above = {n: line for n, line in sorted((remarks | body).items()) if n < first}
    above = dict(list(above.items())[-_SAMPLE:])
    data = [line for n, line in body.items() if n >= first]
    if delimiter == "\t" and tabs_only_align(data[:_SAMPLE], list(above.values())):
        delimiter = BLANKS
    widths = Counter(len(split(line, delimiter)) for line in data[:_SAMPLE]).most_common(1)
    width = widths[0][0] if widths else 0
    if width > MAX_COLUMNS:
        raise Problem(f"{width} columns are over the limit of {MAX_COLUMNS}; put each position on a row", first)
    header_line, names = _find_header(above, remarks, delimiter, width)
    units_line, units = _find_units(above, header_line, delimiter, len(names) or width)
    start = header_line or first - 1
    titles = [n for n in body if n <= start and n not in (header_line, units_line)]
    for n in titles:
        if any(map(is_value, split(body[n], delimiter)[:1])):
            log.skip(n, "above the table, and not a whole row")
        else:
            log.notes.append(f"Line {n}, {quote(body[n].strip())}, was taken as a title.")
    for n, line in remarks.items():
        cells = split(line, delimiter) if n > (header_line or 0) else []
        if is_data(cells) and (is_value(cells[0]) or len(cells) == width):
            log.skip(n, "commented out")
    table = {n: line for n, line in body.items() if n > start and n != units_line}
    rows = _cut_rows(table, delimiter, names, log)
    if delimiter == BLANKS:
        names, units, rows = _mend_ragged(names, units, rows, table)
    comments = [line.strip() for line in [*remarks.values(), *(body[n] for n in titles)]]
    return _square(Sheet(names, units, rows, comments, header_line), delimiter, width)


def _first_row(body: dict[int, str], delimiter: str) -> int | None:
    """The first line of numbers, passing over a title with numbers in it that stands above a header."""
    head = {n: split(line, delimiter) for n, line in islice(body.items(), _SAMPLE)}
    data = [n for n, cells in head.items() if is_data(cells)]
    if not data and len(body) > _SAMPLE:
        raise Problem(f"none of the first {_SAMPLE} lines holds an epoch and a position; give a table of measures")
    header = next((n for n, cells in head.items() if known_names(cells) >= 3 and n not in data), 0)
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
            usable = fits and known >= max(3, width / 2) and not _PROSE & {name.lower() for name in names}
        else:
            usable = known >= 2 or (fits and not any(map(is_value, names)) and not _are_units(names))
        rank = (n not in remarks and fits and known >= 2, known, fits, n)
        if usable and (best is None or rank > best[0]):
            best = rank, names
    return (None, []) if best is None else (best[0][-1], best[1])


def _are_units(cells: list[str]) -> bool:
    marked = [cell for cell in cells if not is_missing(cell)]
    angular = sum(arcsec_per(cell) is not None for cell in marked)
    return angular > 0 and not any(map(is_number, marked)) and sum(map(is_unit, marked)) > len(marked) / 2


def _find_units(
    above: dict[int, str], header_line: int | None, delimiter: str, width: int
) -> tuple[int | None, list[str]]:
    for n, line in reversed(above.items()):
        for cells in (split(line, delimiter), split(line, BLANKS)):
            if n != header_line and len(cells) == width and _are_units(cells):
                return n, ["" if is_missing(cell) else cell for cell in cells]
    return None, []


def _cut_rows(table: dict[int, str], delimiter: str, names: list[str], log: Log) -> list[Row]:
    rows: list[Row] = []
    for n, line in table.items():
        cells = split(line, delimiter)
        words = split_header(line, delimiter, len(names))
        if not any(cells):
            continue
        if names and [word.lower() for word in words] == [name.lower() for name in names[: len(words)]]:
            log.skip(n, "the header again")
        elif not any(map(is_value, cells)) and (known_names(words) >= 3 or _are_units(cells)):
            raise Problem(
                f"{quote(line.strip())} is a second header, or units that do not match the columns; "
                "keep one table in a file, with any units in its names, as in 'rho (mas)'",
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
        else:
            rows.append(Row(n, cells))
    return rows


def _mend_ragged(
    names: list[str], units: list[str], rows: list[Row], table: dict[int, str]
) -> tuple[list[str], list[str], list[Row]]:
    """Blank-separated rows that do not match the header: an unnamed index, or aligned columns with gaps."""
    if not names or all(len(row.cells) == len(names) for row in rows):
        return names, units, rows
    if all(len(row.cells) == len(names) + 1 and row.cells[0].isdigit() for row in rows):
        index = [int(row.cells[0][:9]) for row in rows]
        if index == list(range(index[0], index[0] + len(rows))) and index[0] <= 1:
            return ["", *names], units and ["", *units], rows
    lines = [table[row.line].split(" #")[0].expandtabs() for row in rows]
    filled = {k for line in lines for k, character in enumerate(line) if character != " "}
    spans = [m.span() for m in re.finditer("x+", "".join(" x"[k in filled] for k in range(max(filled) + 1)))]
    if len(spans) == len(names):
        cut = [[line[a:b].strip() for a, b in spans] for line in lines]
        rows = [Row(row.line, cells) for row, cells in zip(rows, cut, strict=True)]
    return names, units, rows


def _square(sheet: Sheet, delimiter: str, usual_width: int) -> Sheet:
    """Give every row the header's width, refusing any row whose cells may have slipped sideways."""
    names = sheet.names or [""] * usual_width
    while names and not names[-1] and not any(any(row.cells[len(names) - 1 :]) for row in sheet.rows):
        names = names[:-1]
    width = len(names)
    roles = [parse_name(name).role for name in names]
    needed = max((k + 1 for k, role in enumerate(roles) if role not in ("", "group")), default=width)
    if delimiter == BLANKS:  # with no delimiter to mark a gap, only words may be left off the end
        full = [row.cells for row in sheet.rows if len(row.cells) == width]
        needed = max([needed, *(k + 1 for k in range(width) if any(is_number(cells[k]) for cells in full))])
    for line, cells in sheet.rows:
        count = len(cells)
        if count > width and delimiter == BLANKS and needed < width and not is_value(cells[width - 1]):
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]  # a remark of several words
        slipped = count < width and (count < needed or not all(map(_is_value_or_blank, cells[needed - 1 : needed])))
        if slipped or any(cells[width:]):
            raise Problem(
                f"{quote(delimiter.join(cells))} has {count} cells where the table has {width} columns; "
                "mark a missing value with '-', and put quotes around a cell that holds the delimiter",
                line,
            )
        cells[:] = (cells + [""] * width)[:width]
    sheet.names, sheet.units = names, (sheet.units + [""] * width)[:width]
    return sheet


def _is_value_or_blank(cell: str) -> bool:
    return is_value(cell) or is_missing(cell)
