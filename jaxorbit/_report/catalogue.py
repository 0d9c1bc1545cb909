"""The rows of a survey as lines for a terminal."""

from typing import Any

from jaxorbit._report.plain import printable

_NAME_WIDTH = 19  # the digits of a source_id
# Each column's title, width and form.
_COLUMNS = {
    "n_scans": ("scans", 5, "d"),
    "chi2_single": ("χ² single", 10, ".5g"),
    "chi2_min": ("χ² orbit", 9, ".5g"),
    "false_alarm": ("false alarm", 11, ".2g"),
    "P": ("P (yr)", 10, ".6g"),
    "e": ("e", 6, ".3f"),
    "a0": ("a0 (mas)", 9, ".4g"),
    "i": ("i (deg)", 7, ".1f"),
    "parallax": ("parallax", 9, ".4g"),
}


def _line(name: str, cells: dict[str, str], remark: str = "") -> str:
    aligned = (cells.get(key, "").rjust(width) for key, (_, width, _) in _COLUMNS.items())
    return " ".join((printable(name).ljust(_NAME_WIDTH), *aligned, "", remark)).rstrip()


def _cells(values: dict[str, Any]) -> dict[str, str]:
    return {key: "open" if x is None else format(x, _COLUMNS[key][2]) for key, x in values.items() if key in _COLUMNS}


def heading() -> str:
    return _line("source", {key: title for key, (title, _, _) in _COLUMNS.items()}, "warnings")


def row_text(row: dict[str, Any]) -> str:
    """With the ends of any 1σ confidence intervals below it."""
    if "error" in row:
        return printable(f"{row['source'] or '-':{_NAME_WIDTH}} not fitted: {row['error']}")
    lines = [_line(row["source"], _cells(row), ",".join(warning["code"] for warning in row["warnings"]))]
    ends = {name: x["confidence"]["1"] for name, x in row["elements"].items() if x.get("confidence")}
    for side, label in enumerate(("  1σ from", "  to") if ends else ()):
        lines.append(_line(label, _cells({name: both[side] for name, both in ends.items()})))
    return "\n".join(lines)
