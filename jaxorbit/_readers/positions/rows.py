"""One row of a table to one position."""

import math
from dataclasses import dataclass

from jaxorbit._readers.columns.names import VARIANCE, WEIGHT
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.positions import geometry
from jaxorbit._readers.positions.geometry import Covariance, Polar, Position
from jaxorbit._readers.positions.layout import COORDINATES, ELLIPSE, axes, is_polar
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import is_missing, is_number, is_summary, optional_number, to_float, value_and_error

_POLAR = ("theta", "rho")
_DISAGREEMENT = 0.2  # of the separation: more than rounding, and less than a wrong unit or direction


def coordinates_of(row: Row, layout: Layout) -> tuple[str, str] | str:
    """The roles of the row's two coordinates (offsets, if it has both kinds), or why it has no position."""
    cell = {role: row.cells[k] for role, k in layout.place.items() if not is_missing(row.cells[k])}
    if is_summary(cell.get("epoch", "")):
        return "a summary of other rows"
    if layout.power("error") == WEIGHT and to_float(cell.get("error", "")) == 0:
        return "a weight of zero"
    kinds = [kind for kind in (axes(layout), is_polar(layout) and _POLAR) if kind]
    for kind in kinds:
        if all(role in cell for role in kind):
            if any(cell.get(role, "").startswith(("<", ">", "≤", "≥")) for role in (*kind, "limit")):
                return "a limit, not a position"
            return kind if "epoch" in cell else "no epoch"
    if any(role in cell for kind in kinds for role in kind):
        return "only one coordinate"
    return "a radial velocity" if "rv" in cell else "no position"


