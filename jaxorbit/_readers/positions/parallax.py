"""A parallax, from a column or from a line such as 'parallax = 31.0 +/- 0.5 mas'."""

import re

from jaxorbit._readers.columns.prose import mentions
from jaxorbit._readers.columns.resolver import Layout
from jaxorbit._readers.columns.sizes import stated_size
from jaxorbit._readers.columns.units import arcsec_per, fold
from jaxorbit._readers.positions.remarks import units_in_comments
from jaxorbit._readers.problem import quote
from jaxorbit._readers.sheet import Row, Sheet
from jaxorbit._readers.text.cells import optional_number, value_and_error

_NUMBER = r"[+-]?[0-9]{0,9}[.,]?[0-9]{1,20}(?:e[+-]?[0-9]{1,2})?"
_UNIT = r"(?:milli|micro)[- ]?arc ?sec\w*|arc[- ]sec\w*|(?!in\b)[a-z]+\b|\"|''|′′"
_VALUE = (
    rf"(?:[ _]*[(\[]? ?(?:in )?(?P<before>(?!is\b|of\b){_UNIT})[)\]]?)??\s*(?:[:=,]|is|of)?\s*(?P<value>{_NUMBER})\.?"
    rf"\s*(?P<between>{_UNIT})?(?:\s*(?:±|\+/?-)\s*(?P<error>{_NUMBER})\s*(?P<after>{_UNIT})?)?(?P<rest>[^=;]*)"
)
_STATEMENT = re.compile(rf"\b(?:parallax|plx){_VALUE}")
_ERROR = re.compile(rf"\b(?:(?:parallax|plx)[_ ]?(?:err(?:or)?|e)|e_(?:plx|parallax)){_VALUE}")


def from_comments(comments: list[str], notes: list[str]) -> tuple[float, float] | None:
    texts = [fold(comment) for comment in comments]
    # As in "parallax_unit = arcsec", or "the parallax is in arcsec".
    usual = next((m.size for m in mentions(comments) if re.search(r"(?:parallax|plx)\D*$", m.subject) and m.size), 1e-3)
    apart = next(filter(None, map(_ERROR.search, texts)), None)
    found = set()
    for match in filter(None, map(_STATEMENT.search, texts)):
        if match["before"] and arcsec_per(match["before"]) is None:
            continue  # the parallax's error, or some other thing of it
        size = _size(match, "before", "between", "after") or usual
        error = 0.0
        if match["error"]:
            error = _mas(match["error"], _size(match, "after") if match["after"] and match["between"] else size, size)
        elif apart:
            error = _mas(apart["value"], _size(apart, "before", "between"), size)
        found.add((_mas(match["value"], size, size), error))
    return _single(found, notes)


def _size(match: re.Match[str], *places: str) -> float | None:
    """The unit beside the number or, failing that, in the remark after it, as a FITS card has it."""
    sizes = [arcsec_per(match[place]) for place in places if match[place] not in (None, "as")]
    rest = re.sub(r"^\s*[/#]\s*", "= ", match["rest"])
    sizes += [mention.size for mention in mentions([rest.split(",")[0]]) if not mention.bare]
    return next(filter(None, sizes), None)


def _mas(text: str, size: float | None, otherwise: float) -> float:
    return float(text.replace(",", ".")) * (1000 * (size or otherwise))


def from_columns(sheet: Sheet, layout: Layout, rows: list[Row], notes: list[str]) -> tuple[float, float] | None:
    index = layout.place
    said = [mention.size for mention in units_in_comments(sheet, layout)["parallax"]]
    size = stated_size(sheet, layout, "parallax") or next(filter(None, said), 1e-3)
    error_size = ("parallax_err" in index and stated_size(sheet, layout, "parallax_err")) or size
    found = set()
    for line, cells in rows:
        cell, beside = value_and_error(cells[index["parallax"]])
        value = optional_number(cell, "the parallax", line)
        error_cell = cells[index["parallax_err"]] if "parallax_err" in index else beside
        error = optional_number(error_cell, "the parallax's error", line) or 0.0
        if value is not None:
            found.add((value * (size * 1000), error * error_size * 1000))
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
