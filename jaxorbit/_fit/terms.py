"""What a fit of positions adds to the orbit: known quantities, a moving focus, and each group's scale and north."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from jaxorbit._choices import FRAMES
from jaxorbit._data.measurements import Measurements, group_names
from jaxorbit._fit.settings import Settings
from jaxorbit._models.elements import Elements
from jaxorbit._models.positions.model import Positions
from jaxorbit._models.problem import HELD_TO, Outside, Quantity

FOCUS = ("focus_north", "focus_east", "drift_north", "drift_east")  # arcsec, and arcsec a year

IN_THE_NODE = ("P", "e", "T")
_SIZES = {"i": 100.0, "omega": 100.0, "omega1": 100.0, "Omega": 100.0, "T": 10.0, "Tc": 1.0}  # whatever their values


def split_known(
    values: Mapping[str, tuple[float, float]], quantities: Mapping[str, Quantity], in_the_node: tuple[str, ...]
) -> tuple[tuple[Outside, ...], tuple[Outside, ...]]:
    """`Problem.known` and `Problem.held`. `quantities` has those whose names the model does not share."""
    circular = values.get("e") == (0, 0)
    known: list[Outside] = []
    held: list[Outside] = []
    for name, (value, error) in values.items():
        takes_a_coordinate = not error and name in in_the_node and not (circular and name == "T")
        error = error or HELD_TO * _SIZES.get(name, abs(value) or HELD_TO**0.5)
        each = Outside(quantities.get(name, name), np.asarray(value), np.asarray(error))
        (held if takes_a_coordinate else known).append(each)
    return tuple(known), tuple(held)


class Column(NamedTuple):
    """A fixed column of one group."""

    group: str
    name: str  # "scale", a fraction; or "angle", in degrees
    width: float


@dataclass(frozen=True, eq=False)
class Terms:
    """They are set once from all the data, and then serve any part of them."""

    known: tuple[Outside, ...] = ()
    held: tuple[Outside, ...] = ()
    circular: bool = False
    frame: int = 0  # how many powers of time move the focus
    epoch: float = 0.0  # from which it drifts
    calibrations: tuple[Column, ...] = ()

    @classmethod
    def of(cls, data: Measurements, settings: Settings) -> "Terms":
        circular = settings.known.get("e") == (0, 0)
        known, held = split_known(settings.known, settings.derived, IN_THE_NODE)
        widths = zip(("scale", "angle"), settings.systematics or (), strict=False)
        columns = [
            Column(g, name, width) for name, width in widths if width for g in np.unique(group_names(data.group))
        ]
        frame = FRAMES.index(settings.frame) + 1 if settings.frame else 0
        return cls(known, held, circular, frame, data.middle, tuple(sorted(columns)))

    @property
    def model(self) -> Positions:
        return Positions(frame=self.frame, circular=self.circular)

    @property
    def constraints(self) -> int:
        """How many numbers are known from elsewhere. A circle has no periastron either, so it counts twice."""
        return len(self.known) + len(self.held) + self.circular

    @property
    def unknowns(self) -> int:
        """How many numbers the positions must supply. A group's scale or angle comes with its own measurement."""
        return len(Elements._fields) + 2 * self.frame - self.constraints

    def columns(self, data: Measurements, about: np.ndarray | None = None) -> np.ndarray:
        """(N, 2, fixed): those of the focus, then of the groups, which are linearised at the positions `about`.

        At the measured positions a smaller scale would shrink the noise too, and χ² would favour it.
        """
        north, east = (data.position if about is None else about).T
        focus = [np.outer((data.epoch - self.epoch) ** k, axis) for k in range(self.frame) for axis in np.eye(2)]
        moves = {"scale": np.stack([north, east], 1), "angle": np.radians(np.stack([-east, north], 1))}
        groups = group_names(data.group)
        own = [moves[name] * (groups == group)[:, None] for group, name, _ in self.calibrations]
        return np.stack([*focus, *own], 2) if focus or own else np.zeros((len(data), 2, 0))

    @property
    def restraints(self) -> np.ndarray:
        """(k, fixed): a row for each group's width."""
        return np.pad(np.diag([1 / column.width for column in self.calibrations]), ((0, 0), (2 * self.frame, 0)))
