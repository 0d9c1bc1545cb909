"""The tuned least squares of positions, in which north and east share two basis functions.

With basis functions (X, Y, ...), the model is north = ψ₀X + ψ₂Y + ... and east = ψ₁X + ψ₃Y + .... A basis is
(N, functions, lanes...), and the observations have as many lane axes.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._data.observations import Observations, squared_norm, weighted
from jaxorbit._numerics.lanes import Sparse, add_all, dot, stored, sum_of
from jaxorbit._numerics.linear import LinearFit, Local, SlopeSums, local_from, solution
from jaxorbit._orbits.keplerian import basis_and_slopes, shape, turned_basis

_BOTH = (0, 1)  # north and east, or the two basis functions


def weights_of(obs: Observations) -> list[Array]:
    return [obs.north_weight, obs.east_weight] + ([] if obs.cross_weight is None else [obs.cross_weight])


def normal_matrix(obs: Observations, functions: int, entry: Callable[[int, int, int], Array]) -> Sparse:
    """The lower triangle of H from entry(function, function, index in weights_of)."""

    def at(i: int, j: int) -> Array | None:
        if i % 2 == j % 2:
            return entry(i // 2, j // 2, i % 2)
        return None if obs.cross_weight is None else entry(i // 2, j // 2, 2)

    return [[at(i, j) for j in range(i + 1)] for i in range(2 * functions)]


def solve(obs: Observations, basis: Array) -> LinearFit:
    """Least squares for ψ. χ̂² comes from the residuals, so it holds its precision on precise data."""
    n = basis.shape[1]
    sums, right = sum_of(
        lambda b, w, pull: (b[:, None, None] * b[None, :, None] * w, b[:, None] * pull),
        basis,
        jnp.stack(weights_of(obs), 1),
        jnp.stack(weighted(obs, obs.north, obs.east), 1),
    )
    sums, right = stored(sums), stored(right).reshape(2 * n, *right.shape[2:])
    psi, factor, log_eta = solution(normal_matrix(obs, n, lambda *index: sums[index]), right)

    def misfit(row: Observations, b: Array) -> Array:
        return squared_norm(row, row.north - dot(psi[0::2], b), row.east - dot(psi[1::2], b))

    return LinearFit(stored(sum_of(misfit, obs, basis)), psi, factor, log_eta)


@jax.jit
def solve_nodes(obs: Observations, node: Array) -> LinearFit:
    return solve(obs, turned_basis(obs.epoch, shape(node))[0])


def local(obs: Observations, node: Array, twisting: bool) -> Local:
    basis, slopes = basis_and_slopes(obs.epoch, node)
    fit = solve(obs, basis)
    cross = jnp.zeros_like(obs.north_weight) if obs.cross_weight is None else obs.cross_weight
    weight = jnp.stack([jnp.stack(row, 1) for row in ([obs.north_weight, cross], [cross, obs.east_weight])], 1)

    def on_sky(functions: Array) -> Array:  # (..., 2 functions, lanes) -> (..., north and east, lanes)
        return add_all(functions[..., k, None, :] * fit.psi[2 * k : 2 * k + 2] for k in _BOTH)

    residual = jnp.stack([obs.north, obs.east], 1) - on_sky(basis)
    pull = stored(add_all(weight[:, k] * residual[:, k, None] for k in _BOTH))
    motion = stored(on_sky(slopes))
    push = stored(add_all(weight[:, None, k] * motion[:, :, k, None] for k in _BOTH))

    def terms(b: Array, db: Array, pull: Array, motion: Array, push: Array) -> tuple[Array, Array, Array]:
        square = add_all(motion[:, None, k] * push[None, :, k] for k in _BOTH)
        return db[:, :, None] * pull, b[:, None] * push[:, None], square

    torque, overlap, square = (stored(x) for x in sum_of(terms, basis, slopes, pull, motion, push))
    (coordinates, lanes), linear, twist = node.shape, len(fit.psi), None
    if twisting:
        twist = sum_of(lambda b, db, w: db[:, :, None, None, None] * b[:, None] * w[:, None], basis, slopes, weight)
        twist = stored(twist).reshape(coordinates, linear, linear, lanes)
    torque, overlap = (x.reshape(coordinates, linear, lanes) for x in (torque, overlap))
    return local_from(fit, SlopeSums(torque, overlap, square, twist))
