"""Which column plays which role, from a header or from --columns, for any kind of data."""

import re
import shlex
from collections.abc import Callable, Mapping
from typing import NamedTuple

from jaxorbit._readers.columns.errors import likeness
from jaxorbit._readers.columns.kinds import Kind
from jaxorbit._readers.columns.names import VARIANCE, WEIGHT, Name, last_bracket, name_key
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import value_and_error
from jaxorbit._readers.time.phrases import read_phrase
from jaxorbit._readers.time.systems import is_year

# How --columns spells the roles that it knows by other names.
_SPELLING = {"cartesian_corr": "radec_corr", "polar_corr": "seppa_corr"}
_MOST_SKIPS = 12  # at the end of a suggested --columns. A longer run is left off, which means the same

# A kind's rule for names whose meaning depends on their neighbours or their values: the role of every column.
InContext = Callable[[list[Name], Sheet], list[str]]


class Layout(NamedTuple):
    kind: Kind
    place: dict[str, int]  # role -> column
    pair: list[int]  # the columns that together name the system
    names: list[Name]  # of every column
    roles: list[str]  # of every column, whether or not it is the one that was taken for that role
    rivals: list[int]  # columns with as good a claim to a role as the one in `place`
    typed: tuple[str, ...] = ()  # the roles as the user gave them, if so

    def unused(self, sheet: Sheet) -> list[int]:
        used = {*self.place.values(), *self.pair}
        return [k for k in range(len(self.names)) if k not in used and not sheet.is_empty(k)]

    def power(self, role: str) -> int:
        """The power of the error that the role's column holds: 1, VARIANCE or WEIGHT."""
        return self.names[self.place[role]].power if role in self.place else 1

    def has_error(self, role: str, sheet: Sheet) -> bool:
        """Whether a quantity has errors, in a column of their own or as in '1.44 ± 0.01'."""
        cells = sheet.column(self.place[role])
        return self.kind.roles[role].error in self.place or any(value_and_error(cell)[1] for cell in cells)

    def measured(self) -> list[str]:
        """The roles of the quantities that may have errors."""
        return [role for role, own in self.kind.roles.items() if own.error and role in self.place]

    def as_group(self, k: int) -> dict[int, str]:
        """The changes that make column `k` the group, in place of any other."""
        return {j: "-" for role, j in self.place.items() if role == "group"} | {k: "group"}

    def has_typed_unit(self, role: str) -> bool:
        return bool(self.typed and role in self.place and _typed_name(self.typed[self.place[role]], self.kind).unit)

    def spelled(self, changes: Mapping[int, str]) -> str:
        """The value of --columns, ready for a shell, that gives this layout but for `changes`."""
        roles = {k: _SPELLING.get(role, role) for role, k in self.place.items() if _may_be_typed(role, self.kind)}
        roles |= dict.fromkeys(self.pair, "pair") | dict(enumerate(self.typed)) | dict(changes)
        text = ",".join(_to_the_power(roles.get(k, "-"), name.power) for k, name in enumerate(self.names))
        text = re.sub(rf"(?:,-){{{_MOST_SKIPS},}}$", "", text)
        return f" {shlex.quote(text)}" if text[0] != "-" else f"={shlex.quote(text)}"  # or it would pass for an option


def _to_the_power(role: str, power: int) -> str:
    """How --columns spells the role for a column that holds this power of an error."""
    if power != VARIANCE:
        return re.sub("^error", "weight", role) if power == WEIGHT else role
    return re.sub("^error", "variance", role).replace("_err", "_var").replace("corr", "cov")


def _may_be_typed(role: str, kind: Kind) -> bool:
    return role in kind.roles and kind.roles[role].may_be_typed


def _typed_name(text: str, kind: Kind) -> Name:
    """As in a header, but that 'weight' is 1/error² only on the user's word."""
    if "error" in kind.roles and re.fullmatch(r"weight(?:[(\[].*)?", text):
        return kind.parse(text.replace("weight", "error", 1))._replace(power=WEIGHT)
    return kind.parse(text)


def header_names(sheet: Sheet, kind: Kind) -> list[Name]:
    """A name that says nothing takes its role from the first words of its description."""
    names = [kind.parse(name) for name in sheet.names]
    for k, description in sheet.descriptions.items():
        role = kind.parse(re.split(r"[(\[,;]", description)[0]).role
        if not names[k].role and role not in ("", "error", "group", "origin", "rv?", "used", "outlier"):
            names[k] = names[k]._replace(role=role, loose=True)
    return names


def _as_typed(sheet: Sheet, kind: Kind, typed: tuple[str, ...], notes: list[str]) -> list[Name]:
    """The header still speaks for the unit and the system of epochs, unless the option gives its own."""
    names = []
    for header, text in zip(sheet.names, typed, strict=True):
        own, name = kind.parse(header), _typed_name(text, kind)
        if text == "-":
            names.append(own if own.role in kind.roles and kind.roles[own.role].is_heeded else own._replace(role=""))
            continue
        if not _may_be_typed(name.role, kind):
            listed = ", ".join(role for role, each in kind.roles.items() if each.is_listed)
            raise Problem(f"--columns has {quote(text)}, which is not a role for {kind.name}; use {listed} or -")
        is_same_quantity = own.role.rstrip("12") == name.role.rstrip("12")
        if own.role in kind.roles and kind.roles[own.role].error and not is_same_quantity:
            notes.append(f"The column {quote(header)} was read as {name.role}, as it was told to be.")
        unit = own.unit
        if name.role == "epoch" and not own.role:  # a name that is not known may still hold "JD-2450000"
            unit = header if read_phrase(header).system else last_bracket(header)
        key = own.key if name.key == "epoch" else name.key
        names.append(Name(name.role, key, name.unit or unit, power=name.power))
    return names


