"""What no real pair or measure looks like, and the slip that would explain it."""

import time
from collections.abc import Iterator

import numpy as np

from jaxorbit._fit.result import FitRecord
from jaxorbit._options.words import listed, positions
from jaxorbit._orbits.elements import Elements

Night = tuple[int, int]  # two rows of one date, counted from 0

# Total masses of pairs, in suns: from two giant planets to beyond the heaviest stars known.
LIGHTEST, HEAVIEST = 1e-3, 500.0
# Without a parallax an orbit gives only a³/P² = mass × parallax³, in arcsec and years. α Centauri's 0.84 is the
# largest of any star. The upper bound is ten suns at the nearest star, and the lower one sun at 10 kpc.
FAINTEST, NEAREST = 1e-12, 5.0

_LIGHTEST_STAR = 0.02  # suns: a slip is the likely cause only if mending it gives an ordinary pair
_MAS_AS_ARCSEC, _DAYS_AS_YEARS = 1e9, 365.25**-2  # what each slip does to a mass
_BLACK_HOLE = 1e7  # suns: the Galaxy's has 4.3 million, and no heavier one has stars whose orbits can be followed
_WIDE = 30.0  # arcsec: few pairs with a measurable orbit are wider
_FIRST_MEASURES = 1710  # Bradley and Pound's angles of Castor and γ Virginis are from 1718 on
_BY_EYE, _EYE_LIMIT, _EYE_ERROR = 1890, 0.1, 0.005  # before this year nothing closer was measured, or better (arcsec)
_OWN_COUNT = 1600  # years below this count from an origin of the file's own
_SET_APART, _FEW = 2.0, 0.1  # times the longest gap among the others; and the share of the dates that may be strays
_SAME_NIGHT = 0.003  # years
_APART, _SIGMAS = 0.1, 6.0  # of the typical separation, and standard errors, between two positions of one night
# Two pairs measured together inflate any scatter that is estimated. They show as this share of the typical separation,
# on this share of the nights with two positions, and on at least so many.
_FAR_APART, _MOST_NIGHTS, _SEVERAL = 0.5, 0.75, 3
_OPPOSITE = 0.3  # the sum of two positions that a flip explains, as a share of their difference


def mass_of(fit: FitRecord, orbit: Elements) -> float:
    """In suns; with no parallax, as if it were 1″."""
    parallax = fit.settings.parallax_for(fit.measurements)
    return (orbit.a / (parallax[0] / 1e3 if parallax else 1)) ** 3 / orbit.P**2


def mass_range(fit: FitRecord) -> tuple[float, float]:
    """What `mass_of` can be for a real pair."""
    return (LIGHTEST, HEAVIEST) if "mass" in fit.elements else (FAINTEST, NEAREST)


def is_plausible(fit: FitRecord, orbit: Elements) -> bool:
    lightest, heaviest = mass_range(fit)
    return lightest <= mass_of(fit, orbit) <= heaviest


def _mass_slips(fit: FitRecord, mass: float) -> Iterator[str]:
    (lightest, heaviest), parallax = mass_range(fit), fit.settings.parallax_for(fit.measurements)
    typical, unit = float(np.median(fit.measurements.separation)), fit.measurements.source.unit

    def mends(factor: float) -> bool:
        return (_LIGHTEST_STAR if parallax else lightest) <= mass / factor <= heaviest

    def gives(factor: float) -> str:
        return f", which gives {mass / factor:.3g} suns" * bool(parallax)

    if mends(_MAS_AS_ARCSEC) and parallax and parallax[0] < 1 and typical < _WIDE:
        in_mas = ",".join(f"{1e3 * x:g}" for x in parallax if x)
        yield f"the parallax may be in arcsec, not mas: give --parallax {in_mas}{gives(_MAS_AS_ARCSEC)}"
    elif mends(_MAS_AS_ARCSEC) and unit == "arcsec" and typical > 1:
        yield f"the separations may be in mas, not arcsec{gives(_MAS_AS_ARCSEC)}: correct the unit"
    if mends(1 / _MAS_AS_ARCSEC) and unit == "mas":
        yield f"the separations may be in arcsec, not mas{gives(1 / _MAS_AS_ARCSEC)}: correct the unit"
    if mends(_DAYS_AS_YEARS):
        yield f"the epochs may be days, not years{gives(_DAYS_AS_YEARS)}"
    if mends(1 / _DAYS_AS_YEARS) and fit.measurements.source.epoch_format in ("mjd", "rjd", "jd"):
        yield f"the epochs may be years, not days{gives(1 / _DAYS_AS_YEARS)}"
    if parallax and mends(factor := (1e3 / parallax[0] ** 2) ** 3):
        yield f"the parallax may be a distance in parsecs: give --parallax {1e3 / parallax[0]:.4g}{gives(factor)}"


