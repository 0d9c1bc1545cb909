"""Optimisation on the χ² surface: the extreme of a quantity at a given χ², or the least χ² at a given value.

A point is x = (z, ζ, ξ), (8, lanes), with χ² = χ̂²(z) + |ζ|² + ξ². ξ is the parallax's deviation in standard
errors. Both problems are stationary points of χ² − 2λQ. Each damped step minimises a model of that, with λ
chosen so that the model meets the constraint, and is kept if the real function falls.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._inference.quantities import Frame, Quantity, chosen, is_named
from jaxorbit._models.elements import modulus
from jaxorbit._numerics.lanes import add_all, dot, matvec, stack, stored
from jaxorbit._search.local import local_model
from jaxorbit._search.nodes import Problem
from jaxorbit._search.step import Directions, advance, damped_inverse, next_damping, through_zero, within_bounds


class Goal(NamedTuple):
    """One problem for each lane."""

    quantity: Any  # its index
    sign: Any  # Q is the quantity times this
    target: Any  # the χ² to reach, or the value of Q to hold


class Anchor(NamedTuple):
    """A second quantity held near a value, by a term ((quantity − value)/slack)² in χ²."""

    quantity: Any
    value: Any
    slack: Any


class Solution(NamedTuple):
    """The best point found that meets the constraint. Without one, value is −∞ or chi2 is ∞."""

    x: Array  # (8, lanes)
    psi: Array  # (4, lanes)
    value: Array  # Q
    chi2: Array
    escape: Array  # how much further Q could go for each e-fold that the bounds on P and 1 − e gave way


class _Point(NamedTuple):
    x: Array
    psi: Array
    chi2: Array
    value: Array
    hessian: Array  # (3, 3, lanes)
    rows: Array  # (rows, 8, lanes): ∇χ²/2, ∇Q, the gradients of the smaller circular part, the anchor's
    kink: Array  # (∂Q/∂r)/r, with r the modulus of that part


class _State(NamedTuple):
    point: _Point
    best: Solution
    trial: Array
    multiplier: Array
    stiffness: Array  # of the term in (Q − target)² that steadies a held value
    expected: Array  # (5, lanes): the model's Δχ² and ΔQ, its gain, and the step's squared lengths in z and in χ²
    damping: Array  # added to the curvature in z
    caution: Array  # shortens the whole step, when Q is far from linear
    stride: Array  # the share of the way to a held value that a step tries
    quiet: Array
    steps: Array


def _linearise(
    task: Problem, quantities: tuple[Quantity, ...], frame: Frame, goal: Goal, anchor: Anchor | None, x: Array
) -> _Point:
    z, zeta, deviate = x[:3], x[3:7], x[7]
    local = local_model(task, z, zeta)
    psi = local.fit.psi_at(zeta)

    def slopes(index: Array, scale: Array) -> tuple[Array, tuple[Array, Array, Array]]:
        value, back = jax.vjp(lambda *args: scale * chosen(quantities, index, frame, *args), z, psi, deviate)
        by_z, by_psi, by_deviate = back(jnp.ones_like(value))
        return stored(value), (stored(by_z), stored(by_psi), by_deviate)

    value, by = slopes(goal.quantity, goal.sign)
    A, B, F, G = psi
    sense = jnp.where(A * G > B * F, -1.0, 1.0)
    zero, one = jnp.zeros_like(A), jnp.ones_like(A)
    part = (A + sense * G, B - sense * F)
    real, imaginary = stack([one, zero, zero, sense]), stack([zero, one, -sense, zero])
    kink = 0.5 * dot(by[1], part[0] * real + part[1] * imaginary) / modulus(*part) ** 2
    parts = [by, (jnp.zeros_like(z), real, zero), (jnp.zeros_like(z), imaginary, zero)]

    chi2 = local.fit.chi2 + dot(x[3:], x[3:])
    gradient = jnp.concatenate([local.gradient, x[3:]])
    if anchor is not None:
        held, held_by = slopes(anchor.quantity, 1 / anchor.slack)
        parts.append(held_by)
    by_z, by_psi, by_deviate = (jnp.stack(group) for group in zip(*parts, strict=True))
    by_z += add_all(local.psi_slope[:, k] * by_psi[:, k, None] for k in range(4))
    by_zeta = add_all(local.fit.factor[k] * by_psi[:, k, None] for k in range(4))
    rows = jnp.concatenate([stored(by_z), stored(by_zeta), by_deviate[:, None]], 1)
    if anchor is not None:
        miss = held - anchor.value / anchor.slack
        chi2, gradient = chi2 + miss * miss, gradient + miss * rows[3]
    return _Point(x, psi, stored(chi2), value, local.hessian, jnp.concatenate([gradient[None], rows]), stored(kink))


def _directions(point: _Point, damping: Array, caution: Array, multiplier: Array) -> Directions:
    """Apply the inverse of the damped Hessian, with a rank-one update for each stiff row.

    a and i have a cone where the orbit is face-on. The quadratic that touches the cone from above lets a step
    slide to its tip, where plain linearisation would zigzag and stall.
    """
    rows, lanes = point.rows, len(damping)
    units = jnp.broadcast_to(jnp.eye(8)[:2, :, None], (2, 8, lanes))
    right = jnp.concatenate([-rows[:1], rows[1:2], units, rows[2:]])
    inverse = damped_inverse(point.hessian, damping)
    in_z = add_all(inverse[k] * right[:, k, None] for k in range(3))
    columns = jnp.concatenate([in_z, right[:, 3:]], 1) / (1 + caution)
    cone = jnp.clip(-multiplier * point.kink, 0, 1e200)

    def stiffen(k: Array, columns: Array) -> Array:
        stiffness = jnp.where(k < 2, cone, 1 + caution)
        overlap = stored(matvec(columns, rows[2 + k]))
        return columns - (overlap * stiffness / (1 + stiffness * overlap[4 + k]))[:, None] * columns[4 + k]

    return Directions(lax.fori_loop(0, len(rows) - 2, stiffen, columns)[:4], jnp.zeros(lanes))


def optimise(
    task: Problem,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    goal: Goal,
    start: Array,
    hold: bool = False,
    anchor: Anchor | None = None,
    iterations: ArrayLike = 200,
    tolerance: ArrayLike = 1e-6,
) -> Solution:
    """Maximise Q where χ² ≤ target; or with `hold`, minimise χ² where Q = target."""
    lanes = start.shape[1]
    for_e, for_period = is_named(quantities, goal.quantity, "e"), is_named(quantities, goal.quantity, "log_P", "P")
    lower = jnp.where(for_e, task.lower, through_zero(task))

    def iterate(state: _State) -> _State:
        old, pull, first, active = state.point, state.multiplier, state.steps == 0, state.quiet < 2
        new = _linearise(task, quantities, frame, goal, anchor, state.trial)
        rise, moved = new.chi2 - old.chi2, new.value - old.value
        change = rise - 2 * pull * moved
        if hold:
            change += state.stiffness * moved * (new.value + old.value - 2 * goal.target)
        sound = jnp.isfinite(add_all(new.rows[0] + new.rows[1]) + new.chi2 + new.value)
        accepted = first | (active & sound & (change < 0))
        point = jax.tree.map(lambda a, b: jnp.where(accepted, a, b), new, old)

        # Each kind of model error raises its own damping.
        model_rise, model_move, gain, length2, size2 = state.expected
        miss = moved - model_move
        bent = jnp.maximum(-2 * pull * miss, 0) + state.stiffness * miss * miss
        damping = next_damping(state.damping, rise - model_rise + 0.5 * bent, gain, length2, accepted)
        wanted = jnp.nan_to_num(bent / (size2 + 1e-300), nan=jnp.inf)
        caution = jnp.clip(wanted, 0.3 * state.caution, 3 * state.caution + 1)
        damping, caution = stored(jnp.where(first, 1.0, damping)), stored(jnp.where(first, 0.0, caution))

        stride = jnp.where(accepted, jnp.minimum(2 * state.stride, 1), 0.3 * state.stride)

        gradient, slope = point.rows[:2]
        free = _directions(point, damping, caution, pull)
        newton, reach = stored(matvec(free.columns[:2], gradient)[0]), stored(dot(slope, free.columns[1]))

        def multiplier(state: Directions) -> Array:
            drift, lever = stored(matvec(state.columns[:2], slope))
            # With Q itself pinned to a bound there is nothing left to push.
            movable = lever > 1e-9 * reach
            if hold:
                return jnp.where(movable, stride * (goal.target - point.value) - drift, 0.0) / (lever + ~movable)
            slack = jnp.maximum(goal.target - point.chi2 - newton - state.cost, 0)
            return jnp.sqrt(slack / jnp.where(movable, lever, reach + 1e-300))

        bounded = within_bounds(point.x, lower, task.upper, free, multiplier)
        pull = multiplier(bounded)
        step = stored(bounded.columns[0] + pull * bounded.columns[1])
        size2 = stored(dot(step[:3], matvec(point.hessian, step[:3])) + dot(step[3:], step[3:]))
        along = stored(matvec(point.rows, step))
        size2 = size2 if anchor is None else size2 + along[4] ** 2
        model_rise, length2 = 2 * along[0] + size2, dot(step[:3], step[:3])
        gain = 2 * pull * along[1] - model_rise

        # How fast Q would grow, at this χ², beyond a bound that holds the point.
        outward = slope[:2] - gradient[:2] / (pull + 1e-300)
        at_upper = point.x[:2] > task.upper - 1e-7
        at_lower = (point.x[:2] < task.lower + 1e-7) & ((task.lower > 0) | (jnp.arange(2)[:, None] == 0))
        pressed = (at_upper & (slope[:2] > 0)) | (at_lower & (slope[:2] < 0))
        blocked = (for_period & pressed[0]) | (for_e & pressed[1])
        escape = add_all(jnp.maximum(outward, 0) * at_upper + jnp.maximum(-outward, 0) * at_lower)

        if hold:
            miss = goal.target - point.value
            feasible = miss * miss <= 1e-4 * jnp.minimum(reach, dot(slope, slope))
            chi2 = point.chi2 + 2 * pull * miss
            # Estimates from slightly off the constraint are as good as their order, so the later one wins a tie.
            better = feasible & (chi2 < state.best.chi2 + 1e-2)
            stiffness = 1 / (reach + 1e-300)
            gain += stiffness * miss * miss
        else:
            chi2, stiffness = point.chi2, state.stiffness
            feasible = chi2 <= goal.target + 300 * tolerance
            better = feasible & (point.value >= state.best.value - 300 * tolerance / (pull + 1))
        found = Solution(point.x, point.psi, point.value, chi2, jnp.where(blocked, jnp.inf, escape))
        best = jax.tree.map(lambda a, b: jnp.where(better & active, a, b), found, state.best)

        idle = ~(jnp.abs(gain) > tolerance) | (blocked & feasible & (size2 < tolerance) & (not hold))
        trial = jnp.concatenate([advance(task, point.x[:3], step[:3], lower), point.x[3:] + step[3:]])
        expected = stack([model_rise, along[1], gain, length2, size2])
        quiet = jnp.where(idle | ~active, state.quiet + 1, 0)
        return _State(point, best, trial, pull, stiffness, expected, damping, caution, stride, quiet, state.steps + 1)

    zero, psi = jnp.zeros(lanes), jnp.zeros((4, lanes))
    rows = jnp.zeros((4 + (anchor is not None), 8, lanes))
    state = _State(
        _Point(start, psi, zero, zero, jnp.zeros((3, 3, lanes)), rows, zero),
        Solution(start, psi, zero - jnp.inf, zero + jnp.inf, zero),
        *(
            start,
            zero,
            zero,
            jnp.zeros((5, lanes)),
            zero,
            zero,
            zero + 1,
            jnp.zeros(lanes, int),
            jnp.zeros((), int),
        ),
    )
    return lax.while_loop(lambda s: (s.steps <= iterations) & (s.quiet < 2).any(), iterate, state).best
