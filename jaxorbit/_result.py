"""The result that users hold: a fit's record, with the methods that reach into the layers above it."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ._fit import profiles
from ._fit.result import FitRecord


@dataclass(frozen=True, eq=False, repr=False)
class Result(FitRecord):
    """A fitted orbit. docs/api.md lists the fields."""

    def profile(self, name: str, values: Sequence[float] | np.ndarray | None = None) -> profiles.Profile:
        """Δχ² against one quantity, with all else at its best: at `values`, or across the 3σ interval."""
        return profiles.profile(self, name, None if values is None else np.asarray(values))

    def region(self, x: str, y: str, sigma: float = 1.0) -> profiles.Region:
        """The outline of the joint confidence region of two quantities."""
        return profiles.region(self, x, y, sigma)
