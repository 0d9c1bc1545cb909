"""Both layouts of an orbitize! table: a column for each observable, or `quant1` and `quant2` by type."""

from jaxorbit._data.measurements import Measurements
from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.positions import layout as layouts
from jaxorbit._readers.positions.conventions import Conventions
from jaxorbit._readers.positions.header import from_header
from jaxorbit._readers.positions.interpret import interpret
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import is_missing, is_number, number
from jaxorbit._readers.time.systems import looks_like_a_year

_QUANTITIES = ("quant1", "quant1err", "quant2", "quant2err", "quant12corr")
_OBSERVABLES = {
    "radec": ("raoff", "raoff_err", "decoff", "decoff_err", "radec_corr"),
    "seppa": ("sep", "sep_err", "pa", "pa_err", "seppa_corr"),
}
_CONVENTIONS = Conventions("orbitize", "mas", "mjd")
_NOT_POSITIONS = {"rv": "a radial velocity", "brightness": "a brightness"}


def _keys(sheet: Sheet) -> list[str]:
    return [parse_name(name).key for name in sheet.names]


def _has_columns(sheet: Sheet) -> bool:
    keys = set(_keys(sheet))
    kinds = ({"raoff", "decoff"}, {"sep", "pa"}, {"quant1", "quant2", "quanttype"})
    return {"epoch", "object"} <= keys and any(kind <= keys for kind in kinds)


def is_orbitize(sheet: Sheet) -> bool:
    """Its names, with numbered objects and epochs in days. With years, the names are only borrowed."""
    if not _has_columns(sheet):
        return False
    keys = _keys(sheet)
    if "quanttype" in keys:
        return True
    epochs = [
        number(cell, "the epoch", row.line) for row in sheet.rows if is_number(cell := row.cells[keys.index("epoch")])
    ]
    numbered = any(map(is_number, sheet.column(keys.index("object"))))
    return numbered and not all(map(looks_like_a_year, epochs))


def read_orbitize(sheet: Sheet, options: Options, log: Log) -> Measurements:
    if options.columns is not None:
        if "quanttype" in _keys(sheet):
            refuse_options(options, "a table with a quant_type column", columns=())
        layout = layouts.from_option(sheet, options.columns, log.notes)
        return interpret(sheet, layout, _CONVENTIONS, options, log)
    if not _has_columns(sheet):
        raise Problem(
            f"an orbitize! table has epoch, object, and raoff and decoff or sep and pa, "
            f"but this has {listing(sheet.names)}; leave out --format",
            sheet.header_line,
        )
    conventions = _CONVENTIONS
    if "quanttype" in _keys(sheet):
        sheet, conventions = _by_observable(sheet, log), conventions._replace(takes_columns=False)
    layout = from_header(sheet, log.notes)
    body = _keys(sheet).index("object")
    rows = []
    for row in sheet.rows:
        if number(row.cells[body], "the object", row.line) != 0:
            rows.append(row)
        elif "rv" in layout.place and not is_missing(row.cells[layout.place["rv"]]):
            log.skip(row.line, "a radial velocity")
        else:
            log.skip(row.line, "object 0, the primary")
    sheet.rows = rows
    return interpret(sheet, layout._replace(pair=[body]), conventions, options, log)


def _by_observable(sheet: Sheet, log: Log) -> Sheet:
    keys = _keys(sheet)
    kept = [key for key in ("epoch", "object", "instrument") if key in keys]
    rows = []
    for line, cells in sheet.rows:
        cell = dict(zip(keys, cells, strict=True))
        kind = cell["quanttype"].lower()
        if kind in _NOT_POSITIONS:
            log.skip(line, _NOT_POSITIONS[kind])
        elif kind in _OBSERVABLES:
            values = [cell.get(key, "") if name == kind else "" for name in _OBSERVABLES for key in _QUANTITIES]
            rows.append(Row(line, [cell[key] for key in kept] + values))
        else:
            raise Problem(f"quant_type is {quote(cell['quanttype'])}; use radec, seppa, rv or brightness", line)
    names = kept + [name for names in _OBSERVABLES.values() for name in names]
    return Sheet(names, [""] * len(names), rows, sheet.comments, sheet.header_line)
