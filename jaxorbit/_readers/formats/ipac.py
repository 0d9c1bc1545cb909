"""IPAC tables, as the NASA Exoplanet Archive gives them: keywords after backslashes, and a head between bars."""

import re

from jaxorbit._readers.formats.libraries import text_sheet
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

_TYPE = re.compile(r"(?:d(?:ouble)?|r(?:eal)?|f(?:loat)?|i(?:nt(?:eger)?)?|l(?:ong)?|c(?:har)?|date)", re.IGNORECASE)


def _cells(line: str) -> list[str]:
    return [cell.strip(" -") for cell in line.strip()[1:-1].split("|")]


def is_ipac(lines: list[str]) -> bool:
    """By its second line between bars, which gives each column's type."""
    head = [line for line in lines[:1000] if line.strip() and not line.startswith("\\")][:2]
    return len(head) == 2 and all(line.startswith("|") for line in head) and all(map(_TYPE.fullmatch, _cells(head[1])))


def ipac_sheet(lines: list[str]) -> Sheet:
    head = [line for line in lines if line.startswith("|")]
    rows = {n: line for n, line in enumerate(lines, 1) if line.strip() and not line.startswith(("\\", "|"))}
    bars = [k for k, mark in enumerate(head[0].rstrip()) if mark == "|"]
    table = [*head, *rows.values()]
    if any(
        "\t" in row or "".join(row[k : k + 1] for k in bars).strip() + row[bars[-1] :].strip() for row in rows.values()
    ):
        table = _aligned(head, rows)  # astropy would cut a number in two at a bar
    return text_sheet([line for line in lines if line.startswith("\\")] + table, "ipac", list(rows))


def _aligned(head: list[str], rows: dict[int, str]) -> list[str]:
    names, cells = list(map(_cells, head)), [row.split() for row in rows.values()]
    for n, row in zip(rows, cells, strict=True):
        if len(row) != len(names[0]):
            raise Problem(f"{quote(rows[n].strip())} does not lie between the bars of the head; correct it", n)
    width = max(len(cell) for row in (*names, *cells) for cell in row)
    head = ["|" + "|".join(cell.rjust(width) for cell in row) + "|" for row in names]
    return head + [" " + " ".join(cell.rjust(width) for cell in row) for row in cells]
