"""Scans held in Python, or in a sheet that another reader has made."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxorbit._readers.formats.memory import named_columns
from jaxorbit._readers.options import Options
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.scans.blocks import Block, Table, block_of, numbers, ragged
from jaxorbit._readers.scans.layout import LABELS, find_layout, names_scans
from jaxorbit._readers.sheet import Sheet


def _floats(values: Any) -> np.ndarray:
    """With NaN for what is masked."""
    bare = np.asarray(getattr(values, "unmasked", values), float)
    return np.where(
        np.ma.getmaskarray(values) if np.ma.isMaskedArray(values) else getattr(values, "_mask", False), np.nan, bare
    )


def _column(role: str, values: Any, block: Block) -> np.ndarray:
    if role in LABELS:
        return np.broadcast_to(np.asarray(values).astype(str), block.line.shape)
    if hasattr(values, "iloc"):
        values = values.to_numpy(na_value=np.nan) if values.hasnans else values.to_numpy()
    if np.isscalar(values) or getattr(values, "shape", None) == ():
        return np.full((len(block.line), 1), _floats(values))
    if any(isinstance(cell, str | bytes) for cell in values[:100]):
        return numbers(np.asarray(values).astype(str).tolist(), block.line, role, block.faults)
    if getattr(values, "dtype", np.dtype(object)).kind != "O":
        return _floats(values).reshape(len(block.line), -1)
    cells = [_floats(cell).ravel() for cell in values]
    return ragged(np.concatenate(cells), np.array([len(cell) for cell in cells]))


def memory_table(source: Any, options: Options) -> Table | None:
    """None unless it holds scans."""
    given = named_columns(source)
    names = [name for name, _ in given]
    if not names_scans(options.columns or names):
        return None
    columns = [column.jyear if hasattr(column, "jyear") else column for _, column in given]
    layout = find_layout(names, [str(getattr(column, "unit", None) or "") for column in columns], options)

    def blocks() -> Iterator[Block]:
        block = Block(1 + np.arange(len(columns[layout["abscissa"].position])), {})
        for role, own in layout.items() if len(block.line) else ():
            try:
                block.columns[role] = _column(role, columns[own.position], block)
                if len(block.columns[role]) != len(block.line):
                    raise ValueError
            except (TypeError, ValueError) as error:
                if isinstance(error, Problem):
                    raise
                raise Problem(f"the column {quote(own.name)} needs a number, or an array, for each row") from None
        if block.columns:
            yield block

    return Table("arrays", layout, blocks())


def sheet_table(sheet: Sheet, options: Options, format: str) -> Table:
    layout = find_layout(sheet.names, sheet.units, options)
    return Table(format, layout, iter([block_of(sheet.rows, layout)]))
