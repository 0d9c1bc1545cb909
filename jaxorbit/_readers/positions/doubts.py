"""Readings that are possible but absurd, each with its likely slip and a remedy."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.positions import slips
from jaxorbit._readers.positions.geometry import Position
from jaxorbit._readers.positions.scales import POSITIONS, Scales

_UNIT_NAMES = {"rad": "radians", "hourangle": "hours", "turn": "turns"}
_SWAP = {"theta": "rho", "rho": "theta", "theta_err": "rho_err", "rho_err": "theta_err"}


@dataclass
class Reading:
    """Positions as they were read, before any precession."""

    epochs: Sequence[float]
    positions: Sequence[Position]
    scales: Scales
    layout: Layout | None  # None if the user cannot rename the columns
    takes_unit: bool = True

    def doubts(self) -> Iterator[str]:
        order = np.argsort(self.epochs, kind="stable")
        epoch = np.array(self.epochs)[order]
        positions = [self.positions[k] for k in order]
        place = np.array([complex(p.north, p.east) for p in positions])
        errors = [math.sqrt(max(p.cov[:2])) for p in positions if p.cov]
        error = float(np.median(errors)) if errors else math.nan
        if all(p.polar for p in positions):
            series = slips.Series(epoch, *np.array([p.polar for p in positions]).T)
            if slips.are_swapped(series, self.scales.factor["rho"]):
                yield self._swapped()
                return
            yield from self._of_angles(series)
        yield from self._of_lengths(epoch, place, error)

    def _or_columns(self, changes: Mapping[str, str], edit: str) -> str:
        """The option that gives these roles other spellings or, where there is none, the edit that does as well."""
        if self.layout is None or self.scales.stated & set(changes):
            return edit
        place = self.layout.place
        return (
            f"give --columns{self.layout.spelled({place[role]: new for role, new in changes.items() if role in place})}"
        )

    def _swapped(self) -> str:
        remedy = self._or_columns(_SWAP, "exchange the two columns, and their errors")
        return f"theta and rho seem to be swapped: as read, the pair does not move as an orbit can. If so, {remedy}."

    def _of_angles(self, series: slips.Series) -> Iterator[str]:
        if "theta" not in self.scales.stated and (unit := slips.angle_unit(series)):
            remedy = self._or_columns({"theta": f"theta[{unit}]"}, "convert them to degrees")
            yield (
                f"The position angles all lie from {series.theta.min():.3g} to {series.theta.max():.3g} and were read "
                f"in degrees, but they look like {_UNIT_NAMES[unit]}. If so, {remedy}."
            )
        elif "theta_err" in self.scales.factor.keys() - self.scales.stated and slips.errors_in_radians(series):
            remedy = self._or_columns({"theta_err": "theta_err[rad]"}, "convert them to degrees")
            yield f"The errors of theta are far too small for those of rho, and look like radians. If so, {remedy}."

    def _of_lengths(self, epoch: np.ndarray, place: np.ndarray, error: float) -> Iterator[str]:
        unit, size = self.scales.unit, float(np.median(abs(place)))
        unstated = not self.scales.stated & set(POSITIONS)
        if unit == "arcsec" and unstated and slips.too_wide(epoch, place, error):
            remedy = "give --unit mas" if self.takes_unit else "convert them to arcsec"
            yield (
                f"The separations were read in arcsec, but no pair {size:.0f} arcsec wide moves "
                f"like this: they look like mas. If so, {remedy}."
            )
        elif unit == "mas" and unstated and slips.too_close(place, error):
            yield (
                f"The separations were read in mas, but no instrument measures a pair {1000 * size:.2g} mas wide "
                "like this: they look like arcsec. If so, give --unit arcsec."
            )
        elif unit == "deg" and size > 3600:
            yield "The offsets are over a degree, and look like coordinates. If so, subtract the primary's."
        elif unit == "arcsec" and error > 1.5 * size:
            roles = [
                role
                for role in self.scales.factor
                if role.removesuffix("_err") in (*POSITIONS, "error", "major", "minor")
            ]
            changes = {role: f"{role}[mas]" for role in roles if role not in POSITIONS}
            remedy = self._or_columns(changes, "convert them to arcsec")
            yield f"The errors are larger than the separations, and look like mas beside arcsec. If so, {remedy}."
