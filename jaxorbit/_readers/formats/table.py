"""Tables with a position on each row: the native format, and home-made tables."""

from jaxorbit._data.measurements import Measurements
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.kind import unnamed
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import Options
from jaxorbit._readers.positions.conventions import Conventions
from jaxorbit._readers.positions.header import from_header
from jaxorbit._readers.positions.interpret import interpret
from jaxorbit._readers.positions.layout import COORDINATES, axes, from_option
from jaxorbit._readers.problem import Problem, listing
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.time.split_dates import join_date_columns
from jaxorbit._readers.time.systems import YEARS_BELOW

_FEW_ARCSEC = 10  # in mas, only an interferometer would resolve a pair this close


def read_table(sheet: Sheet, options: Options, log: Log, container: str | None = None) -> Measurements:
    """A native or home-made table. `container` names the format if it is not delimited text."""
    join_date_columns(sheet, options.columns)
    if options.columns is not None:
        layout = from_option(sheet, options.columns, log.notes)
        is_home_made = any(sheet.names) and list(options.columns) != sheet.names
        conventions = Conventions("table", "arcsec", "jyear", unit_is_a_guess=True, zero_is_missing=is_home_made)
    else:
        if not any(sheet.names):
            raise unnamed(sheet)
        layout = from_header(sheet, log.notes)
        if _is_native(layout):
            conventions = Conventions("native", "arcsec", "jyear", unit_gives_way=True)
        elif options.format == "native":
            raise Problem(
                f"the columns {listing(sheet.names)} are not the native ones; leave out --format",
                sheet.header_line,
            )
        else:
            unit = "arcsec" if _is_nearly_native(sheet, layout) else None
            conventions = Conventions("table", unit, unit_is_a_guess=True, zero_is_missing=True)
    return interpret(sheet, layout, conventions._replace(format=container or conventions.format), options, log)


def _is_native(layout: Layout) -> bool:
    roles = [role for role in layout.place if role.removesuffix("_err") in ("epoch", *COORDINATES)]
    return all(layout.names[layout.place[role]].key == role.replace("_", "") for role in roles)


def _is_nearly_native(sheet: Sheet, layout: Layout) -> bool:
    """'epoch' in years and 'rho' of a few units at most, as double-star observers write arcseconds."""
    index = layout.place
    if axes(layout) or [layout.names[index[role]].key for role in ("epoch", "rho")] != ["epoch", "rho"]:
        return False
    largest = {role: max(sheet.numbers(index[role]), default=0) for role in ("epoch", "rho")}
    return largest["epoch"] < YEARS_BELOW and largest["rho"] < _FEW_ARCSEC
