"""Kepler's equation at a fixed cost: Markley's (1995) cubic starter and one fifth-order correction.

XLA's CPU backend stores the result of a division, but recomputes cheaper arithmetic in every kernel that
uses it. So the starter and the correction each end in their only division, and the solver returns
tan(E/2), from which sin E and cos E follow rationally.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._numerics.trig import TWO_PI, Pair, arctan2, half_sincos, wrap

_STEPS = 2.0**22  # in a turn: float32 holds every whole number of them up to two turns, with a bit to spare


def _two_thirds_power(x: Array) -> Array:
    """x^(2/3) for positive float32: guess x^(−1/3) from the exponent bits, and polish with no division."""
    bits = lax.bitcast_convert_type(x, jnp.int32).astype(jnp.float32)
    y = lax.bitcast_convert_type((1419910000.0 - bits * (1 / 3)).astype(jnp.int32), jnp.float32)
    miss = 1 - (x * y) * (y * y)
    return (x * y) * (1 + miss * (1 / 3 + miss * (2 / 9 + miss * (14 / 81 + miss * (35 / 243)))))


def _starter(M: Array, e: Array) -> Array:
    """E to 5e-4 for M in [0, π]. That needs only float32, which has twice the lanes."""
    m, gap, e32 = M.astype(jnp.float32), (1 - e).astype(jnp.float32), e.astype(jnp.float32)
    slope = (1.6 * math.pi / (math.pi**2 - 6)) / (1 + e32)
    alpha = 3 * math.pi**2 / (math.pi**2 - 6) + slope * (math.pi - m)
    d = 3 * gap + alpha * e32
    q = 2 * alpha * d * gap - m * m
    r = (3 * alpha * d * (d - gap) + m * m) * m
    w = _two_thirds_power(r + jnp.sqrt(q * q * q + r * r))
    below = w * w + w * q + q * q
    return (2 * r * w + m * below) / (d * below)


@jax.jit
def _corrected(M: Array, e: Array, start: Array | None = None) -> Pair:
    """sin(E/2) and cos(E/2), times a common positive factor, for M in [−π, π]. `start` is near |E|."""
    m = jnp.abs(M)
    start = (_starter(m, e) if start is None else start).astype(M.dtype)
    s, c = half_sincos(start)
    # In h = tan((E − start)/2) the equation is c0 + c1 h + c2 h² + (4/3) h³ = O(h⁵).
    e_sin = 2 * e * s * c
    c0 = start - e_sin - m
    c1 = 2 * (1 - e) + 4 * e * s * s
    c2 = c0 + 2 * e_sin
    # Householder's fifth-order step, h = −above/below.
    square, cross, cubic = c1 * c1, c0 * c2, (4 / 3) * c0 * c0
    above = c0 * (c1 * (square - 2 * cross) + cubic)
    below = square * (square - 3 * cross) + cross * cross + 2 * c1 * cubic
    sin = s * below - c * above
    cos = jnp.maximum(c * below + s * above, 0.1 * float(jnp.finfo(M.dtype).eps) * sin)
    return jnp.where(M < 0, -sin, sin), cos


@jax.custom_jvp
def sin_versin(M: Array, e: Array) -> Pair:
    """sin E and 1 − cos E for M in [−π, π]. The second keeps its relative precision at periastron."""
    t = jnp.divide(*_corrected(M, e))
    sin = 2 * t / (1 + t * t)
    return sin, t * sin


def _with_slopes(sin: Array, versin: Array, e: Array, dM: Array, de: Array) -> tuple[Pair, Pair]:
    dE = (dM + sin * de) * (1 / (1 - e + e * versin))
    return (sin, versin), ((1 - versin) * dE, sin * dE)


@sin_versin.defjvp
def _sin_versin_jvp(primals: Pair, tangents: Pair) -> tuple[Pair, Pair]:
    return _with_slopes(*sin_versin(*primals), primals[1], *tangents)


def _in_two_floats(turns: Array) -> Pair:
    """A float64 less its whole turns, as the sum of two float32. Differences of the first are exact."""
    turns = wrap(turns, 1.0)
    coarse = jnp.floor(turns * _STEPS + 0.5) * (1 / _STEPS)
    return coarse.astype(jnp.float32), (turns - coarse).astype(jnp.float32)


@jax.custom_jvp
def sin_versin_between(now: Array, periastron: Array, e: Array) -> Pair:
    """`sin_versin` at `now − periastron` turns, and faster where the two broadcast to a much larger array.

    The solver is one long chain of dependent operations, and a CPU idles along it. Here the starter is a kernel of
    its own, which sees only float32 and so fills twice the lanes.
    """
    M = TWO_PI * wrap(now - periastron, 1.0)
    if M.dtype == np.float32:
        return sin_versin(M, e)
    coarse, fine = (a - b for a, b in zip(_in_two_floats(now), _in_two_floats(periastron), strict=True))
    start = _starter(jnp.abs(TWO_PI * (wrap(coarse, 1.0) + fine)), e)
    t = jnp.divide(*_corrected(M, e, start))
    one = 1 + 0 * start  # XLA stores only what a second kernel reads
    sin = 2 * t / (one + t * t)
    return sin, t * sin


@sin_versin_between.defjvp
def _sin_versin_between_jvp(primals: tuple[Array, ...], tangents: tuple[Array, ...]) -> tuple[Pair, Pair]:
    d_now, d_periastron, de = tangents
    return _with_slopes(*sin_versin_between(*primals), primals[2], TWO_PI * (d_now - d_periastron), de)


@jax.custom_jvp
def _reduced_anomaly(M: Array, e: Array) -> Array:
    return 2 * arctan2(*_corrected(M, e))


@_reduced_anomaly.defjvp
def _reduced_anomaly_jvp(primals: Pair, tangents: Pair) -> Pair:
    (M, e), (dM, de) = primals, tangents
    sin, versin = sin_versin(M, e)
    return _reduced_anomaly(M, e), (dM + sin * de) * (1 / (1 - e + e * versin))


def eccentric_anomaly(M: ArrayLike, e: ArrayLike) -> Array:
    """Solve E − e sin E = M, in radians, for any M and 0 ≤ e < 1. The arguments broadcast.

    The cost is fixed, and derivatives are those of the equation, not of the iteration.
    """
    dtype = jnp.result_type(M, e, float)
    M, e = jnp.broadcast_arrays(jnp.asarray(M, dtype), jnp.asarray(e, dtype))
    reduced = wrap(M)
    return _reduced_anomaly(reduced, e) + (M - reduced)


def plane_position(phase: Array, e: Array) -> Pair:
    """X = cos E − e and Y = √(1 − e²) sin E, at `phase` revolutions after periastron."""
    sin, versin = sin_versin(TWO_PI * wrap(phase, 1.0), e)
    return 1 - e - versin, jnp.sqrt((1 - e) * (1 + e)) * sin
