"""orvara's relative astrometry: epoch, sep, sep_err, PA, PA_err, [correlation, [companion]]."""

from dataclasses import replace

from jaxorbit._data.measurements import Measurements
from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.positions import layout as layouts
from jaxorbit._readers.positions.conventions import Conventions
from jaxorbit._readers.positions.interpret import interpret
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import is_number, number

_COLUMNS = ("epoch", "rho", "rho_err", "theta", "theta_err", "corr", "pair")


def is_orvara(sheet: Sheet) -> bool:
    """By the names that its examples carry or, with no header, by seven columns of the right ranges.

    Five or six bare columns could be anything.
    """
    if any(sheet.names):
        names = [parse_name(name) for name in sheet.names[: len(_COLUMNS)] if name]
        roles = tuple(name.role.removeprefix("polar_") for name in names)
        keys = {name.key for name in names}
        return roles == _COLUMNS[: len(roles)] and "date" in keys and bool(keys & {"seppacorr", "planetid"})
    if len(sheet.names) != 7 or not all(is_number(cell) for row in sheet.rows for cell in row.cells):
        return False
    rows = [[number(cell, "a value", line) for cell in cells] for line, cells in sheet.rows]
    return max(row[3] for row in rows) > 2 * max(row[1] for row in rows) and all(
        0 < sep_err < sep < 30 and 0 <= pa <= 360 and 0 < pa_err < 45 and abs(corr) < 1 and body in range(10)
        for _, sep, sep_err, pa, pa_err, corr, body in rows
    )


def read_orvara(sheet: Sheet, options: Options, log: Log) -> Measurements:
    refuse_options(options, "an orvara file, whose columns are fixed", columns=())
    # orvara reads the numbers that lead a row, seven at most, and ignores what follows.
    width = next((k for k in range(len(sheet.names)) if k == len(_COLUMNS) or not sheet.numbers(k)), len(sheet.names))
    if width < 5:
        raise Problem(
            f"orvara's positions have 5 to 7 columns (epoch, sep, sep_err, PA, PA_err, corr, companion), "
            f"but this has {width}; leave out --format, and give --columns",
            sheet.rows[0].line,
        )
    layout = layouts.from_format(sheet, _COLUMNS[:width] + ("-",) * (len(sheet.names) - width), "orvara")
    for line, cells in sheet.rows:
        if width == 7 and number(cells[6], "the companion", line) not in range(1000):
            raise Problem(f"the companion is {quote(cells[6])}; number the companions from 0", line)
    data = interpret(sheet, layout, Conventions("orvara", "arcsec", "jyear", takes_columns=False), options, log)
    if options.epoch_format or data.source.epoch_format != "jyear" or not is_number(sheet.rows[0].cells[0]):
        return data
    note = log.with_pair(
        "Years were read as in orvara, half a day before Julian years; --epoch-format jyear changes that."
    )
    source = replace(data.source, epoch_format="orvara years", notes=(*data.source.notes, note))
    return replace(data, epoch=data.epoch - 0.5 / 365.25, source=source)
