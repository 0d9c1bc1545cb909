"""Excel workbooks, which openpyxl opens. A sheet becomes lines of tab-separated text, one for each of its rows."""

import datetime
import io
import zipfile
from typing import Any

from jaxorbit._readers.choosing import choose_table
from jaxorbit._readers.formats.libraries import likeness_to_measures, opening
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import Options
from jaxorbit._readers.problem import Problem, listing, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.delimited import parse_sheet
from jaxorbit._readers.text.files import MAX_BYTES, MAX_COLUMNS, MAX_ROWS, ZIP, check_rows, plain
from jaxorbit._readers.text.splitting import is_data

_HEAD = 50  # rows in which to look for a sheet's header


def is_xlsx(data: bytes) -> bool:
    return data.startswith(ZIP) and b"xl/workbook.xml" in data


def xlsx_sheet(data: bytes, options: Options, log: Log) -> Sheet:
    """The sheet of measures. If there are several, each is a pair."""
    with opening("xlsx", "openpyxl"):
        grids = _grids(data)
    counts = {title: sum(map(is_data, grid)) for title, grid in grids.items()}
    if not any(counts.values()):
        counts = {title: sum(is_data(cells, 2) for cells in grid) for title, grid in grids.items()}
    scores = {title: max(map(likeness_to_measures, grids[title][:_HEAD])) for title in grids if counts[title]}
    titles = [title for title, score in scores.items() if score[0] and score == max(scores.values())] or list(scores)
    if not titles:
        raise Problem(f"none of the sheets {listing(list(grids))} holds rows of numbers; give a table of measures")
    title = choose_table({title: counts[title] for title in titles}, options.pair, log)
    if len(grids) > 1:
        log.notes.append(f"Of the workbook's {len(grids)} sheets, only {quote(title)} was read.")
    return parse_sheet(["\t".join(cells) for cells in grids[title]], log, options.columns, delimiter="\t")


def _grids(data: bytes) -> dict[str, list[list[str]]]:
    import openpyxl

    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # zipfile never gives more than the size that an entry declares. Pictures are not unpacked.
        size = sum(entry.file_size for entry in archive.infolist() if not entry.filename.startswith("xl/media/"))
        if size > MAX_BYTES or any(entry.file_size > MAX_BYTES for entry in archive.infolist()):
            raise Problem(f"unpacked, the workbook is over the limit of {MAX_BYTES // 10**6} MB; save one sheet as CSV")
    values, formulas = (
        openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=stored, keep_links=False)
        for stored in (True, False)
    )
    shown = [sheet for sheet in values.worksheets if sheet.sheet_state == "visible"]
    return {sheet.title: _grid(sheet, formulas[sheet.title]) for sheet in shown}


def _grid(values: Any, formulas: Any) -> list[list[str]]:
    grid: list[list[str]] = []
    for sheet in (values, formulas):
        sheet.reset_dimensions()  # some programs declare a wrong extent
    for n, (stored, written) in enumerate(zip(values.iter_rows(), formulas.iter_rows(), strict=True), 1):
        cells = [_text(*both) for both in zip(stored[:MAX_COLUMNS], written, strict=False)]
        if any(cells):
            check_rows(n)
            grid += [[] for _ in range(n - 1 - len(grid))] + [cells]
        elif n > MAX_ROWS:
            break  # rows that are only formatted may run to the end of the sheet
    width = max(map(len, grid), default=0)
    margin = min((next(k for k, cell in enumerate(cells) if cell) for cells in grid if cells), default=0)
    return [(cells + [""] * width)[margin:width] for cells in grid]


def _text(stored: Any, written: Any) -> str:
    value = stored.value
    if value is None and written.data_type == "f" and stored.data_type != "str":  # "str" is a stored empty text
        value = written.value if isinstance(written.value, str) else "=ARRAY"
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()  # so that a column of clock times can be joined to it
    text = "" if value is None else " ".join(plain(str(value)).split())
    return text.replace('"', "″") if text.startswith('"') and len(text) > 1 else text
