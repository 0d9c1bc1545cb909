"""χ² and the quantity of each lane, linearised at a point.

Gradients are over all its coordinates in order: the node, ζ, then ξ.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._models.problem import ModelElements, Point, Problem, Quantity
from jaxorbit._models.quantities import chosen
from jaxorbit._numerics.lanes import Numbers, dot, stored
from jaxorbit._search.known import Residuals, linearised

_ORIGIN = 1e-300  # keeps the squared length of a vector above 0


class Anchor(NamedTuple):
    """A second quantity held near a value in each lane, by a term ((quantity − value)/slack)² in χ²."""

    quantity: Numbers  # its index
    value: Numbers
    slack: Numbers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Question:
    """What each lane asks about: Q = sign × quantities[index], on the branch of `centre`."""

    quantities: tuple[Quantity, ...] = field(metadata={"static": True})
    index: Numbers
    sign: Numbers
    centre: ModelElements  # elements: numbers, or one for each lane
    anchor: Anchor | None = None


class Slopes(NamedTuple):
    point: Point
    psi: Array
    chi2: Array
    value: Array  # Q
    hessian: Array  # (node, node, lanes), of χ̂²/2
    gradient: Array  # (coordinates, lanes), of χ²/2
    slope: Array  # (coordinates, lanes), of Q
    stiff: Array  # (k, coordinates, lanes): the gradients of the cone's vector, and then of each further residual
    kink: Array  # (cone, lanes): (∂Q/∂r)/r, with r the length of that vector

    @property
    def residual_slopes(self) -> Array:
        return self.stiff[len(self.kink) :]


def _one(problem: Problem, question: Question, index: Any, scale: Any, point: Point, psi: Array) -> Residuals:
    def scaled(node: Array, psi: Array, outside: Array) -> Array:
        elements = problem.elements(node, psi)
        return scale * chosen(problem, question.quantities, index, elements, question.centre, outside)

    value, back = jax.vjp(scaled, point.node, psi, point.outside)
    return Residuals(*(stored(x)[None] for x in (value, *back(jnp.ones_like(value)))))


def _further_residuals(problem: Problem, question: Question, point: Point, psi: Array) -> list[Residuals]:
    found = [linearised(problem, point, psi)] if problem.known else []
    if (anchor := question.anchor) is not None:
        held = _one(problem, question, anchor.quantity, 1 / anchor.slack, point, psi)
        found.append(held._replace(value=held.value - anchor.value / anchor.slack))
    return found


def _cone(problem: Problem, asked: Residuals, psi: Array) -> tuple[list[Residuals], Array]:
    """The components of the model's cone as functions of the point, and the kink of Q for each."""
    fixed = problem.fixed_size
    cone = problem.model.cone(psi[fixed:])
    if cone is None:
        return [], jnp.zeros((0, psi.shape[1]))
    by_psi = jnp.pad(cone.by_linear, ((0, 0), (fixed, 0), (0, 0)))
    outward = dot(by_psi, cone.vector[:, None]) / dot(by_psi[0], by_psi[0])
    kink = stored(dot(asked.by_psi[0], outward) / (dot(cone.vector, cone.vector) + _ORIGIN))
    by_node, by_outside = (jnp.zeros((len(by_psi), *x.shape[1:])) for x in (asked.by_node, asked.by_outside))
    return [Residuals(cone.vector, by_node, by_psi, by_outside)], jnp.broadcast_to(kink, cone.vector.shape)


def linearise(problem: Problem, question: Question, point: Point) -> Slopes:
    local = problem.model.local(problem, point.node, twisting=True)
    psi = local.fit.psi_at(point.zeta)
    asked = _one(problem, question, question.index, question.sign, point, psi)
    cone, kink = _cone(problem, asked, psi)
    further = _further_residuals(problem, question, point, psi)

    every = jax.tree.map(lambda *x: jnp.concatenate(x), asked, *cone, *further)
    rows = jnp.concatenate([every.along_node(local.psi_slope(point.zeta)), every.by_offsets(local.fit)], 1)
    chi2, gradient = local.fit.chi2 + point.excess, jnp.concatenate([local.gradient, point.offsets])
    if further:
        first = 1 + len(kink)
        misses = every.value[first:]
        chi2, gradient = chi2 + dot(misses, misses), gradient + dot(rows[first:], misses[:, None])
    return Slopes(point, psi, stored(chi2), asked.value[0], local.hessian, gradient, rows[0], rows[1:], kink)


def blank(problem: Problem, question: Question, point: Point) -> Slopes:
    """Zeros in the shapes that `linearise` gives, without the cost of tracing it."""
    (size, lanes), zero = point.node.shape, jnp.zeros(point.node.shape[1])
    cone = jax.eval_shape(problem.model.cone, point.zeta[problem.fixed_size :])
    kink = jnp.zeros((0 if cone is None else cone.vector.shape[0], lanes))
    gradient = jnp.zeros((size + problem.offset_size, lanes))
    stiff = jnp.zeros((len(kink) + len(problem.known) + (question.anchor is not None), *gradient.shape))
    return Slopes(point, point.zeta, zero, zero, jnp.zeros((size, size, lanes)), gradient, gradient, stiff, kink)
