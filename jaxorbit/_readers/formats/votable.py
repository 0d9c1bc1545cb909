"""VOTables."""

import io
import re
from typing import Any

from jaxorbit._readers.columns.names import parse_name
from jaxorbit._readers.formats.libraries import best_table, opening
from jaxorbit._readers.formats.memory import is_telling, to_sheet
from jaxorbit._readers.log import Log
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.sheet import Sheet
from jaxorbit._readers.text.files import check_rows
from jaxorbit._readers.time.keywords import time_scale
from jaxorbit._readers.time.systems import ZERO

# A VOTable may point at data elsewhere, or ask for arrays of any size.
_UNSAFE_XML = re.compile(rb"<!ENTITY|<(?:\w+:)?STREAM\b[^>]*\bhref|arraysize\s*=\s*[\"'][^\"']*(?:[0-9]{5}|x.*?x)")
_SYSTEM = re.compile(r"<(?:\w+:)?(TIMESYS|COOSYS)\b([^>]*)>")
_ATTRIBUTE = re.compile(r"(\w+)\s*=\s*[\"']([^\"']*)")
_ORIGINS = {"MJD-origin": f"{-ZERO['jd']}", "JD-origin": "0"}


def is_votable(data: bytes) -> bool:
    return bool(re.search(rb"<(?:\w+:)?VOTABLE\b", data[:4000].replace(b"\0", b"")))


def votable_sheet(data: bytes, pair: str | None, log: Log) -> Sheet:
    from astropy.io import votable

    flat = data.replace(b"\0", b"")
    if match := _UNSAFE_XML.search(flat):
        raise Problem(f"{quote(match[0].decode('latin-1'))} is not supported; export a VOTable with its rows inside")
    for declared in re.findall(rb"nrows\s*=\s*[\"']\s*([0-9]{1,30})", flat):
        check_rows(int(declared))
    check_rows(flat.count(b"<TR>"))
    with opening("votable"):
        file = votable.parse(io.BytesIO(data), verify="ignore")
        tables = list(file.iter_tables())
        heads = [(table.name or "", [field.name for field in table.fields]) for table in tables]
        element = tables[best_table(heads, "votable", pair, log)]
        sheet = to_sheet(element.to_table(use_names_over_ids=True))
    # A resource that holds only other tables speaks of those.
    resources = [r for r in file.resources if not (held := list(r.iter_tables())) or any(t is element for t in held)]
    params = [*file.params, *(param for resource in resources for param in resource.params), *element.params]
    cards = {
        p.name: f"{p.name} = {p.value} {p.unit or ''} / {p.description or ''}" for p in params if is_telling(p.name)
    }
    sheet.comments = [*cards.values(), *(element.description or "").splitlines()]
    _describe_systems(sheet, element.fields, flat.decode("latin-1"), log)
    return sheet


def _describe_systems(sheet: Sheet, fields: list[Any], xml: str, log: Log) -> None:
    """Put each field's origin of time or equinox in its description. astropy drops them from older VOTables."""
    systems = [{"tag": tag, **dict(_ATTRIBUTE.findall(text))} for tag, text in _SYSTEM.findall(xml)]
    by_id = {system.get("ID"): system for system in systems if "ID" in system}
    clocks = [system for system in systems if system["tag"] == "TIMESYS"]
    is_spare = len(clocks) == 1 and not any(field.ref and field.ref == clocks[0].get("ID") for field in fields)
    for k, field in enumerate(fields):
        system = by_id.get(field.ref) or {}
        if not system and is_spare and parse_name(field.name).role == "epoch":
            system = clocks[0]
        words = []
        if system.get("tag") == "TIMESYS":
            time_scale(system.get("timescale", ""), log.notes)
            if origin := system.get("timeorigin"):
                words.append(f"since JD {_ORIGINS.get(origin, origin)}")
        elif "equinox" in system:
            words.append(f"equinox {system['equinox']}")
        sheet.descriptions[k] = "; ".join(filter(None, [*words, sheet.descriptions.get(k)]))