def resolve(
    sheet: Sheet, kind: Kind, typed: tuple[str, ...] | None, notes: list[str], in_context: InContext | None = None
) -> Layout:
    """Give each role its column. The layout may still lack a role or have `rivals`: see `require_whole`."""
    width = len(sheet.names)
    if typed is not None and len(typed) > width:
        raise Problem(f"--columns names {len(typed)} columns but the table has {width}; name each once, in order")
    if typed is not None and len(typed) < width:
        notes.append(f"--columns names the first {len(typed)} of {width} columns, so the rest were skipped.")
        typed += ("-",) * (width - len(typed))
    names = header_names(sheet, kind) if typed is None else _as_typed(sheet, kind, typed, notes)
    roles = in_context(names, sheet) if in_context else [name.role for name in names]
    layout = Layout(kind, {}, [], names, roles, [], typed or ())

    def claim(k: int) -> tuple[int, ...]:
        """Among columns with one role, the lowest is taken."""
        if typed:
            return (typed[k] == "-",)
        return sheet.is_empty(k), roles[k] == "epoch" and _is_coarse(sheet, k), names[k].loose, names[k].rank

    for k in sorted((k for k, role in enumerate(roles) if role in kind.roles), key=claim):
        role = roles[k]
        if kind.roles[role].is_many:
            continue
        if names[k].loose and _is_error_of_a_spare(k, sheet, layout):
            continue
        if role == "pair":
            layout.pair.extend([k] * (not names[k].loose))
        elif role not in layout.place:
            layout.place[role] = k
        elif claim(k) == claim(layout.place[role]):
            if typed and typed[k] != "-":
                raise Problem(f"--columns names {role} twice; skip one with '-'")
            layout.rivals.extend([k] * (not kind.roles[role].may_repeat and not sheet.is_empty(k)))
    layout.pair.sort()
    return layout


def _is_error_of_a_spare(k: int, sheet: Sheet, layout: Layout) -> bool:
    """As 'PA_fit_err' is, in a table that has both 'PA' and 'PA_fit'."""
    role, like = layout.roles[k].removesuffix("_err"), likeness(sheet.names[k])
    same = [j for j, other in enumerate(layout.roles) if other == role]
    spares = [name_key(sheet.names[j]) for j in same if layout.place.get(role, j) != j]
    return role != layout.roles[k] and like is not None and "".join(like.subject) in spares


def _is_coarse(sheet: Sheet, k: int) -> bool:
    """Whole years, which any other column of epochs betters."""
    return all(cell.isdecimal() and len(cell) == 4 and is_year(int(cell)) for cell in sheet.column(k))


def refuse_rivals(layout: Layout, sheet: Sheet) -> None:
    for k in sorted(layout.rivals, key=lambda k: layout.roles[k].endswith("_err"))[:1]:
        role = layout.roles[k]
        first = layout.place.get(role, layout.roles.index(role))
        changes = {first: "-", k: role}
        partner = layout.kind.roles[role].error
        for j in [j for j in layout.rivals if layout.roles[j] == partner and partner in layout.place][:1]:
            changes |= {layout.place[partner]: "-", j: partner}
        raise Problem(
            f"both {quote(sheet.names[first])} and {quote(sheet.names[k])} could be {role}; choose with "
            f"--columns{layout.spelled({})} or --columns{layout.spelled(changes)}",
            sheet.header_line,
        )


def require_whole(layout: Layout, sheet: Sheet, fault: str | None = None) -> None:
    """Refuse a layout with rivals, or with a `fault`. Unless the kind finds its own, that is the lack of a role."""
    refuse_rivals(layout, sheet)
    if fault is None:
        fault = " and ".join(f"no {words}" for words in layout.kind.lacks(layout.place))
    example = f"--columns {layout.kind.example}"
    if fault and layout.typed:
        raise Problem(f"--columns has {fault}; write, for example, {example}")
    if fault:
        raise Problem(f"the columns {listing(sheet.names)} give {fault}; name them with {example}", sheet.header_line)


def note_choices(layout: Layout, sheet: Sheet, notes: list[str]) -> None:
    """Say which column was taken, wherever others could have had its role."""
    for role, k in layout.place.items() if not layout.typed else ():
        others = [sheet.label(j) for j in layout.unused(sheet) if layout.roles[j] == role]
        if set(others) - {sheet.label(k)} and layout.kind.roles[role].is_listed and not role.endswith("_err"):
            notes.append(f"{quote(sheet.label(k))} was taken for {role}, not {listing(others, 4)}.")
