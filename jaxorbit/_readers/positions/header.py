"""The layout that a table's own header gives."""

from jaxorbit._readers.columns.errors import likeness
from jaxorbit._readers.columns.names import Name, described, name_key, preference
from jaxorbit._readers.positions.context import in_context
from jaxorbit._readers.positions.layout import COORDINATES, EXAMPLE, FURTHER_ROLES, ROLES, Layout, fault
from jaxorbit._readers.positions.leftovers import refuse_unused_errors
from jaxorbit._readers.positions.weights import check_weights
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.time.systems import is_year

_MAY_REPEAT = ("epoch", "group", "rv")  # the first is used


def from_header(sheet: Sheet, notes: list[str]) -> Layout:
    if not any(sheet.names):
        raise Problem(
            f"no header names the {len(sheet.names)} columns; give --columns {EXAMPLE}, "
            "or --format orvara, spinos (east, north) or spinos-seppa"
        )
    names = [described(name, sheet.descriptions.get(k, "")) for k, name in enumerate(sheet.names)]
    roles = in_context(names, sheet)
    index: dict[str, int] = {}
    rivals = []
    for k in sorted(range(len(roles)), key=lambda k: (sheet.is_empty(k), _is_coarse(sheet, k), preference(names[k]))):
        role = roles[k]
        if names[k].loose and _is_error_of_a_spare(k, sheet, roles, index):
            continue
        if role in index and role not in _MAY_REPEAT and not sheet.is_empty(k):
            rivals += [(role, k)] * (names[k].loose == names[index[role]].loose)
        elif role != "pair" and role in (*ROLES, *FURTHER_ROLES, "limit", "rv"):
            index.setdefault(role, k)
    layout = Layout(index, [k for k, role in enumerate(roles) if role == "pair" and not names[k].loose], names)
    for role, k in rivals[:1]:
        first = index[role]
        _drop_strays(layout)
        raise Problem(
            f"both {quote(sheet.names[first])} and {quote(sheet.names[k])} could be {role}; choose with "
            f"--columns{layout.spelled({})} or --columns{layout.spelled({first: '-', k: role})}",
            sheet.header_line,
        )
    _refuse_ambiguity(sheet, layout, roles)
    _drop_strays(layout)
    if cause := fault(layout, sheet):
        raise Problem(
            f"the columns {listing(sheet.names)} give {cause}; name them with --columns {EXAMPLE}", sheet.header_line
        )
    refuse_unused_errors(sheet, layout, roles)
    check_weights(sheet, layout, notes)
    if "error" in index:
        notes.append(f"{quote(sheet.names[index['error']])} was taken as the radius of a circular error.")
    return layout


def _is_error_of_a_spare(k: int, sheet: Sheet, roles: list[str], index: dict[str, int]) -> bool:
    """As 'PA_fit_err' is, in a table that has both 'PA' and 'PA_fit'."""
    role, like = roles[k].removesuffix("_err"), likeness(sheet.names[k])
    spares = [name_key(name) for j, name in enumerate(sheet.names) if roles[j] == role and index.get(role, j) != j]
    return role != roles[k] and like is not None and "".join(like.subject) in spares


def _is_coarse(sheet: Sheet, k: int) -> bool:
    """Whole years, which any other column of epochs betters."""
    return all(cell.isdecimal() and len(cell) == 4 and is_year(int(cell)) for cell in sheet.column(k))


def _refuse_ambiguity(sheet: Sheet, layout: Layout, roles: list[str]) -> None:
    index, names = layout.place, layout.names
    if not layout.coordinates() and "x" in roles and "y" in roles:

        def with_x(direction: str) -> str:
            guess = {"x": direction, "y": "north", "x_err": f"{direction}_err", "y_err": "north_err"}
            strays = {k: "-" for role, k in index.items() if role.removesuffix("_err") in COORDINATES}
            return layout.spelled(strays | {roles.index(role): guess[role] for role in guess if role in roles})

        raise Problem(
            f"{quote(sheet.names[roles.index('x')])} and {quote(sheet.names[roles.index('y')])} are "
            f"ambiguous: x may point north, east or west. Name the directions, as in --columns{with_x('east')} "
            f"or --columns{with_x('west')}, with --unit mas if they are not in arcsec",
            sheet.header_line,
        )
    if Name("rho", "rho") in names and layout.axes() and not {"theta", "corr", "cartesian_corr"} & set(index):
        k = index["rho"]
        raise Problem(
            "'rho' may be a separation or a correlation here; for a correlation give "
            f"--columns{layout.spelled({k: 'corr'})}, and to skip it --columns{layout.spelled({k: '-'})}",
            sheet.header_line,
        )
    for k, name in enumerate(sheet.names):  # in CDS tables, x_rho changes the unit of rho row by row
        if name.startswith("x_") and name[2:] in map(sheet.label, index.values()) and not sheet.is_empty(k):
            raise Problem(f"{quote(name)} gives some rows another unit; convert them and remove that column")


def _drop_strays(layout: Layout) -> None:
    """Forget the columns of a kind of position that the table does not hold in full."""
    kinds = ((layout.axes(), COORDINATES[:4], "cartesian_corr"), (layout.is_polar(), COORDINATES[4:], "polar_corr"))
    for whole, roles, corr in kinds if layout.coordinates() else ():
        for role in (*roles, *(f"{role}_err" for role in roles), corr) if not whole else ():
            layout.place.pop(role, None)
    if all(corr in layout.place for whole, _, corr in kinds if whole) and layout.coordinates():
        layout.place.pop("corr", None)  # each kind has a correlation of its own
    if "major" not in layout.place and "minor" not in layout.place:
        layout.place.pop("angle", None)
