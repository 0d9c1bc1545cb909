"""Which column plays which role, and the layouts that the user or a format dictates."""

import re
import shlex
from collections.abc import Mapping
from typing import NamedTuple

from jaxorbit._readers.columns.names import VARIANCE, WEIGHT, Name, last_bracket, parse_name
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import value_and_error
from jaxorbit._readers.time.phrases import read_phrase

COORDINATES = ("north", "south", "east", "west", "theta", "rho")
ERRORS = tuple(f"{role}_err" for role in COORDINATES)
ELLIPSE = ("major", "minor", "angle")
ROLES = ("epoch", *COORDINATES, *ERRORS, "corr", "error", *ELLIPSE, "group", "pair")
# Roles that few tables need, and that messages therefore do not list.
FURTHER_ROLES = ("cartesian_corr", "polar_corr", "parallax", "parallax_err", "equinox")
EXAMPLE = "epoch,theta,rho,theta_err,rho_err or epoch,east,east_err,north,north_err ('-' skips one)"
_SPELLING = {"cartesian_corr": "radec_corr", "polar_corr": "seppa_corr", "limit": "-", "rv": "-"}


class Layout(NamedTuple):
    place: dict[str, int]  # role -> column
    pair: list[int]  # the columns that together name the pair
    names: list[Name]  # of every column
    typed: tuple[str, ...] = ()  # the roles as the user gave them, if so

    def axes(self) -> tuple[str, str] | None:
        """The roles of the north-south and east-west offsets, if both are there."""
        north, east = ([role for role in roles if role in self.place] for roles in (COORDINATES[:2], COORDINATES[2:4]))
        return (north[0], east[0]) if len(north) == len(east) == 1 else None

    def is_polar(self) -> bool:
        return "theta" in self.place and "rho" in self.place

    def coordinates(self) -> list[str]:
        """The roles of each kind of position that is there in full."""
        return [*(self.axes() or ()), *(("theta", "rho") if self.is_polar() else ())]

    def unused(self, sheet: Sheet) -> list[int]:
        used = {*self.place.values(), *self.pair}
        return [k for k in range(len(self.names)) if k not in used and not sheet.is_empty(k)]

    def power(self, role: str) -> int:
        """The power of the error that the role's column holds: 1, VARIANCE or WEIGHT."""
        return self.names[self.place[role]].power if role in self.place else 1

    def as_group(self, k: int) -> dict[int, str]:
        """The changes that make column `k` the group, in place of any other."""
        return {j: "-" for role, j in self.place.items() if role == "group"} | {k: "group"}

    def has_typed_unit(self, role: str) -> bool:
        return bool(self.typed and role in self.place and _typed_name(self.typed[self.place[role]]).unit)

    def spelled(self, changes: Mapping[int, str]) -> str:
        """The value of --columns, ready for a shell, that gives this layout but for `changes`."""
        roles = {k: _SPELLING.get(role, role) for role, k in self.place.items()} | dict.fromkeys(self.pair, "pair")
        roles |= dict(enumerate(self.typed)) | dict(changes)
        roles |= {k: _to_the_power(role, self.names[k].power) for k, role in roles.items()}
        text = ",".join(roles.get(k, "-") for k in range(len(self.names)))
        return f" {shlex.quote(text)}" if text[0] != "-" else f"={shlex.quote(text)}"  # or it would pass for an option


def _to_the_power(role: str, power: int) -> str:
    """How --columns spells the role for a column that holds this power of an error."""
    if power != VARIANCE:
        return re.sub("^error", "weight", role) if power == WEIGHT else role
    return re.sub("^error", "variance", role).replace("_err", "_var").replace("corr", "cov")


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
            if names[k].role == "limit":  # without its flag, a limit would pass for a position
                index["limit"] = k
            continue
        name = _typed_name(text)
        if name.role not in (*ROLES, *FURTHER_ROLES):
            raise Problem(f"--columns has {quote(text)}, which is not a role; use {', '.join(ROLES)} or -")
        if name.role in index:
            raise Problem(f"--columns names {name.role} twice; skip one with '-'")
        if name.role == "pair":
            pair.append(k)
        else:
            index[name.role] = k
        if names[k].role in COORDINATES and names[k].role != name.role:
            notes.append(f"The column {quote(sheet.names[k])} was read as {name.role}, as it was told to be.")
        # The header still speaks for the unit and the epoch system, unless the option gives its own.
        key = names[k].key if name.key == "epoch" else name.key
        unit = names[k].unit
        if name.role == "epoch" and not names[k].role:  # a name that is not known may still hold "JD-2450000"
            unit = sheet.names[k] if read_phrase(sheet.names[k]).system else last_bracket(sheet.names[k])
        names[k] = Name(name.role, key, name.unit or unit, power=name.power)
    layout = Layout(index, pair, names, columns)
    if cause := fault(layout, sheet):
        raise Problem(f"--columns has {cause}; write, for example, --columns {EXAMPLE}")
    return layout


def _typed_name(text: str) -> Name:
    """As in a header, but that 'weight' is 1/error² only on the user's word."""
    if re.fullmatch(r"weight(?:[(\[].*)?", text):
        return parse_name(text.replace("weight", "error", 1))._replace(power=WEIGHT)
    return parse_name(text)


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


def has_error(role: str, layout: Layout, sheet: Sheet) -> bool:
    """Whether a coordinate has errors, in a column of their own or as in '1.44 ± 0.01'."""
    return f"{role}_err" in layout.place or any(value_and_error(cell)[1] for cell in sheet.column(layout.place[role]))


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
    whole = layout.coordinates()
    if not whole:
        return "no position (theta and rho, or north and east)"
    if stray := [role for role in index if role.removesuffix("_err") in set(COORDINATES) - set(whole)]:
        return f"{stray[0]} without the rest of that kind of position"
    ellipse = [role for role in ELLIPSE if role in index]
    if 0 < len(ellipse) < 3:
        return "only part of an error ellipse (major, minor and angle)"
    if "error" in index and (ellipse or any(f"{role}_err" in index for role in whole)):
        return "a circular error as well as other errors"
    if layout.power("cartesian_corr") == VARIANCE and not layout.axes():
        return "a covariance, which needs north and east offsets"
    correlations = [k for role, k in index.items() if role.endswith("corr") and not sheet.is_empty(k)]
    if ("corr" in index or correlations) and not any(has_error(role, layout, sheet) for role in whole):
        return "a correlation without the two errors that it belongs to"
    return ""
