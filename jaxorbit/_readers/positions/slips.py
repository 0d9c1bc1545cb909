"""The marks that a slip of unit or of order leaves on a series of positions. Arrays are in order of time."""

import math
from typing import NamedTuple

import numpy as np

_FULL_CIRCLE = {"turn": 1.0, "rad": 2 * math.pi, "hourangle": 24.0}
# Across the separation, errors are seldom under this part of those along it. In radians they seem 57 times smaller.
_LOPSIDED = 0.11
_VERY_LOPSIDED = 0.035  # for errors alone, where the angles themselves give no hint
_IN_TURNS = 0.0045  # in turns they seem 360 times smaller
_WIDE = 25.0  # arcsec: beyond α Centauri's widest
# For a bound pair v²ρ < 8π²Mϖ³, in arcsec and years. Of wide pairs 61 Cygni has the largest Mϖ³, 0.03.
_FASTEST = 8 * math.pi**2 * 0.1
_WIDEST = 1000.0  # arcsec: no pair that shows any orbital motion is wider
_UNRESOLVED = 3e-4  # arcsec: under the reach of any interferometer
_FINEST_ERROR = 4e-6  # arcsec: likewise


class Series(NamedTuple):
    """Polar measures as they were read. An error that is not given is NaN."""

    epoch: np.ndarray
    theta: np.ndarray  # degrees, as written: not brought into 0 to 360
    rho: np.ndarray  # arcsec
    along: np.ndarray  # the error along the separation, in arcsec
    across: np.ndarray  # the error across it, if it comes from an error in theta


def _median(values: np.ndarray) -> float:
    values = values[np.isfinite(values)]
    return float(np.median(values)) if values.size else math.nan


def _scatter(epoch: np.ndarray, values: np.ndarray) -> float:
    """The usual distance of a value from the line between its neighbours."""
    span = epoch[2:] - epoch[:-2]
    fraction = np.divide(epoch[1:-1] - epoch[:-2], span, out=np.full(span.shape, 0.5), where=span > 0)
    return _median(abs(values[1:-1] - values[:-2] - fraction * (values[2:] - values[:-2])))


def _wraps(theta: np.ndarray, circle: float) -> bool:
    """Whether the angles run steadily one way, but for jumps back across most of `circle`."""
    steps = np.diff(theta)
    jumps = abs(steps) > 0.6 * circle
    turned = (steps + circle / 2) % circle - circle / 2
    return bool(len(steps) > 4 and 0 < jumps.mean() < 0.35 and abs(np.sign(turned).mean()) > 0.85)


def angle_unit(series: Series) -> str:
    """The unit that angles read as degrees seem to be in, or ""."""
    theta, largest = series.theta, abs(series.theta).max()
    ratio = _median(series.across / series.along)
    if largest > _FULL_CIRCLE["hourangle"] or len(theta) < (3 if math.isnan(ratio) else 2) or not np.ptp(theta):
        return ""
    possible = [unit for unit, circle in _FULL_CIRCLE.items() if largest <= 1.001 * circle]
    if wrapping := [unit for unit in possible if _wraps(theta, _FULL_CIRCLE[unit])]:
        return wrapping[0]
    if not math.isnan(ratio):
        # Radians are by far the commonest slip, so turns need errors that radians cannot explain.
        unit = "turn" if "turn" in possible and ratio < _IN_TURNS else "rad" if "rad" in possible else "hourangle"
        return unit if ratio < _LOPSIDED else ""
    if "rad" not in possible:
        return ""
    # With no error in theta, a true arc shows by scattering across the separation as much as along it.
    along = _median(series.along)
    along = _scatter(series.epoch, series.rho) if math.isnan(along) else along
    across = math.radians(_scatter(series.epoch, theta)) * _median(series.rho)
    return "" if len(theta) > 4 and across > 2 * _LOPSIDED * along else "rad"


def errors_in_radians(series: Series) -> bool:
    return _median(series.across / series.along) < _VERY_LOPSIDED


def _unsteadiness(epoch: np.ndarray, theta: np.ndarray, rho: np.ndarray) -> float:
    """How far the rate of sweeping out area is from the constant of Kepler's second law, as a fraction."""
    turned, gap = (np.diff(theta) + 180) % 360 - 180, np.diff(epoch)
    rate = (rho[1:] * rho[:-1] * turned)[gap > 0] / gap[gap > 0]
    usual = _median(rate)
    return float(np.quantile(abs(rate / usual - 1), 0.75)) if usual and len(rate) > 4 else math.inf


def are_swapped(series: Series, arcsec_per_unit: float) -> bool:
    """Whether the column read as rho holds the angles, and the one read as theta the separations."""
    epoch, theta, angles = series.epoch, series.theta, series.rho / arcsec_per_unit
    if angles.max() > 360 or theta.min() <= 0 or len(angles) < 3:
        return False
    swapped = _unsteadiness(epoch, angles, theta)
    as_read = _unsteadiness(epoch, theta, angles)
    place = series.rho * np.exp(1j * np.radians(theta))
    if theta.max() > _WIDE or not too_wide(epoch, place, math.nan):  # both readings are possible, so Kepler decides
        moves = np.ptp(angles) > 60 and np.ptp((theta + 90 - theta[0]) % 180) > 20
        return bool(moves and swapped < 0.2 and as_read > max(0.5, 4 * swapped))
    # As read it is no real pair. The rival cause is separations in mas, with angles in degrees or radians.
    ratio = _median(series.across / series.along)
    if math.isnan(ratio):
        return swapped <= 2 * as_read
    theta_err = np.degrees(series.across / series.rho)
    exchanged = _median(theta * np.radians(series.along) / theta_err)
    rivals = [ratio, *[math.degrees(ratio)] * bool(theta.max() <= _FULL_CIRCLE["rad"])]
    return abs(math.log(exchanged)) < min(abs(math.log(rival)) for rival in rivals) + (swapped < as_read)


def too_wide(epoch: np.ndarray, place: np.ndarray, error: float) -> bool:
    """Whether complex positions in arcsec move faster than any pair so wide can."""
    size, span = _median(abs(place)), np.ptp(epoch)
    place = np.where((place * place[0].conjugate()).real < 0, -place, place)  # a flip is not motion
    extent = 2 * _median(abs(place - complex(_median(place.real), _median(place.imag))))
    noise = np.nan_to_num(_scatter(epoch, place) if math.isnan(error) else 2 * error)
    moves = extent > max(0.01 * size, 2 * noise) or np.ptp(abs(place)) > size / 2
    return bool(size > _WIDEST or (size > _WIDE and moves and extent**2 * size > _FASTEST * span**2))


def too_close(place: np.ndarray, error: float) -> bool:
    """Whether complex positions in arcsec, or their errors, are finer than any instrument measures."""
    size = _median(abs(place))
    return size < _UNRESOLVED or (error < _FINEST_ERROR and size < _WIDE / 1000)
