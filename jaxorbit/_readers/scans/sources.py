"""The sources of a table, one at a time and in the order in which they first appear."""

import hashlib
import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._readers.options import Options
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.scans.blocks import Block, Table
from jaxorbit._readers.scans.transits import measurements_of

_WINDOW = 50_000  # rows, within which those of several sources may be mixed. Beyond it each must be in one piece


class Entry(NamedTuple):
    name: str  # "" where the table has no source_id
    read: Callable[[], Measurements]  # it raises the source's own `Problem`


def _rows(block: Block, chosen: np.ndarray) -> Block:
    line = block.line[chosen]
    faults = {n: block.faults[n] for n in line.tolist() if n in block.faults} if block.faults else {}
    return Block(line, {role: x[chosen] for role, x in block.columns.items()}, faults)


def _joined(blocks: list[Block]) -> Block:
    def whole(parts: list[np.ndarray]) -> np.ndarray:
        if parts[0].ndim == 1:
            return np.concatenate(parts)
        width = max(x.shape[1] for x in parts)
        return np.concatenate([np.pad(x, ((0, 0), (0, width - x.shape[1])), constant_values=np.nan) for x in parts])

    columns = {role: whole([block.columns[role] for block in blocks]) for role in blocks[0].columns}
    faults = {line: problem for block in blocks for line, problem in block.faults.items()}
    return Block(np.concatenate([block.line for block in blocks]), columns, faults)


def _names(block: Block) -> np.ndarray:
    return block.columns.get("source_id", np.full(len(block.line), ""))


def _by_source(block: Block) -> Iterator[tuple[str, Block]]:
    names, first, index = np.unique(_names(block), return_index=True, return_inverse=True)
    rows = np.split(np.argsort(index, kind="stable"), np.cumsum(np.bincount(index))[:-1])
    return ((str(names[k]), _rows(block, rows[k])) for k in np.argsort(first))


def _windows(blocks: Iterator[Block]) -> Iterator[Block]:
    """The last source of each may go on, so it waits for the next. If the file breaks off, it is never given."""
    waiting: list[Block] = []

    def finished() -> Iterator[Block]:
        window = _joined(waiting)
        is_last = _names(window) == _names(window)[-1]
        if is_last.sum() > _WINDOW:
            raise Problem(f"one source has over {_WINDOW:,} rows; if there are several, add a column source_id")
        waiting[:] = [_rows(window, is_last)]
        if not is_last.all():
            yield _rows(window, ~is_last)

    try:
        for block in blocks:
            waiting.append(block)
            if sum(len(each.line) for each in waiting) > _WINDOW:
                yield from finished()
    except Problem:
        if waiting:
            yield from finished()
        raise
    if not waiting:
        raise Problem("the table has no rows; it needs one for each transit")
    yield _joined(waiting)


def _fingerprints(names: list[str]) -> np.ndarray:
    return np.frombuffer(b"".join(hashlib.blake2b(name.encode(), digest_size=8).digest() for name in names), np.uint64)


def entries(first: Table, options: Options) -> Iterator[Entry]:
    """All that grows with the table is eight bytes a source, to tell whether one comes again."""
    seen = np.zeros(1, np.uint64)
    tables = itertools.chain([first], first.following)
    for table, window in ((each, rows) for each in tables for rows in _windows(each.blocks)):
        sources = dict(_by_source(window))
        marks = _fingerprints(list(sources))
        repeated = seen[np.minimum(np.searchsorted(seen, marks), len(seen) - 1)] == marks
        seen = np.insert(seen, np.searchsorted(seen, np.sort(marks)), np.sort(marks))
        for (name, rows), is_repeat in zip(sources.items(), repeated, strict=True):
            line = int(rows.line[0])
            if is_repeat:
                cause = "this source has rows far earlier in the file, which were taken for all of it"
                remedy = "sort the file by source_id, in one table" if name else "give each table a column source_id"
                rows.faults = {line: Problem(f"{cause}; {remedy}", line)}
            elif not name and "source_id" in rows.columns:
                rows.faults = {line: rows.faults.get(line) or Problem("this row has no source_id; fill it in", line)}
            yield Entry(name, partial(measurements_of, rows, table, options, name))


def one_source(table: Table, options: Options) -> Measurements:
    """The only one, or the one that --pair names."""
    names: list[str] = []
    found = None
    for entry in entries(table, options):
        if not entry.name and "source_id" in table.layout:
            entry.read()
        if options.pair in (None, entry.name):
            found = entry
        if entry.name not in names:
            names = [*names[:12], entry.name]
        if options.pair is None and len(names) > 3:
            break
    if options.pair is None and len(names) > 1:
        raise Problem(
            f"there are several sources, such as {listing(names[:3])}; take one with --pair {names[0]}, or fit them "
            "all with `jaxorbit survey`. If that column names no sources, skip it with --columns"
        )
    if found is None:
        raise Problem(
            f"there is no source {quote(options.pair)}; give --pair a source_id, such as {listing(names[:3])}"
        )
    return found.read()
