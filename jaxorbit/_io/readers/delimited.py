"""Text tables: find the delimiter, the header and the units, and cut the rows into cells."""

import csv
import re
from collections import Counter

from jaxorbit._io.readers.assemble import Log
from jaxorbit._io.readers.cells import PLUS_MINUS, is_missing, is_number
from jaxorbit._io.readers.epochs import is_epoch_text
from jaxorbit._io.readers.names import arcsec_per, is_unit, parse_name
from jaxorbit._io.readers.problem import Problem, quote
from jaxorbit._io.readers.sheet import Row, Sheet

_BLANKS = " "
_DELIMITERS = (";", "\t", "|", "&", ",", _BLANKS)
_COMMENT = re.compile(r"\s*\"?(?:#(?!N/A)|%|!|//)[#%]*")
_RULE = re.compile(r"(?:[-=_+|:,;\"\s]|\\hline|\\(?:top|mid|bottom)rule)*")
_WORD = re.compile(r"\"[^\"]+\"(?=\s|$)|[(\[][^()\[\]]*[)\]](?=\s|$)|\S+")
_SAMPLE = 300  # lines that decide the delimiter, and that may stand above the first row


def parse_sheet(lines: list[str], log: Log) -> Sheet:
    """The table in a text file. Lines of the table that are not rows go to the log."""
    remarks = {n: line[mark.end() :] for n, line in enumerate(lines, 1) if (mark := _COMMENT.match(line))}
    body = {n: line for n, line in enumerate(lines, 1) if n not in remarks and not _RULE.fullmatch(line)}
    delimiter = _find_delimiter(list(body.values())[:_SAMPLE])
    first = next((n for n, line in body.items() if _is_data(_split(line, delimiter))), len(lines) + 1)
    above = {n: line for n, line in sorted((remarks | body).items()) if n < first}
    above = dict(list(above.items())[-_SAMPLE:])
    data = [line for n, line in body.items() if n >= first]
    if delimiter == "\t" and _tabs_only_align(data[:_SAMPLE], list(above.values())):
        delimiter = _BLANKS
    widths = Counter(len(_split(line, delimiter)) for line in data[:_SAMPLE]).most_common(1)
    width = widths[0][0] if widths else 0
    header_line, names = _find_header(above, remarks, delimiter, width)
    units_line, units = _find_units(above, header_line, delimiter, len(names) or width)
    start = header_line or first - 1
    titles = [n for n in body if n <= start and n not in (header_line, units_line)]
    for n in titles:
        if any(map(_is_value, _split(body[n], delimiter)[:1])):
            log.skip(n, "above the table, and not a whole row")
        else:
            log.notes.append(f"Line {n}, {quote(body[n].strip())}, was taken as a title.")
    for n, line in remarks.items():
        if (
            n > (header_line or 0)
            and _is_data(cells := _split(line.split("#")[0], delimiter))
            and _is_value(cells[0])
        ):
            log.skip(n, "commented out")
    table = {n: line for n, line in body.items() if n > start and n != units_line}
    rows = _cut_rows(table, delimiter, names, log)
    if delimiter == _BLANKS:
        names, units, rows = _mend_ragged(names, units, rows, table)
    comments = [line.strip() for line in [*remarks.values(), *(body[n] for n in titles)]]
    return _square(Sheet(names, units, rows, comments, header_line), delimiter, width)


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == _BLANKS:
        line = re.split(r"\s#(?!N/A)", line)[0]
        words = _WORD.findall(PLUS_MINUS.sub("±", " ".join(line.split())))
        return [
            word[1:-1].strip() if len(word) > 2 and word[0] == word[-1] == '"' else word for word in words
        ]
    if delimiter == "&":
        line = line.replace("$", "").split("\\\\")[0]
    elif delimiter == "|" and line.strip().startswith("|") and line.strip().endswith("|"):
        line = line.strip()[1:-1]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) or [""]
    except csv.Error:
        cells = line.split(delimiter)
    if '"' in line and delimiter in cells[-1] and line.count('"') % 2:  # a ditto or arcsecond mark
        cells = line.split(delimiter)
    cells[-1] = re.split(r"\s#(?!N/A)", cells[-1])[0]
    return [cell.strip() for cell in cells]


def _is_value(cell: str) -> bool:
    return is_number(PLUS_MINUS.split(cell)[0].lstrip("<>").rstrip("°:")) or is_epoch_text(cell)


def _is_data(cells: list[str]) -> bool:
    return sum(map(_is_value, cells)) >= 3


