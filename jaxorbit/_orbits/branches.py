"""What the orbits share where an interval meets a boundary, or runs round an angle."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._numerics.trig import wrap

LEAST_PARALLAX = 1e-6  # of the measured one: keeps the mass finite where the parallax could be 0

CIRCULAR = 1e-6  # in artanh e: the solver stops about this close to a boundary
FAR_SIDE = 0.49  # of a turn from the centre: the branch is cut at 0.5, and the solver stops just short of it
_CLEAR = 0.4  # of a turn: a branch whose values lie within this of its centre stays where it is
_CUTS = 32  # places around a turn where a branch may be cut


def shift_into_gap(turns: Array, inside: Array) -> Array:
    """How far to move a branch's centre, in turns, so that its cut falls furthest from the values inside."""
    shifts = np.arange(1, _CUTS) / _CUTS - 0.5
    shifts = shifts[np.argsort(np.abs(shifts), kind="stable")]
    spread = jnp.where(inside, jnp.abs(wrap(turns - shifts[:, None], 1.0)), 0.0).max(1)
    return jnp.asarray(shifts)[jnp.maximum(spread, np.maximum(np.abs(shifts), _CLEAR)).argmin()]
