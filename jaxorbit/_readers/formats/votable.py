"""VOTables."""

import io
import re
from collections.abc import Iterator
from typing import Any

from jaxorbit._readers.columns.kinds import role_in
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
    for k, words in enumerate(system_words(systems, [(field.name, field.ref) for field in fields], log.notes)):
        sheet.descriptions[k] = "; ".join(filter(None, [words, sheet.descriptions.get(k)]))


def system_words(systems: list[dict[str, str]], fields: list[tuple[str, str]], notes: list[str]) -> Iterator[str]:
    """What the TIMESYS or COOSYS of each field says of it. `fields` are their names and what they refer to."""
    by_id = {system.get("ID"): system for system in systems if "ID" in system}
    clocks = [system for system in systems if system["tag"] == "TIMESYS"]
    is_spare = len(clocks) == 1 and not any(ref and ref == clocks[0].get("ID") for _, ref in fields)
    for name, ref in fields:
        system = by_id.get(ref) or (clocks[0] if is_spare and role_in(name) == "epoch" else {})
        if system.get("tag") == "TIMESYS":
            time_scale(system.get("timescale", ""), notes)
        if origin := system.get("timeorigin"):
            yield f"since JD {_ORIGINS.get(origin, origin)}"
        else:
            yield f"equinox {system['equinox']}" if "equinox" in system else ""
