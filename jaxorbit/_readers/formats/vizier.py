"""VizieR's exports as text: delimited, with a comment on each column, or plain, between rules of dashes."""

import re
from itertools import pairwise

from jaxorbit._readers.columns.prose import without_marks
from jaxorbit._readers.formats.libraries import best_table
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem
from jaxorbit._readers.sheet import Row, Sheet

_COLUMN = re.compile(r"Column\s+(\S+)\s+\([^()]*\)\s*(.*?)\s*(?:\[ucd=[^\]]*\])?")
# What VizieR says of the query and the catalogue, as against this table's values.
_OF_THE_QUERY = re.compile(r"(?:INFO|Coosys|RESOURCE|Name:|Date:|-)")
_DETAILS = "#---Details of Columns:"
_DETAIL = re.compile(r"#?\s+(\S+)\s+(?:\((.*?)\)\s+)?\([A-Za-z][0-9.]*\)\s*(.*?)\s*(?:\[ucd=[^\]]*\])?\s*")
_RULE = re.compile(r"-+(?:[ |]-+)*\s*")


def describe_columns(sheet: Sheet) -> None:
    """Move each '#Column' line from the comments to its column."""
    found = [match for match in map(_COLUMN.fullmatch, sheet.comments) if match]
    if not found:
        return
    descriptions = {match[1]: without_marks(match[2]) for match in found}
    sheet.descriptions = {k: descriptions[name] for k, name in enumerate(sheet.names) if name in descriptions}
    sheet.comments = [line for line in sheet.comments if not (_COLUMN.fullmatch(line) or _OF_THE_QUERY.match(line))]


def is_plain_vizier(lines: list[str]) -> bool:
    return any(line.startswith(_DETAILS) for line in lines[:200])


def plain_vizier_sheet(lines: list[str], pair: str | None, log: Log) -> Sheet:
    """The headings between its rules are not read, since the narrow ones are written downwards."""
    starts = [n for n, line in enumerate(lines) if line.startswith(_DETAILS)]
    sheets = [_plain_table(lines, start, end) for start, end in pairwise([*starts, len(lines)])]
    titles = [next((x[7:].strip(": ") for x in lines[start::-1] if x.startswith("#Table")), "") for start in starts]
    return sheets[best_table([(title, x.names) for title, x in zip(titles, sheets, strict=True)], "VizieR", pair, log)]


def _plain_table(lines: list[str], start: int, end: int) -> Sheet:
    rules = [n for n in range(start, end) if _RULE.fullmatch(lines[n])]
    details = [match for line in lines[start : min(rules, default=end)] if (match := _DETAIL.fullmatch(line))]
    spans = [match.span() for match in re.finditer("-+", lines[rules[0]])] if rules else []
    if len(rules) < 2 or len(spans) != len(details):
        raise Problem("the columns that VizieR describes here are not those of its table; export it again", start + 1)
    rows = [
        Row(n + 1, [lines[n][first : last + 1].strip(" |") for first, last in spans])
        for n in range(rules[1] + 1, min(rules[2:], default=end))
        if lines[n].strip() and not lines[n].startswith("#")
    ]
    descriptions = {k: without_marks(match[3]) for k, match in enumerate(details)}
    return Sheet([x[1] for x in details], [x[2] or "" for x in details], rows, [], start + 1, descriptions)
