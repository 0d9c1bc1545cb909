"""Which pair each row of a table belongs to, and the rows of the one to read."""

import cmath
import math
import re
from bisect import bisect
from collections import Counter
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from jaxorbit._readers.choosing import DESIGNATION, choose_pair, matching, pair_key, refuse_rounded
from jaxorbit._readers.columns.compounds import tokens
from jaxorbit._readers.columns.errors import likeness
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.columns.sizes import stated_size
from jaxorbit._readers.columns.units import DEGREE
from jaxorbit._readers.log import Log
from jaxorbit._readers.positions.layout import is_polar
from jaxorbit._readers.positions.rows import coordinates_of
from jaxorbit._readers.positions.tracks import are_separate
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import is_missing, is_number, to_float, value_and_error
from jaxorbit._readers.time.epochs import rough_time

Kind = tuple[str, str]  # the roles of a row's two coordinates

# Words for how a measure was made. Such a column is taken to tell pairs apart only if that is beyond doubt.
_CIRCUMSTANCE = re.compile(
    r"obs(?:erver|ervator(?:y|ies))s?|instr?\w*|tel(?:escope)?s?|tech\w*|methods?|cam(?:era)?s?|sites?|filt\w*|bands?"
    r"|wave\w*|lambda|refs?|references?|authors?|bibcode|papers?|nights?|runs?|seasons?|cal(?:ib\w*)?|psf|standard"
)


class Selection(NamedTuple):
    pair: str
    columns: str  # what names the pairs, in words
    rows: list[tuple[Row, Kind]]


class _Labels(NamedTuple):
    """What a column, or the headings between the rows, call each row."""

    title: str
    values: list[str]
    column: int | None


def select(sheet: Sheet, layout: Layout, wanted: str | None, log: Log) -> tuple[Layout, Selection]:
    """The rows of one pair that hold positions, and the layout with every column that tells the pairs apart."""
    kinds = [coordinates_of(row, layout) for row in sheet.rows]
    kept = [j for j, kind in enumerate(kinds) if not isinstance(kind, str)]
    for row, kind in zip(sheet.rows, kinds, strict=True):
        if isinstance(kind, str):
            log.skip(row.line, kind)
    if not kept:
        raise log.nothing_found()
    used = [_Labels(sheet.label(k), _cells(sheet, k), k) for k in layout.pair]
    used += _loosely_named(sheet, layout, used, kept, wanted)
    hidden = _found_in_the_data(sheet, layout, used, kept, kinds)
    used = sorted([*used, *hidden], key=lambda labels: -1 if labels.column is None else labels.column)
    every_name = _names(used, len(sheet.rows))
    names = [every_name[j] for j in kept]
    # A column called some kind of name needs no more than the data's word. Any other needs the user's.
    doubtful = [labels for labels in hidden if not labels.title.lower().endswith("name")]
    if doubtful and wanted is None:
        raise _unannounced(doubtful[0], names, layout, sheet)
    if any(name and not any(labels.values[j] for labels in used) for j, name in zip(kept, names, strict=True)):
        log.notes.append("A row that names no pair was given to the pair named above it.")
    pair = choose_pair(Counter(names), wanted, log)
    refuse_rounded(pair, sheet.rows[kept[names.index(pair)]].line)
    rows = []
    for j, name in zip(kept, names, strict=True):
        if name != pair:
            log.skip(sheet.rows[j].line, f"another pair, {quote(name)}")
        elif not isinstance(kind := kinds[j], str):
            rows.append((sheet.rows[j], kind))
    layout = layout._replace(pair=[labels.column for labels in used if labels.column is not None])
    return layout, Selection(pair, " ".join(labels.title for labels in used), rows)


def _cells(sheet: Sheet, k: int) -> list[str]:
    def tidy(cell: str) -> str:
        if is_number(cell) and cell.rstrip("0")[-1:] in (".", ","):  # a spreadsheet may write companion 1 as 1.0
            return cell.rstrip("0")[:-1]
        return "" if cell in ('"', "''") or (is_missing(cell) and cell.lower() != "x") else " ".join(cell.split())

    return [tidy(cell) for cell in sheet.column(k)]


def _names(used: list[_Labels], count: int) -> list[str]:
    """The pair of each row. Blanks repeat the row above, as do the blanks of a column written once for a block."""
    once = [not any(a and a == b for a, b in pairwise(labels.values)) for labels in used]
    spelling: dict[str, str] = {}
    names, above = [], [""] * len(used)
    for j in range(count):
        cells = [labels.values[j] for labels in used]
        start = next((i for i, cell in enumerate(cells) if cell), None)
        if start is not None:
            above = [above[i] if i < start and once[i] else cell for i, cell in enumerate(cells)]
        name = " ".join(filter(None, above))
        names.append(name and spelling.setdefault(pair_key(name), name))
    return [*spelling.values()] * count if len(spelling) == 1 else names


def _splits(used: list[_Labels], labels: _Labels, kept: list[int]) -> bool:
    before, after = (_names(some, len(labels.values)) for some in (used, [*used, labels]))
    return len({after[j] for j in kept}) > len({before[j] for j in kept})


