"""The tables of a coverage experiment, laid out as the paper's Tables 1 to 3."""

import math

from jaxorbit._experiments.summary import Coverage, Table

_TITLES = {
    "approximate": "approximate confidence intervals (the paper's Table 1, experiment I)",
    "accurate": "accurate confidence intervals (the paper's Table 1, experiment II)",
    "credible": "credible intervals (the paper's Table 2, experiment III)",
}


def _fractions(method: str, coverage: Table, errors: Table, result: Coverage) -> list[str]:
    title = (
        _TITLES[method]
        if method == result.method and method in _TITLES and "P" not in coverage
        else f"{method} intervals"
    )
    rows = {"nominal": [(f, math.sqrt(f * (1 - f) / result.trials)) for f in result.nominal.values()]}
    rows |= {name: [(coverage[name][level], errors[name][level]) for level in result.nominal] for name in coverage}
    width = max(10, *map(len, rows))
    return [
        f"Coverage of {title}",
        f"  {'':{width}}" + "".join(f"{level + ' sigma':>18}" for level in result.nominal),
        *(
            f"  {name:{width}}" + "".join(f"{f'{f:.3f} +- {e:.3f}':>18}" for f, e in cells)
            for name, cells in rows.items()
        ),
        "",
    ]


def coverage_text(result: Coverage) -> str:
    lines = [f"{result.trials:,} trials, {result.failed:,} failed, seed {result.seed}", ""]
    lines += _fractions(result.method, result.coverage, result.errors, result)
    for method, tables in result.others.items():
        lines += _fractions(method, tables["coverage"], tables["errors"], result)
    estimate = "posterior mean" if result.method == "credible" and "log_P" in result.residuals else "best value"
    lines += [f"Residuals, {estimate} less truth (as the paper's Table 3; angles in degrees)"]
    width = max(10, *map(len, result.residuals))
    lines += [f"  {'':{width}}{'mean':>18}{'std':>18}"]
    for name, row in result.residuals.items():
        lines.append(f"  {name:{width}}" + "".join(f"{'-' if x is None else f'{x:.3g}':>18}" for x in row.values()))
    return "\n".join(lines)
