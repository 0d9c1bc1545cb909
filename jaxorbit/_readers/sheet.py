"""A table whose cells are still text: what every tabular source becomes before it is interpreted."""

from dataclasses import dataclass, field
from typing import NamedTuple

from jaxorbit._readers.text.cells import is_missing, to_float


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Sheet:
    """Every row has a cell for each name. A name or a unit that the source does not give is ""."""

    names: list[str]
    units: list[str]
    rows: list[Row]
    comments: list[str] = field(default_factory=list)  # titles too, and header cards as "KEY = value / remark"
    header_line: int | None = None
    descriptions: dict[int, str] = field(default_factory=dict)  # by column
    headings: dict[int, str] = field(default_factory=dict)  # by line: text that stands over a block of rows
    breaks: list[int] = field(default_factory=list)  # lines among the rows that are blank, rules or the header again
    suffix: str = ""  # of the file's name, in lower case

    def column(self, index: int) -> list[str]:
        return [row.cells[index] for row in self.rows]

    def numbers(self, index: int) -> list[float]:
        """The cells of a column that are numbers."""
        return [value for value in map(to_float, self.column(index)) if value is not None]

    def is_empty(self, index: int) -> bool:
        """Not so in a head whose rows are still to be streamed."""
        return bool(self.rows) and all(is_missing(row.cells[index]) for row in self.rows)

    def label(self, index: int) -> str:
        return self.names[index] or f"column {index + 1}"
