"""Text tables of only an epoch and a velocity. The general parser knows a row by its three numbers."""

import re

from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.splitting import BLANKS, is_data, is_value, split
from jaxorbit._readers.velocities.names import parse_column

_DELIMITERS = (";", "\t", ",")


def _names_velocities(names: list[str] | tuple[str, ...]) -> bool:
    return {"epoch", "rv"} <= {parse_column(name).role for name in names[:20]}


def narrow_sheet(lines: list[str], typed: tuple[str, ...] | None, log: Log) -> Sheet | None:
    """None unless no row has three numbers, and the header or the user names an epoch and a velocity."""
    body = {n: line for n, line in enumerate(lines, 1) if re.search(r"\w", line) and not line.lstrip().startswith("#")}
    delimiter = next((mark for mark in _DELIMITERS if all(mark in line for line in body.values())), BLANKS)
    if not body or any(is_data(split(line, delimiter)) for line in body.values()):
        return None
    rows = [Row(n, split(line, delimiter)) for n, line in body.items()]
    head = rows.pop(0) if not any(map(is_value, rows[0].cells)) else None
    if not rows or not _names_velocities(typed or (head.cells if head else [])):
        return None
    names = head.cells if head else [""] * len(rows[0].cells)
    for n, cells in rows:
        if len(cells) != len(names):
            raise Problem(f"{quote(body[n].strip())} does not have the {len(names)} cells of the table; correct it", n)
    remarks = {n: line.strip().lstrip("# ") for n, line in enumerate(lines, 1) if line.lstrip().startswith("#")}
    for n, line in remarks.items():
        if is_value(split(line or "-", delimiter)[0]):
            log.skip(n, "commented out")
    return Sheet(names, [""] * len(names), rows, list(remarks.values()), head.line if head else None)
