"""Numbers that stand in a table for a velocity that was not measured, as where two stars' lines blend."""

import re
from collections import Counter
from collections.abc import Sequence

from jaxorbit._readers.text.cells import to_float

_NINES = re.compile(r"-?(?:9{3,}(?:[.,]9*0*)?|99[.,]9+0*|9{3,}[.,]?0*[eE]\+?[0-9]+)|-99(?:[.,]0*)?")
_MANY_ZEROS = 3  # in a double-lined table with no errors to tell by


def is_nines(cell: str) -> bool:
    return bool(_NINES.fullmatch(cell))


def missing_marks(values: Sequence[str], errors: Sequence[str], is_double_lined: bool) -> list[bool]:
    """For each of one star's cells, whether it is such a mark. A real velocity may be 0 or 999 too."""
    numbers = [to_float(cell) for cell in values]
    has_error = [(to_float(cell) or 0) > 0 and not is_nines(cell) for cell in errors]
    plain = [x for x, cell in zip(numbers, values, strict=True) if x and not is_nines(cell)]
    low, high = min(plain, default=0), max(plain, default=0)
    commonest = max(Counter(plain).values(), default=0)
    zeros_stand_out = is_double_lined and numbers.count(0) >= max(_MANY_ZEROS, 2 * commonest + 1)
    others_have_errors = any(has_error)

    def is_mark(cell: str, value: float | None, is_measured: bool) -> bool:
        lacks_its_error = others_have_errors and not is_measured
        if value == 0:
            return lacks_its_error or zeros_stand_out
        if value is None or not is_nines(cell):
            return False
        return lacks_its_error or not 2 * low - high <= value <= 2 * high - low  # or it is among the others

    return list(map(is_mark, values, numbers, has_error))
