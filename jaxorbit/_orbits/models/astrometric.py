"""Data on the sky with no velocities: the four Thiele-Innes constants, as each block sees them."""

from dataclasses import dataclass

import jax.numpy as jnp
from jax import Array

from jaxorbit._data.rows import PHOTOCENTRE, Rows
from jaxorbit._engine.model import Cone, Problem, Reach, SpecialCase, Verdict
from jaxorbit._engine.terms import Quantity
from jaxorbit._numerics.lanes import stack
from jaxorbit._orbits.binary_elements import BinaryElements
from jaxorbit._orbits.elements import Elements, circular_parts, modulus, positive
from jaxorbit._orbits.keplerian import ANOMALY, shape, turned_basis
from jaxorbit._orbits.models import priors, sky_boundaries
from jaxorbit._orbits.models.swept import Swept
from jaxorbit._orbits.search.series import Series
from jaxorbit._orbits.visual.model import Positions, face_on_cases, face_on_constants, sky_columns


@dataclass(frozen=True)
class Astrometric(Swept):
    """Its geometry and its symmetries are those of `Positions`, with the first size that is seen for a."""

    sky: tuple[str, ...] = (PHOTOCENTRE,)

    linear_size, cone_size = 4, 2
    node_turn = 180.0

    @property
    def _sky(self) -> Positions:
        return Positions(circular=self.circular)

    def _visual(self, orbit: BinaryElements) -> Elements:
        return orbit.visual._replace(a=getattr(orbit, self.sky[0]))

    def _with_visual(self, orbit: BinaryElements, visual: Elements) -> BinaryElements:
        return orbit._replace(**{self.sky[0] if name == "a" else name: x for name, x in visual._asdict().items()})

    def block_columns(self, block: Rows, node: Array) -> Array:
        return sky_columns(block, self._scale_of(block, node) * turned_basis(block.epoch, shape(node))[0])

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> BinaryElements:
        """T is the periastron nearest the middle of the data, and Ω is below 180°, unless they are known otherwise."""
        visual = self._sky.elements(problem, node, linear, fixed)
        orbit = self._with_visual(BinaryElements(*visual[:4]), visual)
        return self.with_fixed(orbit._replace(**self._sizes(node, visual.a)), fixed)

    def parameters(self, problem: Problem, elements: BinaryElements) -> tuple[Array, Array]:
        (*node, anomaly), linear = self._sky.parameters(problem, self._visual(elements))
        return stack([*node, *self._share_of(elements), anomaly]), linear

    def on_branch(self, problem: Problem, elements: BinaryElements, centre: BinaryElements) -> BinaryElements:
        return self._with_visual(elements, self._sky.on_branch(problem, self._visual(elements), self._visual(centre)))

    def recentred(
        self, problem: Problem, centre: BinaryElements, elements: BinaryElements, inside: Array
    ) -> BinaryElements:
        return self._with_visual(
            centre, self._sky.recentred(problem, self._visual(centre), self._visual(elements), inside)
        )

    def mirrors(self, elements: BinaryElements) -> tuple[BinaryElements, BinaryElements]:
        return elements, elements._replace(omega=positive(elements.omega + 180, 360.0), Omega=elements.Omega + 180)

    def cone(self, linear: Array) -> Cone:
        return self._sky.cone(linear)

    def settle(self, problem: Problem, reach: Reach[BinaryElements], centre: BinaryElements) -> Verdict:
        return sky_boundaries.settle(problem, reach, centre, self.circular)

    def special_cases(self, problem: Problem, quantity: Quantity) -> list[SpecialCase]:
        quantity = "omega" if quantity == "omega1" else quantity
        found = face_on_cases(problem, quantity, lambda sense: _FaceOn(**vars(self), sense=sense))
        return found + (self.circular_case(problem) if quantity in ("T", "omega") else [])

    def _linear_weight(self, prior: priors.Prior, node: Array, linear: Array) -> Array:
        """Isotropy is the weight 1/(a³ sin²i), with a² sin²i = |z₊||z₋|."""
        direct, retrograde = (modulus(*part) for part in circular_parts(linear))
        size = 0.5 * (direct + retrograde)
        isotropic = priors.log_density_of_size(prior, self.sky[0], size) - jnp.log(size * direct * retrograde)
        return jnp.where(prior.campbell, isotropic, 0.0)

    def promise(self, problem: Problem, prior: priors.Prior, node: Array, linear: Array) -> Array:
        direct, retrograde = (modulus(*part) for part in circular_parts(linear))
        of_size = priors.log_density_of_size(prior, self.sky[0], 0.5 * (direct + retrograde))
        return jnp.where(prior.campbell, self.linear_size * of_size, 0.0)

    def log_jacobian(self, linear: Array) -> Array:
        return self._sky.log_jacobian(linear)

    def guesses(self, series: list[Series], cell: Array) -> list[Array]:
        return [stack([*cell[:ANOMALY], *self._guessed_share(series, cell), cell[ANOMALY]])]


@dataclass(frozen=True)
class _FaceOn(Astrometric):
    """Orbits with i = 0, or with `sense` −1, i = 180°."""

    sense: int = 1

    linear_size, cone_size = 2, 0

    def block_columns(self, block: Rows, node: Array) -> Array:
        both = face_on_constants(jnp.eye(self.linear_size), self.sense)
        return jnp.einsum("rkl,kj->rjl", super().block_columns(block, node), both)

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> BinaryElements:
        return super().elements(problem, node, face_on_constants(linear, self.sense), fixed)
