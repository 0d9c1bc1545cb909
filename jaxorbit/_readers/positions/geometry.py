"""Positions and their errors as north, east and a covariance. Angles are in degrees east of north."""

import math
from typing import NamedTuple

import numpy as np

from jaxorbit._readers.problem import Problem

# (north variance, east variance, their covariance)
Covariance = tuple[float, float, float]


class Polar(NamedTuple):
    """A position as written, in degrees and arcsec. An error that is not given is NaN."""

    theta: float
    rho: float
    along: float  # the error along the separation
    across: float  # the error across it, if it comes from an error in theta


class Position(NamedTuple):
    line: int
    north: float
    east: float
    cov: Covariance | None
    group: str = ""
    polar: Polar | None = None  # if that is how it was given


def offsets(theta: float, rho: float, line: int) -> tuple[float, float]:
    if rho < 0:
        raise Problem(f"the separation {rho:g} arcsec is negative; correct it or remove the row", line)
    if not -360 <= theta <= 720:
        raise Problem(f"{theta:g} is not a position angle in degrees; correct it, or the names of the columns", line)
    return rho * math.cos(math.radians(theta)), rho * math.sin(math.radians(theta))


def cartesian_cov(north_err: float, east_err: float, corr: float = 0.0) -> Covariance:
    return north_err**2, east_err**2, corr * north_err * east_err


def turned_cov(along: float, across: float, angle: float, corr: float = 0.0) -> Covariance:
    """From errors along the direction `angle` and 90° further east, such as the axes of an ellipse."""
    c, s = math.cos(math.radians(angle)), math.sin(math.radians(angle))
    a, b, ab = cartesian_cov(along, across, corr)
    return (
        a * c * c + b * s * s - 2 * ab * c * s,
        a * s * s + b * c * c + 2 * ab * c * s,
        (a - b) * c * s + ab * (c * c - s * s),
    )


def polar_cov(theta: float, rho: float, theta_err: float, rho_err: float, corr: float = 0.0) -> Covariance:
    """Errors in θ and ρ, through the Jacobian at the measured position.

    At ρ = 0 the Jacobian is singular and the angle means nothing, so the error is a circle of radius σρ.
    """
    if rho == 0:
        return cartesian_cov(rho_err, rho_err)
    return turned_cov(rho_err, rho * math.radians(theta_err), theta, corr)


def is_positive_definite(cov: np.ndarray) -> np.ndarray:
    """(N,) bool for (N, 2, 2), with a margin for rounding so that a Cholesky factor exists."""
    north, east = cov[:, 0, 0], cov[:, 1, 1]
    with np.errstate(all="ignore"):
        return (north > 0) & (east > 0) & (cov[:, 0, 1] ** 2 < (1 - 1e-14) * north * east)
