"""The scans' arrangement of Kepler's equation is as good as the plain one."""

import jax
import mpmath
import numpy as np

from jaxorbit._numerics.kepler import sin_versin, sin_versin_between
from jaxorbit._numerics.trig import TWO_PI, wrap


def plain(now, periastron, e):
    return sin_versin(TWO_PI * wrap(now - periastron, 1.0), e)


def test_it_holds_to_rounding_at_periastron_and_apastron():
    rng = np.random.default_rng(0)
    near = np.geomspace(1e-13, 0.2, 25)
    phase = np.concatenate([[0, 0.5], near, -near, 0.5 - near[::3], near[::3] - 0.5])[:, None]
    e = np.array([0, 0.5, 0.9, 0.99, 0.9999, 0.999999])
    periastron = rng.uniform(-2, 2, (len(phase), len(e)))
    now = periastron + phase + rng.integers(-1, 2, periastron.shape)
    sin, versin = map(np.asarray, jax.jit(sin_versin_between)(now, periastron, e))
    with mpmath.workdps(40):
        for i, j in np.ndindex(now.shape):
            E = mpmath.atan2(sin[i, j], 1 - mpmath.mpf(versin[i, j]))
            M = 2 * mpmath.pi * mpmath.mpf(now[i, j] - periastron[i, j])
            assert abs(mpmath.sin((E - mpmath.mpf(e[j]) * mpmath.sin(E) - M) / 2)) < 1e-15
    # Near periastron a small residual is not enough, since E is far larger than M.
    np.testing.assert_allclose(versin, jax.jit(plain)(now, periastron, e)[1], rtol=1e-9)


def test_its_derivatives_are_those_of_the_equation():
    found, expected = (jax.jit(jax.jacrev(f, (0, 1, 2)))(0.3, -0.45, 0.7) for f in (sin_versin_between, plain))
    np.testing.assert_allclose(found, expected, rtol=1e-12)
