"""The most probable point under the priors, by BFGS: with a prior the objective is no sum of squares.

It is the mode of the density over the node and the model's own coordinates for ψ. The variables are those of a
posterior draw, in which even a held quantity is no narrow valley. The climb runs on the host, with slopes from
differences between lanes: a gradient through the known terms would take ten times as long to compile.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._engine.inference.posterior import LogPrior, Scale, one_try, users_prior
from jaxorbit._engine.least_squares import solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.refine import at_nodes
from jaxorbit._engine.search.step import damped_root
from jaxorbit._numerics.lanes import dot, pieces, take, to_host
from jaxorbit._numerics.stages import stage

_CLIMBS = 6  # from the most probable of the starts
_MOST_STEPS, _TOLERANCE = 300, 1e-4  # the second on the slope of ln probability
_NUDGE = 1e-4  # for the slopes. The variables have errors of about 1
_BROADEST = 4.0  # the curvature given to a direction that the data leave flat
_EXCLUDED = 1e12  # the cost of a point with no probability: finite, so that the line search backs away


class Peak(NamedTuple):
    elements: Any
    outside: Array  # ξ
    node: Array
    psi: Array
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
    return Peak(elements, drawn.outside, node, drawn.psi, fit.chi2 + drawn.excess, cost)


@stage(kind="glue")
def _charts(problem: Problem, starts: Any) -> tuple[Array, Array]:
    """The nodes of these elements, and the roots of the covariance about each."""
    nodes = problem.pinned(problem.model.parameters(problem, starts)[0])
    return nodes, damped_root(at_nodes(problem, nodes).hessian, _BROADEST)


@stage("log_prior", kind="glue")
def _peaks(
    problem: Problem, prior: Any, scale: Scale, chart: tuple[Array, Array], x: Array, log_prior: LogPrior | None
) -> Peak:
    """At the variables x (node + offsets + known, lanes) of each lane's chart."""
    (node, root), (heading, normal) = chart, pieces(x, problem.model.node_size)
    node = problem.advance(node, dot(root, heading[:, None]), problem.model.passable(problem.limits))
    return _peak(problem, prior, scale, log_prior, node, normal)


def most_probable(problem: Problem, prior: Any, scale: Scale, starts: Any, log_prior: LogPrior | None = None) -> Peak:
    """On the host. `starts` are the elements of some posterior draws, at least twice as many as there are variables."""
    from scipy.optimize import minimize

    charts = to_host(_charts(problem, starts))
    lanes, size = charts[0].shape[1], problem.model.node_size + problem.offset_size + len(problem.known)
    nudges = _NUDGE * (np.eye(size, lanes, 1) - np.eye(size, lanes, 1 + size))

    def peaks(which: np.ndarray, x: np.ndarray) -> Peak:
        return to_host(_peaks(problem, prior, scale, take(charts, which), x, log_prior))

    def climb(start: int) -> Peak:
        def cost_and_slope(x: np.ndarray) -> tuple[float, np.ndarray]:
            (here,), ahead, behind, _ = pieces(peaks(np.full(lanes, start), x[:, None] + nudges).cost, 1, size, size)
            # Beside a wall of the prior, the side that lies beyond it says nothing.
            ahead, behind = (np.where(side < _EXCLUDED, side, here) for side in (ahead, behind))
            return here, (ahead - behind) / (2 * _NUDGE)

        options = {"maxiter": _MOST_STEPS, "gtol": _TOLERANCE}
        x = minimize(cost_and_slope, np.zeros(size), jac=True, method="BFGS", options=options).x
        return take(peaks(np.full(lanes, start), x[:, None] + nudges), 0)

    first = peaks(np.arange(lanes), np.zeros((size, lanes))).cost
    return min(map(climb, np.argsort(first)[:_CLIMBS]), key=lambda peak: peak.cost)