def _loosely_named(
    sheet: Sheet, layout: Layout, used: list[_Labels], kept: list[int], wanted: str | None
) -> list[_Labels]:
    """Columns such as 'TargetID' or 'Designation', where they tell more pairs apart or hold the one asked for."""
    found: list[_Labels] = []
    for k in layout.unused(sheet) if not layout.typed else ():
        if layout.names[k].role != "pair":
            continue
        labels = _Labels(sheet.label(k), _cells(sheet, k), k)
        counts_rows = len(set(labels.values)) == len(labels.values) and (
            layout.names[k].key.startswith("ident") or all(map(is_number, labels.values))
        )
        is_wanted = wanted is not None and not used and bool(matching(list(set(labels.values)), wanted))
        if not counts_rows and (is_wanted or _splits([*used, *found], labels, kept)):
            found.append(labels)
    return found


def _candidates(sheet: Sheet, layout: Layout, used: list[_Labels]) -> Iterator[_Labels]:
    """Everything that might tell pairs apart, with names before numbers."""
    taken = {labels.column for labels in used}
    columns = layout.unused(sheet) + [layout.place[role] for role in ("parallax", "group") if role in layout.place]
    for k in sorted(columns, key=lambda k: (_is_circumstance(sheet, layout, k), is_number(sheet.rows[0].cells[k]))):
        is_error = likeness(sheet.names[k]) and sheet.numbers(k)
        if k not in taken and layout.names[k].role != "epoch" and not is_error:
            yield _Labels(sheet.label(k), _cells(sheet, k), k)
    headings = dict(sheet.headings)
    for line, cells in sheet.rows:
        if len(text := [cell for cell in cells if cell]) == 1 and rough_time(text[0]) is None:
            headings[line] = text[0]
    if headings:
        lines = sorted(headings)
        above = [bisect(lines, row.line) for row in sheet.rows]
        yield _Labels("the headings", [headings[lines[n - 1]] if n else "the first rows" for n in above], None)
    breaks = sorted(sheet.breaks)
    blocks = np.unique([bisect(breaks, row.line) for row in sheet.rows], return_inverse=True)[1]
    yield _Labels("the breaks", [f"block {n + 1}" for n in blocks], None)


def _is_circumstance(sheet: Sheet, layout: Layout, k: int | None) -> bool:
    if k is None:
        return False
    return layout.names[k].role == "group" or any(map(_CIRCUMSTANCE.fullmatch, tokens(sheet.names[k])))


def _found_in_the_data(
    sheet: Sheet, layout: Layout, used: list[_Labels], kept: list[int], kinds: list[Kind | str]
) -> list[_Labels]:
    """Columns whose names do not say that they tell pairs apart, though their values do."""
    candidates = [labels for labels in _candidates(sheet, layout, used) if len(set(labels.values)) > 1]
    if not candidates:
        return []
    degrees = (stated_size(sheet, layout, "theta") or DEGREE) / DEGREE if is_polar(layout) else 1.0
    points = {j: point for j in kept if (point := _rough_point(layout, sheet.rows[j], kinds[j], degrees))}
    if not points:
        return []
    time, place = (np.array(part) for part in zip(*points.values(), strict=True))
    found: list[_Labels] = []
    # A column that the user has called the group is known to label one pair's measures.
    is_given = bool(layout.typed) and "group" in layout.place
    given = [labels for labels in candidates if is_given and labels.column == layout.place["group"]]
    within = _names([*used, *given], len(sheet.rows))
    for labels in candidates:
        filled = _names([labels], len(sheet.rows)) if labels.values[0] else labels.values
        own, blocks = ([names[j] for j in points] for names in (filled, within))
        if len(set(zip(own, blocks, strict=True))) == len(set(blocks)):
            continue
        is_unlikely = _is_circumstance(sheet, layout, labels.column)
        are_designations = not is_unlikely and all(map(DESIGNATION.fullmatch, set(own)))
        if are_designations or are_separate(time, place, own, blocks, beyond_doubt=is_unlikely):
            found.append(labels._replace(values=[name or "unnamed" for name in filled]))
            within = _names([*used, *given, *found], len(sheet.rows))
    return found


def _rough_point(layout: Layout, row: Row, kind: Kind | str, degrees: float) -> tuple[float, complex] | None:
    """A time and a position in the table's own units, or None if a cell is faulty."""
    first, second = (to_float(value_and_error(row.cells[layout.place[role]])[0].rstrip("°:")) for role in kind)
    time = rough_time(row.cells[layout.place["epoch"]])
    if time is None or first is None or second is None or max(abs(time), abs(first), abs(second)) > 1e19:
        return None
    if kind[0] != "theta":
        return time, complex(first, second)
    return time, cmath.rect(second, math.radians(first * degrees))


def _unannounced(labels: _Labels, names: list[str], layout: Layout, sheet: Sheet) -> Problem:
    ranked = [name for name, _ in Counter(names).most_common()]
    if labels.column is None:
        title, as_one = labels.title, f"remove {labels.title}"
    else:
        changes = layout.as_group(labels.column)
        title, as_one = f"the values of {quote(labels.title)}", f"give --columns{layout.spelled(changes)}"
    return Problem(
        f"{title} split the rows into what seem to be {len(ranked)} pairs, and none was taken; "
        f"choose one with --pair {listing(ranked)}; or, if they are all one pair, {as_one}",
        sheet.header_line,
    )
