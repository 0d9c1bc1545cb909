"""The linear half of a fit, from its sums: the least-squares solution, ζ-space, and the slopes along the node.

With normal matrix H = L Lᵀ: ψ = ψ̂ + L⁻ᵀζ, δχ² = |ζ|² and η = 1/√det H (the paper's Appendix A).
Nothing here knows what the columns mean, or how many there are.
"""

import operator
from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._numerics.lanes import (
    SMALL,
    Sparse,
    add_all,
    dense,
    dot,
    identity,
    inverse_cholesky,
    inverse_factor,
    lower_triangle,
    matvec,
    stored,
)

_ROUNDING = 1e-14  # of the subtraction that projects the columns out of the Hessian; a ridge keeps it positive


class LinearFit(NamedTuple):
    """The best linear parameters ψ at each node, and the Gaussian about them. Any batch axes come last."""

    chi2: Array  # χ̂²
    psi: Array  # (linear, ...) ψ̂
    factor: Array  # (linear, linear, ...) L⁻ᵀ
    log_eta: Array  # log η, the volume of the Gaussian

    def psi_at(self, zeta: Array) -> Array:
        """ψ at ζ (linear, ...), where χ² = χ̂² + |ζ|². Standard normal ζ samples the Gaussian (Sect. A.4)."""
        return stored(self.psi + matvec(self.factor, zeta))

    def zeta_at(self, psi: Array) -> Array:
        """The inverse of `psi_at`."""
        zeta: list[Array] = []
        for k in reversed(range(len(psi))):
            known = add_all([self.psi[k], *(self.factor[k, k + 1 + j] * x for j, x in enumerate(zeta))])
            zeta.insert(0, (psi[k] - known) / self.factor[k, k])
        return jnp.stack(zeta)

    def psi_on_surface(self, normal: Array, delta_chi2: Array) -> Array:
        """ψ at χ² = χ̂² + δχ², in the direction of the standard normal numbers (linear, ...) (Sect. A.5)."""
        return self.psi_at(normal * jnp.sqrt(delta_chi2 / dot(normal, normal)))


def solution(normal: Sparse | Array, right: Array) -> tuple[Array, Array, Array]:
    """ψ̂, L⁻ᵀ and log η, from H or its lower triangle, and the right-hand side of the normal equations."""
    if isinstance(normal, Array) and len(normal) > SMALL:
        factor = stored(inverse_factor(normal).swapaxes(0, 1))
    else:
        lower = lower_triangle(normal) if isinstance(normal, Array) else normal
        factor = stored(dense(list(zip(*inverse_cholesky(lower), strict=True))))
    psi = stored(matvec(factor, stored(dot(factor, right[:, None]))))
    return psi, factor, jnp.log(reduce(operator.mul, (factor[k, k] for k in range(len(psi)))))


def by_zeta(fit: LinearFit, by_psi: Array) -> Array:
    """Gradients (..., linear, lanes) by ψ as gradients by ζ: L⁻¹ times each."""
    return stored(add_all(fit.factor[k] * by_psi[..., k, None, :] for k in range(len(fit.psi))))


class SlopeSums(NamedTuple):
    """Weighted sums over the data. The motion is the derivative of the model by the node, at fixed ψ."""

    torque: Array  # (node, linear, lanes): each column's derivative times the residuals
    overlap: Array  # (node, linear, lanes): the motion times each column
    square: Array  # (node, node, lanes): the motion times itself
    twist: Array | None  # (node, linear, linear, lanes): each column's derivative times each column
    # Where each coordinate moves only m columns, its second axis runs over just those.


class Local(NamedTuple):
    """The fit about a node, with ψ projected out: χ̂²(node + d) ≈ fit.chi2 + 2 gradient·d + dᵀ hessian d."""

    fit: LinearFit
    gradient: Array  # (node, lanes), exact
    hessian: Array  # (node, node, lanes), Gauss-Newton
    sums: SlopeSums

    def _turning(self, zeta: Array, moved: np.ndarray | None) -> Array:
        """L moves by L Φ(L⁻¹ dH L⁻ᵀ), where Φ keeps the lower triangle and halves the diagonal. This is Φᵀζ."""
        fit, twist, n = self.fit, self.sums.twist, len(zeta)
        assert twist is not None
        half, triangle = by_zeta(fit, twist), (jnp.tri(n) - 0.5 * jnp.eye(n))[..., None]
        if moved is None:
            half = stored(add_all(fit.factor[k][:, None] * half[:, k, None] for k in range(n)))
            return add_all((half[:, k] + half[:, :, k]) * triangle[k] * zeta[k] for k in range(n))
        tail = stored(add_all(fit.factor[:, k, None] * (triangle[k] * zeta[k]) for k in range(n)))
        both = tail[moved] * half + fit.factor[moved] * by_zeta(fit._replace(factor=tail), twist)
        return add_all(both.swapaxes(0, 1))

    def psi_slope(self, zeta: Array, moved: np.ndarray | None = None) -> Array:
        """(node, linear, lanes): the exact derivative of ψ by the node, at fixed ζ. It needs the twist.

        `moved` (node, m) has the places in ψ of the columns that each coordinate moves, if the twist has only those.
        """
        fit, sums, n, turning = self.fit, self.sums, len(zeta), self._turning(zeta, moved)
        drift = stored(by_zeta(fit, sums.torque - sums.overlap) - turning)
        return stored(add_all(fit.factor[:, k] * drift[:, k, None] for k in range(n)))


def local_from(fit: LinearFit, sums: SlopeSums) -> Local:
    columns = range(len(fit.psi))
    gradient = stored(-add_all(sums.torque[:, k] * fit.psi[k] for k in columns))
    absorbed = by_zeta(fit, sums.overlap)
    ridge = 1 + _ROUNDING * identity(len(gradient))
    hessian = stored(ridge * sums.square - add_all(absorbed[:, None, k] * absorbed[:, k] for k in columns))
    return Local(fit, gradient, hessian, sums)
