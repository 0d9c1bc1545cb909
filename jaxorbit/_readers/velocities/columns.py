"""Whose velocities each column holds, which holds their errors, and which names the instruments."""

import re
from functools import partial

import numpy as np

from jaxorbit._readers.choosing import DESIGNATION
from jaxorbit._readers.columns.errors import likeness
from jaxorbit._readers.columns.kinds import VELOCITIES
from jaxorbit._readers.columns.names import Name
from jaxorbit._readers.columns.resolver import Layout, header_names, note_choices, require_whole, resolve
from jaxorbit._readers.columns.speeds import parse_speed, star_in
from jaxorbit._readers.columns.vocabulary import ERROR_AFTER, ERROR_BEFORE, STARS
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import is_missing, is_number, to_float

VALUES = ("rv", "rv1", "rv2")
BARE = ("epoch", "rv", "rv_err", "group")  # with no header: orvara's, and without the last, spinOS's

_MOST_INSTRUMENTS = 100  # a fourth bare column of whole numbers below this counts instruments
_FEW_LABELS = 8  # so many are instruments however short the table is. More are, only if each has a few rows
_OF_PEOPLE_OR_METHODS = re.compile(r"obs(?:id|name|erver)?|tech.*|method")  # they give way to a telescope's name
_MIRRORED = -0.9  # a correlation with the velocities that no errors have, and that a companion's velocities do


def label(cell: str) -> str:
    """A spreadsheet may write 1 as 1.0. It does not pass through a float, which would round a long id."""
    if is_missing(cell) and cell.lower() != "x":
        return ""
    return str(int(whole[1])) if (whole := re.fullmatch(r"([+-]?[0-9]{1,30})(?:[.,]0*)?", cell)) else cell


def labels_in(sheet: Sheet, k: int) -> set[str]:
    return set(map(label, sheet.column(k))) - {""}


def is_of_velocities(name: str) -> bool:
    """Beyond doubt, even in a table of positions."""
    own = parse_speed(name)
    return own.role not in ("", "rv?") and not own.loose


def _named_after(names: list[Name], k: int) -> int | None:
    """The column that is called the error of column `k`, as 'e_RV_drs' is of 'RV_drs'."""
    key = names[k].key
    spellings = {affix + key for affix in ERROR_BEFORE} | {key + affix for affix in ERROR_AFTER}
    return next((j for j, name in enumerate(names) if key and name.key in spellings), None)


def velocity_columns(names: list[Name], sheet: Sheet) -> list[int]:
    """All that may hold a star's velocities."""
    found = [k for k, name in enumerate(names) if name.role in (*VALUES, "rv?") and not sheet.is_empty(k)]
    return [k for k in found if names[k].role != "rv?" or _named_after(names, k) is not None]


def _error_column(names: list[Name], k: int, is_alone: bool) -> int | None:
    """The one that names the same star; or else the first that names none after it, or the only such."""
    errors = {j: star_in(name.key) for j, name in enumerate(names) if name.role.endswith("_err")}
    tag, named = star_in(names[k].key), _named_after(names, k)
    if named is not None and (names[k].role == "rv?" or named not in errors):
        return named
    own = [j for j, other in errors.items() if tag and other == tag]
    own = own or [j for j, other in errors.items() if other and STARS[other] == STARS.get(tag, 1) and len(tag) < 2]
    plain = sorted((j for j, other in errors.items() if not other), key=lambda j: (j != k + 1, names[j].loose, j < k))
    if len(plain) > 1 and not is_alone:
        plain = [j for j in plain if j == k + 1]
    return next(iter(own or plain), None)


def _give_curves(roles: list[str], names: list[Name], sheet: Sheet, found: list[int]) -> None:
    """The best-named velocities get their stars and errors. The others stay as spares of the first."""
    best = min(((names[k].loose, names[k].rank) for k in found), default=None)
    chosen = [k for k in found if (names[k].loose, names[k].rank) == best]
    if len(inner := [k for k in chosen if star_in(names[k].key) in ("aa", "ab")]) == 2:  # of a triple, the close pair
        found, chosen = [k for k in found if k not in chosen], inner
    is_double = any(names[k].role == "rv2" for k in chosen)
    for k in chosen:
        roles[k] = names[k].role if names[k].role in VALUES[1:] else "rv1" if is_double else "rv"
    if {"rv", "rv1"} <= set(roles):
        roles[:] = ["rv1" if role == "rv" else role for role in roles]
    for k in chosen:
        if (j := _error_column(names, k, len(chosen) == 1)) is not None:
            roles[j] = f"{roles[k]}_err" if roles[j] in ("", f"{roles[k]}_err") else "rv_err"  # that serves both stars
    for k in set(found) - set(chosen):
        roles[k] = roles[chosen[0]] * (not names[k].loose)


