"""Position angles of date to J2000."""

from collections.abc import Sequence

import numpy as np

from jaxorbit._readers.coordinates import Coordinates
from jaxorbit._readers.positions.geometry import Position


def angle_to_j2000(ra: float, dec: float, epochs: Sequence[float]) -> np.ndarray:
    """Degrees to add to position angles measured from the mean pole of each epoch (Julian years).

    This is the position angle of that pole as seen from the star at J2000 `ra`, `dec` (degrees), under the
    IAU 2006 precession. Unlike the usual first-order formula, it holds near the pole.
    """
    import erfa

    pole = erfa.bp06(2451545.0, (np.asarray(epochs) - 2000) * 365.25)[1][:, 2]
    return np.degrees(erfa.pap(erfa.s2c(np.radians(ra), np.radians(dec)), pole))


def to_j2000(
    positions: Sequence[Position], equinoxes: Sequence[float], place: Coordinates, notes: list[str], of: str = "date"
) -> list[Position]:
    """The positions, whose angles are measured from the pole of `equinoxes`, with north as it was in 2000."""
    angles = angle_to_j2000(*place, equinoxes)
    notes.append(f"Position angles were taken as of {of} and precessed to J2000, by up to {abs(angles).max():.2f}°.")
    return [_turn(position, angle) for position, angle in zip(positions, angles, strict=True)]


def _turn(position: Position, degrees: float) -> Position:
    """The position and its covariance, with `degrees` added to the position angle."""
    c, s = np.cos(np.radians(degrees)), np.sin(np.radians(degrees))
    rotation = np.array([[c, -s], [s, c]])
    north, east = rotation @ (position.north, position.east)
    if position.cov is None:
        return position._replace(north=north, east=east)
    a, b, ab = position.cov
    cov = rotation @ ((a, ab), (ab, b)) @ rotation.T
    return position._replace(north=north, east=east, cov=(cov[0, 0], cov[1, 1], cov[0, 1]))
