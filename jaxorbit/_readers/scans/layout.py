"""The role and the unit of each column of a table of scans."""

import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.problem import Problem, listing, quote

# Each role's names, in lower case and with letters and digits only. Of several in one table, the first here is taken.
_NAMES = {
    "source_id": "sourceid gaiasourceid gaiaid source designation object objectid target name star starid id",
    "transit": "transit transitid",
    "epoch": "relativetimeyear relativetimeday epoch obstimetcb obstime bjd jd mjd time date",
    "correction": "obstimebarycorr",
    "abscissa": "abscissa centroidposal",
    "abscissa_err": "abscissaerr abscissaerror centroidposerroral",
    "scan_angle": "scanangle scanposangle",
    "parallax_factor": "parallaxfactor parallaxfactoral",
    "outlier": "outlier outlierflag",
    "used": "used usedbyagisal",
}
_ROLE = {name: role for role, names in _NAMES.items() for name in names.split()}
NEEDED = ("epoch", "abscissa", "abscissa_err", "scan_angle", "parallax_factor")
LABELS = ("source_id", "transit")  # kept as text: they have more digits than a float
FLAGS = ("outlier", "used")

MAS = {"mas": 1.0, "uas": 1e-3, "arcsec": 1e3}
DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
DAYS = {"ns": 1 / 86_400e9, "s": 1 / 86_400, "d": 1.0}
_SPELLINGS = {
    **dict.fromkeys(("µas", "μas", "muas", "uarcsec", "microarcsec"), "uas"),
    **dict.fromkeys(("marcsec", "milliarcsec"), "mas"),
    **dict.fromkeys(("degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("radian", "radians"), "rad"),
    **dict.fromkeys(("day", "days"), "d"),
    **dict.fromkeys(("year", "years", "a", "jyear"), "yr"),
}
_UNITS = {"abscissa": MAS, "abscissa_err": MAS, "scan_angle": DEGREES, "correction": DAYS}
_WITH_UNIT = re.compile(r"(.*?)\s*(?:[(\[](.*)[)\]]|[_ ](mas|uas|arcsec|deg|rad|yr|jd|mjd))", re.IGNORECASE)
# Whatever else it is, a file of scans has this in its first lines.
MARK = re.compile(rb"abscissa|centroid.?pos.?al", re.IGNORECASE)


class Column(NamedTuple):
    position: int
    name: str  # as the source has it
    key: str
    unit: str  # "" if none is stated


Layout = dict[str, Column]  # by role


def _unit(text: str) -> str:
    text = text.strip("()[] ").lower()
    return _SPELLINGS.get(text, text)


def _parsed(name: str) -> tuple[str, str]:
    """Its key and its unit."""
    match = _WITH_UNIT.fullmatch(name := name.strip()[:200])
    stem, unit = (match[1], match[2] or match[3] or "") if match else (name, "")
    return re.sub(r"[^a-z0-9]", "", stem.lower()), _unit(unit)


def is_unit(cell: str) -> bool:
    return _unit(cell) in (*MAS, *DEGREES, *DAYS, "yr", "jd", "mjd")


def names_scans(names: Sequence[str] | None) -> bool:
    roles = {_ROLE.get(_parsed(name)[0]) for name in names or ()}
    return "abscissa" in roles and bool(roles & {"scan_angle", "parallax_factor"})


def _columns(names: Sequence[str], units: Sequence[str], typed: Sequence[str] | None) -> list[Column]:
    columns = [Column(k, name, *_parsed(name)) for k, name in enumerate(names)]
    columns = [column._replace(unit=_unit(unit) or column.unit) for column, unit in zip(columns, units, strict=True)]
    if typed is None:
        return columns
    if len(typed) != len(names):
        raise Problem(f"--columns names {len(typed)} columns, and the table has {len(names)}; write - to skip one")
    roles = [_ROLE.get(_parsed(name)[0]) for name in typed]
    for name, role in zip(typed, roles, strict=True):
        if name != "-" and (role is None or roles.count(role) > 1):
            raise Problem(
                f"--columns has {quote(name)}; for scans, give each of {', '.join(_NAMES)} once at most, or -"
            )

    def as_typed(own: Column, name: str) -> Column:
        """A bare role takes nothing from what the header says."""
        key, unit = _parsed(name)
        return Column(
            own.position, own.name or name, own.key if key == "epoch" == _ROLE.get(own.key) else key, unit or own.unit
        )

    return list(map(as_typed, columns, typed))


def find_layout(names: Sequence[str], units: Sequence[str], options: Options) -> Layout:
    refuse_options(options, "scans", unit=("mas", "arcsec"), precess=("none",))
    layout: Layout = {}
    columns = _columns(names, units, options.columns)
    for key, role in _ROLE.items():
        same = [column for column in columns if column.key == key]
        # ESA's CSV names its flag twice, and the first is the one along the scan.
        if len(same) > 1 and role != "used":
            raise Problem(f"{len(same)} columns are called {quote(same[0].name)}; choose one with --columns")
        if same:
            layout.setdefault(role, same[0])
    if missing := [role for role in NEEDED if role not in layout]:
        raise Problem(f"scans need a column for {listing(missing)}; name it so, or give the roles with --columns")
    if layout["epoch"].key.startswith("relativetime"):  # it is barycentric already
        layout.pop("correction", None)
    for role, column in layout.items():
        if role in _UNITS and column.unit and column.unit not in _UNITS[role]:
            choices = " or ".join(_UNITS[role])
            raise Problem(f"{quote(column.name)} is in {quote(column.unit)}; convert it to {choices}")
    stated = layout["abscissa"].unit
    if options.unit and stated and stated != options.unit:
        raise Problem(f"--unit {options.unit} contradicts the file, which says {stated}; leave it out")
    length = stated or options.unit or "mas"
    return layout | {role: layout[role]._replace(unit=layout[role].unit or length) for role in NEEDED[1:3]}
