"""Which positions share a scatter, and what each class of them is called."""

from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import group_names
from jaxorbit._fit.errors import scatter
from jaxorbit._fit.errors.variances import Classes


class Labels(NamedTuple):
    """In each group, the positions with stated errors are one class, and those without are another, or several eras."""

    group: np.ndarray  # (N,) names
    stated: np.ndarray  # (N,) bool
    name: np.ndarray  # (N,) of the class. Small groups share one, and those whose jitter is held are in none

    @classmethod
    def of(cls, group: np.ndarray, stated: np.ndarray, held: np.ndarray | np.bool_ = np.False_) -> "Labels":
        names = scatter.labels(group, stated & ~held) + scatter.labels(group, ~stated)
        return cls(group_names(group), stated, names)

    def in_eras(self, epoch: np.ndarray, misfit: np.ndarray) -> "Labels":
        """Split twice over, wherever the squared residuals of positions without errors plainly change with time."""
        names = np.where(self.stated, "", self.name)
        for _ in range(2):
            names = scatter.eras(names, epoch, misfit)
        return self._replace(name=np.where(self.stated, self.name, names))

    def keys(self, jitter: bool) -> list[tuple[bool, str]]:
        """Whether each class has stated errors, and its name. Without `jitter` those that have are left out."""
        each = zip(self.stated.tolist(), self.name, strict=True)
        return sorted({(stated, name) for stated, name in each if name and (jitter or not stated)})

    def classes(self, jitter: bool, wary: bool) -> Classes:
        """Those without errors lean on each other. If `wary`, stated errors lean on their own group's scatter."""
        keys = self.keys(jitter)
        stated = np.array([key[0] for key in keys], bool)
        member = np.array([(self.stated == own) & (self.name == name) for own, name in keys], bool)
        member = member.reshape(len(keys), len(self.name))
        in_group = member @ (self.group[:, None] == np.unique(self.group))
        return Classes(member, ~stated & (~stated[:, None] | (wary & (in_group @ in_group.T))), stated)

    def scatter(self, jitter: bool, jitter2: np.ndarray) -> dict[str, float]:
        """In arcsec, for each class without errors."""
        return {name: float(x) for (own, name), x in zip(self.keys(jitter), jitter2**0.5, strict=True) if not own}

    def jitter(self, jitter2: np.ndarray) -> dict[str, float]:
        """In arcsec, for each group: that of its stated errors, or if it has none, its median scatter."""
        each, found = jitter2**0.5 @ self.classes(True, False).member, {}
        for group in np.unique(self.group):
            rows = self.group == group
            found[group] = float(np.median(each[rows & self.stated if self.stated[rows].any() else rows]))
        return found
