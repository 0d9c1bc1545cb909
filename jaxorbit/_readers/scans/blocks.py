"""What every container gives: blocks of rows, with numbers by role."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from jaxorbit._errors import InputError
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.scans.layout import FLAGS, LABELS, Layout
from jaxorbit._readers.sheet import Row
from jaxorbit._readers.text.cells import check_decimal_marks, is_missing, is_number, number
from jaxorbit._readers.time.dates import is_epoch_text
from jaxorbit._readers.time.epochs import parse_epoch

ROWS = 4096  # in a block: a few megabytes of the archive's text
MOST_CCDS = 64  # in one row. Gaia has ten

_BRACKETS = str.maketrans("()[]{},", "       ")
_TRUTHS = {"true": "1", "t": "1", "yes": "1", "y": "1", "false": "0", "f": "0", "no": "0", "n": "0"}


@dataclass
class Block:
    """A label is (rows,) text. A column of numbers is (rows, 1), or (rows, CCDs) with NaN for what is missing."""

    line: np.ndarray
    columns: dict[str, np.ndarray]
    faults: dict[int, Problem] = field(default_factory=dict)  # by line


class Table(NamedTuple):
    format: str
    layout: Layout
    blocks: Iterator[Block]
    counted_in: str = "row"
    following: Iterable[
        "Table"
    ] = ()  # the file's further tables of scans, each to be taken once the one before is read


def ragged(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(rows, the longest) from the rows' values end to end."""
    if (width := max(counts.max(initial=1), 1)) > MOST_CCDS:
        raise Problem(f"a cell holds {width} numbers, and a transit has ten CCDs; give a row for each transit")
    table = np.full((len(counts), width), np.nan)
    table[np.arange(width) < counts[:, None]] = values
    return table


def _one_by_one(words: Sequence[str], lines: np.ndarray, role: str, faults: dict[int, Problem]) -> np.ndarray:
    values = np.full(len(words), np.nan)
    for k, (word, line) in enumerate(zip(words, lines.tolist(), strict=True)):
        try:
            if role == "epoch" and not is_number(word) and is_epoch_text(word):
                values[k] = parse_epoch(word)
            elif not is_missing(word):
                values[k] = number(word, f"the {role}{' flag' * (role in FLAGS)}", line, np.inf)
        except InputError as error:
            faults.setdefault(line, Problem(str(error), line))
    if commas := [line for line, word in zip(lines.tolist(), words, strict=True) if "," in word]:
        try:
            check_decimal_marks(zip(lines.tolist(), words, strict=True), [])
        except Problem as problem:
            faults |= {line: Problem(str(problem), line) for line in commas}
    return values


def numbers(cells: Sequence[str], lines: np.ndarray, role: str, faults: dict[int, Problem]) -> np.ndarray:
    """A column of text, whose cells may be arrays in brackets. What cannot be read is added to `faults`."""
    words, counts = cells, np.ones(len(cells), int)
    if any(cell.startswith(("(", "[", "{")) for cell in cells):
        each = [cell.translate(_BRACKETS).split()[: MOST_CCDS + 1] for cell in cells]
        words, counts = [word for cell in each for word in cell], np.array([len(cell) for cell in each])
        for k in (k for k in np.flatnonzero(counts == 1).tolist() if cells[k].startswith("(") and role not in FLAGS):
            cause = f"the {role} is {quote(cells[k])}, which may be a negative number or an array of one"
            faults.setdefault(int(lines[k]), Problem(f"{cause}; write it without the brackets", int(lines[k])))
    if role in FLAGS:
        words = [_TRUTHS.get(word.lower(), word) for word in words]
    try:
        values = np.array([word or "nan" for word in words], float)
    except ValueError:
        values = _one_by_one(words, np.repeat(lines, counts), role, faults)
    return ragged(values, counts)


def block_of(rows: Sequence[Row], layout: Layout, faults: dict[int, Problem] | None = None) -> Block:
    """From cells of text."""
    block = Block(np.array([row.line for row in rows]), {}, faults or {})
    for role, column in layout.items():
        cells = [row.cells[column.position].strip() for row in rows]
        block.columns[role] = np.array(cells) if role in LABELS else numbers(cells, block.line, role, block.faults)
    return block
