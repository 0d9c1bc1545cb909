"""Tables in LaTeX: a deluxetable, a tabular or a longtable, or only their rows."""

import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from jaxorbit._readers.formats.libraries import best_table
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text import heads, tex
from jaxorbit._readers.text.files import MAX_COLUMNS
from jaxorbit._readers.text.splitting import is_data, is_value

_GROUP = tex.GROUP.pattern
_BEGIN = re.compile(
    rf"\\begin\{{(?:(?:split)?deluxetable\*?|planotable|longtable\*?|supertabular|tabular|array"
    rf"|(?:tabular[*xy])\}}\s*\{{[^{{}}]*)\}}(?:\[\w*\])?\s*(?:{_GROUP})?"
)
_FLOAT = re.compile(r"\\begin\{\w*(?:table|figure)\*?\}")
_END = re.compile(r"\\end\{(?:\w*table|\w*tabular\w?|array)\*?\}")
_PROSE = re.compile(rf"\\(?:(?:table)?caption|tablecomments|tablefoot|tablenotetext\{{\w*\}})\s*({_GROUP})")
_SETTINGS = re.compile(
    rf"\\(?:tablewidth|tabletypesize|tablecolumns|tablenum|tablerefs|label|begin|end|setlength{_GROUP})\s*{_GROUP}"
)
_HEADING = re.compile(rf"\\(?:cutinhead|sidehead)\s*({_GROUP})")
_BREAK = re.compile(r"\\\\\*?(?:\[[-0-9. ]+[a-z]{2}\])?|\\(?:startdata|enddata|tabularnewline|cr|nl)\b")
_SPAN = re.compile(r"\\multicolumn\s*\{\s*([0-9]{1,2})\s*\}\s*" + _GROUP + r"|\\twocolhead")
_UNIT_MARKS = {"arcsec": re.compile(r"\\farcs|[0-9]\$?\\arcsec"), "deg": re.compile(r"\\fdg")}


class _Line(NamedTuple):
    number: int
    cells: list[str]
    spans: list[str]  # under a cell that is spread over several columns, its text
    source: list[str]


def is_latex(lines: list[str]) -> bool:
    rows = [line for line in map(tex.uncommented, lines) if "&" in line and not line.lstrip().startswith("#")]
    return any(re.search(r"\\\\|\\colhead", line) for line in rows)


def latex_sheet(lines: list[str], pair: str | None, log: Log) -> Sheet:
    text = "\n".join(map(tex.uncommented, lines))
    floats = [_line_of(match.start(), text) for match in _FLOAT.finditer(text)]
    prose = [(bisect(floats, _line_of(match.start(), text)), match) for match in _PROSE.finditer(text)]
    text = re.sub(r"(?m)^\s*#.*", _blank, _PROSE.sub(_blank, text))
    extents = _extents(text)
    tables = [list(_lines(text, start, end)) for start, end in extents]
    # A caption or a note speaks only of the tables in its own float.
    homes = [bisect(floats, _line_of(start, text)) for start, _ in extents]
    own = [[match for home, match in prose if home == mine or len(homes) == 1] for mine in homes]
    captions = [next((tex.to_text(m[1]) for m in matches if "caption" in m[0].split("{")[0]), "") for matches in own]
    names = [_sheet(table, Log()).names for table in tables]
    k = best_table(list(zip(captions, names, strict=True)), "LaTeX", pair, log)
    sheet = _sheet(tables[k], log)
    sheet.comments += [tex.to_text(match[1]) for match in own[k]]
    sheet.comments += [line.strip("%# \t") for line in lines if line.lstrip()[:1] in ("%", "#") and "&" not in line]
    width = len(sheet.names)
    for n, cells in sheet.rows:
        if any(cells[width:]):
            raise Problem(
                f"{quote(' & '.join(cells))} has {len(cells)} cells where the table has {width}; correct it", n
            )
        cells[:] = _padded(cells, width)
    for n, line in enumerate(lines, 1):
        if line.lstrip().startswith("%") and is_data([tex.to_text(cell) for cell in line.strip("% \\").split("&")]):
            log.skip(n, "commented out")
    return sheet


def _line_of(position: int, text: str) -> int:
    return text.count("\n", 0, position) + 1


def _blank(match: re.Match[str]) -> str:
    """Only the line breaks, so that rows keep their numbers."""
    return "\n" * match[0].count("\n")


def _extents(text: str) -> list[tuple[int, int]]:
    starts = [match.end() for match in _BEGIN.finditer(text)] or [0]
    return [(start, match.start() if (match := _END.search(text, start)) else len(text)) for start in starts]


def _lines(text: str, start: int, end: int) -> Iterator[_Line]:
    number = _line_of(start, text)
    body = _HEADING.sub(lambda match: f"{match[1]}\\\\", _SETTINGS.sub(_blank, text[start:end]))
    for source in _BREAK.split(body):
        line = _Line(number + source[: max(source.find("&"), 0) or len(source.rstrip())].count("\n"), [], [], [])
        number += source.count("\n")
        for piece in re.split(r"(?<!\\)&", source)[: MAX_COLUMNS + 1]:
            span = _SPAN.search(piece)
            cell, more = tex.to_text(_SPAN.sub("", piece)), (int(span[1] or 2) - 1 if span else 0)
            line.cells.extend([cell] + [""] * more)
            line.spans.extend([""] + [cell] * more)
            line.source.extend([piece] + [""] * more)
        if any(line.cells):
            yield line


def _sheet(lines: list[_Line], log: Log) -> Sheet:
    first = next((j for j, line in enumerate(lines) if is_data(line.cells)), len(lines))
    while first and any(map(is_value, cells := lines[first - 1].cells)) and not heads.are_units(cells):
        first -= 1  # a first row that lacks its position
    body = lines[first:]
    widths = Counter(len(line.cells) for line in body if is_data(line.cells)).most_common(1)
    head = [line for line in lines[:first] if sum(map(bool, line.cells)) > 1 or _is_partial(line)]
    width = max((len(line.cells) for line in head), default=widths[0][0] if widths else 0)
    sheet = Sheet([""] * width, [""] * width, [], header_line=head[0].number if head else None)
    if head:
        rows = [_padded(line.cells, width) for line in head]
        sheet.names, sheet.units = heads.stacked(rows, [_padded(line.spans, width) for line in head])
    head_cells = [line.cells for line in head]
    for line in lines:
        if line.cells in head_cells:  # a longtable repeats its head
            continue
        if len(text := [cell for cell in line.cells if cell]) == 1 and not is_value(text[0]):
            sheet.headings[line.number] = text[0]
        elif len(line.cells) < width and any(line.spans):
            log.skip(line.number, "a cell is spread over several columns")
        else:
            sheet.rows.append(Row(line.number, list(line.cells)))
    _add_marked_units(sheet, body)
    return sheet


def _padded(cells: list[str], width: int) -> list[str]:
    return (cells + [""] * width)[:width]


def _add_marked_units(sheet: Sheet, body: list[_Line]) -> None:
    """A number may carry its column's unit, as a mark over its decimal point."""
    for k in range(len(sheet.names)):
        source = " ".join(piece for line in body for piece in line.source[k : k + 1])
        marked = next((unit for unit, mark in _UNIT_MARKS.items() if mark.search(source)), "")
        sheet.units[k] = sheet.units[k] or marked


def _is_partial(line: _Line) -> bool:
    """A row of the head with one entry, as against a heading, which starts in the first column."""
    return not line.cells[0] or (len(line.cells) > 1 and heads.are_units(line.cells))
