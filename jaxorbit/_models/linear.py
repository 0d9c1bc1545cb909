"""The linear half of the fit: least squares for ψ at fixed basis functions, and sampling in ζ-space.

With basis functions (X, Y, ...), the model is north = ψ₀X + ψ₂Y + ... and east = ψ₁X + ψ₃Y + ....
With normal matrix H = L Lᵀ: ψ = ψ̂ + L⁻ᵀζ, δχ² = |ζ|² and η = 1/√det H (the paper's Appendix A).
Nothing here knows what the basis functions mean. A basis is (N, functions, lanes...), and the observations
have as many lane axes.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, NamedTuple, cast

import jax.numpy as jnp
from jax import Array

from jaxorbit._data.observations import Observations, squared_norm, weighted
from jaxorbit._numerics.lanes import (
    UNROLL,
    Sparse,
    add_all,
    dense,
    dot,
    inverse_cholesky,
    matvec,
    sparse_dot,
    stored,
    sum_of,
)


class LinearFit(NamedTuple):
    """The best ψ at fixed (P, e, T), and the Gaussian about it. Any batch axes come last."""

    chi2: Array  # χ̂²
    psi: Array  # (4, ...) ψ̂
    factor: Array  # (4, 4, ...) L⁻ᵀ
    log_eta: Array  # log η, the volume of the Gaussian

    def psi_at(self, zeta: Array) -> Array:
        """ψ at ζ (4, ...), where χ² = χ̂² + |ζ|². Standard normal ζ samples the Gaussian (Sect. A.4)."""
        return stored(self.psi + matvec(self.factor, zeta))

    def zeta_at(self, psi: Array) -> Array:
        """The inverse of `psi_at`."""
        zeta: list[Array] = []
        for k in reversed(range(len(psi))):
            known = add_all([self.psi[k], *(self.factor[k, k + 1 + j] * x for j, x in enumerate(zeta))])
            zeta.insert(0, (psi[k] - known) / self.factor[k, k])
        return jnp.stack(zeta)

    def psi_on_surface(self, normal: Array, delta_chi2: Array) -> Array:
        """ψ at χ² = χ̂² + δχ², in the direction of the standard normal numbers (4, ...) (Sect. A.5)."""
        return self.psi_at(normal * jnp.sqrt(delta_chi2 / dot(normal, normal)))


def _weights(obs: Observations) -> list[Array]:
    return [obs.north_weight, obs.east_weight] + ([] if obs.cross_weight is None else [obs.cross_weight])


def _normal_matrix(obs: Observations, functions: int, entry: Callable[[int, int, int], Array]) -> Sparse:
    """The lower triangle of H from entry(function, function, index in _weights)."""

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
        jnp.stack(_weights(obs), 1),
        jnp.stack(weighted(obs, obs.north, obs.east), 1),
    )
    sums, right = stored(sums), stored(right).reshape(2 * n, *right.shape[2:])
    inverse = inverse_cholesky(_normal_matrix(obs, n, lambda *index: sums[index]))
    factor = stored(dense(list(zip(*inverse, strict=True))))
    psi = stored(matvec(factor, stored(dot(factor, right[:, None]))))

    def misfit(row: Observations, b: Array) -> Array:
        return squared_norm(row, row.north - dot(psi[0::2], b), row.east - dot(psi[1::2], b))

    log_eta = jnp.log(reduce(operator.mul, (factor[k, k] for k in range(2 * n))))
    return LinearFit(stored(sum_of(misfit, obs, basis)), psi, factor, log_eta)


def quick_chi2(
    obs: Observations, rows: Any, prepare: Callable[[Any], Any], functions: Callable[[Any], Sequence[Array]]
) -> Array:
    """χ̂² alone, in one pass that never stores the basis, `functions` of one epoch of `prepare(rows)`.

    It is a difference of large sums: good to some ε times the χ² of ψ = 0.
    """
    weights, pull = _weights(obs), list(weighted(obs, obs.north, obs.east))
    # A sum that is written out fuses whole. One in a loop is a kernel for each array, so those go in bundles.
    bundled = len(obs.epoch) > UNROLL

    def times(factors: Any, x: Array) -> Any:
        return factors * x if bundled else [factor * x for factor in factors]

    def terms(weights: Any, pull: Any, row: Any) -> tuple[Any, Any]:
        b = functions(row)
        return [[times(weights, u * v) for v in b[: k + 1]] for k, u in enumerate(b)], [times(pull, u) for u in b]

    factors = (jnp.stack(weights, 1), jnp.stack(pull, 1)) if bundled else (weights, pull)
    sums, moments = sum_of(terms, *factors, rows, prepare=lambda w, p, r: (w, p, prepare(r)))
    inverse = inverse_cholesky(_normal_matrix(obs, len(sums), lambda i, j, k: sums[i][j][k]))
    right = [moment[axis] for moment in moments for axis in (0, 1)]
    fitted = add_all(cast(Array, sparse_dot(row, right)) ** 2 for row in inverse)
    return squared_norm(obs, obs.north, obs.east).sum(0) - fitted
