"""VizieR's delimited exports, whose comments describe each column."""

import re

from jaxorbit._readers.columns.prose import without_marks
from jaxorbit._readers.sheet import Sheet

_COLUMN = re.compile(r"Column\s+(\S+)\s+\([^()]*\)\s*(.*?)\s*(?:\[ucd=[^\]]*\])?")
# What VizieR says of the query and the catalogue, as against this table's values.
_OF_THE_QUERY = re.compile(r"(?:INFO|Coosys|RESOURCE|Name:|Date:|-)")


def describe_columns(sheet: Sheet) -> None:
    """Move each '#Column' line from the comments to its column."""
    found = [match for match in map(_COLUMN.fullmatch, sheet.comments) if match]
    if not found:
        return
    descriptions = {match[1]: without_marks(match[2]) for match in found}
    sheet.descriptions = {k: descriptions[name] for k, name in enumerate(sheet.names) if name in descriptions}
    sheet.comments = [line for line in sheet.comments if not (_COLUMN.fullmatch(line) or _OF_THE_QUERY.match(line))]
