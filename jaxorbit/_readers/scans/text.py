"""Scans as text: the archive's CSV and ECSV, and flat tables."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import BinaryIO

from jaxorbit._readers.options import Options
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.scans.blocks import ROWS, Block, Table, block_of
from jaxorbit._readers.scans.layout import MARK, Layout, find_layout, is_unit, names_scans
from jaxorbit._readers.sheet import Row
from jaxorbit._readers.text.cells import is_number
from jaxorbit._readers.text.files import encoding_of, plain

_DELIMITERS = (";", "\t", "|", ",", " ")  # the comma after those that leave it free to mark decimals
_COMMENTS = ("#", "%", "!", "//")
_LONGEST_HEAD = 5000  # lines before the first row
_LONGEST_LINE = 100_000  # characters: the archive's rows have some thousands
_FEWEST_NUMBERS = 4  # in a row: all but its epoch, which may be a date
_WORD = re.compile(r'"([^"]*)"|((?:[^\s\[(]|\[[^\]]*\]|\([^)]*\)|[\[(])+)')  # an array in brackets may hold blanks
_CONTENT = re.compile(r"[^\W_]")

Line = tuple[int, str]


def _lines(stream: BinaryIO, head: bytes) -> Iterator[Line]:
    """Those that hold more than blanks and rules."""
    text = io.TextIOWrapper(stream, encoding_of(head), "replace")
    for n, line in enumerate(iter(lambda: text.readline(_LONGEST_LINE), ""), 1):
        if len(line) == _LONGEST_LINE:
            raise Problem(f"over the limit of {_LONGEST_LINE:,} characters; put each transit on a line", n)
        if _CONTENT.search(line):
            yield n, plain(line).strip("\r\n \0")


def _split(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        is_plain = not ('"' in line or "(" in line or ", " in line)
        return line.split() if is_plain else [quoted or bare for quoted, bare in _WORD.findall(line)]
    if delimiter == "|":
        line = line.strip("|")
    return (
        next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else line.split(delimiter)
    )


def _header(line: str, delimiter: str) -> list[str]:
    line = line.lstrip("#%!/ ")
    return [name.strip() for name in _split(re.sub(r" +(?=[(\[])", "", line), delimiter)]


def _is_row(cells: list[str]) -> bool:
    return sum(is_number(cell.strip()) or cell.startswith(("(", "[")) for cell in cells) >= _FEWEST_NUMBERS


def _by_its_names(head: list[Line]) -> tuple[int, str] | None:
    """Which line is the header, and its delimiter. One that is no comment goes first."""
    for k in sorted(reversed(range(len(head))), key=lambda k: head[k][1].startswith(_COMMENTS)):
        for delimiter in _DELIMITERS:
            if names_scans(_header(head[k][1], delimiter)):
                return k, delimiter
    return None


def _ecsv_units(head: list[Line]) -> dict[str, str]:
    import yaml

    try:
        meta = yaml.load("\n".join(line[2:] for _, line in head[1:] if line.startswith("# ")), yaml.BaseLoader)
        return {column["name"]: column.get("unit", "") for column in meta["datatype"]}
    except (yaml.YAMLError, KeyError, TypeError, AttributeError, RecursionError):
        raise Problem("the ECSV header is damaged, so the units are unknown; export the table again") from None


def _blocks(lines: Iterator[Line], delimiter: str, names: list[str], layout: Layout) -> Iterator[Block]:
    count, last = len(names), [""] * len(names)
    while some := list(itertools.islice(lines, ROWS)):
        rows, faults = [], {}
        for n, line in some:
            cells = _split(line, delimiter)
            if line.startswith(_COMMENTS) or (cells[0] == names[0] and _header(line, delimiter) == names):
                continue
            if MARK.search(line.encode()) and names_scans(_header(line, delimiter)):
                raise Problem("this header differs from the first; give each table a file of its own", n)
            if len(cells) < count or any(cell.strip() for cell in cells[count:]):
                faults[n] = Problem(f"{quote(line)} does not have the {count} cells of the table; correct it", n)
                # Its own source is known only if that comes first, and is followed by something.
                cells = [cells[0], *last[1:]] if len(cells) > 1 and is_number(cells[0]) else last
            rows.append(Row(n, last := cells))
        if rows:
            yield block_of(rows, layout, faults)


def text_table(stream: BinaryIO, start: bytes, options: Options) -> Table | None:
    """None if the text has no header of scans, and the user names none."""
    lines, head, first, splits = _lines(stream, start), [], [], []
    for n, line in itertools.islice(lines, _LONGEST_HEAD):
        splits = [] if line.startswith(_COMMENTS) else [x for x in _DELIMITERS if _is_row(_split(line, x))]
        if splits:
            first = [(n, line)]
            break
        head.append((n, line))
    if found := _by_its_names(head):
        k, delimiter = found
        if head[k][1].startswith(_COMMENTS) and splits and delimiter not in splits:
            names, delimiter = _header(head[k][1], delimiter), splits[0]
        else:
            names = _header(head[k][1], delimiter)
    elif not names_scans(options.columns):
        return None
    elif not first:
        raise Problem("no row of numbers was found; give a row for each transit")
    else:
        delimiter, k = splits[0], len(head) - 1
        count = len(_split(first[0][1].rstrip(delimiter), delimiter))
        names = _header(head[k][1], delimiter) if head else []
        names = names if len(names) == count else [""] * count
    while len(names) > 1 and not names[-1] and any(names):
        names.pop()
    units, is_ecsv = [""] * len(names), start.lstrip(b"\xef\xbb\xbf").startswith(b"# %ECSV")
    if is_ecsv:
        units = [*map(_ecsv_units(head).get, names, units)]
    for n, line in head[k + 1 :]:  # between the header and the first whole row
        cells = [cell.strip() for cell in _split(line.lstrip("#% "), delimiter)]
        if len(cells) >= len(names) and any(map(is_unit, cells)):
            units = [cell.strip("-") for cell in cells[: len(names)]]
        else:
            first.insert(len(first) - bool(splits), (n, line))
    layout = find_layout(names, units, options)
    format = (
        "ecsv" if is_ecsv else "native" if layout["abscissa"].key == "abscissa" and not options.columns else "table"
    )
    return Table(format, layout, _blocks(itertools.chain(first, lines), delimiter, names, layout), "line")
