"""χ² and the quantity of each lane, linearised at a point.

Gradients are over all its coordinates in order: the node, ζ, then ξ.
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._engine.model import Problem
from jaxorbit._engine.quantities import chosen
from jaxorbit._engine.search.held import along_free
from jaxorbit._engine.search.known import Conditional, Residuals
from jaxorbit._engine.terms import ModelElements, Point, Quantity
from jaxorbit._numerics.lanes import TINY, Numbers, dot, matvec, stored
from jaxorbit._numerics.linear import Local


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
    known: Array  # (known, lanes): the residuals of the known quantities
    known_kink: Array  # (known, lanes): the same as `kink`, for each

    @property
    def residual_slopes(self) -> Array:
        return self.stiff[len(self.kink) :]


def _one(problem: Problem, question: Question, index: Any, scale: Any, point: Point, psi: Array) -> Residuals:
    def scaled(node: Array, psi: Array, outside: Array) -> Array:
        elements = problem.elements(node, psi)
        return scale * chosen(problem, question.quantities, index, elements, question.centre, outside)

    value, back = jax.vjp(scaled, point.node, psi, point.outside)
    return Residuals(*(stored(x)[None] for x in (value, *back(jnp.ones_like(value)))))


def _of_anchor(problem: Problem, question: Question, point: Point, psi: Array) -> list[Residuals]:
    if (anchor := question.anchor) is None:
        return []
    held = _one(problem, question, anchor.quantity, 1 / anchor.slack, point, psi)
    return [held._replace(value=held.value - anchor.value / anchor.slack)]


def _cone(problem: Problem, functions: Residuals, psi: Array) -> tuple[list[Residuals], Array]:
    """The components of the model's cone as functions of the point, and the kink of each of these functions."""
    fixed = problem.fixed_size
    if not problem.model.cone_size:
        return [], jnp.zeros_like(functions.value)
    cone = problem.model.cone(psi[fixed:])
    by_psi = jnp.pad(cone.by_linear, ((0, 0), (fixed, 0), (0, 0)))
    outward = dot(by_psi, cone.vector[:, None]) / dot(by_psi[0], by_psi[0])
    kinks = stored(matvec(functions.by_psi, outward) / (dot(cone.vector, cone.vector) + TINY))
    by_node, by_outside = (jnp.zeros((len(by_psi), *x.shape[1:])) for x in (functions.by_node, functions.by_outside))
    return [Residuals(cone.vector, by_node, by_psi, by_outside)], kinks


def _stacked(*parts: Residuals) -> Residuals:
    return jax.tree.map(lambda *x: jnp.concatenate(x), *parts)


def linearise(problem: Problem, question: Question, point: Point, local: Local, given: Conditional | None) -> Slopes:
    """At the point; or with known quantities, at its node and the centre of `given`."""
    local = along_free(problem, point.node, local)
    point = point if given is None else problem.point(point.node, given.centre)
    psi = local.fit.psi_at(point.zeta)
    asked = _one(problem, question, question.index, question.sign, point, psi)
    further = ([] if given is None else [given.residuals]) + _of_anchor(problem, question, point, psi)
    functions, known = _stacked(asked, *further), slice(1, 1 + len(problem.known))
    cone, kinks = _cone(problem, functions, psi)
    kink = jnp.broadcast_to(kinks[0], (sum(len(part.value) for part in cone), kinks.shape[1]))

    every = _stacked(asked, *cone, *further)
    rows = jnp.concatenate(
        [every.along_node(local.psi_slope(point.zeta, problem.moved)), every.by_offsets(local.fit)], 1
    )
    chi2, gradient = local.fit.chi2 + point.excess, jnp.concatenate([local.gradient, point.offsets])
    if further:
        first = 1 + len(kink)
        misses = every.value[first:]
        chi2, gradient = chi2 + dot(misses, misses), gradient + dot(rows[first:], misses[:, None])
    slopes = (local.hessian, gradient, rows[0], rows[1:], kink)
    return Slopes(point, psi, stored(chi2), asked.value[0], *slopes, functions.value[known], kinks[known])


def blank(problem: Problem, question: Question, point: Point) -> Slopes:
    """Zeros in the shapes that `linearise` gives, without the cost of tracing it."""
    (size, lanes), model = point.node.shape, problem.model

    def zeros(*shape: int) -> Any:
        return np.zeros((*shape, lanes))

    kinks, known, coordinates = model.cone_size, len(problem.known), size + problem.offset_size
    stiff = zeros(kinks + known + (question.anchor is not None), coordinates)
    slopes = zeros(size, size), zeros(coordinates), zeros(coordinates), stiff, zeros(kinks)
    return Slopes(point, point.zeta, zeros(), zeros(), *slopes, zeros(known), zeros(known))
