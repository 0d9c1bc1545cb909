"""FITS tables. astropy's own reading of times is not used: it takes any column named TIME for days since 1858."""

import io
from typing import Any

from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.formats.libraries import best_table, opening
from jaxorbit._readers.formats.memory import is_telling, to_sheet
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.files import check_rows

_LINEAR = {"TCRVL": 0, "TCRPX": 0, "TCDLT": 1}  # the keywords that rescale a column, and their values if they do not


def is_fits(data: bytes) -> bool:
    return data.startswith(b"SIMPLE  =")


def fits_sheet(data: bytes, pair: str | None, log: Log) -> Sheet:
    from astropy.io import fits
    from astropy.table import Table

    with opening("fits"), fits.open(io.BytesIO(data)) as file:
        hdus = [hdu for hdu in file if type(hdu) in (fits.BinTableHDU, fits.TableHDU)]
        hdu = hdus[best_table([(_title(hdu), hdu.columns.names) for hdu in hdus], "fits", pair, log)]
        check_rows(hdu.header["NAXIS2"])
        table = Table.read(hdu, unit_parse_strict="silent")
        table.meta = {}
        for name in table.colnames:
            column = table[name]
            if parse_name(name).role == "epoch" and getattr(column, "shape", ())[1:] == (2,):
                table[name] = column.data.sum(axis=1)  # a time may be kept as two doubles
                table[name].unit = column.unit
        sheet = to_sheet(table)
        _describe(sheet, hdu.header, hdu.columns.names)
        sheet.comments = telling_cards(file[0].header, hdu.header)
        return sheet


def _title(hdu: Any) -> str:
    return " ".join(dict.fromkeys(str(hdu.header.get(key, "")) for key in ("OBJECT", "EXTNAME")))


def _describe(sheet: Sheet, header: Any, names: list[str]) -> None:
    for n, name in enumerate(names, 1):
        if name not in sheet.names:
            continue
        k = sheet.names.index(name)
        sheet.units[k] = sheet.units[k] or str(header.get(f"TCUNI{n}", ""))
        remarks = [sheet.descriptions.get(k), header.get(f"TCOMM{n}"), header.comments[f"TTYPE{n}"]]
        remarks += [header.comments[f"TUNIT{n}"]] if f"TUNIT{n}" in header else []
        sheet.descriptions[k] = "; ".join(str(remark) for remark in remarks if remark)
        for key, plain in _LINEAR.items():
            if parse_name(name).role and header.get(f"{key}{n}", plain) != plain:
                raise Problem(f"{key}{n} rescales {quote(name)}, which is not supported; apply it to the column")


def telling_cards(*headers: Any) -> list[str]:
    """The cards that may bear on the measures, as comments. A later header's take the place of an earlier one's."""
    cards, prose = {}, []
    for header in headers:
        for card in header.cards:
            if card.keyword == "COMMENT":
                prose.append(str(card.value))
            elif is_telling(card.keyword):
                cards[card.keyword] = f"{card.keyword} = {card.value} / {card.comment}".removesuffix(" / ")
    # astropy keeps a table's own description in comments between these marks.
    marks = [k for k, line in enumerate(prose) if "ASTROPY-SERIALIZED-COLUMNS" in line]
    return [*cards.values(), *(prose[: marks[0]] + prose[marks[-1] + 1 :] if marks else prose)]