@dataclass
class RowReader:
    sheet: Sheet
    layout: Layout
    scales: dict[str, float]
    zero_is_missing: bool
    notes: list[str]
    sigmas: float  # the standard deviations in each error

    def reconciled(self, row: Row, kind: tuple[str, str]) -> Position:
        """The row's position. If it is there both as offsets and as θ and ρ, the two must agree."""
        position = self.position(row, kind)
        if kind == _POLAR or any(is_missing(self._cell(row, role)) for role in _POLAR):
            return position
        polar = self.position(row, _POLAR)
        gap = math.hypot(polar.north - position.north, polar.east - position.east)
        if gap > _DISAGREEMENT * max(math.hypot(p.north, p.east) for p in (polar, position)):
            without = self.layout.spelled(
                {k: "-" for role, k in self.layout.place.items() if role.startswith((*_POLAR, "polar"))}
            )
            raise Problem(
                f"the offsets {quote(self._cell(row, kind[0]))}, {quote(self._cell(row, kind[1]))} and "
                f"theta and rho are different positions; correct one, or use the offsets alone with --columns{without}",
                row.line,
            )
        self.notes.append(
            "Of offsets and theta and rho on one row, offsets are used unless only the latter have errors."
        )
        return polar if polar.cov and not position.cov else position

    def position(self, row: Row, kind: tuple[str, str]) -> Position:
        first, second = (self._value(row, role) or 0.0 for role in kind)
        polar = kind == _POLAR
        signs = (-1 if kind[0] == "south" else 1, -1 if kind[1] == "west" else 1)
        north, east = geometry.offsets(first, second, row.line) if polar else (signs[0] * first, signs[1] * second)
        cov = self._shared_error(row)
        errors = [self._error(row, f"{role}_err") for role in kind]
        corr = self._correlation(row, "polar_corr" if polar else "cartesian_corr", kind, errors)
        if cov is None and errors[0] and errors[1]:
            if not polar:
                cov = geometry.cartesian_cov(errors[0], errors[1], corr * signs[0] * signs[1])
            elif "across" in self.scales:
                cov = geometry.turned_cov(errors[1], errors[0] * 3600, first, corr)
            else:
                cov = geometry.polar_cov(first, second, errors[0], errors[1], corr)
                if second == 0:
                    self.notes.append("Where rho is 0, the error is a circle with the radius of rho's error.")
        elif cov is None and any(errors):
            self.notes.append("A position with only one of its two errors counts as having none.")
        group = self._cell(row, "group")
        position = Position(row.line, north, east, cov, "" if is_missing(group) else " ".join(group.split()))
        if not polar:
            return position
        along = errors[1] or (math.sqrt(max(cov[:2])) if cov else math.nan)
        across = second * math.radians(errors[0]) if errors[0] and second and "across" not in self.scales else math.nan
        return position._replace(polar=Polar(first, second, along, across))

    def _shared_error(self, row: Row) -> Covariance | None:
        """A circle or an ellipse, which serves either kind of position."""
        if radius := self._error(row, "error"):
            return geometry.cartesian_cov(radius, radius)
        major, minor = (self._error(row, role) for role in ELLIPSE[:2])
        angle = self._value(row, "angle")
        if not major or not minor or (angle is None and major != minor):
            return None
        if minor > major:
            self.notes.append("Some minor axes exceed their major axes; the angle was kept with the 'major' one.")
        return geometry.turned_cov(major, minor, angle or 0.0)

    def _cell(self, row: Row, role: str) -> str:
        return row.cells[self.layout.place[role]] if role in self.layout.place else ""

    def _value(self, row: Row, role: str) -> float | None:
        cell, column = self._cell(row, role), role
        if role.endswith("_err") and role not in self.layout.place:  # perhaps written as "1.44 ± 0.01"
            column = role.removesuffix("_err")
            cell = value_and_error(self._cell(row, column))[1]
            if cell and self._cell(row, column).endswith(")"):
                self.notes.append("A number in brackets was read as an error: 1.23(4) is 1.23 ± 0.04.")
        elif role in COORDINATES and f"{role}_err" not in self.layout.place:
            head = value_and_error(cell)[0]
            cell = cell if is_missing(head) else head
        if not cell:
            return None
        if role in COORDINATES and cell.endswith(":") and is_number(cell[:-1]):
            self.notes.append("Values that a colon marks as uncertain were kept as they stand.")
            cell = cell[:-1]
        if column in ("theta", "theta_err", "angle") and self.scales[column] == 1 and is_number(cell[:-1]):
            cell = cell.removesuffix("°")
        elif self.scales.get(column) == 1 and is_number(cell[:-1]):
            cell = cell.removesuffix('"').removesuffix("″")
        value = optional_number(cell, quote(self.sheet.label(self.layout.place[column])), row.line)
        if value and (power := self.layout.power(column)) != 1 and not role.endswith("corr"):
            value = math.copysign(abs(value) ** (1 / power), value)
        return None if value is None else value * self.scales.get(column, 1.0)

    def _error(self, row: Row, role: str) -> float | None:
        if self._cell(row, role).startswith(("<", ">")):
            self.notes.append("An error given as a limit counts as no error.")
            return None
        value = self._value(row, role)
        if value is not None and (value < 0 or (value == 0 and not self.zero_is_missing)):
            cell = self._cell(row, role) or self._cell(row, role.removesuffix("_err"))
            raise Problem(f"{role} is {quote(cell)}; an error must be above zero, or left empty if unknown", row.line)
        if value == 0:
            self.notes.append("An error of zero counts as no error.")
        return value and value / self.sigmas

    def _correlation(self, row: Row, role: str, kind: tuple[str, str], errors: list[float | None]) -> float:
        role = role if role in self.layout.place else "corr"
        value = self._value(row, role) or 0.0
        if self.layout.power(role) == VARIANCE:
            if role not in self.scales:  # with no unit of its own, a covariance has those of the two errors
                value *= math.prod(self.scales.get(f"{axis}_err", self.scales[axis]) for axis in kind)
            value = value / errors[0] / errors[1] if errors[0] and errors[1] else 0.0
            if abs(value) >= 1:
                raise Problem(
                    f"the covariance {quote(self._cell(row, role))} is not below the product of the two errors; "
                    "correct it, or state its unit, as in 'cov (mas^2)'",
                    row.line,
                )
        if abs(value) >= 1:
            raise Problem(
                f"the correlation is {quote(self._cell(row, role))}; it must lie strictly between -1 and 1",
                row.line,
            )
        return value
