"""A data request from the Washington Double Star Catalog: fixed columns, many pairs, several sections."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

from jaxorbit._data.measurements import Measurements, Source
from jaxorbit._readers.choosing import choose_pair, pair_key
from jaxorbit._readers.coordinates import Coordinates
from jaxorbit._readers.log import Log
from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.positions import geometry, precession
from jaxorbit._readers.positions.assemble import assemble
from jaxorbit._readers.positions.geometry import Position
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.text.cells import optional_number
from jaxorbit._readers.time.systems import YEAR_FORMATS, is_year, to_jyear

_TITLE = re.compile(r"USNO Double Star data(?: for WDS +([0-9]{2})([0-9]{3})([+-])([0-9]{2})([0-9]{2}))?", re.I)
_SECTION = re.compile(r"([A-Z][A-Z -]{3,40}|(?i:measures|orbital elements|notes|references)):")
_COORDINATES = re.compile(
    r"(?<![0-9])([0-9]{2})([0-9]{2})([0-9]{2}\.[0-9 ]{0,2})([+-])([0-9]{2})([0-9]{2})([0-9]{2}\.?[0-9]?)"
)
_SUMMARY = re.compile(r"[A-Za-z].{6,16}?(?:[0-9]{4}| 0|-1) +(?:[0-9]{4}|0|-1) +[0-9]")
_DATE = re.compile(r"\s*([0-9]{4}| )\.")
_LONG_DATE = re.compile(r"\s*[0-9]{4}\.[0-9]{5,}")
_THETA = re.compile(r" *([:A-Za-z]?) *([0-9]{0,3})(?=\.)")
_ALIGNED = re.compile(r".{11}\..{5} .{4}\..{3} .{2}\..{3} .{4}\..{5} .{2}\.")
_ARCSEC = {" ": 1.0, ":": 1.0, "m": 1e-3, "M": 60.0, "D": 3600.0}
_NO_SEPARATION = {
    "<": "a limit, not a position",
    ">": "a limit, not a position",
    "U": "unresolved",
    "E": "only elongated",
    "R": "resolved, but not measured",
} | dict.fromkeys("GOSVX", "a Hipparcos solution without components")
_TECHNIQUES = {
    "A": "adaptive optics",
    "C": "CCD",
    "D": "heliometer",
    "E": "wide-field survey",
    "H": "space",
    "I": "interferometer",
    "J": "visual interferometer",
    "K": "long-baseline interferometer",
    "M": "micrometer",
    "O": "occultation",
    "P": "photographic",
    "S": "speckle",
    "T": "transit circle",
    "V": "visual estimate",
    "X": "spectroscopic",
    "Z": "photometric",
}
_COLUMNS = {
    "epoch": "8-17",
    "theta": "20-26",
    "theta_err": "28-33",
    "rho": "36-44",
    "rho_err": "47-53",
    "group": "112",
}
_POINTS = (11, 22, 29, 38, 47)  # where the date, theta, its error, rho and its error have their decimal points


class _Measure(NamedTuple):
    date: float
    position: Position
    reference: str
    remarks: list[str]


@dataclass
class _Pair:
    coordinates: Coordinates | None
    has_orbit: bool = False
    measures: list[_Measure] = field(default_factory=list)
    faults: list[Problem] = field(default_factory=list)  # they matter only if this pair is chosen


def is_wds(lines: list[str]) -> bool:
    """By its title or its MEASURES heading or, if those were stripped, by the columns of its rows."""
    head = lines[:200]
    if any(line.strip().upper() == "MEASURES:" or _TITLE.match(line.strip()) for line in head):
        return True
    return any(_DATE.match(line) and _ALIGNED.match(row := _realign(line)) and row[102:113].strip() for line in head)


def read_wds(lines: list[str], options: Options, log: Log) -> Measurements:
    refuse_options(options, "a WDS data request", columns=(), unit=("arcsec",), epoch_format=YEAR_FORMATS)
    sections = list(_by_section(lines))
    pairs = _pairs([(n, line) for name, n, line in sections if name == "MEASURES"], _title_coordinates(lines), log)
    counts = {name: len(pair.measures) + len(pair.faults) for name, pair in pairs.items()}
    if not any(counts.values()):
        raise log.nothing_found()
    listed = {pair_key(line[:14]) for name, _, line in sections if name == "ORBITAL ELEMENTS"}
    # A photocentre's orbit may be listed for a pair with too few positions to give one.
    with_orbit = [
        name for name, pair in pairs.items() if (pair.has_orbit or pair_key(name) in listed) and counts[name] > 3
    ]
    chosen = choose_pair({name: count for name, count in counts.items() if count}, options.pair, log, with_orbit)
    pair = pairs.pop(chosen)
    if pair.faults:
        raise pair.faults[0]
    for name, other in pairs.items():
        for line in [m.position.line for m in other.measures] + [fault.line or 0 for fault in other.faults]:
            log.skip(line, f"another pair, {quote(name)}")
    for heading in {name for name, _, _ in sections if "MEASURES" in name} - {"MEASURES"}:
        log.notes.append(f"The section {quote(heading)} was not read.")
    julian = {line[:8].strip() for name, _, line in sections if name == "REFERENCES" and "j" in line[8:13]}
    systems = [options.epoch_format or ("jyear" if m.reference in julian else "byear") for m in pair.measures]
    if not options.epoch_format:
        log.notes.append("Dates were read as Besselian years, except where the reference is marked j (Julian).")
    epochs = [to_jyear(m.date, system) for m, system in zip(pair.measures, systems, strict=True)]
    _note_remarks(pair.measures, log)
    source = Source(
        format="wds",
        columns={role: f"bytes {span}" for role, span in _COLUMNS.items()},
        epoch_format=max(sorted(set(systems)), key=systems.count),
        pair=chosen,
    )
    return assemble(epochs, _precessed(pair, epochs, options, log), source, log)


def _by_section(lines: list[str]) -> Iterator[tuple[str, int, str]]:
    """(section, line number, text) of each line with content. A stripped file starts in MEASURES."""
    headings = [_SECTION.fullmatch(line.strip("# \t")) for line in lines]
    section = "" if any(match and match[1].upper() == "MEASURES" for match in headings) else "MEASURES"
    for n, (line, heading) in enumerate(zip(lines, headings, strict=True), 1):
        if heading:
            section = heading[1].upper()
        elif line.strip("#-= \t"):
            yield section, n, line.expandtabs()


def _title_coordinates(lines: list[str]) -> Coordinates | None:
    titles = {match.groups() for match in map(_TITLE.search, lines) if match and match[1]}
    if len(titles) != 1:
        return None
    hours, tenths, sign, degrees, minutes = titles.pop()
    return _degrees(hours, str(int(tenths) / 10), "0", sign, degrees, minutes, "0")


def _degrees(*fields: str) -> Coordinates | None:
    hours, degrees = (sum(float(x) / 60**k for k, x in enumerate(part)) for part in (fields[:3], fields[4:]))
    return Coordinates(15 * hours, -degrees if fields[3] == "-" else degrees) if hours <= 24 and degrees <= 90 else None


def _pairs(lines: list[tuple[int, str]], coordinates: Coordinates | None, log: Log) -> dict[str, _Pair]:
    pairs: dict[str, _Pair] = {}
    name = ""
    for n, line in lines:
        bare = line.lstrip("# ")
        if _SUMMARY.match(bare) or (line[0].isalpha() and _COORDINATES.search(line, 90)):
            name = " ".join(bare[:12].split())
            pairs.setdefault(name, _summary(bare, coordinates))
        elif line.lstrip().startswith("#"):
            if _DATE.match(bare):
                log.skip(n, "commented out")
        elif not re.match(r"[0-9.]", bare) and not _ALIGNED.match(line):
            if len(re.findall(r"(?<![A-Za-z])\.", bare)) >= 3 or _COORDINATES.search(bare):
                raise Problem(f"{quote(bare)} is neither a summary line nor a measure; restore or remove it", n)
            log.notes.append(f"Line {n}, {quote(bare.strip(), 40)}, is not a measure.")
        else:
            pair = pairs.setdefault(name, _Pair(coordinates))
            try:
                measure = _measure(line, n)
            except Problem as fault:
                pair.faults.append(fault)
                continue
            if isinstance(measure, str):
                log.skip(n, measure)
            else:
                pair.measures.append(measure)
    return pairs


def _summary(line: str, coordinates: Coordinates | None) -> _Pair:
    match = _COORDINATES.search(line)
    if match is None:
        return _Pair(coordinates)
    flags = line[match.start() - 5 : match.start()]
    fields = (part.replace(" ", "") for part in match.groups())
    return _Pair(_degrees(*fields) or coordinates, has_orbit="O" in flags or "C" in flags)


def _realign(line: str) -> str:
    """The row with its date back in column 8, in case an editor has moved the whole of it."""
    # A long date either overwrites the blanks that follow it or pushes the rest along, so theta's point is the guide.
    if (date := _LONG_DATE.match(line)) and (theta := _THETA.match(line, date.end())):
        line = f"{date[0].lstrip()[:10]} {theta[1] or ' '}{theta[2]:>3}{line[theta.end() :]}"
    return (" " * 7 + line.lstrip() if re.match(r"\s*[0-9]{4}\.", line) else line).ljust(117)


def _measure(line: str, n: int) -> _Measure | str:
    """The measure on a line, or the reason that it holds none.

    Slices count from 0, and so start one before the bytes of USNO's key, which are in `_COLUMNS`.
    """
    row = _realign(line)
    fields = {
        "date": match[0] if (match := _LONG_DATE.match(line)) else row[7:17],
        "theta": row[19:26],
        "theta_err": row[27:33],
        "rho": row[35:44],
        "rho_err": row[46:53],
    }
    theta_flag, rho_flag, error_flag, codes = row[18], row[34], row[45], row[114:116].upper()
    misplaced = any(text.strip() and row[point] != "." for text, point in zip(fields.values(), _POINTS, strict=True))
    if misplaced or (row[17] + row[33] + row[44]).strip() or row[113] != " " or row[110] != " ":
        raise Problem(f"{quote(line.strip())} is not in the columns of a WDS measure; restore its spacing", n)
    if rho_flag.isdigit():  # a long number spills into its flag's column
        fields["rho"], rho_flag = row[34:44], " "
    if error_flag.isdigit():
        fields["rho_err"] = row[45:53]
    limited = bool(re.search("[<>]", row[26:33] + row[45:53]))
    for name in ("theta_err", "rho_err"):
        fields[name] = fields[name].lstrip("<> ")
    date, theta, theta_err, rho, rho_err = (optional_number(text.strip(), name, n) for name, text in fields.items())
    if "X" in codes:
        return "code X: wrong or superseded"
    if rho_flag in _NO_SEPARATION:
        return _NO_SEPARATION[rho_flag]
    if theta is None or not rho:
        return "no position" if theta is None and not rho else "only one coordinate"
    if theta_flag == "V":
        return "a separation along one direction only"
    if theta_flag == "L" or "L" in codes:
        return "an angle from a compass direction, good to 45°"
    if date is None:
        return "no epoch"
    if rho_flag not in _ARCSEC or theta_flag not in " :Qq":
        flag = theta_flag if rho_flag in _ARCSEC else rho_flag
        return f"an unknown flag, {quote(flag)}"
    if not is_year(date):
        raise Problem(f"the date {date} is not a plausible year; correct it or remove the row", n)
    if min(theta_err or 0, rho_err or 0) < 0:
        raise Problem(f"{quote(row[7:53])} has a negative error; correct it, or write '.' if it is unknown", n)
    scale, cov = _ARCSEC[rho_flag], None
    if theta_err and rho_err and not limited:
        cov = geometry.polar_cov(theta, rho * scale, theta_err, rho_err * scale)
    remarks = {
        "are marked uncertain (:) were kept": ":" in (theta_flag, rho_flag),
        "are of doubtful identity (code I) were kept": "I" in codes,
        "the catalogue has turned by 180° (q) were left so": theta_flag in "Qq",
        "give only the year were put at its start": not row[12:17].strip(),
        "have one error missing, zero or a limit count as having none": not cov and bool(theta_err or rho_err),
    }
    group = _TECHNIQUES.get(row[111].upper(), row[111].strip())
    position = Position(n, *geometry.offsets(theta, rho * scale, n), cov, group)
    return _Measure(date, position, row[102:110].strip(), [remark for remark, holds in remarks.items() if holds])


def _note_remarks(measures: list[_Measure], log: Log) -> None:
    lines: dict[str, list[str]] = {}
    for measure in measures:
        for remark in measure.remarks:
            lines.setdefault(remark, []).append(str(measure.position.line))
    for remark, numbers in lines.items():
        shown = ", ".join(numbers[:8]) + (f" and {len(numbers) - 8} more" if len(numbers) > 8 else "")
        log.notes.append(f"Measures that {remark}: line {shown}.")


def _precessed(pair: _Pair, epochs: list[float], options: Options, log: Log) -> list[Position]:
    """Turned once: at the request's own coordinates or, if it has lost them, at those given."""
    positions = [measure.position for measure in pair.measures]
    if options.precess == "none":
        log.notes.append("Position angles were not precessed, as asked.")
        return positions
    if pair.coordinates and options.place:
        log.notes.append("--precess was not needed: a WDS request is precessed once, at its own coordinates.")
    if place := pair.coordinates or options.place:
        return precession.to_j2000(positions, epochs, place, log.notes)
    log.notes.append(
        "Position angles were not precessed: the title and the pair's summary line are missing. "
        "--precess RA,DEC does it."
    )
    return positions
