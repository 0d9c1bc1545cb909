"""Levenberg-Marquardt on the least χ² at each node, for many starts at once."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._engine.model import Problem
from jaxorbit._engine.parts import QUIET_STEPS, Parts
from jaxorbit._engine.search.held import along_free
from jaxorbit._engine.search.known import Conditional, conditional
from jaxorbit._engine.search.step import Directions, damped_inverse, next_damping, within_limits
from jaxorbit._numerics.lanes import Numbers, add_all, choose, dot, matvec, pieces, stored
from jaxorbit._numerics.linear import Local
from jaxorbit._numerics.stages import stage

_FIRST_DAMPING = 0.2  # of χ²: a start that fits badly says little of where to go
_RELATIVE = 1e-3  # the tolerance grows by this share of χ², whose rounding does
_GRACE, _PATIENCE = 6, 300  # after so many steps, a lane stops if so many more like its last would not bring it in


class Refined(NamedTuple):
    """Nodes with the best point at each, and the curvature there. Any outside measurements are counted."""

    node: Array  # (node, lanes)
    chi2: Array
    psi: Array  # (linear, lanes)
    outside: Array  # (outside, lanes) ξ
    log_eta: Array  # the log volume of the Gaussian about that point, at the fixed node
    gradient: Array  # (node, lanes), of χ²/2
    hessian: Array  # (node, node, lanes)


class _State(NamedTuple):
    best: Refined
    trial: Array  # the node to evaluate next
    gain: Array  # the fall in χ² that the damped model expects there
    length2: Array
    damping: Array
    quiet: Array  # steps in a row that promised nothing
    steps: Array
    goes_on: Array


def _measured_at(parts: Parts, node: Array, quiet: Array | None = None) -> tuple[Local, Conditional | None]:
    """What the data and the known quantities say at these nodes."""
    local = parts.local(node, bool(parts.named.known), quiet)
    return local, conditional(parts.named, node, local.fit) if parts.named.known else None


def at_nodes(problem: Problem, node: Array) -> Refined:
    """Under tracing."""
    return _combined(problem, node, *_measured_at(Parts.of(problem, node), node))


def _combined(problem: Problem, node: Array, local: Local, given: Conditional | None) -> Refined:
    local = along_free(problem, node, local)
    fit = local.fit
    if given is None:
        return Refined(node, fit.chi2, fit.psi, problem.point(node).outside, fit.log_eta, local.gradient, local.hessian)
    point = problem.point(node, given.centre)
    slopes = given.residuals.along_node(local.psi_slope(point.zeta, problem.moved))
    # The offsets absorb a part of each residual's change, and the rest curves the χ² of the node.
    rest = add_all(given.root[:, k, None] * slope for k, slope in enumerate(slopes))
    return Refined(
        node,
        fit.chi2 + given.chi2,
        fit.psi_at(point.zeta),
        point.outside,
        fit.log_eta + given.log_volume,
        local.gradient + dot(slopes, given.balanced[:, None]),
        local.hessian + add_all(row[:, None] * row for row in rest),
    )


def _step(problem: Problem, at: Refined, damping: Array) -> tuple[Array, Array]:
    """The damped step, and the fall in χ² that it promises."""
    inverse = damped_inverse(at.hessian, damping)
    newton = -matvec(inverse, at.gradient)
    free = Directions.of(newton, jnp.zeros_like(newton), inverse[: len(problem.model.axes)])
    bounded = within_limits(at.node, problem.model.passable(problem.limits), free, lambda _: jnp.zeros(()))
    return bounded.downhill, stored(-dot(at.gradient, newton) - bounded.cost)


def filled(problem: Problem, lanes: int, value: float) -> Refined:
    """The shapes that `at_nodes` gives, as host arrays of one value."""
    size = problem.model.node_size
    shapes = (size,), (), (problem.linear_size,), (len(problem.outside),), (), (size,), (size, size)
    return Refined._make(np.full((*shape, lanes), value) for shape in shapes)


@stage()
def _iterate(problem: Problem, state: _State, local: Local, given: Conditional | None, effort: Array) -> _State:
    """Keep the trial or not, and choose the next."""
    iterations, least_damping, tolerance, reach = effort
    tried = _combined(problem, state.trial, local, given)
    first, active = state.steps == 0, state.quiet < QUIET_STEPS
    fall = state.best.chi2 - tried.chi2
    accepted = first | ((fall > 0) & active)
    best = choose(accepted, tried, state.best)

    error = state.gain + state.damping * state.length2 - fall
    damping = next_damping(state.damping, error, state.gain, state.length2, accepted)
    damping = stored(jnp.maximum(jnp.where(first, 1 + _FIRST_DAMPING * best.chi2, damping), least_damping))
    step, gain = _step(problem, best, damping)

    hopeless = (_PATIENCE * gain < best.chi2 - jnp.nanmin(best.chi2) - reach) & (state.steps > _GRACE)
    idle = ~(jnp.abs(gain) > tolerance * (1 + _RELATIVE * best.chi2)) | hopeless
    quiet = jnp.where(idle | ~active, state.quiet + 1, 0)
    trial = problem.advance(best.node, step, problem.model.passable(problem.limits))
    goes_on = (state.steps < iterations) & (quiet < QUIET_STEPS).any()
    return _State(best, trial, gain, dot(step, step), damping, quiet, state.steps + 1, goes_on)


_pinned = stage(kind="glue")(Problem.pinned)


def refine(
    problem: Problem,
    start: Numbers,
    iterations: ArrayLike = 200,
    least_damping: ArrayLike = 0.0,
    tolerance: ArrayLike = 1e-8,
    reach: ArrayLike = jnp.inf,
    wanted: int | None = None,
) -> Refined:
    """Descend from each start, never uphill and never out of the limits.

    `least_damping` holds nodes near their starts along a flat valley. A lane stops once its steps promise
    less than `tolerance`, or cannot bring it within `reach` of the lowest lane. Only the first `wanted` lanes count.
    """
    # Outside parameters move no node unless something is known, so one program serves with and without them.
    outside, problem = len(problem.outside), problem if problem.is_constrained else problem.of_the_data
    parts = Parts.of(problem, start, iterations, least_damping, tolerance, reach).placed()
    driver, xp = parts.driver, parts.driver.xp
    effort = driver.placed(xp.array([iterations, least_damping, tolerance, reach], float))

    def iterate(state: _State) -> _State:
        return _iterate(parts.steps, state, *_measured_at(parts, state.trial, state.quiet), effort)

    bounded, angles = pieces(driver.fetched(start), len(problem.model.axes))
    start = xp.concatenate([xp.clip(bounded, *driver.fetched(problem.limits)), angles])
    start = _pinned(parts.steps, start) if parts.steps.may_hold else start
    zero, blank = xp.zeros(start.shape[1]), filled(problem, start.shape[1], 0.0)
    quiet = QUIET_STEPS * (xp.arange(len(zero)) >= (wanted or len(zero)))
    state = _State._make([blank, start, zero, zero, zero, quiet, np.zeros((), int), np.True_])
    best = driver.while_loop(lambda state: state.goes_on, iterate, state).best
    best = best if problem.is_constrained else best._replace(outside=xp.zeros((outside, len(zero))))
    # A broken candidate loses.
    return best._replace(chi2=xp.where(best.chi2 >= 0, best.chi2, np.inf))
