"""The two kinds of position in a layout, and the layouts that the user or a format dictates."""

from jaxorbit._readers.columns.kinds import POSITIONS
from jaxorbit._readers.columns.names import VARIANCE, parse_name
from jaxorbit._readers.columns.resolver import Layout, require_whole, resolve
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

COORDINATES = ("north", "south", "east", "west", "theta", "rho")
ELLIPSE = ("major", "minor", "angle")


def axes(layout: Layout) -> tuple[str, str] | None:
    """The roles of the north-south and east-west offsets, if both are there."""
    north, east = ([role for role in roles if role in layout.place] for roles in (COORDINATES[:2], COORDINATES[2:4]))
    return (north[0], east[0]) if len(north) == len(east) == 1 else None


def is_polar(layout: Layout) -> bool:
    return "theta" in layout.place and "rho" in layout.place


def coordinates(layout: Layout) -> list[str]:
    """The roles of each kind of position that is there in full."""
    return [*(axes(layout) or ()), *(("theta", "rho") if is_polar(layout) else ())]


def from_option(sheet: Sheet, columns: tuple[str, ...], notes: list[str]) -> Layout:
    layout = resolve(sheet, POSITIONS, columns, notes)
    require_whole(layout, sheet, fault(layout, sheet))
    return layout


def from_format(sheet: Sheet, roles: tuple[str, ...], format: str) -> Layout:
    """The columns of a format that goes by position, unless a header names them otherwise."""
    for name, role in zip(sheet.names, roles, strict=True):
        said = parse_name(name).role
        if said in COORDINATES and said != role and role not in ("angle", "-"):
            raise Problem(
                f"--format {format} expects {role} where the header has {quote(name)}; leave out --format",
                sheet.header_line,
            )
    return from_option(sheet, roles, [])._replace(typed=())


def fault(layout: Layout, sheet: Sheet) -> str:
    """What is missing from a layout or contradictory in it, or "" if it is sound.

    On the way, the layout is mended where an error is named for the opposite direction, as east_err beside west.
    """
    index = layout.place
    for role, opposite in (("north", "south"), ("south", "north"), ("east", "west"), ("west", "east")):
        if role in index and f"{opposite}_err" in index and f"{role}_err" not in index:
            index[f"{role}_err"] = index.pop(f"{opposite}_err")
    if "epoch" not in index:
        return "no epoch"
    whole = coordinates(layout)
    if not whole:
        return "no position (theta and rho, or north and east)"
    if stray := [role for role in index if role.removesuffix("_err") in set(COORDINATES) - set(whole)]:
        return f"{stray[0]} without the rest of that kind of position"
    ellipse = [role for role in ELLIPSE if role in index]
    if 0 < len(ellipse) < 3:
        return "only part of an error ellipse (major, minor and angle)"
    if "error" in index and (ellipse or any(f"{role}_err" in index for role in whole)):
        return "a circular error as well as other errors"
    if layout.power("cartesian_corr") == VARIANCE and not axes(layout):
        return "a covariance, which needs north and east offsets"
    correlations = [k for role, k in index.items() if role.endswith("corr") and not sheet.is_empty(k)]
    if ("corr" in index or correlations) and not any(layout.has_error(role, sheet) for role in whole):
        return "a correlation without the two errors that it belongs to"
    return ""
