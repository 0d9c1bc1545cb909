"""The layout that a table's own header gives."""

from jaxorbit._readers.columns.kinds import POSITIONS
from jaxorbit._readers.columns.names import Name
from jaxorbit._readers.columns.resolver import Layout, note_choices, refuse_rivals, require_whole, resolve
from jaxorbit._readers.positions.context import in_context
from jaxorbit._readers.positions.layout import COORDINATES, axes, coordinates, fault, is_polar
from jaxorbit._readers.positions.leftovers import refuse_unused_errors
from jaxorbit._readers.positions.weights import check_weights
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet


def from_header(sheet: Sheet, notes: list[str]) -> Layout:
    layout = resolve(sheet, POSITIONS, None, notes, in_context)
    index, roles = layout.place, layout.roles
    if layout.rivals:
        _drop_strays(layout)
        refuse_rivals(layout, sheet)
    _refuse_ambiguity(sheet, layout, roles)
    _drop_strays(layout)
    require_whole(layout, sheet, fault(layout, sheet))
    note_choices(layout, sheet, notes)
    refuse_unused_errors(sheet, layout, roles)
    check_weights(sheet, layout, notes)
    if "error" in index:
        notes.append(f"{quote(sheet.names[index['error']])} was taken as the radius of a circular error.")
    return layout


def _refuse_ambiguity(sheet: Sheet, layout: Layout, roles: list[str]) -> None:
    index, names = layout.place, layout.names
    if not coordinates(layout) and "x" in roles and "y" in roles:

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
    if Name("rho", "rho") in names and axes(layout) and not {"theta", "corr", "cartesian_corr"} & set(index):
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
    kinds = ((axes(layout), COORDINATES[:4], "cartesian_corr"), (is_polar(layout), COORDINATES[4:], "polar_corr"))
    for whole, roles, corr in kinds if coordinates(layout) else ():
        for role in (*roles, *(f"{role}_err" for role in roles), corr) if not whole else ():
            layout.place.pop(role, None)
    if all(corr in layout.place for whole, _, corr in kinds if whole) and coordinates(layout):
        layout.place.pop("corr", None)  # each kind has a correlation of its own
    if "major" not in layout.place and "minor" not in layout.place:
        layout.place.pop("angle", None)
