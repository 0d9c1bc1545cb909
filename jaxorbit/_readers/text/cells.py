"""The meaning of one cell: a number, or a mark for a missing value."""

import re
from collections.abc import Iterable

from jaxorbit._readers.problem import Problem, quote

_MISSING = frozenset(
    {"", ".", "..", "...", "…", "-", "--", "---", "x", "?", "nan", "na", "n/a", "#n/a", "<na>", "nat", "none"}
    | {"null", "\\nodata", "\\ldots", "\\dots", "\\cdots"}
)
_POINT = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]{1,3})?")
_COMMA = re.compile(r"[+-]?[0-9]*,[0-9]+(?:[eE][+-]?[0-9]{1,3})?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
PLUS_MINUS = re.compile(r" ?(?:±|\+/-|\+-|\\pm) ?")
LARGEST = 1e12  # no epoch, angle or length comes near it, and its square is safely finite


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with a decimal point or a decimal comma."""
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def number(cell: str, what: str, line: int | None) -> float:
    """The value of a cell. A column that may hold commas goes through `check_decimal_marks` first."""
    if not is_number(cell):
        raise Problem(f"{what} is {quote(cell)}, which is not a number; correct it or remove the row", line)
    value = float(cell.lower().replace(",", ".").replace("d", "e"))
    if abs(value) > LARGEST:
        raise Problem(f"{what} is {quote(cell)}, which is too large; correct it or remove the row", line)
    return value


def optional_number(cell: str, what: str, line: int) -> float | None:
    return None if is_missing(cell) else number(cell, what, line)


def check_decimal_marks(cells: Iterable[tuple[int, str]], notes: list[str]) -> None:
    """Let commas stand as decimal marks only if no cell suggests that they group thousands."""
    commas, points = [], []
    for line, cell in cells:
        for part in PLUS_MINUS.split(cell):
            if _COMMA.fullmatch(part):
                commas.append((line, part))
            elif "." in part and _POINT.fullmatch(part):
                points.append(part)
    if not commas:
        return
    line, cell = commas[0]
    if points:
        raise Problem(
            f"{quote(cell)} has a comma but {quote(points[0])} has a point; "
            "use one decimal mark throughout, and no thousands separator",
            line,
        )
    if all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise Problem(f"the comma in {quote(cell)} may mark decimals or thousands; write a point or none", line)
    notes.append("Commas were read as decimal marks.")
