"""The interface of a block, tried on what it was not written for: two planets, and noise that is correlated."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import binaries
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import least_squares

from jaxorbit._data.rows import VELOCITIES
from jaxorbit._engine.model import Axis
from jaxorbit._engine.search.refine import refine
from jaxorbit._engine.terms import Limits
from jaxorbit._orbits.keplerian import node_at
from jaxorbit._orbits.models.spectroscopic import Spectroscopic
from jaxorbit._orbits.problems import problem_of


class Correlated(NamedTuple):
    """Velocities of the primary, whose map to rows is the inverse of a Cholesky factor."""

    epoch: Any
    rv: Any
    whitener: Any

    sees = VELOCITIES

    @property
    def weight(self):
        return jnp.ones_like(self.epoch)

    def whitened(self, values):
        return self.whitener[:, 0] @ values

    def of_motion(self, first, second):
        return self.whitened(first)

    def measured(self):
        return self.whitened(self.rv)


@dataclass(frozen=True)
class TwoPlanets(Spectroscopic):
    """Its node is ln P and artanh e of each, and then both angles."""

    axes = (Axis((), 1.0),) * 4
    angles, linear_size = 2, 4

    def block_columns(self, block, node):
        each = (node[np.array([2 * k, 2 * k + 1, 4 + k])] for k in range(2))
        return jnp.concatenate([Spectroscopic().block_columns(block, own) for own in each], 1)

    def advance(self, problem, node, step, limits):
        return node + step


def test_two_planets_under_a_kernel_need_only_a_block_and_their_columns():
    rng = np.random.default_rng(18)
    epoch, truth = (
        np.sort(rng.uniform(-1, 1, 16 * 3)),
        np.array([[0.21, 0.3, 0.02, 40, 0.03], [0.77, 0.2, 0.3, 250, 0.05]]),
    )
    cov = 0.002**2 * np.eye(len(epoch)) + 0.004**2 * np.exp(-0.5 * ((epoch - epoch[:, None]) / 0.03) ** 2)
    whitener = np.linalg.inv(np.linalg.cholesky(cov))

    def model(x):
        orbits = (
            dict(zip(("P", "e", "T", "omega", "K1"), own, strict=True), gamma=x[-1] / 2) for own in x[:-1].reshape(2, 5)
        )
        return sum(binaries.velocity(orbit, epoch, 1) for orbit in orbits)

    start = np.append(truth, 1.0)
    rv = rng.multivariate_normal(model(start), cov)
    expected = 2 * least_squares(lambda x: whitener @ (rv - model(x)), start, x_scale="jac", xtol=1e-13).cost

    @jax.jit
    def least(block):
        limits = Limits(np.full((4, 1), -9.0), np.full((4, 1), 9.0))
        problem = problem_of(TwoPlanets(), [block], limits, lambda _: [jnp.ones((len(epoch), 1, 1))])
        P, e, T = truth.T[:3]
        (lnP, stretched, anomaly) = node_at(P, e, (problem.middle - T) / P)
        return refine(problem, jnp.stack([lnP[0], stretched[0], lnP[1], stretched[1], *anomaly])[:, None]).chi2[0]

    assert least(Correlated(epoch, rv, whitener)) == pytest.approx(expected, abs=1e-5)
