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
# Thousands set off by one mark, where another mark for the decimals leaves no doubt of it.
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}(?P<mark>[,.' ])[0-9]{3}(?:(?P=mark)[0-9]{3})*(?!(?P=mark))[.,][0-9]+")
_TRAILING_MINUS = re.compile(r"[0-9]+[.,][0-9]+-")
_FORMULA = re.compile(r"=[-+(\w$']")
PLUS_MINUS = re.compile(r" ?(?:±|\+/-|\+-|\\pm) ?")
_BRACKETED_ERROR = re.compile(
    r"(?P<value>[+-]?[0-9]+(?:[.,](?P<decimals>[0-9]+))?)(?P<gap> ?)\((?P<error>[0-9]*[.,]?[0-9]+)\)"
    r"(?P<power>[eE][+-]?[0-9]{1,3})?"
)
_SUMMARIES = ("mean", "average", "avg", "median", "std", "stdev", "sd", "sem", "rms", "total")
TRUTHS = {"true": "1", "t": "1", "yes": "1", "y": "1", "false": "0", "f": "0", "no": "0", "n": "0"}
LARGEST = 1e12  # no epoch, angle or length comes near it, and its square is safely finite


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number, with a decimal point or a decimal comma."""
    return bool(_POINT.fullmatch(cell) or _COMMA.fullmatch(cell))


def plain_number(cell: str) -> str:
    """A number as a spreadsheet may show it, '2,458,009.68' or '8.47-', written as usual. Other cells stay."""
    if match := _GROUPED.fullmatch(cell):
        return cell.replace(match["mark"], "")
    return f"-{cell[:-1]}" if _TRAILING_MINUS.fullmatch(cell) else cell


def is_summary(cell: str) -> bool:
    """Whether it heads a row that sums up the others."""
    return cell.lower().rstrip(".:") in _SUMMARIES


def is_formula(cell: str) -> bool:
    return bool(_FORMULA.match(cell))


def value_and_error(cell: str) -> tuple[str, str]:
    """The two parts of '1.44 ± 0.01', '1.44 (0.01)' or '1.44(1)'. Any other cell is all value."""
    match = _BRACKETED_ERROR.fullmatch(cell) if "(" in cell else None
    if match is None:
        value, *rest = PLUS_MINUS.split(cell, maxsplit=1)
        return value, "".join(rest)
    value, error, places, power = match["value"], match["error"], len(match["decimals"] or ""), match["power"] or ""
    if places and error.isdecimal():  # it counts in the last digit
        if match["gap"]:
            return cell, ""  # '189.0 (2)' is written for 2 as well as for 0.2, and for the mark of a note
        digits = error.zfill(places + 1)
        error = digits[:-places] + value[-places - 1] + digits[-places:]
    return value + power, error + power


def to_float(cell: str) -> float | None:
    """The value of a cell, or None if it is not a number."""
    return float(cell.lower().replace(",", ".").replace("d", "e")) if is_number(cell) else None


def number(cell: str, what: str, line: int | None, largest: float = LARGEST) -> float:
    """The value of a cell. A column that may hold commas goes through `check_decimal_marks` first."""
    value = to_float(cell)
    if is_formula(cell):
        raise Problem(
            f"{what} is the formula {quote(cell)}, whose value is not stored; "
            "open the file in a spreadsheet program and save it again",
            line,
        )
    if value is None and (match := _BRACKETED_ERROR.fullmatch(cell)) and not value_and_error(cell)[1]:
        raise Problem(
            f"{what} is {quote(cell)}, whose bracket may hold an error or its last digits; "
            f"write {match['value']}±{match['error']} or {match['value']}({match['error']})",
            line,
        )
    if value is None:
        raise Problem(f"{what} is {quote(cell)}, which is not a number; correct it or remove the row", line)
    if abs(value) > largest:
        raise Problem(f"{what} is {quote(cell)}, which is too large; correct it or remove the row", line)
    return value


def optional_number(cell: str, what: str, line: int) -> float | None:
    return None if is_missing(cell) else number(cell, what, line)


def truth(cell: str, what: str, line: int) -> bool | None:
    """The value of a flag, or None if it is blank."""
    return None if is_missing(cell) else number(TRUTHS.get(cell.lower(), cell), what, line) != 0


def shows_decimal_comma(cell: str) -> bool:
    """Whether the cell is a number whose comma cannot be one that groups thousands."""
    return bool(_COMMA.fullmatch(cell)) and not _THOUSANDS.fullmatch(cell)


def check_decimal_marks(cells: Iterable[tuple[int, str]], notes: list[str]) -> None:
    """Let commas stand as decimal marks only if no cell suggests that they group thousands."""
    commas, points = [], []
    for line, cell in cells:
        for part in value_and_error(cell):
            if _COMMA.fullmatch(part):
                commas.append((line, part))
            elif "." in part and _POINT.fullmatch(part):
                points.append((line, part))
    if not commas:
        return
    line, cell = commas[0]
    if points:
        marks = [("a comma", commas), ("a point", points)]
        (odd, few), (usual, many) = sorted(marks, key=lambda mark: len(mark[1]))  # the rarer mark is the slip
        raise Problem(
            f"{quote(few[0][1])} has {odd} but {quote(many[0][1])} has {usual}; "
            "use one decimal mark throughout, and no thousands separator",
            few[0][0],
        )
    if all(_THOUSANDS.fullmatch(cell) for _, cell in commas):
        raise Problem(f"the comma in {quote(cell)} may mark decimals or thousands; write a point or none", line)
    notes.append("Commas were read as decimal marks.")
