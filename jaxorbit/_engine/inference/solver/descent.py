"""The step on χ² − 2λQ, and the damping that keeps its quadratic model honest."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._engine.inference.solver.slopes import Slopes
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.step import Directions, damped_inverse, next_damping, within_limits
from jaxorbit._engine.terms import Limits, Point
from jaxorbit._numerics.lanes import TINY, add_all, dot, matvec, pieces, stored

_STIFFEST = 1e200  # at the very tip of a cone; its products stay finite
_CAUTION_FALL, _CAUTION_RISE = 0.3, 3.0  # in one step, at most
_STRIDE_GROWTH, _STRIDE_CUT = 2.0, 0.3  # after a step that was kept, and after one that was not
_PINNED = 1e-9  # of Q's freedom without limits: with less, Q itself rests on one


class Damping(NamedTuple):
    """Each kind of error in the model has a brake of its own."""

    node: Array  # added to the curvature in the node, for the error in χ²
    caution: Array  # shortens the whole step, when Q is far from linear
    stride: Array  # the share of the way to a held value that a step tries


class Step(NamedTuple):
    """A step, and what the model expects of it."""

    trial: Point
    multiplier: Array  # λ
    freedom: Array  # ∇Q·C∇Q: the square of how far Q can move for a unit of χ², limits aside
    rise: Array  # of χ²
    move: Array  # of Q
    gain: Array  # the fall of χ² − 2λQ
    length2: Array  # its squared length in the node
    size2: Array  # and in χ²
    known: Array  # (known, lanes): the residuals of the known quantities after it


class Leverage(NamedTuple):
    """What a goal needs in order to choose λ. The step moves Q by drift + λ lever."""

    drift: Array
    lever: Array
    movable: Array  # False where Q rests on a limit, and there is nothing left to push
    freedom: Array
    least_chi2: Array  # that the model reaches with λ = 0
    stride: Array


def retuned(damping: Damping, last: Step, rise: Array, move: Array, penalty: Array, accepted: Array) -> Damping:
    """After a step changed χ² by `rise` and Q by `move`. `penalty` weighs the square of a miss in Q."""
    miss = move - last.move
    bent = jnp.maximum(-2 * last.multiplier * miss, 0) + penalty * miss * miss
    node = next_damping(damping.node, rise - last.rise + 0.5 * bent, last.gain, last.length2, accepted)
    wanted = jnp.nan_to_num(bent / (last.size2 + TINY), nan=jnp.inf)
    caution = jnp.clip(wanted, _CAUTION_FALL * damping.caution, _CAUTION_RISE * damping.caution + 1)
    stride = jnp.where(accepted, jnp.minimum(_STRIDE_GROWTH * damping.stride, 1), _STRIDE_CUT * damping.stride)
    return Damping(node, caution, stride)


def _directions(at: Slopes, bounded: int, damping: Damping, last: Step) -> Directions:
    """Apply the inverse of the damped Hessian, with a rank-one update for each stiff row.

    At a cone, the quadratic that touches it from above lets a step slide to its tip, where plain linearisation would
    zigzag and stall.
    """
    units = jnp.broadcast_to(jnp.eye(bounded, len(at.gradient))[..., None], (bounded, *at.gradient.shape))
    wanted = Directions.of(-at.gradient, at.slope, units)
    in_node, in_offsets = pieces(jnp.concatenate([wanted.columns, at.stiff]), len(at.hessian), axis=1)
    in_node = add_all(row * in_node[:, k, None] for k, row in enumerate(damped_inverse(at.hessian, damping.node)))
    columns = jnp.concatenate([in_node, in_offsets], 1) / (1 + damping.caution)

    of_residuals = jnp.broadcast_to(1 + damping.caution, (len(at.residual_slopes), len(at.chi2)))
    kink = (last.known * at.known_kink).sum(0) - last.multiplier * at.kink
    stiffness = jnp.concatenate([jnp.clip(kink, 0, _STIFFEST), of_residuals])

    def stiffen(k: Array, columns: Array) -> Array:
        own, overlap = len(wanted.columns) + k, stored(matvec(columns, at.stiff[k]))
        return columns - (overlap * stiffness[k] / (1 + stiffness[k] * overlap[own]))[:, None] * columns[own]

    if len(at.stiff):
        columns = lax.fori_loop(0, len(at.stiff), stiffen, columns)
    return wanted._replace(columns=columns[: len(wanted.columns)])


def take_step(
    problem: Problem, limits: Limits, at: Slopes, damping: Damping, last: Step, choose: Callable[[Leverage], Array]
) -> Step:
    """The step from `at`, with the λ that `choose` gives, within the limits."""
    free = _directions(at, len(limits.lower), damping, last)
    newton, freedom = stored(dot(at.gradient, free.downhill)), stored(dot(at.slope, free.onward))

    def multiplier_for(bounded: Directions) -> Array:
        drift, lever = stored(matvec(jnp.stack([bounded.downhill, bounded.onward]), at.slope))
        least = at.chi2 + newton + bounded.cost
        return choose(Leverage(drift, lever, lever > _PINNED * freedom, freedom, least, damping.stride))

    bounded = within_limits(at.point.node, limits, free, multiplier_for)
    multiplier = multiplier_for(bounded)
    step = stored(bounded.step(multiplier))
    in_node, in_offsets = pieces(step, len(at.hessian))

    half_rise, move, *misses = stored(matvec(jnp.stack([at.gradient, at.slope, *at.residual_slopes]), step))
    size2 = stored(add_all([dot(in_node, matvec(at.hessian, in_node)), *(x * x for x in (*in_offsets, *misses))]))
    rise = 2 * half_rise + size2
    trial = problem.point(problem.advance(at.point.node, in_node, limits), at.point.offsets + in_offsets)
    known = at.known + jnp.stack(misses[: len(at.known)]) if problem.known else at.known
    gain = 2 * multiplier * move - rise
    return Step(trial, multiplier, freedom, rise, move, gain, dot(in_node, in_node), size2, known)
