"""Tables held in Python: astropy tables, DataFrames, mappings of columns and arrays."""

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.columns.prose import without_marks
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.files import MAX_COLUMNS, check_rows, plain

_TELLING = re.compile(
    r"parallax|plx|equinox|unit|time|epoch|jdref|dateref|descr|note|comment|(?:jd|^t|date).?(?:offset|zero|origin)"
    r"|^source.?id$",
    re.IGNORECASE,
)
_STRUCTURE = re.compile(r"T[A-Z]{3,4}[0-9]+|BUNIT|EPOCH")  # of FITS, where EPOCH is an old name for the equinox


def to_sheet(source: Any) -> Sheet:
    """Cells become text, as in a file. A float's `repr` loses nothing."""
    columns = named_columns(source)
    if not columns:
        raise Problem("the table has no columns; give it one for the epoch, and others for what was measured")
    names, units, cells = [], [], []
    for name, column in columns:
        unit, values = _values(name, column)
        names.append(plain(name).strip())
        units.append(unit)
        cells.append(values)
    lengths = {name: len(values) for name, values in zip(names, cells, strict=True) if isinstance(values, list)}
    if len(set(lengths.values())) != 1:
        raise Problem(f"the columns need one length, but have {quote(lengths, 200)}; give each a value per row")
    count = max(lengths.values())
    for name, values in zip(names, cells, strict=True):
        if isinstance(values, str) and parse_name(name).role in ("epoch", "north", "east", "theta", "rho"):
            raise Problem(f"{quote(name)} is a single value; give one for each row")
    full = [[values] * count if isinstance(values, str) else values for values in cells]
    rows = [Row(n, list(row)) for n, row in enumerate(zip(*full, strict=True), 1)]
    descriptions = {k: text for k, (_, column) in enumerate(columns) if (text := _description(column))}
    return Sheet(names, units, rows, comments_of(source), descriptions=descriptions)


def tables_in(source: Any) -> list[tuple[str, Any]]:
    """With their titles. There is one, but for a whole VOTable or astroquery's {file name: [table, ...]}."""

    def is_table(item: Any) -> bool:
        return hasattr(item, "colnames") or hasattr(item, "fields")

    if hasattr(source, "iter_tables"):
        return [(element.name or "", _from_element(element)) for element in source.iter_tables()]
    if isinstance(source, list | tuple) and source and all(map(is_table, source)):
        return [pair for item in source for pair in tables_in(item)]
    if isinstance(source, Mapping) and source:
        lists = {str(title): x if isinstance(x, list | tuple) else [x] for title, x in source.items()}
        if all(items and is_table(items[0]) for items in lists.values()):
            return [(title, table) for title, items in lists.items() for _, table in tables_in(items)]
    return [("", _from_element(source) if hasattr(source, "fields") and hasattr(source, "to_table") else source)]


def _from_element(element: Any) -> Any:
    table = element.to_table(use_names_over_ids=True)
    table.meta |= {param.name: param.value for param in element.params}
    return table


def named_columns(source: Any) -> list[tuple[str, Any]]:
    if hasattr(source, "colnames"):
        return [(name, source[name]) for name in source.colnames]
    if hasattr(source, "iloc") and hasattr(source, "columns"):
        index = [(str(source.index.name), source.index)] if source.index.name not in (None, *source.columns) else []
        return index + [(name if isinstance(name, str) else "", column) for name, column in source.items()]
    if isinstance(source, Mapping):
        return [(str(name), column) for name, column in source.items()]
    try:
        array = np.asanyarray(source)
    except (TypeError, ValueError):
        raise Problem("the rows differ in length; give each the same columns") from None
    if array.dtype.names:
        return [(name, array[name]) for name in array.dtype.names]
    if array.ndim != 2 or array.shape[1] > MAX_COLUMNS:
        raise Problem(
            f"a {type(source).__name__} of shape {array.shape} cannot be read; give a path, a table, "
            "a dict of columns, or a 2-D array with a row for each measurement and `columns`"
        )
    return [("", column) for column in array.T]


def _values(name: str, column: Any) -> tuple[str, list[str] | str]:
    """The unit and the cells of a column. A single value, which serves every row, stays single."""
    if isinstance(column, list | tuple) and column and any(hasattr(column[0], key) for key in ("unit", "jyear")):
        column = _stack(name, column)
    unit = str(getattr(column, "unit", None) or "")
    if hasattr(column, "jyear"):
        unit, column = "jyear", column.jyear
    if hasattr(column, "isna"):  # pandas, whose own `unit` is the resolution of its dates
        unit, mask, array = "", np.asarray(column.isna()), np.asarray(column)
    else:
        mask = np.asarray(getattr(column, "mask", False))
        try:
            array = np.asarray(getattr(column, "unmasked", column))
        except (TypeError, ValueError):
            raise Problem(f"the column {quote(name)} is not an array; give it one value per row") from None
    if array.ndim > 1 or array.dtype.names:
        if parse_name(name).role or name == "cov":
            raise Problem(f"the column {quote(name)} has the shape {array.shape}; give it one value per row")
        return "", ["(array)"] * len(array)
    check_rows(array.size)
    if array.dtype.kind == "M":
        array = np.datetime_as_string(array.astype("datetime64[us]"))
    pairs = zip(array.ravel().tolist(), np.broadcast_to(mask, array.shape).ravel(), strict=True)
    cells = ["" if hidden else _text(value) for value, hidden in pairs]
    return unit, cells if array.ndim else cells[0]


def _description(column: Any) -> str:
    if hasattr(column, "jyear"):
        return ""  # a Time knows its own system
    return without_marks(str(getattr(getattr(column, "info", None), "description", None) or ""))


def _stack(name: str, items: Any) -> Any:
    from astropy.time import Time
    from astropy.units import Quantity

    if isinstance(items[0], datetime.date):
        return items
    try:
        return Time(items) if hasattr(items[0], "jyear") else Quantity(items)
    except (TypeError, ValueError):
        raise Problem(f"the column {quote(name)} mixes kinds of value; make it one Quantity or Time") from None


def _text(value: object) -> str:
    if isinstance(value, bytes):
        value = value.decode(errors="replace")
    return plain(str(value)).strip()


def comments_of(source: Any) -> list[str]:
    meta = getattr(source, "meta" if hasattr(source, "colnames") else "attrs", None)
    if not isinstance(meta, Mapping):
        return []
    comments = meta.get("comments", [])
    lines = [str(line) for line in comments] if isinstance(comments, list) else [str(comments)]
    keywords = meta.get("keywords")  # of an IPAC table
    items = {**meta, **(keywords if isinstance(keywords, Mapping) else {})}
    items = {key: x.get("value", x) if isinstance(x, Mapping) else x for key, x in items.items() if key != "comments"}
    return lines + [f"{key} = {value}" for key, value in items.items() if is_telling(str(key))]


def is_telling(key: str) -> bool:
    """Whether an item of metadata may give the parallax or the source, or a unit, an origin or an equinox."""
    return bool(_TELLING.search(key)) and not _STRUCTURE.fullmatch(key)
