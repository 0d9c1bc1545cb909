"""Columns of weights. Nothing says whether they are inverse variances or only ranks, so the user must."""

from jaxorbit._readers.columns.errors import likeness
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.positions.layout import coordinates
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet


def check_weights(sheet: Sheet, layout: Layout, notes: list[str]) -> None:
    """Unequal weights stop the read if they are all that tells good positions from poor ones. Else they get a note."""
    columns = [k for k in layout.unused(sheet) if _holds_unequal_weights(sheet, k)]
    if not columns:
        return
    k, name = columns[0], quote(sheet.names[columns[0]])
    if {"error", "major"} & set(layout.place) or any(layout.has_error(role, sheet) for role in coordinates(layout)):
        zeros = sheet.numbers(k).count(0)
        kept = f" Rows of weight 0 ({zeros} of them) count in full; remove them to leave them out." if zeros else ""
        notes.append(f"The weights in {name} were not applied: the errors alone weight the positions.{kept}")
        return
    raise Problem(
        f"{name} holds unequal weights, which would not be used; if they are grades, have the scatter of each "
        f"estimated with --columns{layout.spelled(layout.as_group(k))}; "
        f"if they are 1/error², in the unit of the separations, give --columns{layout.spelled({k: 'weight'})}; "
        f"or to skip them give --columns{layout.spelled({})}",
        sheet.header_line,
    )


def _holds_unequal_weights(sheet: Sheet, k: int) -> bool:
    like = likeness(sheet.names[k]) or likeness(sheet.descriptions.get(k, "").split(";")[0])
    if like is None or like.kind != "weight" or like.is_of_other_things():
        return False
    values = set(sheet.numbers(k))
    return len(values) > 1 and min(values) >= 0
