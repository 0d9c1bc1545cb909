"""Polynomial sine, cosine and arctangent.

XLA's float64 versions call a scalar library routine on the CPU. These vectorise, and are good to rounding.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import cast

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial import Chebyshev, Polynomial

from jaxorbit._numerics.lanes import array_library

TWO_PI = 2 * math.pi
Pair = tuple[Array, Array]


def _horner(x: Array, coefficients: Sequence[float]) -> Array:
    total = coefficients[-1] * x + coefficients[-2]
    for c in coefficients[-3::-1]:
        total = total * x + c
    return total


@cache
def _economised(series: str, terms: int) -> list[float]:
    """Coefficients in x² of sin(x)/x, cos x or arctan(x)/x: the Taylor series less its top Chebyshev terms."""
    if series == "arctan":
        top, taylor = math.tan(math.pi / 8) ** 2, [(-1) ** k / (2 * k + 1) for k in range(24)]
    else:
        top = 1.001 * (math.pi / 2) ** 2
        taylor = [(-1) ** k / math.factorial(2 * k + (series == "sin")) for k in range(14)]
    # The constant term stays exactly 1, so that small arguments keep their relative precision.
    rest = np.array(taylor[1:])
    while len(rest) >= terms:
        chebyshev = Chebyshev.basis(len(rest) - 1, domain=[0, top]).convert(kind=Polynomial).coef
        rest = (rest - rest[-1] / chebyshev[-1] * chebyshev)[:-1]
    return [1.0, *rest.tolist()]


@jax.custom_jvp
@jax.jit
def half_sincos(x: Array) -> Pair:
    """sin(x/2) and cos(x/2) for |x| ≤ π."""
    half = 0.5 * x
    square = half * half
    terms = 9 if x.dtype == np.float64 else 6
    return half * _horner(square, _economised("sin", terms)), _horner(square, _economised("cos", terms))


@half_sincos.defjvp
def _half_sincos_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Pair, Pair]:
    s, c = half_sincos(*primals)
    return (s, c), (0.5 * c * tangents[0], -0.5 * s * tangents[0])


def wrap(x: Array, period: float = TWO_PI) -> Array:
    """x moved by whole periods into [−period/2, period/2]."""
    return x - period * array_library(x).floor(x * (1 / period) + 0.5)


def sincos(x: Array) -> Pair:
    """sin x and cos x for any x."""
    if array_library(x) is np:
        return cast(Pair, (np.sin(x), np.cos(x)))
    s, c = half_sincos(wrap(x))
    return 2 * s * c, 1 - 2 * s * s


@jax.custom_jvp
@jax.jit
def arctan2(y: Array, x: Array) -> Array:
    """The angle of (x, y) in [−π, π]; 0, with zero derivative, at the origin."""
    ax, ay = jnp.abs(x), jnp.abs(y)
    small, large = jnp.minimum(ax, ay), jnp.maximum(ax, ay)
    shifted = small > math.tan(math.pi / 8) * large
    t = jnp.where(shifted, small - large, small) / jnp.where(shifted, small + large, large + (large == 0))
    angle = t * _horner(t * t, _economised("arctan", 12 if t.dtype == np.float64 else 6))
    angle = jnp.where(shifted, angle + math.pi / 4, angle)
    angle = jnp.where(ay > ax, math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


@arctan2.defjvp
def _arctan2_jvp(primals: Pair, tangents: Pair) -> Pair:
    (y, x), (dy, dx) = primals, tangents
    r2 = x * x + y * y
    return arctan2(y, x), (x * dy - y * dx) * (1 / (r2 + (r2 == 0)))
