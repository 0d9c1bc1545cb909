"""A table whose cells are still text: what every tabular source becomes before it is interpreted."""

from dataclasses import dataclass, field
from typing import NamedTuple


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Sheet:
    """Every row has a cell for each name. A name or a unit that the source does not give is ""."""

    names: list[str]
    units: list[str]
    rows: list[Row]
    comments: list[str] = field(default_factory=list)
    header_line: int | None = None

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def label(self, index: int) -> str:
        return self.names[index] or f"column {index + 1}"
