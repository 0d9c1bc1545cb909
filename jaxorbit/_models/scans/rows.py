"""How a motion on the sky shows along the scans.

The elements are the companion's, as everywhere, with a₀ for a. The photocentre lies opposite the companion.
"""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.transits import SINGLE_STAR, ScanObservations, Transits
from jaxorbit._models.elements import DEGREE, positions
from jaxorbit._models.problem import Problem
from jaxorbit._models.swept import Rows, from_unit_variance
from jaxorbit._models.velocities.elements import BinaryElements, photocentre_orbit
from jaxorbit._models.velocities.series import Series


def transits_of(data: Rows) -> Transits:
    assert data.transits is not None
    return data.transits


def measured(data: Rows) -> Array:
    transits = transits_of(data)
    return transits.abscissa * transits.inverse_error


def remeasured(data: Rows, rows: Array) -> Rows:
    transits = transits_of(data)
    return data._replace(transits=transits._replace(abscissa=from_unit_variance(rows, transits.inverse_error)))


def seen(data: Rows, north: ArrayLike, east: ArrayLike) -> Array:
    """The rows that an offset of the companion gives."""
    transits = transits_of(data)
    return -transits.inverse_error * transits.north * north - transits.inverse_error * transits.east * east


def series(problem: Problem) -> Series:
    assert problem.fixed is not None
    data, values = problem.data, measured(problem.data)
    design = jnp.concatenate([seen(data, 1.0, 0.0), seen(data, 0.0, 1.0)], 1)
    fixed = problem.fixed.basis[: len(values), -len(SINGLE_STAR) :]
    return Series(False, transits_of(data).epoch, design, values, fixed).with_values(values)


def _abscissae(elements: BinaryElements, transits: Transits) -> Array:
    if any(getattr(elements, name) is None for name in ("a0", "i", "Omega", *SINGLE_STAR)):
        raise ValueError(f"scans need elements with a0, i, Omega, {', '.join(SINGLE_STAR)}")
    north, east = positions(photocentre_orbit(elements), transits.epoch)
    columns = jnp.moveaxis(transits.single_star_columns(), -1, 0)
    star = sum(getattr(elements, name) * column for name, column in zip(SINGLE_STAR, columns, strict=True))
    return star + north * transits.north + east * transits.east


def abscissae(elements: BinaryElements, epoch: ArrayLike, scan_angle: ArrayLike, parallax_factor: ArrayLike) -> Array:
    """Where the photocentre lies along each scan, in mas. The angle is in degrees, and the arguments broadcast."""
    epoch, angle, factor = jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in (epoch, scan_angle, parallax_factor)))
    return _abscissae(elements, Transits(epoch, None, None, jnp.cos(DEGREE * angle), jnp.sin(DEGREE * angle), factor))


def chi2(elements: BinaryElements, obs: ScanObservations) -> Array:
    """Of the transits alone."""
    return (((obs.transits.abscissa - _abscissae(elements, obs.transits)) * obs.transits.inverse_error) ** 2).sum()
