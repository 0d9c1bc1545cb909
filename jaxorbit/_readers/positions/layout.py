"""Which column plays which role: from the header, or from --columns."""

import re
from typing import NamedTuple

from jaxorbit._readers.columns.names import Name, arcsec_per, parse_name, preference
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import is_missing

COORDINATES = ("north", "south", "east", "west", "theta", "rho")
ELLIPSE = ("major", "minor", "angle")
ROLES = (
    "epoch",
    *COORDINATES,
    *(f"{role}_err" for role in COORDINATES),
    "corr",
    "error",
    *ELLIPSE,
    "group",
    "pair",
)
_FROM_HEADER = ("cartesian_corr", "polar_corr", "parallax", "parallax_err", "limit", "rv")
_EXAMPLE = "--columns epoch,theta,rho,theta_err,rho_err or epoch,east,east_err,north,north_err ('-' skips one)"


class Layout(NamedTuple):
    place: dict[str, int]  # role -> column
    pair: list[int]  # the columns that together name the pair
    names: list[Name]  # of every column

    def axes(self) -> tuple[str, str] | None:
        """The roles of the north-south and east-west offsets, if both are there."""
        north, east = ([role for role in roles if role in self.place] for roles in (COORDINATES[:2], COORDINATES[2:4]))
        return (north[0], east[0]) if len(north) == len(east) == 1 else None

    def is_polar(self) -> bool:
        return "theta" in self.place and "rho" in self.place


def from_option(sheet: Sheet, columns: tuple[str, ...], notes: list[str]) -> Layout:
    if len(columns) != len(sheet.names):
        raise Problem(
            f"--columns names {len(columns)} columns but the table has {len(sheet.names)}; "
            "name each one in order, with '-' for any to skip"
        )
    index: dict[str, int] = {}
    pair, names = [], [parse_name(name) for name in sheet.names]
    for k, text in enumerate(columns):
        if text == "-":
            continue
        name = parse_name(text)
        if name.role not in (*ROLES, "parallax", "parallax_err"):
            raise Problem(f"--columns has {quote(text)}, which is not a role; use {', '.join(ROLES)} or -")
        if name.role in index:
            raise Problem(f"--columns names {name.role} twice; skip one with '-'")
        if name.role == "pair":
            pair.append(k)
        else:
            index[name.role] = k
        if names[k].role in COORDINATES and names[k].role != name.role:
            notes.append(f"The column {quote(sheet.names[k])} was read as {name.role}, as --columns says.")
        # The header still speaks for the unit and the epoch system, unless the option gives its own.
        key = names[k].key if name.key == "epoch" else name.key
        names[k] = Name(name.role, key, name.unit or names[k].unit)
    layout = Layout(index, pair, names)
    if fault := _fault(layout):
        raise Problem(f"--columns has {fault}; write, for example, {_EXAMPLE}")
    return layout


def from_format(sheet: Sheet, roles: tuple[str, ...], format: str) -> Layout:
    """The columns of a format that goes by position, unless a header names them otherwise."""
    for name, role in zip(sheet.names, roles, strict=True):
        if parse_name(name).role in COORDINATES and parse_name(name).role != role and role != "angle":
            raise Problem(
                f"--format {format} expects {role} where the header has {quote(name)}; leave out --format",
                sheet.header_line,
            )
    return from_option(sheet, roles, [])


def from_header(sheet: Sheet, notes: list[str]) -> Layout:
    if not any(sheet.names):
        raise Problem(
            f"no header names the {len(sheet.names)} columns; give {_EXAMPLE}, "
            "or --format orvara, spinos (east, north) or spinos-seppa"
        )
    names = [parse_name(name) for name in sheet.names]
    roles = _in_context(names, sheet)
    index: dict[str, int] = {}
    for k in sorted(range(len(roles)), key=lambda k: (_is_empty(sheet, k), preference(names[k]))):
        role = roles[k]
        if role in index and role not in ("epoch", "group", "rv") and not _is_empty(sheet, k):
            raise Problem(
                f"both {quote(sheet.names[index[role]])} and {quote(sheet.names[k])} could be {role}; "
                f"choose with {_EXAMPLE}",
                sheet.header_line,
            )
        if role != "pair" and role in (*ROLES, *_FROM_HEADER):
            index.setdefault(role, k)
    layout = Layout(index, [k for k, role in enumerate(roles) if role == "pair"], names)
    _refuse_ambiguity(sheet, layout, roles)
    _drop_strays(layout)
    if fault := _fault(layout):
        raise Problem(f"the columns {listing(sheet.names)} give {fault}; name them with {_EXAMPLE}", sheet.header_line)
    if "error" in index:
        notes.append(f"{quote(sheet.names[index['error']])} was taken as the radius of a circular error.")
    used = {*index.values(), *layout.pair, *(k for k, role in enumerate(roles) if role == "rv_err")}
    if unused := [name for k, name in enumerate(sheet.names) if name and k not in used and not _is_empty(sheet, k)]:
        notes.append(f"Columns not used: {listing(unused)}.")
    return layout


