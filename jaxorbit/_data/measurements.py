"""Measured positions on the host, in the project's units, with a record of where they came from."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np


class SkippedRow(NamedTuple):
    """A row of the source that holds no usable position."""

    line: int  # from 1: the line of a text file, or the row of a table
    reason: str


@dataclass(frozen=True)
class Source:
    """What a reader understood, in words for the user."""

    file: str = ""
    format: str = "arrays"
    columns: dict[str, str] = field(default_factory=dict)  # role -> the source's column
    unit: str = "arcsec"
    epoch_format: str = "jyear"
    pair: str = ""
    skipped: tuple[SkippedRow, ...] = ()
    notes: tuple[str, ...] = ()
    doubts: tuple[str, ...] = ()  # readings that are possible but absurd: each becomes an `implausible` warning


@dataclass(frozen=True, eq=False)
class Measurements:
    """Positions of the companion relative to the primary, in the order of the source."""

    epoch: np.ndarray  # (N,) Julian years
    north: np.ndarray  # (N,) arcsec
    east: np.ndarray  # (N,) arcsec
    cov: np.ndarray  # (N, 2, 2) arcsec², north first; all NaN where the source gives no error
    group: np.ndarray  # (N,) str: technique or instrument, "" if unknown
    line: np.ndarray  # (N,) int, counted as SkippedRow.line
    parallax: tuple[float, float] | None = None  # mas, and its error (0 if unknown)
    source: Source = field(default_factory=Source)

    def __len__(self) -> int:
        return len(self.epoch)

    @property
    def has_error(self) -> np.ndarray:
        """(N,) bool: whether the source states this position's error."""
        return np.isfinite(self.cov).all(axis=(1, 2))
