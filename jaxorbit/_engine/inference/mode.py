"""The most probable point under the priors, by L-BFGS: with a prior the objective is no sum of squares.

It is the mode of the density over the node and the model's own coordinates for ψ. The variables are those of a
posterior draw, in which even a held quantity is no narrow valley.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._engine.inference.posterior import LogPrior, Scale, one_try, users_prior
from jaxorbit._engine.least_squares import solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.refine import at_nodes
from jaxorbit._engine.search.step import damped_root
from jaxorbit._numerics.lanes import dot, pieces, take
from jaxorbit._numerics.stages import stage

_CLIMBS = 6  # from the most probable of the starts
_MOST_STEPS, _TOLERANCE = 300, 1e-9  # the second in ln probability
_BROADEST = 4.0  # the curvature given to a direction that the data leave flat
_EXCLUDED = 1e12  # the cost of a point with no probability: finite, so that the line search backs away


class Peak(NamedTuple):
    elements: Any
    outside: Array  # ξ
    fixed: Array  # the amounts of the fixed columns
    chi2: Array
    cost: Array  # −ln probability, up to a constant


def _peak(problem: Problem, prior: Any, scale: Scale, log_prior: LogPrior | None, node: Array, normal: Array) -> Peak:
    model, fit = problem.model, solve(problem, node)
    drawn = one_try(problem, prior, scale, node, fit, normal, jnp.zeros(()), jnp.bool_(True))
    elements = problem.elements(node, drawn.psi)
    log_density = drawn.log_weight + drawn.log_density + model.log_density(problem, node)
    log_density += model.log_jacobian(drawn.psi[problem.fixed_size :])
    if log_prior is not None:
        log_density += users_prior(problem, log_prior, elements)
    cost = jnp.where(jnp.isfinite(log_density), -log_density, _EXCLUDED)
    return Peak(elements, drawn.outside, problem.coefficients(drawn.psi), fit.chi2 + drawn.excess, cost)


def _minimised(cost: Any, start: Array) -> Array:
    import optax  # only a first run needs it, to trace this

    solver, value_and_grad = optax.lbfgs(), optax.value_and_grad_from_state(cost)

    def step(state: tuple[Any, ...]) -> tuple[Any, ...]:
        steps, x, memory, _ = state
        value, gradient = value_and_grad(x, state=memory)
        update, memory = solver.update(gradient, memory, x, value=value, grad=gradient, value_fn=cost)
        fall = value - optax.tree_utils.tree_get(memory, "value")
        return steps + 1, jnp.where(fall > 0, x + update, x), memory, fall

    state = (jnp.zeros((), int), start, solver.init(start), jnp.full((), jnp.inf))
    return lax.while_loop(lambda s: (s[0] < _MOST_STEPS) & (s[-1] > _TOLERANCE), step, state)[1]


@stage("log_prior")
def most_probable(problem: Problem, prior: Any, scale: Scale, starts: Any, log_prior: LogPrior | None = None) -> Peak:
    """`starts` are the elements of some posterior draws."""
    model, numbers = problem.model, problem.offset_size + len(problem.known)
    nodes = problem.pinned(model.parameters(problem, starts)[0])
    first = _peak(problem, prior, scale, log_prior, nodes, jnp.zeros((numbers, nodes.shape[1])))
    nodes = nodes[:, lax.top_k(-first.cost, _CLIMBS)[1]]
    roots = damped_root(at_nodes(problem, nodes).hessian, _BROADEST)

    def climb(k: Array) -> Peak:
        def at(x: Array) -> Peak:
            heading, normal = pieces(x[:, None], model.node_size)
            step = dot(roots[..., k, None], heading[:, None])
            node = problem.advance(nodes[:, k, None], step, model.passable(problem.limits))
            return take(_peak(problem, prior, scale, log_prior, node, normal), 0)

        return at(_minimised(lambda x: at(x).cost, jnp.zeros(model.node_size + numbers)))

    peaks = lax.map(climb, jnp.arange(_CLIMBS))
    return jax.tree.map(lambda x: x[peaks.cost.argmin()], peaks)