def absurd_mass(fit: FitRecord, low: float, high: float, blame_input: bool) -> str | None:
    """If no mass from `low` to `high`, as `mass_of` gives them, can be real."""
    lightest, heaviest = mass_range(fit)
    if not (low > heaviest or high < lightest):
        return None
    mass = float(np.clip(mass_of(fit, fit.best), low, high))
    if "mass" in fit.elements:
        fact = f"The mass is {mass:.3g} suns, which no pair of stars or planets has."
        exception = " It can be right for a star about a black hole." * (heaviest < mass < _BLACK_HOLE)
    elif mass > heaviest:
        fact = (
            f"With a³/P² = {mass:.3g}, even ten suns would be {(10 / mass) ** (1 / 3):.2g} pc away: no star is so near."
        )
        exception = ""
    else:
        fact = f"With a³/P² = {mass:.3g}, one sun would be {mass ** (-1 / 3) / 1e3:.3g} kpc away."
        exception = " It is right only for a photocentre's orbit, or a pair in another galaxy."
    if not blame_input:
        return f"{fact} A short, eccentric period can thread sparse positions by chance."
    slips = list(_mass_slips(fit, mass))
    if mass > heaviest and "mass" not in fit.elements:
        slips.append("the period may be an alias: set --period")
    causes = "; or ".join(slips or ["check the units, the epochs and any parallax"])
    return f"{fact} {causes[0].upper()}{causes[1:]}.{exception}"


def _strays(epoch: np.ndarray, odd: np.ndarray) -> np.ndarray:
    """Those of the few `odd` dates that lie far from all the others. A planned campaign runs on with no such gap."""
    rest = np.sort(epoch[~odd])
    if not 0 < odd.sum() <= max(_FEW * len(epoch), 1) or len(rest) < 2:
        return np.zeros(0, int)
    gap = np.maximum(rest[0] - epoch, epoch - rest[-1])
    return np.flatnonzero(odd & (gap > _SET_APART * np.diff(rest).max()))


def absurd_dates(fit: FitRecord) -> Iterator[str]:
    data, today = fit.measurements, 1970 + time.time() / (365.25 * 86400)
    if np.median(data.epoch) < _OWN_COUNT:
        return
    future = data.epoch > today
    too_good = (data.separation < _EYE_LIMIT) | (np.nan_to_num(data.cov[:, 0, 0], nan=np.inf) < _EYE_ERROR**2)
    early = (data.epoch < _FIRST_MEASURES) | ((data.epoch < _BY_EYE) & too_good)
    for odd, what in ((future, "in the future"), (early, "before such a measure could be made")):
        if odd.all() or (odd is early and data.epoch.max() < _BY_EYE and odd.mean() > 0.5):
            yield (
                f"The dates, {data.epoch.min():.1f} to {data.epoch.max():.1f}, are {what}. Unless the data are "
                "simulated, their system or origin is wrong: check --epoch-format, and any offset that was subtracted."
            )
        elif len(rows := _strays(data.epoch, odd)):
            dates = listed(f"{date:.2f}" for date in data.epoch[rows])
            yield f"The date of {positions(rows)}, {dates}, is {what}, and far from the rest: a digit may be mistyped."


def same_night(fit: FitRecord) -> tuple[list[Night], list[Night]]:
    """Rows of one date that lie far apart: those that are opposite each other, and the others."""
    data, order = fit.unscaled, np.argsort(fit.measurements.epoch, kind="stable")
    shared = np.diff(data.epoch[order]) < _SAME_NIGHT
    first, second = order[:-1][shared], order[1:][shared]
    gap, typical = np.hypot(*(fit.residuals[first] - fit.residuals[second]).T), np.median(data.separation)
    # An outlier's error was raised to its own residual, so its group's stands in.
    variance = np.trace(data.cov, axis1=1, axis2=2) / 2
    variance = np.where(fit.downweighted, max(fit.scatter.values(), default=0) ** 2, variance)
    apart = (gap > _APART * typical) & (gap > _SIGMAS * np.sqrt(variance[first] + variance[second]))
    far = (gap > _FAR_APART * typical) & ~(fit.stated[first] & fit.stated[second])
    apart |= far & (far.sum() >= max(_SEVERAL, _MOST_NIGHTS * len(gap)))
    opposite = np.hypot(*(data.position[first] + data.position[second]).T) < _OPPOSITE * gap

    def nights(flag: np.ndarray) -> list[Night]:
        return list(zip(first[flag].tolist(), second[flag].tolist(), strict=True))

    return nights(apart & opposite), nights(apart & ~opposite)
