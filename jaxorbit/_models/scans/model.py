"""Scans alone: the four Thiele-Innes constants of positions, seen along one direction at a time."""

from dataclasses import dataclass, replace
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._models.base import Cone, Reach, SpecialCase, Verdict
from jaxorbit._models.elements import Elements, circular_parts, modulus, positive
from jaxorbit._models.keplerian import shape, turned_basis
from jaxorbit._models.positions.model import Positions, face_on_cases, face_on_constants
from jaxorbit._models.problem import Problem, Quantity
from jaxorbit._models.scans import boundaries, rows
from jaxorbit._models.swept import Rows, Swept
from jaxorbit._models.velocities import priors
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.series import Series


def _visual(orbit: BinaryElements) -> Elements:
    return orbit.visual._replace(a=orbit.a0)


def _with_visual(orbit: BinaryElements, visual: Elements) -> BinaryElements:
    return orbit._replace(**{"a0" if name == "a" else name: x for name, x in visual._asdict().items()})


@dataclass(frozen=True)
class Astrometric(Swept):
    """Its geometry and its symmetries are those of `Positions`, with a₀ in mas for a."""

    linear_size = 4
    has_scans = True
    node_turn = 180.0

    @property
    def _sky(self) -> Positions:
        return Positions(circular=self.circular)

    def measured(self, data: Rows) -> Array:
        return rows.measured(data)

    def remeasured(self, data: Rows, values: Array) -> Rows:
        return rows.remeasured(data, values)

    def columns(self, data: Rows, node: Array) -> Array:
        basis = turned_basis(rows.transits_of(data).epoch, shape(node))[0]
        along = jnp.stack([rows.seen(data, 1.0, 0.0), rows.seen(data, 0.0, 1.0)], 1)
        return (basis[:, :, None] * along[:, None]).reshape(len(basis), Astrometric.linear_size, -1)

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> BinaryElements:
        """T is the periastron nearest the middle of the data, and Ω is below 180°, unless they are known otherwise."""
        known = tuple(
            replace(each, quantity="omega", value=(each.value + 180) % 360) if each.quantity == "omega1" else each
            for each in problem.known
        )
        visual = self._sky.elements(problem._replace(known=known), node, linear, fixed)
        return self.with_fixed(_with_visual(BinaryElements(*visual[:4]), visual), fixed)

    def parameters(self, problem: Problem, elements: BinaryElements) -> tuple[Array, Array]:
        return self._sky.parameters(problem, _visual(elements))

    def nearest(self, elements: BinaryElements, centre: BinaryElements, middle: Any, xp: Any = jnp) -> BinaryElements:
        return _with_visual(elements, self._sky.nearest(_visual(elements), _visual(centre), middle, xp))

    def recentred(
        self, problem: Problem, centre: BinaryElements, elements: BinaryElements, inside: Array
    ) -> BinaryElements:
        return _with_visual(centre, self._sky.recentred(problem, _visual(centre), _visual(elements), inside))

    def mirrors(self, elements: BinaryElements) -> tuple[BinaryElements, BinaryElements]:
        return elements, elements._replace(omega=positive(elements.omega + 180, 360.0), Omega=elements.Omega + 180)

    def cone(self, linear: Array) -> Cone | None:
        return self._sky.cone(linear)

    def settle(self, problem: Problem, reach: Reach[BinaryElements], centre: BinaryElements) -> Verdict:
        return boundaries.settle(problem, reach, centre, self.circular)

    def special_cases(self, problem: Problem, quantity: Quantity) -> list[SpecialCase]:
        quantity = "omega" if quantity == "omega1" else quantity
        found = face_on_cases(problem, quantity, lambda sense: _FaceOn(circular=self.circular, sense=sense))
        return found + (self.circular_case(problem) if quantity in ("T", "omega") else [])

    def weigh(
        self, problem: Problem, prior: priors.Prior, node: Array, linear: Array, normal: Array
    ) -> tuple[Array, Array]:
        """Isotropy is the weight 1/(a₀³ sin²i), with a₀² sin²i = |z₊||z₋|."""
        direct, retrograde = (modulus(*part) for part in circular_parts(linear))
        a0 = 0.5 * (direct + retrograde)
        log_weight = priors.log_density_of_a0(prior, a0) - jnp.log(a0 * direct * retrograde)
        return jnp.where(self._is_physical(problem, normal), log_weight, -jnp.inf), normal

    def promise(self, problem: Problem, prior: priors.Prior, node: Array, linear: Array) -> Array:
        direct, retrograde = (modulus(*part) for part in circular_parts(linear))
        return self.linear_size * priors.log_density_of_a0(prior, 0.5 * (direct + retrograde))

    def series(self, problem: Problem) -> list[Series]:
        return [rows.series(problem)]


@dataclass(frozen=True)
class _FaceOn(Astrometric):
    """Orbits with i = 0, or with `sense` −1, i = 180°."""

    sense: int = 1

    linear_size = 2

    def columns(self, data: Rows, node: Array) -> Array:
        both = face_on_constants(jnp.eye(self.linear_size), self.sense)
        return jnp.einsum("rkl,kj->rjl", super().columns(data, node), both)

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> BinaryElements:
        return super().elements(problem, node, face_on_constants(linear, self.sense), fixed)

    def cone(self, linear: Array) -> Cone | None:
        return None