def _give_group(roles: list[str], names: list[Name], sheet: Sheet, is_typed: bool) -> None:
    """Of the columns that may name instruments, the one that tells most of them apart."""
    claims = {}
    for k in (k for k, name in enumerate(names) if name.role in ("group", "origin")):
        labels, is_origin = labels_in(sheet, k), names[k].role == "origin" and not is_typed
        counts_rows = len(labels) > max(_FEW_LABELS, len(sheet.rows) / 2) and not is_typed
        if is_origin and labels and all(map(DESIGNATION.fullmatch, labels)):
            roles[k] = "pair"
        elif labels and not counts_rows and not (is_origin and not 1 < len(labels) <= len(sheet.rows) / 3):
            claims[k] = len(labels) < 2, is_origin, bool(_OF_PEOPLE_OR_METHODS.fullmatch(names[k].key)), -len(labels)
    for rank, k in enumerate(sorted(claims, key=claims.__getitem__)):
        roles[k], names[k] = "group" * (not is_typed or not rank), names[k]._replace(loose=False, rank=rank)


def _give_stars(roles: list[str], names: list[Name], sheet: Sheet, any_label: bool) -> None:
    """One column may say which star of the pair each row is of. Others name the system."""
    for k, name in enumerate(names):
        labels = {text.lower() for text in labels_in(sheet, k)} if name.role in ("star", "pair") else set()
        if name.role == "star" and labels and "star" not in roles and (labels <= set(STARS) or any_label):
            roles[k] = "star"
        elif name.role == "star" and name.key == "star" and labels & set(STARS) and len(labels) <= 3:
            raise Problem(f"the stars are {listing(sorted(labels))}; call them 1 and 2", sheet.header_line)
        elif labels and len(labels) < max(len(sheet.rows), 2):  # or else it counts the rows
            roles[k], names[k] = "pair", name._replace(loose=False)


def _in_context(
    is_typed: bool, is_orbitize: bool, beside_positions: bool, names: list[Name], sheet: Sheet
) -> list[str]:
    if beside_positions:
        names[:] = [Name("", name.key) if name.loose and name.role.startswith("rv") else name for name in names]
    plain = ("epoch", "used", "outlier", *["indicator"] * is_typed)
    roles = [name.role * (name.role in plain) for name in names]
    for k in [k for k, role in enumerate(roles) if role == "epoch"][1:] if is_typed else ():
        roles[k] = ""
    _give_curves(roles, names, sheet, velocity_columns(names, sheet))
    _give_group(roles, names, sheet, is_typed)
    _give_stars(roles, names, sheet, is_orbitize)
    for k, name in enumerate(names) if not is_typed else ():  # a column of any name may hold those of several stars
        is_open = not roles[k] and name.role in ("", "pair", "star") and not is_number(sheet.rows[0].cells[k])
        if is_open and "pair" not in roles and len(labels := labels_in(sheet, k)) > 1:
            roles[k], names[k] = "pair" * all(map(DESIGNATION.fullmatch, labels)), name._replace(loose=False)
    return roles


def _bare_roles(sheet: Sheet, notes: list[str]) -> tuple[str, ...]:
    """For a table with no header."""
    width, line = len(sheet.names), sheet.rows[0].line
    counts_instruments = width == len(BARE) and all(x in range(_MOST_INSTRUMENTS) for x in sheet.numbers(width - 1))
    if width >= len(BARE) and not counts_instruments:
        if sheet.suffix != ".vels" and not any(text.startswith("value_units") for text in sheet.comments):
            raise Problem(f"the {width} columns have no names; give --columns {VELOCITIES.example}", line)
        notes.append("As in any .vels file, the first three columns were read as epoch, velocity and error.")
        return BARE[:3] + ("-",) * (width - 3)
    if width > 2 and _mirror_each_other(sheet):
        raise Problem(
            "no header names the columns, and the third falls as the second rises, like a companion's velocities; if "
            "so give --columns epoch,rv1,rv2, and if it holds errors --columns epoch,rv,rv_err",
            line,
        )
    if width == 2:
        notes.append("The two columns were read as epoch and velocity.")
    return BARE[:width]


