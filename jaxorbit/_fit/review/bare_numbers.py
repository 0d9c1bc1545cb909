"""A bare number is in years or km/s. If it fits badly, the user may have meant days or m/s."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from jaxorbit._errors import InputError
from jaxorbit._fit.review.common import Warnings
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.units import unit_of

# For each unit of a bare number, the one that may have been meant and its size.
_MEANT = {"yr": ("d", 1 / 365.25), "km/s": ("m/s", 1e-3), "km/s/yr": ("m/s/yr", 1e-3)}
_WORDS = {"yr": "years"}
_MENDS, _LEAST_FALL = 0.5, 25.0  # the other unit leaves less than this share of χ², and lowers it by this much


def _in_other_units(settings: Settings, names: list[str]) -> Settings:
    known = dict(settings.known)
    for name in known.keys() & names:
        size = _MEANT[unit_of(name)][1]
        known[name] = known[name][0] * size, known[name][1] * size
    period = settings.period
    if period and "period" in names:
        period = period[0] / 365.25, period[1] / 365.25
    return replace(settings, known=known, period=period)


def _spelled(settings: Settings, name: str) -> str:
    if name == "period":
        return "--period " + " ".join(f"{end:.12g}d" for end in settings.period or ())
    numbers = [x for k, x in enumerate(settings.known[name]) if x or not k]
    return f"--known {name}=" + ",".join(f"{x:.12g}{_MEANT[unit_of(name)][0]}" for x in numbers)


def _choices(settings: Settings) -> Iterator[list[str]]:
    """The bare periods, the bare speeds, and both."""
    periods = [name for name in settings.bare if name in ("period", "P")]
    speeds = [name for name in settings.bare if name in settings.known and "km/s" in unit_of(name)]
    yield from filter(None, (periods, speeds, (periods + speeds) * bool(periods and speeds)))


def wrong_unit(settings: Settings, least: float, is_scaled: bool, search: Callable[[Settings], float]) -> Warnings:
    """`search` gives the least χ² under other settings, with the errors that gave `least`."""
    found = []
    for names in _choices(settings):
        try:
            found.append((search(_in_other_units(settings, names)), names))
        except InputError:  # as when so many short periods cannot be searched
            continue
    fall = min(_LEAST_FALL, least / 2) if is_scaled else _LEAST_FALL
    chi2, names = min(found, default=(least, []))
    if chi2 < min(_MENDS * least, least - fall):
        units = dict.fromkeys("yr" if name == "period" else unit_of(name) for name in names)
        meant = " and ".join("days" if unit == "yr" else _MEANT[unit][0] for unit in units)
        yield (
            "wrong_unit",
            f"A bare number is in {' or '.join(_WORDS.get(unit, unit) for unit in units)}, and so it was taken. In "
            f"{meant} the data fit far better: χ² falls from {least:.4g} to {chi2:.4g}. Give "
            f"{' '.join(_spelled(settings, name) for name in names)}.",
        )
