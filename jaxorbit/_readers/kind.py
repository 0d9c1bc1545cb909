"""Which kind of data a table holds. It is decided here, once, and every later message speaks of that kind."""

import numpy as np

from jaxorbit._readers.columns.kinds import POSITIONS, SCANS, VELOCITIES, Kind, names_scans
from jaxorbit._readers.columns.resolver import header_names
from jaxorbit._readers.columns.units import km_s_per
from jaxorbit._readers.options import VELOCITY_UNITS, Options
from jaxorbit._readers.problem import Problem
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import to_float
from jaxorbit._readers.velocities.columns import BARE, observables, velocity_columns
from jaxorbit._readers.velocities.remarks import units_in_comments

_POSITION_FORMATS = ("orvara", "spinos", "spinos-seppa")  # which go by the order of their columns
_VELOCITY_SUFFIXES = (".vels", ".rv")
_OFFSETS = {"theta", "rho", "north", "south", "east", "west", "x", "y"}
_SAME_PLACE = 1e-4  # of a coordinate: a star's place repeats better than this, and no measured offset does


def kind_of(sheet: Sheet, options: Options) -> Kind:
    if names_scans(options.columns or sheet.names):
        return SCANS
    if options.star or options.unit in VELOCITY_UNITS:
        return VELOCITIES
    if not any(sheet.names) and options.columns is None:
        return _of_bare_columns(sheet, options)
    if quantities := observables(sheet):
        return VELOCITIES if set(quantities) == {"rv"} else POSITIONS
    if options.columns is not None:
        typed = [*options.columns, *[""] * len(sheet.names)][: max(len(sheet.names), len(options.columns))]
        if len(typed) > len(sheet.names):  # to be refused, in the words of the kind that was meant
            return VELOCITIES if VELOCITIES.is_named_by(typed) and not POSITIONS.is_named_by(typed) else POSITIONS
        sheet = Sheet(typed, sheet.units, sheet.rows)
    return VELOCITIES if _holds_only_velocities(sheet, options) else POSITIONS


def _holds_only_velocities(sheet: Sheet, options: Options) -> bool:
    names = header_names(sheet, VELOCITIES)
    found = velocity_columns(names, sheet)
    roles = {name.role: k for k, name in enumerate(header_names(sheet, POSITIONS)) if not sheet.is_empty(k)}
    # In a wide table V is a magnitude, unless it is in a unit of speed.
    is_narrow = sum(not sheet.is_empty(k) for k in range(len(names))) <= len(BARE) + 1
    is_sure = any(not names[k].loose or km_s_per(sheet.units[k]) for k in found)
    lacking = POSITIONS.lacks({*roles, "epoch"} & (_OFFSETS | {"epoch"}))
    if not found or not lacking or not (is_sure or (is_narrow and not _OFFSETS & set(roles))):
        return False
    if POSITIONS.lacks({*roles, "epoch"}):
        return True
    place = [roles[role] for role in ("ra", "dec") if role in roles]
    return is_sure and options.unit is None and _is_place_of_star(sheet, place)


def _is_place_of_star(sheet: Sheet, columns: list[int]) -> bool:
    """Whether columns that are called RA and Dec hold where each star is, and not a companion's offsets."""
    places = np.array([[to_float(row.cells[k]) for k in columns] for row in sheet.rows], float)
    places = places[np.isfinite(places).all(1)]
    if len(places) < 2:
        return len(places) < len(sheet.rows) or len(sheet.rows) == 1  # in hours and minutes, or with nothing to tell by
    places = places[np.lexsort(places.T)]
    return bool(np.median(np.abs(np.diff(places, axis=0)).max(1)) <= _SAME_PLACE * np.abs(places).max())


def _of_bare_columns(sheet: Sheet, options: Options) -> Kind:
    width = len(sheet.names)
    if options.format in _POSITION_FORMATS:
        return VELOCITIES if width <= len(BARE) and options.format != "spinos-seppa" else POSITIONS
    is_said = sheet.suffix in _VELOCITY_SUFFIXES or (width <= len(BARE) and units_in_comments(sheet, [])["values"])
    is_said = is_said or any(comment.startswith("value_units") for comment in sheet.comments)
    return VELOCITIES if options.unit is None and (is_said or width == 2) else POSITIONS


def unnamed(sheet: Sheet) -> Problem:
    """For a table with no header, of which nothing else tells the kind. The likeliest is named first."""
    width = len(sheet.names)
    second, third = (sheet.numbers(k) or [0.0] for k in (min(1, width - 1), min(2, width - 1)))
    velocities = "give --unit km/s or m/s" + f", and --columns {','.join(BARE[:3])}" * (width > len(BARE))
    scans = f". If these are Gaia's scans, the roles are {', '.join(SCANS.needed)}" * (width >= len(SCANS.needed))
    # Neither a position angle nor a separation is negative, and an error is small beside what it measures.
    if (min(second) < 0 or max(second) > 360) and min(third) >= 0 and np.median(third) < np.abs(second).max():
        return Problem(
            f"no header names the {width} columns. If these are velocities, {velocities}. "
            f"If they are positions, name each with --columns{scans}"
        )
    return Problem(
        f"no header names the {width} columns; give --columns {POSITIONS.example}, or --format orvara, spinos "
        f"(east, north) or spinos-seppa. If these are velocities, {velocities}{scans}"
    )
