"""Measures of a star's activity beside its velocities, such as a line's width or the S index."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from jaxorbit._data.measurements import Velocities
from jaxorbit._errors import InputError
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import check_decimal_marks, optional_number, value_and_error
from jaxorbit._readers.velocities.marks import is_nines

Indicators = dict[str, np.ndarray]  # by name, with NaN where a row has none


def indicators_in(sheet: Sheet, layout: Layout, rows: Sequence[Row], log: Log) -> Indicators:
    found: Indicators = {}
    for k in (k for k, role in enumerate(layout.roles) if role == "indicator"):
        name = sheet.names[k] if sheet.names.count(sheet.names[k]) == 1 and sheet.names[k] else f"column {k + 1}"
        cells = [(row.line, value_and_error(row.cells[k])[0]) for row in rows]
        check_decimal_marks(cells, log.notes)
        values = (
            None if is_nines(x) else optional_number(x, f"the indicator {quote(name)}", line) for line, x in cells
        )
        found[name] = np.array(list(values), float)
        if (missing := int(np.isnan(found[name]).sum())) == len(rows):
            raise Problem(f"the indicator {quote(name)} has no values; skip it with '-' in --columns")
        log.notes += [f"{missing} rows have no {quote(name)}, and count at their group's mean of it."] * bool(missing)
    return found


def with_indicators(velocities: Velocities, indicators: Indicators) -> Velocities:
    if not indicators:
        return velocities
    return replace(velocities, indicators=np.column_stack([*indicators.values()]), indicator_names=tuple(indicators))


def of_all(parts: Sequence[Velocities]) -> Indicators:
    """The k-th of each file is one indicator, under the first name that it has. A file may have none."""
    having = [part for part in parts if part.indicator_names]
    if len({len(part.indicator_names) for part in having}) > 1:
        counts = " and ".join(f"{len(part.indicator_names)} in {part.sources[0].file or 'a table'}" for part in having)
        raise InputError(f"indicators are matched by their order, and there are {counts}: give each file the same ones")
    if not having:
        return {}
    names = having[0].indicator_names
    each = [np.full((len(part), len(names)), np.nan) if part.indicators is None else part.indicators for part in parts]
    return dict(zip(names, np.concatenate(each).T, strict=True))
