"""Measurements of quantities, folded into the fit at each node.

Each is a residual r that is non-linear in everything. But at a fixed node it costs no solution of the model, so the
best offsets u = (ζ, ξ) follow from a few Gauss-Newton steps on |u|² + |r(u)|². The search then sees one χ² for each
node, as it does without them. A held quantity that depends on ψ is a measurement with a tiny error, so nothing here
may rely on r being nearly linear over its own error.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._engine.model import Problem
from jaxorbit._engine.quantities import known_residuals
from jaxorbit._engine.search.step import damped_root
from jaxorbit._engine.terms import Point
from jaxorbit._numerics.lanes import Numbers, add_all, dot, identity, matvec, solve_small, stored
from jaxorbit._numerics.linear import LinearFit, by_zeta
from jaxorbit._numerics.stages import stage

# The steps to the best offsets: first on the cube root of a mass, which is nearly linear however wrong it is; then on
# the residuals themselves; and last only across their contours, which converges fast enough for a tiny error.
_ROOTED_STEPS, _PLAIN_STEPS, _RESTORING_STEPS = 2, 3, 3
_BEFORE_RESTORING = _ROOTED_STEPS + _PLAIN_STEPS
_LAST_STEP = _BEFORE_RESTORING + _RESTORING_STEPS
_LEAST_STRIDE = 0.1  # of a step, where they zigzag about a cone
_STILL = 1e-30  # the square of a step that is no step; the derivative of its inverse stays finite
_LEAST_RATIO = 1e-9  # of a mass to its measurement
_BENDING_STEPS = 5  # Newton's, each of which doubles the digits
_UNFOLDED = 0.1  # the determinant below which the bent Gaussian is about to fold over, and is cut off
_LANDED = 1e-4  # in χ², between where a draw should have come from and where it did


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

    @classmethod
    def of(cls, centre: Array, residuals: Residuals, slopes: Array) -> "Conditional":
        gram = add_all(slopes[:, None, k] * slopes[:, k] for k in range(len(centre)))
        return cls(centre, residuals, slopes, damped_root(gram, 1.0))

    @property
    def chi2(self) -> Array:
        """What the measurements add to χ̂²."""
        return dot(self.centre, self.centre) + dot(self.residuals.value, self.residuals.value)

    @property
    def log_volume(self) -> Array:
        """Of this Gaussian, relative to that without the measurements."""
        return add_all(jnp.log(self.root[k, k]) for k in range(len(self.root)))

    @property
    def balanced(self) -> Array:
        """The residuals after one more step. Unlike their values, these keep their digits when the errors are tiny."""
        return self._shrunk(self.residuals.value - matvec(self.slopes, self.centre))

    def _shrunk(self, misses: Array) -> Array:
        return dot(self.root, matvec(self.root, misses)[:, None])

    def absorbed(self, misses: Array) -> Array:
        """(offsets, lanes): the shortest move that balances these changes (known, lanes) of the residuals."""
        return -dot(self.slopes, self._shrunk(misses)[:, None])

    def scattered(self, normal: Array, misses: Array | float = 0.0) -> Array:
        """A move from the centre. It samples the Gaussian if both arguments are standard normal."""
        return normal + self.absorbed(matvec(self.slopes, normal) + misses)

    def distance2(self, move: Array) -> Array:
        """The rise in χ² that the Gaussian expects after a move from the centre."""
        change = matvec(self.slopes, move)
        return dot(move, move) + dot(change, change)


def _about(problem: Problem, node: Array, fit: LinearFit, offsets: Array, rooted: Array) -> Conditional:
    point = problem.point(node, offsets)
    residuals = linearised(problem, point, fit.psi_at(point.zeta))
    value, slopes = residuals.value, residuals.by_offsets(fit)
    for k, known in enumerate(problem.known):
        if known.quantity in problem.model.cubic:
            precision = jnp.maximum(known.value / known.error, 1)
            root = jnp.exp(jnp.log(jnp.maximum(1 + value[k] / precision, _LEAST_RATIO)) / 3)
            value = value.at[k].set(jnp.where(rooted, 3 * precision * (root - 1), value[k]))
            slopes = slopes.at[k].multiply(jnp.where(rooted, 1 / (root * root), 1.0))
    return Conditional.of(offsets, residuals._replace(value=value), slopes)


class _Descent(NamedTuple):
    at: Conditional
    step: Array  # the last whole step
    stride: Array  # and the share of it that was taken
    expected: Array  # the residuals that it aimed at


@stage()
def _descended(problem: Problem, node: Array, fit: LinearFit, start: Array, expected: Array, first: int) -> Conditional:
    """From the offsets `start`, the steps after number `first`. One program serves every use."""

    def improve(k: Array, last: _Descent) -> _Descent:
        at, restoring = last.at, (k > _BEFORE_RESTORING) | (k == first)
        step = -dot(at.slopes, at.balanced[:, None]) - at.centre
        # Aitken's rule: a step that undoes part of the last shows how far that one should have gone.
        undone = last.step - step
        secant = last.stride * dot(last.step, undone) / (dot(undone, undone) + _STILL)
        stride = jnp.where(dot(last.step, step) < 0, jnp.clip(secant, _LEAST_STRIDE, 1), 1.0)
        expected = jnp.where(restoring, last.expected, at.balanced)
        across = at.absorbed(at.residuals.value - expected)
        offsets = stored(at.centre + across + jnp.where(restoring, 0.0, stride) * (step - across))
        return _Descent(_about(problem, node, fit, offsets, k < _ROOTED_STEPS), step - across, stride, expected)

    # From a blank state the first step stays at the start, so that one copy of `_about` is compiled.
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: _about(problem, node, fit, start, jnp.bool_(False))))
    state = _Descent(blank._replace(centre=start), jnp.zeros_like(start), jnp.ones_like(fit.chi2), expected)
    return lax.fori_loop(first, _LAST_STEP + 1, improve, state).at


def conditional(problem: Problem, node: Numbers, fit: LinearFit) -> Conditional:
    """About the best offsets at each node."""
    origin, none = (np.zeros((size, *fit.chi2.shape)) for size in (problem.offset_size, len(problem.known)))
    return _descended(problem, node, fit, origin, none, 0)


def restored(problem: Problem, node: Numbers, fit: LinearFit, offsets: Numbers, expected: Numbers) -> Conditional:
    """About these offsets, once they are moved so that the residuals are nearly those that a linear model expected."""
    return _descended(problem, node, fit, offsets, expected, _BEFORE_RESTORING)


def residuals_at(problem: Problem, node: Numbers, fit: LinearFit, offsets: Numbers) -> Array:
    """(known, lanes)."""
    none = np.zeros((len(problem.known), *fit.chi2.shape))
    return _descended(problem, node, fit, offsets, none, _LAST_STEP).residuals.value


class Bent(NamedTuple):
    """A draw from the conditional Gaussian, bent to follow the contours of the residuals."""

    offsets: Array
    log_density: Array  # of the bent Gaussian there, with the constant of a standard normal one left out
    landed: Array  # False where no such point was found


def bent(problem: Problem, node: Array, fit: LinearFit, given: Conditional, offsets: Array, moving: Array) -> Bent:
    """Bend the draws that are flagged `moving`. Of the others, only give the density.

    With δ(u) the part of the residuals that is not linear, and K = JᵀRᵀR, a draw v goes to the u with u + Kδ(u) = v.
    """
    size = len(problem.known)
    gain = -jax.vmap(given.absorbed, out_axes=1)(identity(size))

    def unbent(u: Array) -> tuple[Array, Array]:
        """δ(u), and I + (∂δ/∂u) K."""
        point = problem.point(node, u)
        residuals = linearised(problem, point, fit.psi_at(point.zeta))
        turned = residuals.by_offsets(fit) - given.slopes
        jacobian = identity(size) + add_all(turned[:, k, None] * gain[k] for k in range(len(u)))
        return residuals.value - given.residuals.value - matvec(given.slopes, u - given.centre), jacobian

    def newton(_: int, state: tuple[Array, ...]) -> tuple[Array, ...]:
        guess = state[0]
        u = stored(offsets - moving * matvec(gain, guess))
        found, jacobian = unbent(u)
        step, determinant = solve_small(jacobian, found - guess)
        return guess + step, u, found, determinant

    zero = jnp.zeros((size, offsets.shape[1]))
    _, u, found, determinant = lax.fori_loop(0, _BENDING_STEPS + 1, newton, (zero, offsets, zero, zero[0]))
    source, unfolded = u + matvec(gain, found), determinant > _UNFOLDED
    density = jnp.log(jnp.maximum(determinant, _UNFOLDED)) - 0.5 * given.distance2(source - given.centre)
    landed = ~moving | (unfolded & (given.distance2(source - offsets) < _LANDED))
    return Bent(u, jnp.where(unfolded, density - given.log_volume, -jnp.inf), landed)
