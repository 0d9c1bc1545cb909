"""Samples on the surfaces χ² = χ²min + Δ (Sect. 3.3), across every mode and along any flat valley."""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._engine.model import Problem
from jaxorbit._engine.parts import Parts
from jaxorbit._engine.search.known import Conditional, conditional
from jaxorbit._engine.search.step import damped_root
from jaxorbit._engine.search.survey import Survey, spread_out
from jaxorbit._engine.terms import Point
from jaxorbit._numerics.lanes import Numbers, dot, pieces, stored
from jaxorbit._numerics.linear import LinearFit
from jaxorbit._numerics.points import to_normal, uniforms
from jaxorbit._numerics.stages import stage

PARENTS, CHILDREN = 40, 100  # the samples of a fit

_FLAT_DAMPING = 4  # times Δ: where the data leave a direction flat, children stay within half a unit of their parent


class Surface(NamedTuple):
    """Nodes and directions that serve for any Δ."""

    node: Array  # (node, n)
    fit: LinearFit
    chi2: Array  # the least at each node, outside measurements included
    centre: Array  # (offsets, n): where that is
    direction: Array  # (offsets, n): a move from there that adds 1 to χ²

    def point(self, problem: Problem, room: Numbers) -> Point:
        """The points that lie `room` above the least χ² of their nodes."""
        return problem.point(self.node, self.centre + self.direction * jnp.sqrt(jnp.maximum(room, 0)))


@stage("parents", "children", kind="glue")
def _scattered(problem: Problem, survey: Survey, widest: ArrayLike, parents: int, children: int) -> tuple[Array, Array]:
    """Nodes, and a unit vector of offsets for each."""
    model, count = problem.model, parents * children
    seeds, parent = spread_out(model, survey, widest, parents), np.repeat(np.arange(parents), children)
    u = uniforms(np.full(model.node_size + problem.offset_size + 1, 0.5), count)
    heading, direction = pieces(to_normal(u[:-1]), model.node_size)

    room = jnp.maximum(seeds.chi2[0] + widest - seeds.chi2, 0)[parent]
    radius = jnp.sqrt(room / dot(heading, heading)) * u[-1] * (np.arange(count) % children > 0)
    step = stored(radius * dot(damped_root(seeds.hessian, _FLAT_DAMPING * widest)[..., parent], heading[:, None]))
    node = problem.advance(seeds.node[:, parent], step, model.passable(problem.limits))
    return node, direction / jnp.sqrt(dot(direction, direction))


@stage(kind="glue")
def _under_known(node: Array, fit: LinearFit, given: Conditional, direction: Array) -> Surface:
    direction = given.scattered(direction)
    return Surface(node, fit, fit.chi2 + given.chi2, given.centre, direction / jnp.sqrt(given.distance2(direction)))


def sample_surface(problem: Problem, survey: Survey, widest: ArrayLike, parents: int, children: int) -> Surface:
    """Scatter nodes over the Δχ² ≤ `widest` ellipsoids of nodes spread through the survey.

    The first child of each parent is the parent, and the first parent is the best fit.
    """
    parts = Parts.of(problem, survey, widest)
    node, direction = _scattered(parts.steps, survey, widest, parents, children)
    fit = parts.solved(node)
    if not problem.known:
        return Surface(node, fit, fit.chi2, parts.driver.xp.zeros(direction.shape), direction)
    given = parts.driver.in_chunks(partial(conditional, parts.named), len(survey.minima.chi2), node, fit)
    return _under_known(node, fit, given, direction)
