"""The time at which the companion passes in front of the primary, and other times that must not jump by a period."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._engine.model import Problem
from jaxorbit._numerics.lanes import array_library
from jaxorbit._numerics.trig import TWO_PI, arctan2, sincos
from jaxorbit._orbits.binary_elements import BinaryElements
from jaxorbit._orbits.elements import DEGREE

_IN_FRONT = 270.0  # degrees of ω + f: a quarter turn after the node at which the companion approaches
_A_TIME = 1e-9  # the least change, relative to its size, in a quantity that moves with T. Rounding gives less


def _after_periastron(orbit: BinaryElements) -> Array:
    """In revolutions. It is smooth in ω, and falls by one as that gains a turn."""
    true, e, xp = DEGREE * (_IN_FRONT - orbit.omega), orbit.e, array_library(orbit)
    (sin, cos), beta = sincos(true), e / (1 + xp.sqrt((1 - e) * (1 + e)))
    eccentric = true - 2 * (np.arctan2 if xp is np else arctan2)(beta * sin, 1 + beta * cos)
    return (eccentric - e * sincos(eccentric)[0]) / TWO_PI


def _nearest(orbit: BinaryElements, time: Any) -> Array:
    some = orbit.T + orbit.P * _after_periastron(orbit)
    return some - orbit.P * array_library(some, time).round((some - time) / orbit.P)


def _anchor(problem: Problem, centre: BinaryElements) -> BinaryElements:
    """Near e = 0 a centre's T and ω are each placed by itself, and only the best orbit keeps the phase between them."""
    own, xp = BinaryElements(*centre[:4]), array_library(problem.anchor, centre)
    return jax.tree.map(lambda x, other: xp.where(xp.isnan(x), other, x), problem.anchor or own, own)


def expected(problem: Problem, centre: BinaryElements) -> Any:
    """The conjunction that is known, or else the best orbit's that is nearest the middle of the data."""
    return problem.given("Tc", _nearest(_anchor(problem, centre), problem.middle))


def conjunction(problem: Problem, orbit: BinaryElements, centre: BinaryElements) -> Array:
    return _nearest(orbit, expected(problem, centre))


def without_jumps(problem: Problem, function: Callable[[BinaryElements], Array], orbit: BinaryElements) -> Array:
    """A user's function. If it is a time that moves with T, it is of the same revolution as the best orbit's.

    Near e = 0, T and ω each run over a whole turn, and a time that is made of both would jump where either wraps.
    """
    value = function(orbit)
    if problem.anchor is None:
        return value
    best, still = problem.anchor, lax.stop_gradient(orbit)
    step = function(orbit._replace(T=orbit.T + orbit.P)) - value
    at_best = function(still._replace(P=best.P, e=best.e, T=best.T, omega=best.omega))
    # The same shape with the best orbit's period and phase. It shows a jump, but not a time that is merely uncertain.
    shift = _after_periastron(best) - _after_periastron(still)
    T = best.T + best.P * (shift - jnp.round(shift - (still.T - best.T) / still.P))
    in_phase = function(still._replace(P=best.P, T=T))
    turns, by_shape = (jnp.round((x - at_best) / step) for x in (value, in_phase))
    is_jump = (jnp.abs(step) > _A_TIME * jnp.abs(value)) & (turns == by_shape)
    return value - step * lax.stop_gradient(jnp.where(is_jump, turns, 0.0))
