"""The elements as a LaTeX table that needs no package."""

import re

from jaxorbit._fit.result import FitRecord
from jaxorbit._report.numbers import LABELS, Row, fixed, percent, rows
from jaxorbit._report.plain import printable
from jaxorbit._report.tex import escaped

_COLUMNS = {"confidence": "Best fit", "calibrated": "Calibrated", "credible": "Posterior"}


def _math(number: str) -> str:
    if match := re.fullmatch(r"([-+]?[0-9.]+)e([-+][0-9]+)", number):
        return rf"{{{match[1]}\times10^{{{int(match[2])}}}}}"
    return number


def _cell(row: Row, level: str) -> str:
    low, high = row.intervals[level]
    centre = _math(row.show(row.centre))
    if low is None and high is None:
        return f"${centre}$ (unconstrained)"
    if low is None or high is None:
        sign, end = (">", low) if high is None else ("<", high)
        return f"${centre}$ (${sign}{_math(row.show(end or 0.0))}$)"
    places = row.places([low, row.centre])
    if places > row.decimals or not low <= row.centre <= high:  # a difference would hide the smaller end
        return f"${centre}$ (${_math(row.show(low))}$ to ${_math(row.show(high))}$)"
    above, below = (_math(fixed(x, places)) for x in (high - row.centre, row.centre - low))
    return rf"${centre} \pm {above}$" if above == below else f"${centre}^{{+{above}}}_{{-{below}}}$"


def latex_table(fit: FitRecord) -> str:
    """A tabular of the narrowest level, with a column for each kind of interval."""
    level = next(iter(fit.elements["P"].credible))
    columns = {kind: rows(fit, kind) for kind in _COLUMNS if kind == "credible" or fit.dof > 0}
    columns = {kind: found for kind, found in columns.items() if found}
    share = escaped(percent(level))
    kinds = (f"({share} {'credible' if kind == 'credible' else 'confidence'})" for kind in columns)
    body = [
        [LABELS.get(line[0].name) or escaped(line[0].name), *(_cell(row, level) for row in line)]
        for line in zip(*columns.values(), strict=True)
    ]
    head = [["Element", *(_COLUMNS[kind] for kind in columns)], ["", *kinds]]
    top, middle = ([" & ".join(cells) + r" \\" for cells in part] for part in (head, body))
    source = escaped(fit.measurements.source.file or "data")
    lines = [
        f"% {source}: {fit.n_obs} positions, chi2 = {fit.chi2_min:.2f}, {fit.dof} degrees of freedom",
        *(f"% warning: {printable(warning.code)}" for warning in fit.warnings),
        r"{\renewcommand{\arraystretch}{1.3}",
        rf"\begin{{tabular}}{{l{'c' * len(columns)}}}",
        *[r"\hline", *top, r"\hline", *middle, r"\hline"],
        r"\end{tabular}}",
    ]
    return "\n".join(lines) + "\n"
