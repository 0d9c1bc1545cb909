"""The input of Tokovinin's ORBIT: starting elements, velocities, and positions tagged I1."""

import re
from itertools import takewhile

from jaxorbit._data.measurements import Measurements, Source
from jaxorbit._readers.options import Options, refuse_options
from jaxorbit._readers.positions import geometry, parallax, precession
from jaxorbit._readers.positions.assemble import Log, assemble, pair_key
from jaxorbit._readers.positions.geometry import Position
from jaxorbit._readers.problem import Problem, quote
from jaxorbit._readers.text.cells import check_decimal_marks, is_missing, is_number, number, optional_number
from jaxorbit._readers.time.epochs import YEAR_FORMATS, is_year, to_jyear

_TAG = re.compile(r"(?<![A-Za-z])(I1|I2|Va|Vb|Vc)(?![A-Za-z0-9])", re.IGNORECASE)
_ELEMENT = re.compile(r"\s*\*?\s*(?:[PTeaWwi]|K1|K2|V0)\s+[-+.0-9]+(?:\s|$)", re.IGNORECASE)
_FIELD = re.compile(r"\s*(Object|R\.?A\.?|Dec|Par(?:allax)?)\s*:\s*(.*)", re.IGNORECASE)
_COLUMNS = ("epoch", "theta", "rho", "error")


def is_inp(lines: list[str]) -> bool:
    """By rows of four numbers and the tag I1, or by its starting elements."""
    fields = sum(bool(_ELEMENT.match(line) or _FIELD.match(line)) for line in lines[:100])
    tagged = [words for line in lines if "I1" in line.upper() and (words := line.upper().split())]
    if fields >= 7 or (fields and tagged):
        return any(_TAG.search(line) for line in lines)
    start = next((line.split() for line in lines if line.strip() and line.lstrip()[0] not in "#Cc"), [""])
    return is_number(start[0]) and any(words[4:5] == ["I1"] for words in tagged)


def read_inp(lines: list[str], options: Options, log: Log) -> Measurements:
    refuse_options(options, "an ORBIT file", columns=(), unit=("arcsec",), epoch_format=(*YEAR_FORMATS, "rjd", "mjd"))
    fields: dict[str, str] = {}
    rows: list[tuple[int, list[str]]] = []
    for n, whole in enumerate(lines, 1):
        line = whole.split("#")[0].strip()
        tag = _TAG.search(line or whole)
        if not line or line[0] in "Cc":
            if tag and re.match(r"[\sCc#]*[0-9]", whole):
                log.skip(n, "commented out")
        elif match := _FIELD.match(line):
            key = match[1].lower()[:3]
            if key == "obj" and fields.get(key, match[2]) != match[2]:
                raise Problem(f"{quote(match[2])} is a second object; keep each in a file of its own", n)
            fields[key] = match[2]
        elif tag and tag[1].upper() == "I1":
            rows.append((n, _numbers(line[: tag.start()] or line[tag.end() :], n)))
        elif tag:
            log.skip(n, "a position of another pair (I2)" if tag[1].upper() == "I2" else "a radial velocity")
        elif not _ELEMENT.match(line):
            log.skip(n, "no tag (I1, Va or Vb)")
    name = " ".join(fields.get("obj", "").split())
    if options.pair is not None and pair_key(options.pair) != pair_key(name):
        raise Problem(f"--pair {options.pair} does not apply: this ORBIT file holds only {quote(name)}; leave it out")
    if not rows:
        raise log.no_positions()
    check_decimal_marks(((n, cell) for n, cells in rows for cell in cells), log.notes)
    epochs, systems = zip(*(_epoch(cells[0], n, options.epoch_format) for n, cells in rows), strict=True)
    if options.epoch_format not in (None, *systems):
        raise Problem(f"--epoch-format {options.epoch_format} fits none of the epochs; leave it out")
    log.notes.append("Each position's one error is the radius of a circle. In ORBIT files it is often only a weight.")
    positions = [_position(cells, n) for n, cells in rows]
    if options.precess:
        positions = precession.to_j2000(positions, epochs, options.precess, log.notes)
    else:
        log.notes.append(
            "Position angles were not precessed, as ORBIT files state no equinox; --precess RA,DEC does it."
        )
    # ORBIT files put the error after the parallax with nothing between.
    statement = re.sub(r"(?<=[0-9])\s+(?=[0-9.])", " ± ", fields.get("par", ""), count=1)
    plx = parallax.from_comments([f"parallax {statement}"], log.notes)
    source = Source(
        format="inp",
        columns={role: f"column {k}" for k, role in enumerate(_COLUMNS, 1)},
        epoch_format=" and ".join(sorted(set(systems))),
        pair=name,
    )
    return assemble(epochs, positions, source, log, plx)


def _numbers(line: str, n: int) -> list[str]:
    """The epoch, θ, ρ and error that lead a line. An error that is absent is ""."""
    words = line.split()
    cells = list(takewhile(lambda word: is_number(word) or is_missing(word), words))
    if len(cells) < 3 or len(cells) < min(4, len(words)):
        raise Problem(f"{quote(line)} does not start with epoch, theta, rho and error; correct it", n)
    return [*cells, ""][:4]


def _epoch(cell: str, n: int, option: str | None) -> tuple[float, str]:
    value = number(cell, "the epoch", n)
    if value < 3000:
        system = option if option in YEAR_FORMATS else "byear"
    elif value > 2_000_000:
        system = "jd"
    else:
        system = "mjd" if option == "mjd" else "rjd"
    if not is_year(value if value < 3000 else to_jyear(value, system)):
        raise Problem(f"the epoch {quote(cell)} is neither a year nor JD - 2400000; correct it", n)
    return to_jyear(value, system), system


def _position(cells: list[str], n: int) -> Position:
    north, east = geometry.offsets(number(cells[1], "theta", n), number(cells[2], "rho", n), n)
    error = optional_number(cells[3], "the error", n)
    if error is not None and error < 0:
        raise Problem(f"the error is {quote(cells[3])}; it must be above zero, or 0 if unknown", n)
    return Position(n, north, east, geometry.cartesian_cov(error, error) if error else None)