def _refuse_ambiguity(sheet: Sheet, layout: Layout, roles: list[str]) -> None:
    index, names = layout.place, layout.names
    if not layout.axes() and not layout.is_polar() and "x" in roles and "y" in roles:
        guess = {"x": "east", "y": "north", "x_err": "east_err", "y_err": "north_err"}
        example = ",".join(guess.get(role, role if role in ROLES else "-") for role in roles)
        raise Problem(
            f"{quote(sheet.names[roles.index('x')])} and {quote(sheet.names[roles.index('y')])} are "
            f"ambiguous: x may point north, east or west. Name the directions, as in --columns {example} "
            f"or --columns {example.replace('east', 'west')}, with --unit mas if they are not in arcsec",
            sheet.header_line,
        )
    if Name("rho", "rho") in names and layout.axes() and not {"theta", "corr", "cartesian_corr"} & set(index):
        raise Problem(
            "'rho' may be a separation or a correlation here; give --columns, with corr or '-' for it",
            sheet.header_line,
        )
    for k, name in enumerate(sheet.names):  # in CDS tables, x_rho changes the unit of rho row by row
        if name.startswith("x_") and name[2:] in map(sheet.label, index.values()) and not _is_empty(sheet, k):
            raise Problem(f"{quote(name)} gives some rows another unit; convert them and remove that column")


def _is_empty(sheet: Sheet, k: int) -> bool:
    return all(is_missing(row.cells[k]) for row in sheet.rows)


def _in_context(names: list[Name], sheet: Sheet) -> list[str]:
    """Settle the names whose meaning depends on their neighbours."""
    roles = [name.role for name in names]
    keys = [name.key for name in names]
    for k, key in enumerate(keys):
        rivals = set(roles[:k] + roles[k + 1 :])
        if key in ("n", "e") and ({"theta", "rho"} <= rivals or roles[k] in rivals):
            roles[k] = ""  # more likely a count of nights, or an error
        elif key in ("de", "ede") and "ra" in keys:
            roles[k] = "dec" if key == "de" else "dec_err"
        elif roles[k] == "across":
            roles[k] = "theta_err" if names[k].unit or sheet.units[k] else ""
        elif (
            roles[k] == "epoch"
            and roles.count("epoch") > 1
            and not any(re.search("[0-9]", cell) for cell in sheet.column(k))
        ):
            roles[k] = ""
    has_ellipse = "major" in roles and "minor" in roles
    if has_ellipse and "angle" not in roles:  # "PA" or "err_PA" after the axes is the ellipse's own
        after = max(roles.index("major"), roles.index("minor")) + 1
        repeated = roles.count("theta") > 1 or "rho" not in roles
        if roles[after : after + 1] == ["theta_err"] or (roles[after : after + 1] == ["theta"] and repeated):
            roles[after] = "angle"
    elif not has_ellipse and "theta" not in roles:
        roles = ["theta" if name.key == "angle" else role for name, role in zip(names, roles, strict=True)]
    if not {"theta", "rho"} <= set(roles) and not {"north", "east"} <= set(roles):
        roles = [{"ra": "east", "dec": "north"}.get(role, role) for role in roles]
    roles = [{"ra_err": "east_err", "dec_err": "north_err"}.get(role, role) for role in roles]
    several = roles.count("error") > 1
    for k, role in enumerate(roles):
        before = roles[k - 1] if k else ""
        if role == "error":
            size = arcsec_per(names[k].unit or sheet.units[k])
            of_angle = before == "theta" and (size == 3600 or (size is None and "rho" in roles[k:]))
            beside = several or of_angle or "theta_err" in roles or before in ("rv", "parallax")
            if beside or (not before and k and sheet.names[k - 1]):
                roles[k] = f"{before}_err"
        elif role.endswith("?"):  # "dPA" is an error only where nothing else is
            roles[k] = "" if role[:-1] in roles else role[:-1]
    return roles


def _drop_strays(layout: Layout) -> None:
    """Forget the columns of a kind of position that the table does not hold in full."""
    kinds = ((layout.axes(), COORDINATES[:4]), (layout.is_polar(), COORDINATES[4:]))
    if any(whole for whole, _ in kinds):
        for role in (role for whole, roles in kinds if not whole for role in roles):
            layout.place.pop(role, None)
            layout.place.pop(f"{role}_err", None)
    if "major" not in layout.place and "minor" not in layout.place:
        layout.place.pop("angle", None)


def _fault(layout: Layout) -> str:
    """What is missing from a layout or contradictory in it, or "" if it is sound."""
    index = layout.place
    for role, opposite in (("north", "south"), ("south", "north"), ("east", "west"), ("west", "east")):
        if role in index and f"{opposite}_err" in index and f"{role}_err" not in index:
            index[f"{role}_err"] = index.pop(f"{opposite}_err")
    if "epoch" not in index:
        return "no epoch"
    whole = [*(layout.axes() or ()), *(("theta", "rho") if layout.is_polar() else ())]
    if not whole:
        return "no position (theta and rho, or north and east)"
    if stray := [role for role in index if role.removesuffix("_err") in set(COORDINATES) - set(whole)]:
        return f"{stray[0]} without the rest of that kind of position"
    ellipse = [role for role in ELLIPSE if role in index]
    if 0 < len(ellipse) < 3:
        return "only part of an error ellipse (major, minor and angle)"
    if "error" in index and (ellipse or any(f"{role}_err" in index for role in whole)):
        return "a circular error as well as other errors"
    if "corr" in index and not any(f"{role}_err" in index for role in whole):
        return "a correlation without the two errors that it belongs to"
    return ""
