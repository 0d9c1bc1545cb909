"""When and from which side a satellite like Gaia sees a source. It is for simulations, and is no ephemeris of Gaia.

The spin axis keeps 45° from the Sun and turns about it. Two fields of view sweep the plane across that axis.
"""

from typing import NamedTuple

import numpy as np

PRECESSION = 5.8  # turns of the spin axis about the Sun in a year: one in 63 days
USUAL_PLACE = (100.0, 30.0)  # in ecliptic degrees: it is scanned about as often as most

_SPAN = (2014.57, 2020.05)  # of the fourth data release
_EQUINOX = 2015.216  # when the Sun's longitude is 0
_SPIN = 0.25 / 365.25  # years
_FIELDS = np.array([0.0, 106.5 / 360])  # the lag of each field of view, in spins
_HALF_WIDTH = np.radians(0.36)  # of a field, across the scan
_POLE = np.array([0.0, 0.0, 1.0])  # of the ecliptic, whose frame this is


class Schedule(NamedTuple):
    epoch: np.ndarray  # Julian years
    scan_angle: np.ndarray  # degrees
    parallax_factor: np.ndarray

    def thinned(self, count: int, rng: np.random.RandomState) -> "Schedule":
        """With all but `count` of the transits lost at random."""
        kept = np.sort(rng.permutation(len(self.epoch))[:count])
        return Schedule(*(x[kept] for x in self))


def _sun_and_axis(epoch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    longitude, turn = (2 * np.pi * rate * (epoch - _EQUINOX)[:, None] for rate in (1, PRECESSION))
    sun = np.cos(longitude) * (1, 0, 0) + np.sin(longitude) * (0, 1, 0)
    return sun, (sun + np.cos(turn) * np.cross(_POLE, sun) + np.sin(turn) * _POLE) / np.sqrt(2)


def schedule(longitude: float, latitude: float) -> Schedule:
    """For a source at these ecliptic coordinates, in degrees."""
    lam, beta = np.radians([longitude, latitude])
    east = np.array([-np.sin(lam), np.cos(lam), 0.0])
    source = np.cos(beta) * np.cross(east, _POLE) + np.sin(beta) * _POLE
    start = np.arange(*_SPAN, _SPIN)
    sun, axis = _sun_and_axis(start)
    # Each spin starts with the first field at right angles to the Sun.
    first = np.cross(axis, sun)
    azimuth = np.arctan2(np.cross(axis, first) @ source, first @ source) / (2 * np.pi) % 1
    epoch = np.sort(((start + _SPIN * azimuth)[:, None] + _SPIN * _FIELDS).ravel())
    sun, axis = _sun_and_axis(epoch)
    seen = np.abs(axis @ source) < np.sin(_HALF_WIDTH)
    along = np.cross(axis[seen], source)
    angle = np.degrees(np.arctan2(along @ east, along @ np.cross(source, east)))
    return Schedule(epoch[seen], angle, (along * sun[seen]).sum(1))
