"""A parallax, from a column or from a line such as 'parallax = 31.0 +/- 0.5 mas'."""

import re

from jaxorbit._readers.columns.names import arcsec_per
from jaxorbit._readers.positions.layout import Layout
from jaxorbit._readers.positions.units import stated_size
from jaxorbit._readers.problem import quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import optional_number

_NUMBER = r"[+-]?[0-9]{0,9}[.,]?[0-9]{1,20}(?:e[+-]?[0-9]{1,2})?"
_STATEMENT = re.compile(
    rf"\b(?:parallax|plx)\s*(?:[(\[](?P<before>\w+)[)\]])?\s*[:=]?\s*(?P<value>{_NUMBER})\.?\s*(?P<between>mas|arcsec)?"
    rf"(?:\s*(?:±|\+/?-)\s*(?P<error>{_NUMBER}))?\s*(?P<after>[a-z]+\b|\")?",
    re.IGNORECASE,
)
_ERROR = re.compile(rf"\b(?:(?:parallax|plx)_err(?:or)?|e_plx)\s*[:=]\s*({_NUMBER})", re.IGNORECASE)


def from_comments(comments: list[str], notes: list[str]) -> tuple[float, float] | None:
    found = set()
    apart = next((match[1] for match in map(_ERROR.search, comments) if match), "0")
    for match in filter(None, map(_STATEMENT.search, comments)):
        sizes = (arcsec_per(match[key]) for key in ("before", "between", "after") if match[key] not in (None, "as"))
        scale = 1000 * next(filter(None, sizes), 1e-3)
        value, error = (float(text.replace(",", ".")) for text in (match["value"], match["error"] or apart))
        found.add((value * scale, error * scale))
    return _single(found, notes)


def from_columns(sheet: Sheet, layout: Layout, rows: list[Row], notes: list[str]) -> tuple[float, float] | None:
    index = layout.place
    size = stated_size(sheet, layout, "parallax") or 1e-3
    found = set()
    for line, cells in rows:
        value, error = optional_number(cells[index["parallax"]], "the parallax", line), 0.0
        if "parallax_err" in index:
            error = optional_number(cells[index["parallax_err"]], "the parallax's error", line) or 0.0
            error *= stated_size(sheet, layout, "parallax_err") or size
        if value is not None:
            found.add((value * (size * 1000), error * 1000))
    return _single(found, notes)


def _single(found: set[tuple[float, float]], notes: list[str]) -> tuple[float, float] | None:
    if not found:
        return None
    value, error = min(found)
    if len(found) > 1:
        notes.append("The file gives several parallaxes, so none was used; give --parallax.")
    elif not 0 < value <= 1000 or error < 0:
        notes.append(f"The file's parallax, {quote(f'{value:g}')} mas, is not plausible and was not used.")
    else:
        notes.append(f"The parallax, {value:g}{f' ± {error:g}' if error else ''} mas, is from the file.")
        return value, error
    return None
