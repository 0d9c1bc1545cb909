"""One damped Gauss-Newton step that respects the bounds on P and e."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._numerics.lanes import add_all, dense, inverse_cholesky, lower_triangle, stack, stored
from jaxorbit._numerics.trig import wrap
from jaxorbit._search.nodes import Problem, shear, shear_share, shear_slope


class Directions(NamedTuple):
    """With C the inverse of the damped Hessian, the step is columns[0] + λ columns[1]."""

    columns: Array  # (4 or more, n, lanes): −C gradient, C ∇Q, then the columns of C for ln P and artanh e
    cost: Array  # what the bounds add to the model's χ²


def damped_root(hessian: Array, damping: ArrayLike) -> Array:
    """The lower-triangular R with RᵀR = (H + μI)⁻¹, for (3, 3, lanes)."""
    return stored(dense(inverse_cholesky(lower_triangle(hessian + damping * jnp.eye(3)[..., None]))))


def damped_inverse(hessian: Array, damping: ArrayLike) -> Array:
    """(H + μI)⁻¹."""
    root = damped_root(hessian, damping)
    return stored(add_all(root[k][:, None] * root[k] for k in range(3)))


def through_zero(task: Problem) -> Array:
    """The lower bounds, with e free to pass through 0: a negative e is the same orbit half a turn on."""
    return task.lower.at[1].set(jnp.where(task.lower[1] > 0, task.lower[1], -task.upper[1]))


def within_bounds(
    z: Array, lower: Array, upper: Array, free: Directions, multiplier: Callable[[Directions], Array]
) -> Directions:
    """Pin ln P and artanh e to a bound that the step would cross, the nearer first, and solve for the rest."""

    def pin(_: int, state: Directions) -> Directions:
        columns = state.columns
        step = columns[0, :2] + multiplier(state) * columns[1, :2]
        allowed = jnp.clip(step, lower - z[:2], upper - z[:2])
        reach = stored(jnp.where(jnp.abs(step - allowed) > 1e-12, allowed / (step + (step == 0)), 2.0))
        second = reach[1] < reach[0]
        row = jnp.where(second, columns[:, 1], columns[:, 0])
        own = jnp.maximum(jnp.where(second, row[3], row[2]), 1e-300)
        excess = row - jnp.where(second, allowed[1], allowed[0]) * (jnp.arange(len(row)) == 0)[:, None]
        shift = jnp.where(jnp.minimum(reach[0], reach[1]) < 2, excess, 0.0) / own
        moved = columns - shift[:, None] * jnp.where(second, columns[3], columns[2])
        return Directions(moved, state.cost + shift[0] * shift[0] * own)

    return lax.fori_loop(0, 2, pin, free)


def advance(task: Problem, z: Array, step: Array, lower: Array) -> Array:
    """z + step, bent to follow the curved valley of a short arc."""
    straight = z + step
    by_e, by_anomaly = shear_slope(z)
    y = jnp.clip(straight[1], lower[1], task.upper[1])
    ahead = stored(stack([straight[0], jnp.abs(y), wrap(straight[2] + math.pi * (y < 0))]))
    bend = shear(ahead) - shear(z) - by_e * step[1] - by_anomaly * step[2]
    inside = (straight[0] > lower[0] + 1e-9) & (straight[0] < task.upper[0] - 1e-9)
    log_period = jnp.clip(straight[0] - inside * shear_share(task, z) * bend, lower[0], task.upper[0])
    return stored(jnp.where(jnp.arange(3)[:, None] == 0, log_period, ahead))


def next_damping(damping: Array, error: Array, gain: Array, length2: Array, accepted: Array) -> Array:
    """The curvature that the model lacked, from its error over a step of this squared length.

    Gauss-Newton leaves out the curvature of the residuals, which is all there is along a flat valley.
    """
    length2 = length2 + 1e-300
    wanted = jnp.nan_to_num(1.2 * error / length2, nan=jnp.inf)
    most = jnp.maximum(6 * damping, gain / length2)
    return jnp.clip(jnp.clip(wanted, jnp.where(accepted, 0.2, 2.0) * damping, most), 1e-6, 1e30)
