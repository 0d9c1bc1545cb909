"""The unit of each column: from the header, the option, a comment or the format, in that order."""

from typing import NamedTuple

from jaxorbit._readers.columns.names import VARIANCE
from jaxorbit._readers.columns.prose import Mention
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.columns.sizes import stated_size
from jaxorbit._readers.columns.units import ARCSEC, DEGREE, angle_name, arcsec_per
from jaxorbit._readers.options import UNITS
from jaxorbit._readers.positions.conventions import Conventions
from jaxorbit._readers.positions.remarks import is_specific, units_in_comments
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

POSITIONS = ("north", "south", "east", "west", "rho")
_LENGTH_ERRORS = (*(f"{role}_err" for role in POSITIONS), "error", "major", "minor")
_ANGLES = ("theta", "theta_err", "angle")


class Scales(NamedTuple):
    # By role: to arcsec for lengths, and to degrees for angles. "across" is there if theta's error is a length.
    factor: dict[str, float]
    unit: str  # of the positions
    stated: frozenset[str]  # the roles whose unit the file gives, or the user does in --columns


def column_scales(
    sheet: Sheet, layout: Layout, option: str | None, conventions: Conventions, notes: list[str]
) -> Scales:
    roles = [role for role in (*POSITIONS, *_LENGTH_ERRORS, *_ANGLES) if role in layout.place]
    stated = {role: size for role in roles if (size := stated_size(sheet, layout, role))}
    said = units_in_comments(sheet, layout)
    positions = [role for role in POSITIONS if role in roles]
    sizes = [stated[role] for role in positions if role in stated]
    if sizes and option and any(size != arcsec_per(option) for size in sizes):
        raise Problem(
            f"--unit {option} contradicts the header, which says {angle_name(sizes[0])}; leave it out",
            sheet.header_line,
        )
    if sizes:
        size = sizes[0]
        if not option and len(set(sizes)) == 1:
            _from_comments([m for m in said["lengths"] if is_specific(m)], positions[0], size, sheet, layout, notes)
    else:
        size = _unstated(sheet, layout.place[positions[0]], said, option, conventions, notes)
    for role in roles:
        target = {"theta": "angles", "theta_err": "angle errors"}.get(role, "length errors" * (role in _LENGTH_ERRORS))
        if target and (found := _from_comments(said[target], role, stated.get(role), sheet, layout, notes)):
            stated[role] = found
    if too_small := [role for role in ("theta", "angle") if stated.get(role, DEGREE) < DEGREE]:
        role = too_small[0]
        raise Problem(
            f"{quote(sheet.label(layout.place[role]))} is in {angle_name(stated[role])}, "
            "so it is no position angle; correct its unit, or its name",
            sheet.header_line,
        )
    factor = _inherited(roles, stated, size, notes, bool(sizes))
    if stated.get("theta_err", DEGREE) <= 1:
        # Tokovinin's tables give the error across the separation, ρ·σθ, as a length.
        factor["across"] = stated["theta_err"]
        notes.append("The error of theta is in a unit of length, so it was read as rho times the error in angle.")
    if layout.power("cartesian_corr") == VARIANCE and (root := stated_size(sheet, layout, "cartesian_corr")):
        factor["cartesian_corr"] = root**2
    return Scales(factor, angle_name(size), frozenset(stated))


def _inherited(
    roles: list[str], stated: dict[str, float], size: float, notes: list[str], told: bool
) -> dict[str, float]:
    """The factors, where a column with no unit has that of the one that it goes with."""
    factor = {}
    for role in roles:
        parent = stated.get(role.removesuffix("_err"), stated.get("major") if role == "minor" else None)
        if role in _ANGLES:
            factor[role] = stated.get(role, parent or DEGREE) / DEGREE
        else:
            factor[role] = stated.get(role, parent or size)
        if stated and role not in stated and factor[role] != 1 and (told or role in _ANGLES):
            unit = angle_name(parent or size)
            notes.append(f"A column with no unit was read in {unit}, like the one that it goes with.")
    return factor


def _from_comments(
    said: list[Mention], role: str, own: float | None, sheet: Sheet, layout: Layout, notes: list[str]
) -> float | None:
    """The unit that comments give a column. They must agree with each other, and with the header if they name it."""
    if own:
        said = [mention for mention in said if is_specific(mention)]
    if not said or layout.has_typed_unit(role):
        return None
    label = quote(sheet.label(layout.place[role]))
    for mention in said:
        if mention.size is None or mention.size != (own or said[0].size):
            cause = "which is not known" if mention.size is None else "but the file also gives it another unit"
            raise Problem(
                f"the comment {quote(mention.comment)} puts {label} in {mention.unit}, {cause}; "
                "correct or remove the comment, and have the column in degrees, arcsec or mas"
            )
    if not own and said[0].size != DEGREE:
        notes.append(f"{label} was read in {said[0].unit}, from the comment {quote(said[0].comment)}.")
    return said[0].size


def _unstated(
    sheet: Sheet, k: int, said: dict[str, list[Mention]], option: str | None, conventions: Conventions, notes: list[str]
) -> float:
    """The unit of positions whose columns give none."""
    default, assumed = conventions.unit, conventions.unit_is_a_guess
    found = {angle_name(m.size) if m.size else m.unit: m.comment for m in said["lengths"]}
    sizes = ARCSEC | {angle_name(m.size): m.size for m in said["lengths"] if m.size}
    of_errors = {angle_name(m.size): m.comment for m in said["length errors"] if m.size}
    unit = option
    if not unit and len(found) == 1:
        ((only, comment),) = found.items()
        # Another program reads its own files in its own unit whatever they say, so there a comment may be stale.
        is_open = assumed or not default or (conventions.unit_gives_way and any(map(is_specific, said["lengths"])))
        if only == default or (only in sizes and (is_open or only not in UNITS)):
            unit = only
            notes.append(f"Lengths were read in {unit}, from the comment {quote(comment)}.")
    if not unit and not found and set(of_errors) <= {default}:
        unit = default
    if not unit:
        comments = [*found.values(), *of_errors.values()]
        doubt = f" for certain (see the comment {quote(comments[0])})" if comments else ""
        raise Problem(
            f"nothing says{doubt} whether {quote(sheet.label(k))}, with values such as "
            f"{quote(next(filter(None, sheet.column(k)), ''))}, is in arcsec or mas; "
            "give --unit arcsec or --unit mas",
            sheet.header_line,
        )
    if assumed and not option and not found:
        other = "mas" if unit == "arcsec" else "arcsec"
        notes.append(f"No unit is stated, so lengths were read in {unit}; --unit {other} changes that.")
    if option and default and option != default and not assumed:
        notes.append(f"Lengths were read in {option}, as asked, though this format's own unit is {default}.")
    for other, comment in found.items():
        if other != unit:
            notes.append(f"Lengths were read in {unit}, as asked, despite the comment {quote(comment)}.")
    return sizes[unit]
