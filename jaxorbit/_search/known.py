"""Measurements of quantities, folded into the fit at each node.

Each is a residual r that is non-linear in everything. But at a fixed node it costs no solution of the model, so the
best offsets u = (ζ, ξ) follow from a few Gauss-Newton steps on |u|² + |r(u)|². The search then sees one χ² for each
node, as it does without them.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._models.problem import Point, Problem
from jaxorbit._models.quantities import known_residuals
from jaxorbit._numerics.lanes import add_all, dot, matvec, stored
from jaxorbit._numerics.linear import LinearFit, by_zeta
from jaxorbit._search.step import damped_root

_STEPS = 6  # near an answer two suffice; a node that needs more than these has a χ² far above any of interest


class Residuals(NamedTuple):
    """Functions of a point, and their slopes. Each array starts with an axis over the functions."""

    value: Array  # (k, lanes)
    by_node: Array  # (k, node, lanes), at fixed ψ
    by_psi: Array  # (k, linear, lanes)
    by_outside: Array  # (k, outside, lanes)

    def by_offsets(self, fit: LinearFit) -> Array:
        return jnp.concatenate([by_zeta(fit, self.by_psi), self.by_outside], 1)

    def along_node(self, psi_slope: Array) -> Array:
        """The slopes by the node at fixed ζ."""
        moved = add_all(psi_slope[:, k] * self.by_psi[:, k, None] for k in range(psi_slope.shape[1]))
        return stored(self.by_node + moved)


def linearised(problem: Problem, point: Point, psi: Array) -> Residuals:
    value, back = jax.vjp(lambda *at: known_residuals(problem, *at), point.node, psi, point.outside)
    each = jnp.broadcast_to(jnp.eye(len(value))[..., None], (len(value), *value.shape))
    return Residuals(*map(stored, (value, *jax.vmap(back)(each))))


class Conditional(NamedTuple):
    """The Gaussian of the offsets at each node: about `centre`, with the inverse covariance I + JᵀJ."""

    centre: Array  # (offsets, lanes)
    residuals: Residuals  # at the centre
    slopes: Array  # (known, offsets, lanes): J
    root: Array  # (known, known, lanes): R, where RᵀR = (I + JJᵀ)⁻¹

    @property
    def chi2(self) -> Array:
        """What the measurements add to χ̂²."""
        return dot(self.centre, self.centre) + dot(self.residuals.value, self.residuals.value)

    @property
    def log_volume(self) -> Array:
        """Of this Gaussian, relative to that without the measurements."""
        return add_all(jnp.log(self.root[k, k]) for k in range(len(self.root)))

    def absorbed(self, misses: Array) -> Array:
        """(offsets, lanes): the shortest move that balances these changes (known, lanes) of the residuals."""
        return -dot(self.slopes, dot(self.root, matvec(self.root, misses)[:, None])[:, None])

    def scattered(self, normal: Array, misses: Array | float = 0.0) -> Array:
        """A move from the centre. It samples the Gaussian if both arguments are standard normal."""
        return normal + self.absorbed(matvec(self.slopes, normal) + misses)

    def distance2(self, move: Array) -> Array:
        """The rise in χ² that the Gaussian expects after a move from the centre."""
        change = matvec(self.slopes, move)
        return dot(move, move) + dot(change, change)


def conditional(problem: Problem, node: Array, fit: LinearFit) -> Conditional:
    def about(offsets: Array) -> Conditional:
        point = problem.point(node, offsets)
        residuals = linearised(problem, point, fit.psi_at(point.zeta))
        slopes = residuals.by_offsets(fit)
        gram = add_all(slopes[:, None, k] * slopes[:, k] for k in range(len(offsets)))
        return Conditional(offsets, residuals, slopes, damped_root(gram, 1.0))

    def improve(_: int, last: Conditional) -> Conditional:
        return about(stored(last.absorbed(last.residuals.value - matvec(last.slopes, last.centre))))

    # From a blank state the first step goes to the origin, so that one copy of `about` is compiled.
    blank = jax.eval_shape(about, jnp.zeros((problem.offset_size, *fit.chi2.shape)))
    return lax.fori_loop(0, _STEPS + 1, improve, jax.tree.map(jnp.zeros_like, blank))