def _find_delimiter(lines: list[str]) -> str:
    """The delimiter under which most lines are rows, or else under which most names are known."""

    def score(delimiter: str) -> tuple[int, int]:
        rows = [_split(line, delimiter) for line in lines if delimiter in line or delimiter == _BLANKS]
        if delimiter == "\t":  # tabs and spaces may be mixed
            rows = [cells for cells in rows if not any(_several_numbers(cell) for cell in cells)]
        elif delimiter == _BLANKS:
            rows = [cells for cells in rows if sum(cell in _DELIMITERS for cell in cells) < 2]
        count = sum(map(_is_data, rows))
        return count, 0 if count else max(map(_known, rows), default=0)

    return max(_DELIMITERS, key=score)


def _several_numbers(cell: str) -> bool:
    words = cell.split()
    return len(words) > 1 and all(map(is_number, words))


def _tabs_only_align(data: list[str], above: list[str]) -> bool:
    """Whether runs of tabs only line the columns up, rather than enclose empty cells."""
    by_blank = {len(_split(line, _BLANKS)) for line in data}
    by_tab = [_split(line.rstrip(), "\t") for line in data]
    if len(by_blank) > 1 or any(" " in cell for cells in by_tab for cell in cells):
        return False
    headers = [names for line in above if _known(names := _split_header(line, _BLANKS, 0)) >= 3]
    if headers:
        return len(headers[-1]) in by_blank
    return len({len(cells) for cells in by_tab}) > 1


def _known(cells: list[str]) -> int:
    return sum(bool(parse_name(cell).role) for cell in cells)


def _split_header(line: str, delimiter: str, width: int) -> list[str]:
    """Names, which may be set off otherwise than the rows are, and may have a unit after a space."""
    names = _split(line, delimiter)
    if delimiter == _BLANKS or (len(names) < width and (delimiter == "\t" or len(names) == 1)):
        words: list[str] = []
        for word in _split(line, _BLANKS):
            if words and word[:1] in "([":
                words[-1] += f" {word}"
            else:
                words.append(word)
        choices = (words, re.split(r"\s{2,}|\t", line.strip()), _split(line, ","), _split(line, "|"))
        return next((c for c in choices if len(c) == width), words if delimiter == _BLANKS else names)
    return names


def _find_header(
    above: dict[int, str], remarks: dict[int, str], delimiter: str, width: int
) -> tuple[int | None, list[str]]:
    """The line above the rows with most known names. A comment counts only if it fits the rows."""
    best: tuple[tuple[bool, int, bool, int], list[str]] | None = None
    for n, line in above.items():
        if n in remarks:
            line = re.sub(r"^\s*(?:columns?|format)\s*:", "", line, flags=re.IGNORECASE)
        names = _split_header(line, delimiter, width)
        known, fits = _known(names), len(names) == width
        if n in remarks:
            usable = fits and known >= max(3, width / 2)
        else:
            usable = known >= 2 or (fits and not any(map(_is_value, names)) and not _are_units(names))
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
        for cells in (_split(line, delimiter), _split(line, _BLANKS)):
            if n != header_line and len(cells) == width and _are_units(cells):
                return n, ["" if is_missing(cell) else cell for cell in cells]
    return None, []


def _cut_rows(table: dict[int, str], delimiter: str, names: list[str], log: Log) -> list[Row]:
    rows: list[Row] = []
    for n, line in table.items():
        cells = _split(line, delimiter)
        words = _split_header(line, delimiter, len(names))
        if not any(cells):
            continue
        if names and [word.lower() for word in words] == [name.lower() for name in names[: len(words)]]:
            log.skip(n, "the header again")
        elif not any(map(_is_value, cells)) and (_known(words) >= 3 or _are_units(cells)):
            raise Problem(
                f"{quote(line.strip())} is a second header, or units that do not match the columns; "
                "keep one table in a file, with any units in its names, as in 'rho (mas)'",
                n,
            )
        elif (
            not _is_value(cells[0])
            and not _is_data(cells)
            and len(cells) != len(names or (rows[0].cells if rows else ()))
        ):
            if _is_data(re.split(r"[\s,;|]+", line)):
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
    for line, cells in sheet.rows:
        count = len(cells)
        if count > width and delimiter == _BLANKS and needed < width and not _is_value(cells[width - 1]):
            cells[width - 1 :] = [" ".join(cells[width - 1 :])]  # a remark of several words
        slipped = count < width and (
            count < needed or not all(map(_is_value_or_blank, cells[needed - 1 : needed]))
        )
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
    return _is_value(cell) or is_missing(cell)