def _mirror_each_other(sheet: Sheet) -> bool:
    pairs = np.array([[to_float(cell) for cell in row.cells[1:3]] for row in sheet.rows], float)
    pairs = pairs[np.isfinite(pairs).all(1)]
    if len(pairs) < 5 or not np.ptp(pairs[:, 1]) > 0.2 * np.ptp(pairs[:, 0]) > 0:  # a companion that is seen moves
        return False
    # About their means, so that it holds if the stars have been swapped in some rows.
    return bool(np.corrcoef(pairs.T)[0, 1] < _MIRRORED)


def _refuse_unused_errors(sheet: Sheet, layout: Layout) -> None:
    for role in (role for role in layout.measured() if not layout.has_error(role, sheet)):
        value = layout.place[role]
        for k in (k for k in layout.unused(sheet) if sheet.numbers(k)):
            follows = k == value + 1 and layout.names[k].role in ("", "rv?") and min(sheet.numbers(k)) > 0
            if follows or (likeness(sheet.names[k]) and not star_in(layout.names[k].key)):
                raise Problem(
                    f"{quote(sheet.label(k))} may hold the errors of {quote(sheet.label(value))}; if so give "
                    f"--columns{layout.spelled({k: f'{role}_err'})}, and if not --columns{layout.spelled({})}",
                    sheet.header_line,
                )


def _note_labels(sheet: Sheet, layout: Layout, notes: list[str]) -> None:
    """Instruments that are fitted as one spoil the orbit, so the user hears of any column that may name them."""
    if "group" in layout.place:
        k = layout.place["group"]
        notes += [f"Each value of {quote(sheet.label(k))} has a γ of its own."] * (layout.names[k].role == "origin")
        return
    for k in layout.unused(sheet):
        is_label = layout.names[k].key == "id" or not sheet.numbers(k)
        if is_label and 1 < len(labels_in(sheet, k)) <= min(_FEW_LABELS, len(sheet.rows) / 3):
            option = f"--columns{layout.spelled({k: 'group'})}"
            notes.append(f"If {quote(sheet.label(k))} names instruments, {option} gives each its own γ.")


def find_layout(
    sheet: Sheet, typed: tuple[str, ...] | None, is_orbitize: bool, beside_positions: bool, notes: list[str]
) -> Layout:
    is_bare = typed is None and not any(sheet.names)
    if is_bare:
        typed = _bare_roles(sheet, notes)
    elif typed and beside_positions:
        shared = ("epoch", "group", "pair", "star")
        typed = tuple(x if is_of_velocities(x) or VELOCITIES.parse(x).role in shared else "-" for x in typed)
    layout = resolve(sheet, VELOCITIES, typed, notes, partial(_in_context, bool(typed), is_orbitize, beside_positions))
    if "epoch" in layout.place and sheet.is_empty(layout.place["epoch"]):
        del layout.place["epoch"]
    require_whole(layout, sheet)
    if (shared_error := layout.place.pop("rv_err", None)) is not None:
        for role in (*layout.measured(), "rv"):  # "rv" last, so that advice spells the column as one for both stars
            layout.place.setdefault(f"{role}_err", shared_error)
    if typed is None and not beside_positions:
        _refuse_unused_errors(sheet, layout)
        note_choices(layout, sheet, notes)
        _note_labels(sheet, layout, notes)
    return layout


def has_velocities(sheet: Sheet, typed: tuple[str, ...] | None) -> bool:
    """In a table of positions."""
    if quantities := observables(sheet):
        return "rv" in quantities
    return any(is_of_velocities(name) and not sheet.is_empty(k) for k, name in enumerate(typed or sheet.names))


def observables(sheet: Sheet) -> list[str]:
    """What each row holds, in a table with orbitize!'s column quant_type. Empty for any other."""
    keys = [name.key for name in header_names(sheet, VELOCITIES)]
    return [cell.lower() for cell in sheet.column(keys.index("quanttype"))] if "quanttype" in keys else []
