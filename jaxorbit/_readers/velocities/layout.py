"""Which columns of a table hold velocities, whose they are, and in what unit."""

import re
from typing import NamedTuple

from jaxorbit._readers.columns.errors import likeness
from jaxorbit._readers.columns.names import COMPLETE, completeness, described, parse_name, preference
from jaxorbit._readers.columns.units import fold
from jaxorbit._readers.options import VELOCITY_UNITS, Options
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import is_missing, value_and_error
from jaxorbit._readers.velocities.names import KM_S, STARS, UNIT, Column, parse_column, unit_of

EXAMPLE = "epoch,rv,rv_err,group or epoch,rv1,rv1_err,rv2,rv2_err ('-' skips one)"

_BARE = ("epoch", "rv", "rv_err", "group")  # with no header: orvara's, and without the last, spinOS's
_MOST_INSTRUMENTS = 100  # a fourth bare column of whole numbers below this counts instruments
_STATED_UNIT = re.compile(rf"(?:\bin |\bunits?\W{{1,3}}(?:are |is |of )?|[(\[]){UNIT}")


class Curve(NamedTuple):
    """The columns of one star, or of whichever a column of stars names."""

    value: int
    error: int | None
    star: int | None


class Layout(NamedTuple):
    names: list[str]  # as the header or the user gives them
    columns: list[Column]
    epoch: int
    curves: list[Curve]

    def first(self, role: str) -> int | None:
        return next((k for k, column in enumerate(self.columns) if column.role == role), None)


def _commented_names(sheet: Sheet) -> list[str] | None:
    """A header in a comment, whose names only this reader knows."""
    for comment in reversed(sheet.comments):
        words = re.findall(r"[^\s,;(\[]+(?: ?[(\[][^)\]]*[)\]])?", comment)
        if len(words) == len(sheet.names) and {"epoch", "rv"} <= {parse_column(word).role for word in words}:
            return words
    return None


def _header(sheet: Sheet) -> list[str]:
    return sheet.names if any(sheet.names) else _commented_names(sheet) or sheet.names


def observables(sheet: Sheet) -> list[str]:
    """What each row holds, in a table with orbitize!'s column quant_type. Empty for any other."""
    keys = [parse_name(name).key for name in sheet.names]
    return [cell.lower() for cell in sheet.column(keys.index("quanttype"))] if "quanttype" in keys else []


def holds_only_velocities(sheet: Sheet, options: Options) -> bool:
    """Coordinates that are called RA and Dec do not count: beside velocities they are the star's place."""
    is_bare = not any(sheet.names) and len(sheet.names) <= len(_BARE)
    if options.unit in VELOCITY_UNITS or (options.format in ("orvara", "spinos") and is_bare):
        return True
    names = options.columns or _header(sheet)
    filled = [name for k, name in enumerate(names) if k >= len(sheet.names) or not sheet.is_empty(k)]
    if kinds := observables(sheet):
        return set(kinds) == {"rv"}
    offsets = [name for name in filled if parse_name(name).role not in ("ra", "dec")]
    lone = completeness(filled) < COMPLETE
    found = [column for column in map(parse_column, filled) if column.role == "rv"]
    is_sure = any(not column.is_bare for column in found)
    if lone and completeness(offsets) <= 1:
        # A column may be a coordinate by its description alone, and in a wide table V is a magnitude.
        roles = {
            described(name, sheet.descriptions.get(k, "")).role
            for k, name in enumerate(sheet.names)
            if not sheet.is_empty(k)
        }
        return len(roles & {"theta", "rho", "north", "east"}) < 2 and (
            is_sure or (bool(found) and len(filled) <= len(_BARE) + 1)
        )
    return is_sure and completeness(offsets) < COMPLETE and (lone or bool(found and _is_constant_place(sheet, names)))


def is_of_velocities(name: str) -> bool:
    column = parse_column(name)
    return column.role in ("rv", "error") and not column.is_bare


def has_velocities(sheet: Sheet, typed: tuple[str, ...] | None) -> bool:
    """In a table of positions."""
    names = typed or sheet.names
    if kinds := observables(sheet):
        return "rv" in kinds
    return any(is_of_velocities(name) and not sheet.is_empty(k) for k, name in enumerate(names))


def _is_constant_place(sheet: Sheet, names: list[str] | tuple[str, ...]) -> bool:
    places = [k for k, name in enumerate(names[: len(sheet.names)]) if parse_name(name).role in ("ra", "dec")]
    return all(len(set(sheet.column(k))) == 1 for k in places)


def _bare_names(sheet: Sheet) -> list[str]:
    width = len(sheet.names)
    if width == len(_BARE):
        numbers = sheet.numbers(width - 1)
        width *= all(x in range(_MOST_INSTRUMENTS) for x in numbers)
    if not 3 <= width <= len(_BARE):
        raise Problem(
            f"the {len(sheet.names)} columns have no names; give --columns, as in {EXAMPLE}", sheet.rows[0].line
        )
    return list(_BARE[:width])


def _typed_names(sheet: Sheet, typed: tuple[str, ...], beside_positions: bool) -> list[str]:
    if len(typed) != len(sheet.names):
        raise Problem(f"--columns names {len(typed)} columns, and the table has {len(sheet.names)}; '-' skips one")
    for name in typed:
        if name != "-" and not parse_column(name).role and not beside_positions:
            raise Problem(f"--columns has no role {quote(name)} for velocities; use such as {EXAMPLE}")
    return list(typed)


