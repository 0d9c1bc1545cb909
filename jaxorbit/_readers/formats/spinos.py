"""spinOS's astrometry: a day, a position in mas, and an error ellipse."""

import re

from jaxorbit._data.measurements import Measurements
from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.positions import layout as layouts
from jaxorbit._readers.positions.conventions import Conventions
from jaxorbit._readers.positions.interpret import interpret
from jaxorbit._readers.problem import Problem
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.cells import is_number, number, to_float
from jaxorbit._readers.time.stated import stated_epochs
from jaxorbit._readers.time.systems import YEARS_BELOW

_POSITION = {"spinos": ("east", "north"), "spinos-seppa": ("rho", "theta")}
_HEADINGS = {
    "spinos": re.compile(r"\beast\W+north\W+(?:semi\W?)?major\W+(?:semi\W?)?minor\b", re.IGNORECASE),
    "spinos-seppa": re.compile(r"\bsep(?:aration)?\W+p\.?a\W+(?:semi\W?)?major\W+(?:semi\W?)?minor\b", re.IGNORECASE),
}


def spinos_variant(sheet: Sheet) -> str | None:
    """The variant, if its header, or comments over six unnamed columns, spell it out. The numbers alone cannot."""
    if len(sheet.names) == 6 and "errorellipse" in sheet.names[3].lower():  # spinOS's own header
        return "spinos-seppa" if parse_name(sheet.names[2]).role == "theta" else "spinos"
    if len(sheet.names) != 6 or any(parse_name(name).role for name in sheet.names):
        return None
    return next((name for name, heading in _HEADINGS.items() if any(map(heading.search, sheet.comments))), None)


def read_spinos(sheet: Sheet, variant: str, options: Options, log: Log) -> Measurements:
    refuse_options(options, "a spinOS file, whose columns are fixed", columns=())
    line, cells = sheet.rows[0]
    if len(cells) != 6:
        raise Problem(
            f"spinOS's positions have 6 columns (day, two coordinates, major, minor, angle), "
            f"but this has {len(cells)}; leave out --format, and give --columns",
            line,
        )
    if (named := spinos_variant(sheet)) not in (None, variant):
        raise Problem(f"--format {variant} contradicts the comments that name the columns; use --format {named}")
    layout = layouts.from_format(sheet, ("epoch", *_POSITION[variant], *layouts.ELLIPSE), variant)
    reduced = is_number(cells[0]) and YEARS_BELOW < number(cells[0], "the epoch", line) < 1e6
    said = stated_epochs(sheet, 0, layout.names[0], to_float(cells[0]) or 0.0, []).system
    if reduced and not options.epoch_format and said in ("", "days"):
        log.notes.append("Days were taken as MJD; --epoch-format rjd reads them as JD - 2400000.")
    return interpret(
        sheet, layout, Conventions(variant, "mas", "mjd" if reduced else "", takes_columns=False), options, log
    )
