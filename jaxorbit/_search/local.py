"""The fit linearised about nodes, with ψ projected out: what every optimiser here steps on."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._models import linear
from jaxorbit._numerics.lanes import add_all, stored, sum_of
from jaxorbit._numerics.trig import TWO_PI
from jaxorbit._search.nodes import Problem, shape, turn, turned_basis


class Local(NamedTuple):
    """χ̂²(z + d) ≈ fit.chi2 + 2 gradient·d + dᵀ hessian d."""

    fit: linear.LinearFit
    gradient: Array  # (3, lanes), exact
    hessian: Array  # (3, 3, lanes), Gauss-Newton
    psi_slope: Array  # (3, 4, lanes): the exact derivative of ψ by z, at fixed ζ


def _basis_and_slopes(epoch: Array, z: Array) -> tuple[Array, Array]:
    """The basis (N, 2, lanes) and its derivatives by z, (N, 3, 2, lanes)."""
    at = shape(z)
    basis, sin, versin = turned_basis(epoch, at)
    by_period, by_e, by_anomaly = jnp.eye(3)[..., None]  # each (3, 1)
    de = by_e * at.root**2
    dM = by_period * (-TWO_PI * epoch * at.frequency)[:, None] + by_anomaly * at.radius - de * at.sin
    sin, versin = sin[:, None], versin[:, None]
    dE = (dM + sin * de) / (1 - at.e + at.e * versin)
    df = (by_anomaly + by_e * at.sin) * at.root / at.radius
    X, Y = 1 - at.e - versin, at.root * sin
    dX = df * Y - sin * dE - de
    dY = at.root * (1 - versin) * dE - by_e * at.e * Y - df * X
    return basis, turn(at, dX[:, :, None], dY[:, :, None])


def _times(matrix: Array, vectors: Array) -> Array:
    """matrix (n, m, lanes) times each of vectors (..., m, lanes)."""
    return stored(add_all(matrix[:, k] * vectors[..., k, None, :] for k in range(matrix.shape[1])))


@jax.jit
def local_model(task: Problem, z: Array, zeta: Array | None = None) -> Local:
    obs, lanes = task.obs, z.shape[1]
    basis, slopes = _basis_and_slopes(obs.epoch, z)
    fit = linear.solve(obs, basis)
    cross = jnp.zeros_like(obs.north_weight) if obs.cross_weight is None else obs.cross_weight
    weight = jnp.stack([jnp.stack(row, 1) for row in ([obs.north_weight, cross], [cross, obs.east_weight])], 1)

    def model(functions: Array) -> Array:  # (..., 2 functions, lanes) -> (..., 2 components, lanes)
        return add_all(functions[..., k, None, :] * fit.psi[2 * k : 2 * k + 2] for k in (0, 1))

    def whiten(vectors: Array) -> Array:  # L⁻¹ times each of (..., 4, lanes)
        return stored(add_all(fit.factor[k] * vectors[..., k, None, :] for k in range(4)))

    residual = jnp.stack([obs.north, obs.east], 1) - model(basis)
    pull = stored(add_all(weight[:, k] * residual[:, k, None] for k in (0, 1)))
    motion = stored(model(slopes))
    push = stored(add_all(weight[:, None, k] * motion[:, :, k, None] for k in (0, 1)))

    def terms(b: Array, db: Array, pull: Array, motion: Array, push: Array) -> tuple[Array, Array, Array]:
        square = add_all(motion[:, None, k] * push[None, :, k] for k in (0, 1))
        return db[:, :, None] * pull, b[:, None] * push[:, None], square

    torque, overlap, square = (stored(x) for x in sum_of(terms, basis, slopes, pull, motion, push))
    torque, absorbed = torque.reshape(3, 4, lanes), whiten(overlap.reshape(3, 4, lanes))
    gradient = stored(-add_all(torque[:, k] * fit.psi[k] for k in range(4)))
    # The ridge is the rounding error of the subtraction.
    ridge = 1 + 1e-14 * jnp.eye(3)[..., None]
    hessian = stored(ridge * square - add_all(absorbed[:, None, k] * absorbed[:, k] for k in range(4)))

    drift = whiten(torque) - absorbed
    if zeta is not None:
        # L moves by L Φ(L⁻¹ dH L⁻ᵀ), where Φ keeps the lower triangle and halves the diagonal.
        half = sum_of(lambda b, db, w: db[:, :, None, None, None] * b[:, None] * w[:, None], basis, slopes, weight)
        half = whiten(stored(half).reshape(3, 4, 4, lanes))
        half = stored(add_all(fit.factor[k][:, None] * half[:, k, None] for k in range(4)))
        triangle = (jnp.tri(4) - 0.5 * jnp.eye(4))[..., None]
        drift -= add_all((half[:, k] + half[:, :, k]) * triangle[k] * zeta[k] for k in range(4))
    return Local(fit, gradient, hessian, _times(fit.factor, stored(drift)))
