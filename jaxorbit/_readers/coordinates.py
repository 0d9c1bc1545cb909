"""The place of a pair on the sky, as the user gives it."""

import re
from typing import Any, NamedTuple

from jaxorbit._readers.problem import Problem, quote

_DECIMAL = re.compile(r"([+-]?[0-9]{1,3}(?:\.[0-9]*)?(?:e-[0-9]{1,3})?) ?(?:d|deg|°)?")
_SEXAGESIMAL = re.compile(
    r"(?P<sign>[+-]?)(?P<whole>[0-9]{1,3})(?P<mark>[:hd° ]) ?(?P<minutes>[0-9]{1,2}(?:\.[0-9]*)?)"
    r"(?:[:m'′ ] ?(?P<seconds>[0-9]{1,2}(?:\.[0-9]*)?)[s\"″]?|[m'′])?"
)


class Coordinates(NamedTuple):
    """Degrees, J2000."""

    ra: float
    dec: float

    def __str__(self) -> str:
        return f"{self.ra:g},{self.dec:g}"


def parse_coordinates(given: Any) -> Coordinates:
    """From "RA,DEC", a pair of numbers, texts or Quantities, or a SkyCoord."""
    try:
        if hasattr(given, "icrs"):
            given = given.icrs.ra, given.icrs.dec
        ra, dec = _halves(given) if isinstance(given, str) else given
        place = Coordinates(_degrees(ra, hours=True), _degrees(dec, hours=False))
        if 0 <= place.ra <= 360 and abs(place.dec) < 90:  # at a pole, north has no direction
            return place
    except (TypeError, ValueError):
        pass
    raise Problem(
        f"--precess {quote(given)} is not a place on the sky; give RA and Dec in degrees, as in "
        "--precess 187.5,-45.25, or in hours and degrees, as in --precess 12:30:00,-45:15:00"
    )


def _halves(text: str) -> list[str]:
    text = text.replace("−", "-").strip()
    if "," in text:
        return text.split(",")
    return text.split() if len(text.split()) == 2 else re.split(r"(?=[+-])", text)


def _degrees(value: Any, hours: bool) -> float:
    if hasattr(value, "to_value"):
        value = value.to_value("deg")
    if not isinstance(value, str):
        if getattr(value, "ndim", 0):
            raise ValueError("several places")
        return float(value)
    text = " ".join(value.replace("−", "-").lower().split())
    if match := _DECIMAL.fullmatch(text):
        return float(match[1])
    match = _SEXAGESIMAL.fullmatch(text)
    if match is None or (match["mark"] == "h" and not hours):
        raise ValueError("not an angle")
    minutes, seconds = float(match["minutes"]), float(match["seconds"] or 0)
    if max(minutes, seconds) >= 60:
        raise ValueError("not sexagesimal")
    size = (int(match["whole"]) + minutes / 60 + seconds / 3600) * (15 if hours and match["mark"] not in "d°" else 1)
    return -size if match["sign"] == "-" else size
