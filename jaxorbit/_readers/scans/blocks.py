"""What every container gives: blocks of rows, with numbers by role."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from jaxorbit._errors import InputError
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.scans.head import FLAGS, LABELS, Head
from jaxorbit._readers.sheet import Row
from jaxorbit._readers.text.cells import (
    TRUTHS,
    check_decimal_marks,
    is_missing,
    is_number,
    number,
    plain_number,
    shows_decimal_comma,
)
from jaxorbit._readers.time.dates import is_epoch_text
from jaxorbit._readers.time.epochs import parse_epoch

ROWS = 4096  # in a block: a few megabytes of the archive's text
MOST_CCDS = 64  # in one row. Gaia has ten

_BRACKETS = str.maketrans("()[]{},", "       ")

Item = TypeVar("Item")


@dataclass
class Block:
    """A label is (rows,) text. A column of numbers is (rows, 1), or (rows, CCDs) with NaN for what is missing."""

    line: np.ndarray
    columns: dict[str, np.ndarray]
    faults: dict[int, Problem] = field(default_factory=dict)  # by line


class Table(NamedTuple):
    format: str
    head: Head
    blocks: Iterator[Block]
    counted_in: str = "row"


class Part(NamedTuple):
    """A file of an archive, or one of several tables in memory. What is wrong with one leaves the others whole."""

    name: str  # "" for a file that is no archive
    tables: Iterator[Table]  # each is to be taken once the one before has been read


def in_batches(rows: Iterator[Item]) -> Iterator[list[Item]]:
    """A block's worth at a time. If the file breaks off, the rows before the break come before its error."""
    batch: list[Item] = []
    try:
        for row in rows:
            batch.append(row)
            if len(batch) == ROWS:
                yield batch
                batch = []
    except Exception:
        yield from [batch] * bool(batch)
        raise
    yield from [batch] * bool(batch)


def ragged(values: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """(rows, the longest) from the rows' values end to end."""
    if (width := max(counts.max(initial=1), 1)) > MOST_CCDS:
        raise Problem(f"a cell holds {width} numbers, and a transit has ten CCDs; give a row for each transit")
    table = np.full((len(counts), width), np.nan)
    table[np.arange(width) < counts[:, None]] = values
    return table


def _one_by_one(words: Sequence[str], lines: np.ndarray, role: str, faults: dict[int, Problem]) -> np.ndarray:
    values = np.full(len(words), np.nan)
    for k, (word, line) in enumerate(zip(map(plain_number, words), lines.tolist(), strict=True)):
        try:
            if role in ("epoch", "date") and not is_number(word) and is_epoch_text(word):
                values[k] = parse_epoch(word)
            elif not is_missing(word):
                values[k] = number(word, f"the {role}{' flag' * (role in FLAGS)}", line, np.inf)
        except InputError as error:
            faults.setdefault(line, Problem(str(error), line))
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
        words = [TRUTHS.get(word.lower(), word) for word in words]
    try:
        values = np.array([word or "nan" for word in words], float)
    except ValueError:
        values = _one_by_one(words, np.repeat(lines, counts), role, faults)
    return ragged(values, counts)


def check_commas(columns: list[list[str]], lines: list[int], faults: dict[int, Problem]) -> None:
    """A column whose commas might group thousands has decimal ones, if another column of the table surely has."""
    columns = [cells for cells in columns if "," in "".join(cells) and not cells[0].startswith(("(", "[", "{"))]
    witness = [(0, cell) for cells in columns for cell in itertools.islice(filter(shows_decimal_comma, cells), 1)][:1]
    for cells in columns:
        try:
            check_decimal_marks([*zip(lines, cells, strict=True), *witness], [])
        except Problem as problem:
            commas = (line for line, cell in zip(lines, cells, strict=True) if "," in cell and is_number(cell))
            faults |= {line: Problem(str(problem), line) for line in commas}


def block_of(rows: Sequence[Row], head: Head, faults: dict[int, Problem] | None = None) -> Block:
    """From cells of text."""
    block = Block(np.array([row.line for row in rows]), {}, faults or {})
    texts = {role: [row.cells[k].strip() for row in rows] for role, k in head.place.items()}
    for role, cells in texts.items():
        block.columns[role] = np.array(cells) if role in LABELS else numbers(cells, block.line, role, block.faults)
    check_commas([cells for role, cells in texts.items() if role not in LABELS], block.line.tolist(), block.faults)
    return block
