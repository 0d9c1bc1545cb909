"""Which measures share a scatter, and what each class of them is called."""

import math
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import group_names
from jaxorbit._fit.errors.variances import Classes

SMALLEST_GROUP = 3
_ERA_ROWS = 8
# The gain in 2 ln likelihood that splits a group in time. A small group cannot reach the most, so it needs a share
# of its size, though never less than the least.
_ERA_MOST, _ERA_LEAST, _ERA_SHARE = 25.0, 12.0, 0.3


def pooled_names(group: np.ndarray, unknown: np.ndarray, smallest: int = SMALLEST_GROUP) -> np.ndarray:
    """A label for each measure that is flagged, with small groups pooled, and '' for the rest."""
    names = group_names(group)
    kinds, counts = np.unique(names[unknown], return_counts=True)
    small = kinds[counts < smallest]
    if len(small) > 1:
        names[np.isin(names, small)] = "other"
    return np.where(unknown, names, "")


def eras(label: np.ndarray, epoch: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Split a group in two where its scatter plainly changes: old measures are often far noisier."""
    label = label.copy()
    for name in set(label) - {""}:
        rows = np.flatnonzero(label == name)
        rows = rows[np.argsort(epoch[rows], kind="stable")]
        n = len(rows)
        if n < 2 * _ERA_ROWS:
            continue
        # Ranks keep an outlier from deciding: their normal scores are compared before and after each cut.
        score = (np.argsort(np.argsort(misfit[rows])) - (n - 1) / 2) / math.sqrt((n * n - 1) / 12)
        k = np.arange(_ERA_ROWS, n - _ERA_ROWS + 1)
        evidence = np.cumsum(score)[k - 1] ** 2 * n / (k * (n - k))
        if evidence.max() > min(_ERA_MOST, max(_ERA_LEAST, _ERA_SHARE * n)):
            cut = k[evidence.argmax()]
            for part in (rows[:cut], rows[cut:]):
                label[part] = f"{name.split(' [')[0]} [{epoch[part[0]]:.1f} to {epoch[part[-1]]:.1f}]"
    return label


class Labels(NamedTuple):
    """In each group, the measures with stated errors are one class, and those without are another, or several eras."""

    group: np.ndarray  # (N,) names
    stated: np.ndarray  # (N,) bool
    name: np.ndarray  # (N,) of the class. Small groups share one, and those whose jitter is held are in none

    @classmethod
    def of(
        cls,
        group: np.ndarray,
        stated: np.ndarray,
        held: np.ndarray | np.bool_ = np.False_,
        smallest: int = SMALLEST_GROUP,
    ) -> "Labels":
        names = pooled_names(group, stated & ~held, smallest) + pooled_names(group, ~stated, smallest)
        return cls(group_names(group), stated, names)

    def in_eras(self, epoch: np.ndarray, misfit: np.ndarray) -> "Labels":
        """Split twice over, wherever the squared residuals of positions without errors plainly change with time."""
        names = np.where(self.stated, "", self.name)
        for _ in range(2):
            names = eras(names, epoch, misfit)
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
        """For each class without errors."""
        return {name: float(x) for (own, name), x in zip(self.keys(jitter), jitter2**0.5, strict=True) if not own}

    def jitter(self, jitter2: np.ndarray) -> dict[str, float]:
        """For each group: that of its stated errors, or if it has none, its median scatter."""
        each, found = jitter2**0.5 @ self.classes(True, False).member, {}
        for group in np.unique(self.group):
            rows = self.group == group
            found[group] = float(np.median(each[rows & self.stated if self.stated[rows].any() else rows]))
        return found
