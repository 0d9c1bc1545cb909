"""Levenberg-Marquardt on χ̂²(z) for many starts at once."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._models.linear import LinearFit
from jaxorbit._numerics.lanes import dot, matvec, stored
from jaxorbit._search.local import local_model
from jaxorbit._search.nodes import Problem
from jaxorbit._search.step import Directions, advance, damped_inverse, next_damping, through_zero, within_bounds


class Refined(NamedTuple):
    """Nodes with the fit and its curvature at each."""

    z: Array  # (3, lanes)
    fit: LinearFit
    gradient: Array  # (3, lanes)
    hessian: Array  # (3, 3, lanes)


class _State(NamedTuple):
    best: Refined
    trial: Array  # the node to evaluate next
    gain: Array  # the fall in χ² that the damped model expects there
    length2: Array
    damping: Array
    quiet: Array  # steps in a row that promised nothing
    steps: Array


def refine(
    task: Problem,
    start: Array,
    iterations: ArrayLike = 200,
    least_damping: ArrayLike = 0.0,
    tolerance: ArrayLike = 1e-8,
    reach: ArrayLike = jnp.inf,
) -> Refined:
    """Descend from each start, never uphill and never out of bounds.

    `least_damping` holds nodes near their starts along a flat valley. A lane stops once its steps promise
    less than `tolerance`, or cannot bring it within `reach` of the lowest lane.
    """
    lower = through_zero(task)
    lanes = start.shape[1]

    def iterate(state: _State) -> _State:
        local = local_model(task, state.trial)
        first, active = state.steps == 0, state.quiet < 2
        fall = state.best.fit.chi2 - local.fit.chi2
        accepted = first | ((fall > 0) & active)
        tried = Refined(state.trial, local.fit, local.gradient, local.hessian)
        best = jax.tree.map(lambda new, old: jnp.where(accepted, new, old), tried, state.best)
        chi2 = best.fit.chi2

        error = state.gain + state.damping * state.length2 - fall
        damping = next_damping(state.damping, error, state.gain, state.length2, accepted)
        damping = stored(jnp.maximum(jnp.where(first, 1 + 0.2 * chi2, damping), least_damping))
        inverse = damped_inverse(best.hessian, damping)
        newton = -matvec(inverse, best.gradient)
        free = Directions(jnp.stack([newton, jnp.zeros_like(newton), inverse[0], inverse[1]]), jnp.zeros(lanes))
        bounded = within_bounds(best.z, lower, task.upper, free, lambda _: jnp.zeros(()))
        step = bounded.columns[0]
        gain = stored(-dot(best.gradient, newton) - bounded.cost)

        hopeless = 300 * gain < chi2 - jnp.nanmin(chi2) - reach
        idle = ~(jnp.abs(gain) > tolerance * (1 + 1e-3 * chi2)) | (hopeless & (state.steps > 6))
        quiet = jnp.where(idle | ~active, state.quiet + 1, 0)
        trial = advance(task, best.z, step, lower)
        return _State(best, trial, gain, dot(step, step), damping, quiet, state.steps + 1)

    zero = jnp.zeros(lanes)
    fit = LinearFit(zero, jnp.zeros((4, lanes)), jnp.zeros((4, 4, lanes)), zero)
    blank = Refined(start, fit, jnp.zeros((3, lanes)), jnp.zeros((3, 3, lanes)))
    start = start.at[:2].set(jnp.clip(start[:2], task.lower, task.upper))
    state = _State(blank, start, zero, zero, zero, jnp.zeros(lanes, int), jnp.zeros((), int))
    best = lax.while_loop(lambda s: (s.steps <= iterations) & (s.quiet < 2).any(), iterate, state).best
    # A broken candidate loses.
    return best._replace(fit=best.fit._replace(chi2=jnp.where(best.fit.chi2 >= 0, best.fit.chi2, jnp.inf)))
