"""The unit of a column, for any kind of data."""

import re
from collections.abc import Mapping

from jaxorbit._readers.columns.names import VARIANCE
from jaxorbit._readers.columns.prose import Mention, mentions, sentences
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.columns.units import Dimension, bare_unit, root_of
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet

_NOT_UNITS = re.compile(
    r"e of n|east of north|(?:equinox )?(?:[jb]?(?:19|20)[05]0(?:\.0)?|of date)|icrs|obs(?:erved)?"
    r"|[1-5][- ]?sigma|^-+$"
)


def _dimension(layout: Layout, role: str) -> Dimension:
    dimension = layout.kind.roles[role].dimension
    assert dimension is not None
    return dimension


def stated_size(sheet: Sheet, layout: Layout, role: str) -> float | None:
    """The size of the unit that a column's name, unit or description gives, if any does."""
    k, dimension = layout.place[role], _dimension(layout, role)
    texts = [_NOT_UNITS.sub("", bare_unit(text)).strip(" ,") for text in (layout.names[k].unit, sheet.units[k])]
    sizes = {text: dimension.size(root_of(text) if layout.power(role) == VARIANCE else text) for text in texts if text}
    description = sheet.descriptions.get(k, "")
    said = mentions(sentences(description)[:1] if sizes else [description], dimension)
    described = {m.unit: m.size for m in said if not m.bare or (m.size and not sizes)}
    # A description may name several units, as in "in mas, or in arcsec if flagged". A scaled unit's names its base.
    if not sizes or (len(described) == 1 and not any(text[0].isdigit() for text in sizes)):
        sizes |= described
    for text, size in sizes.items():
        if size is None:
            raise Problem(
                f"{quote(sheet.label(k))} is in {quote(text)}, which is not {dimension.noun}; "
                f"convert it to {dimension.usual}",
                sheet.header_line,
            )
    if len(set(sizes.values())) > 1:
        raise Problem(
            f"{quote(sheet.label(k))} is given two units, {' and '.join(sizes)}; remove one", sheet.header_line
        )
    return next(iter(sizes.values()), None)


def measured_sizes(
    sheet: Sheet, layout: Layout, option: str | None, said: Mapping[str, list[Mention]], usual: str, notes: list[str]
) -> dict[str, float]:
    """By role, for a kind whose quantities share one dimension, and for their errors.

    A column's own unit comes first. Then come the option, what comments have `said` of the "values" or the "errors",
    the column that it goes with, and last the format's `usual` unit.
    """
    errors = {role: layout.kind.roles[role].error for role in layout.measured()}
    own = {role: stated_size(sheet, layout, role) for role in (*errors, *errors.values()) if role in layout.place}
    dimension = _dimension(layout, next(iter(errors)))
    stated = {size for role in errors if (size := own[role])}
    asked = dimension.size(option) if option else None
    if asked and stated and asked not in stated:
        units = " and ".join(sorted(map(dimension.name, stated)))
        raise Problem(f"--unit {option} contradicts the table, which says {units}; leave it out")
    remarks, of_errors = ({m.size: m.comment for m in said.get(key, ()) if m.size} for key in ("values", "errors"))
    if not all(own[role] for role in errors):
        default = layout.kind.roles[next(iter(errors))].unit
        beside = set() if default else {size for size in own.values() if size} or set(of_errors)
        choices = {asked} if asked else stated or set(remarks) or beside
        size = _only(choices, default or usual, sheet, layout, dimension)
        what = f"The {layout.kind.name} were read in {dimension.name(size)}"
        if asked and not stated and (others := [text for other, text in remarks.items() if other != asked]):
            notes.append(f"{what}, as asked, despite the comment {quote(others[0])}.")
        elif not asked and not stated and choices:
            notes.append(f"{what}, {f'from the comment {quote(remarks[size])}' if remarks else 'like their errors'}.")
        own |= {role: size for role in errors if not own[role]}
    for role, error in errors.items():
        if error in own and not own[error]:
            own[error] = min(of_errors) if len(of_errors) == 1 and not asked else own[role]
    return {role: size for role, size in own.items() if size}


def _only(choices: set[float], fallback: str, sheet: Sheet, layout: Layout, dimension: Dimension) -> float:
    size = next(iter(choices)) if len(choices) == 1 else None if choices else dimension.size(fallback)
    if size is None:
        raise Problem(
            f"nothing says{' for certain' * bool(choices)} what unit the {layout.kind.name} are in; "
            f"give --unit {dimension.usual}",
            sheet.header_line,
        )
    return size