def _velocity_columns(sheet: Sheet, names: list[str], columns: list[Column]) -> list[int]:
    found = [k for k, column in enumerate(columns) if column.role == "rv" and not sheet.is_empty(k)]
    found = [k for k in found if not columns[k].is_bare] or found
    inner = [k for k in found if columns[k].tag in ("aa", "ab")]
    found = inner if len(inner) == 2 else found  # of a triple, the close pair
    stars = [STARS.get(columns[k].tag, 1) for k in found]
    if not found:
        raise Problem(f"none of {listing(names)} holds velocities; give --columns, as in {EXAMPLE}", sheet.header_line)
    if len(set(stars)) < len(stars):
        raise Problem(
            f"{listing([names[k] for k in found])} are not one column of velocities for each star; "
            f"choose with --columns, as in {EXAMPLE}",
            sheet.header_line,
        )
    return found


def _error_column(columns: list[Column], k: int, others: list[int]) -> int | None:
    """The one that names the same star; or else the first that names none after it, or the only such."""
    errors = [j for j, column in enumerate(columns) if column.role == "error"]
    tag = columns[k].tag
    own = [j for j in errors if columns[j].tag == tag and tag]
    own = own or [j for j in errors if columns[j].tag and STARS[columns[j].tag] == STARS.get(tag, 1) and len(tag) < 2]
    plain = sorted((j for j in errors if not columns[j].tag), key=lambda j: (j != k + 1, columns[j].is_bare, j < k))
    if len(plain) > 1 and others:
        plain = [j for j in plain if j == k + 1]
    return next(iter(own or plain), None)


def _refuse_unused_errors(sheet: Sheet, layout: Layout) -> None:
    for curve in layout.curves:
        if curve.error is not None or any(value_and_error(cell)[1] for cell in sheet.column(curve.value)):
            continue
        used = {k for each in layout.curves for k in each[:2]}
        for k, name in enumerate(layout.names):
            follows = k == curve.value + 1 and not layout.columns[k].role and min(sheet.numbers(k), default=0) > 0
            if k not in used and sheet.numbers(k) and (follows or (likeness(name) and not layout.columns[k].tag)):
                raise Problem(
                    f"{quote(sheet.label(k))} may hold the errors of {quote(layout.names[curve.value])}; "
                    f"say which it is with --columns, as in {EXAMPLE}",
                    sheet.header_line,
                )


def find_layout(sheet: Sheet, options: Options, beside_positions: bool) -> Layout:
    names = _header(sheet)
    if options.columns is not None:
        names = _typed_names(sheet, options.columns, beside_positions)
    elif not any(names):
        names = _bare_names(sheet)
    columns = [parse_column(name) for name in names]
    if beside_positions:
        columns = [Column("") if column.is_bare else column for column in columns]
    epochs = [k for k, column in enumerate(columns) if column.role == "epoch" and not sheet.is_empty(k)]
    if not epochs:
        raise Problem(f"none of {listing(names)} holds epochs; give --columns, as in {EXAMPLE}", sheet.header_line)
    values = _velocity_columns(sheet, names, columns)
    curves = [
        Curve(
            k,
            _error_column(columns, k, [j for j in values if j != k]),
            STARS.get(columns[k].tag, 1 if values[1:] else None),
        )
        for k in values
    ]
    layout = Layout(names, columns, min(epochs, key=lambda k: preference(parse_name(names[k]))), curves)
    if options.columns is None and not beside_positions:
        _refuse_unused_errors(sheet, layout)
    return layout


def _own_unit(sheet: Sheet, layout: Layout, k: int) -> str:
    said = [layout.columns[k].unit, parse_column(sheet.names[k]).unit, sheet.units[k] if sheet.units else ""]
    described = _STATED_UNIT.search(fold(sheet.descriptions.get(k, "")))
    for text in said:
        if text and not is_missing(text) and not unit_of(text):
            raise Problem(f"{quote(sheet.label(k))} is in {quote(text)}, which is not km/s, m/s or cm/s; convert it")
    units = {*filter(None, map(unit_of, said)), *([f"{described['length']}/s"] if described else [])}
    if len(units) > 1:
        raise Problem(f"{quote(sheet.label(k))} is said to be in {' and in '.join(sorted(units))}; remove one")
    return "".join(units)


def units_of(sheet: Sheet, layout: Layout, asked: str | None, usual: str | None, notes: list[str]) -> dict[int, str]:
    """Of each column of velocities and errors. What a column states comes first, and the format's `usual` one last."""
    own = {k: _own_unit(sheet, layout, k) for curve in layout.curves for k in curve[:2] if k is not None}
    stated = {own[curve.value] for curve in layout.curves} - {""} or set(own.values()) - {""}
    remarks = {f"{match['length']}/s" for line in sheet.comments for match in _STATED_UNIT.finditer(fold(line))}
    if asked and stated and asked not in stated:
        raise Problem(f"--unit {asked} contradicts the table, which says {' and '.join(sorted(stated))}; leave it out")
    if asked and not stated and remarks - {asked}:
        notes.append(f"Velocities were read in {asked}, as asked, though a comment speaks of {min(remarks - {asked})}.")
    choices = ({asked} if asked else stated or remarks or {usual or ""}) & set(KM_S)
    if all(own.values()):
        return own
    if len(choices) != 1:
        raise Problem("nothing says what unit the velocities are in; give --unit km/s or m/s", sheet.header_line)
    (unit,) = choices
    if not asked and not stated and remarks:
        notes.append(f"Velocities were read in {unit}, from a comment.")
    return {k: said or unit for k, said in own.items()}
