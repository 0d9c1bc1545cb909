"""Velocities of one star or of both: two columns at each node, for K cos u₀ and K sin u₀, where u₀ = ω + f₀.

With both stars, K is the sum of theirs and ln q is a further coordinate of the node, so neither can turn negative.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._data.observations import Observations
from jaxorbit._data.spectra import Spectra
from jaxorbit._models.base import Axis, Cone, Reach, SpecialCase, Verdict
from jaxorbit._models.branches import LEAST_PARALLAX
from jaxorbit._models.elements import DEGREE, log10, modulus, positive
from jaxorbit._models.keplerian import (
    ANOMALY,
    ECCENTRICITY,
    PERIOD,
    Keplerian,
    limits_of,
    node_at,
    shape,
    true_anomaly,
)
from jaxorbit._models.problem import Limits, Problem, Quantity
from jaxorbit._models.velocities import boundaries, masses, priors
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.series import Series, velocity_basis
from jaxorbit._numerics.lanes import identity, stack
from jaxorbit._numerics.trig import arctan2, sincos

RATIO = ECCENTRICITY + 1  # the coordinate ln q
MOST_RATIO = 1e4  # of the masses, either way: the limit of the search

_WIDER_RATIO = 3.0  # in ln q
_TRIES = 4  # draws of ψ at each node: with few velocities, the prior of K is narrower than their Gaussian


class Rows(NamedTuple):
    """The data of these models. Their rows are the positions' north, then their east, then the velocities."""

    spectra: Spectra
    positions: Observations | None = None


@dataclass(frozen=True)
class Spectroscopic(Keplerian[Rows, BinaryElements, priors.Prior]):
    """Its fixed columns are each group's γ, and then any trend."""

    stars: tuple[int, ...] = (1,)
    groups: int = 1
    trend: bool = False
    circular: bool = False

    linear_size = 2
    finite = ("e", "i", "omega", "omega1", "Omega")
    cubic = ("mass", "mass1", "mass2", "mass_function", "mass1_sin3_i", "mass2_sin3_i")

    @property
    def is_double(self) -> bool:
        return len(self.stars) == 2

    @property
    def axes(self) -> tuple[Axis, ...]:
        return super().axes + (Axis(("q", "log_q"), _WIDER_RATIO),) * self.is_double

    @property
    def _extents(self) -> list[float]:
        """How far each further bounded coordinate reaches either side of 0."""
        return [math.log(MOST_RATIO)] * self.is_double

    def limits(self, period: tuple[Any, Any], xp: Any = jnp) -> Limits:
        (lower, upper), further = limits_of(period, xp=xp), np.reshape(self._extents, (-1, 1))
        return Limits(xp.concatenate([lower, -further]), xp.concatenate([upper, further]))

    def measured(self, data: Rows) -> Array:
        return data.spectra.rv * data.spectra.inverse_error

    def remeasured(self, data: Rows, rows: Array) -> Rows:
        inverse = data.spectra.inverse_error
        return data._replace(spectra=data.spectra._replace(rv=rows / jnp.where(inverse > 0, inverse, jnp.inf)))

    def _first_share(self, node: Array) -> Any:
        """K₁ over K."""
        return 1 / (1 + jnp.exp(-node[RATIO])) if self.is_double else float(self.stars == (1,))

    def _velocity_columns(self, spectra: Spectra, node: Array) -> Array:
        factor = spectra.inverse_error * (spectra.is_second - self._first_share(node))
        return jnp.stack([factor * x for x in velocity_basis(spectra.epoch, shape(node))], 1)

    def columns(self, data: Rows, node: Array) -> Array:
        return self._velocity_columns(data.spectra, node)

    def _named(self, problem: Problem, node: Array, K: Array, latitude: Array, fixed: Array) -> BinaryElements:
        at, P, share = shape(node), jnp.exp(node[PERIOD]), self._first_share(node)
        omega = positive((latitude - true_anomaly(node)) * (1 / DEGREE), 360.0)
        T = problem.middle - at.phase * P
        if self.circular:  # ω is 0, so T is a passage of the node
            T, omega = T - P * ((omega + 180) % 360 - 180) / 360, 0 * omega
        K1, K2 = (K * x if star in self.stars else None for star, x in ((1, share), (2, 1 - share)))
        trend = fixed[self.groups] if self.trend else None
        return BinaryElements(P, at.e, T, omega, K1, K2, gamma=tuple(fixed[: self.groups]), trend=trend)

    def _near_known(self, problem: Problem, orbit: BinaryElements) -> BinaryElements:
        given: dict[str, Any] = {name: x for name in ("T", "omega", "Omega") if (x := problem.given(name)) is not None}
        if (omega1 := problem.given("omega1")) is not None:
            given["omega"] = (omega1 + 180) % 360
        return boundaries.nearest(orbit, orbit._replace(**given), problem.middle) if given else orbit

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> BinaryElements:
        """T is the periastron nearest the middle of the data, unless it is known otherwise."""
        orbit = self._named(problem, node, modulus(*linear), arctan2(linear[1], linear[0]), fixed)
        return self._near_known(problem, orbit)

    def _in_time(self, problem: Problem, orbit: BinaryElements) -> tuple[list[Array], Array, Array]:
        """The node as far as velocities set it, K, and u₀."""
        phase = (problem.middle - orbit.T) / orbit.P
        node = node_at(orbit.P, orbit.e, 0 * phase if self.circular else phase)
        latitude = DEGREE * orbit.omega + (2 * math.pi * phase if self.circular else true_anomaly(node))
        ratio = [jnp.log(orbit.K1 / orbit.K2)] if self.is_double else []
        K = sum(x for x in (orbit.K1, orbit.K2) if x is not None)
        return [*node[:ANOMALY], *ratio, node[ANOMALY]], jnp.asarray(K), latitude

    def parameters(self, problem: Problem, elements: BinaryElements) -> tuple[Array, Array]:
        node, K, latitude = self._in_time(problem, elements)
        return stack(node), K * stack(sincos(latitude)[::-1])

    def fixed_parameters(self, problem: Problem, elements: BinaryElements) -> Array:
        return jnp.array([*elements.gamma, *[elements.trend] * self.trend])

    def quantities(
        self, problem: Problem, elements: BinaryElements, centre: BinaryElements, outside: dict[str, Array]
    ) -> dict[str, Array]:
        """Each group's γ is "gamma0", "gamma1" and so on. A parallax is in mas."""
        for each in problem.outside:  # all are positive
            outside[str(each.quantity)] = jnp.maximum(outside[str(each.quantity)], LEAST_PARALLAX * each.value)
        named = {name: x for name, x in elements._asdict().items() if x is not None and name != "gamma"}
        named |= masses.derived(elements, outside)
        named["omega1"] = elements.omega - centre.omega + (centre.omega + 180) % 360
        if (omega1 := problem.given("omega1")) is not None:
            named["omega1"] -= 360 * jnp.round((named["omega1"] - omega1) / 360)
        gammas = {f"gamma{k}": x for k, x in enumerate(elements.gamma)}
        return named | gammas | {f"log_{name}": log10(x) for name, x in named.items()}

    def on_branch(self, problem: Problem, elements: BinaryElements, centre: BinaryElements) -> BinaryElements:
        return boundaries.nearest(elements, centre, problem.middle)

    def recentred(
        self, problem: Problem, centre: BinaryElements, elements: BinaryElements, inside: Array
    ) -> BinaryElements:
        return boundaries.recentred(problem, centre, elements, inside)

    def centred_on(
        self, quantity: Quantity, values: np.ndarray, node: np.ndarray, centre: BinaryElements
    ) -> BinaryElements:
        each = jax.tree.map(lambda x: np.broadcast_to(x, values.shape), centre)
        if quantity == "T":
            return each._replace(T=values, P=np.exp(node[PERIOD]))
        return each._replace(**{str(quantity): values}) if quantity in ("omega", "Omega") else each

    def difference(
        self, quantity: Quantity, value: np.ndarray, other: np.ndarray, centre: BinaryElements
    ) -> np.ndarray:
        turn = {"T": centre.P, "omega": 360.0, "omega1": 360.0, "Omega": 360.0}.get(str(quantity))
        return value - other if turn is None else (value - other + turn / 2) % turn - turn / 2

    def cone(self, linear: Array) -> Cone | None:
        """K has one at 0."""
        return Cone(linear, jnp.broadcast_to(identity(len(linear)), (len(linear), *linear.shape)))

    def settle(self, problem: Problem, reach: Reach[BinaryElements], centre: BinaryElements) -> Verdict:
        return boundaries.settle(problem, reach, centre, self.circular)

    def special_cases(self, problem: Problem, quantity: Quantity) -> list[SpecialCase]:
        return self.circular_case(problem) if quantity in ("T", "omega", "omega1") else []

    def pinned(self, problem: Problem, node: Array) -> Array:
        node = super().pinned(problem, node)
        for each in (each for each in problem.held if each.quantity == "q"):
            node = node.at[RATIO].set(jnp.log(each.value))
        return node

    def log_density(self, problem: Problem, node: Array) -> Array:
        share = self._first_share(node)
        return super().log_density(problem, node) + (jnp.log(share * (1 - share)) if self.is_double else 0.0)

    def _is_physical(self, problem: Problem, normal: Array) -> Array:
        flag = jnp.ones(normal.shape[1:], bool)
        for each, xi in zip(problem.outside, normal, strict=True):
            flag &= each.value + each.error * xi > 0
        return flag

    def weigh(
        self, problem: Problem, prior: priors.Prior, node: Array, linear: Array, normal: Array
    ) -> tuple[Array, Array]:
        K = modulus(*linear)
        log_weight = priors.log_density_of_K(prior, node, K) - jnp.log(K)
        return jnp.where(self._is_physical(problem, normal), log_weight, -jnp.inf), normal

    def promise(self, problem: Problem, prior: priors.Prior, node: Array, linear: Array) -> Array:
        K = modulus(*linear)
        return priors.log_density_of_K(prior, node, K) - jnp.log(K + prior.knee)

    def tries(self, prior: priors.Prior) -> int:
        return _TRIES

    # For the search, which scans (P, e, phase) alone.

    def series(self, problem: Problem) -> list[Series]:
        """Each kind of data by itself, the velocities first."""
        spectra = problem.data.spectra
        n, sign = len(spectra.epoch), 2.0 * spectra.is_second - 1
        own = jnp.concatenate([spectra.is_second == (star == 2) for star in self.stars], 1)
        fixed = jnp.zeros((n, 0)) if problem.fixed is None else problem.fixed.basis[-n:]
        values = spectra.rv * spectra.inverse_error
        return [Series(True, spectra.epoch, own * sign * spectra.inverse_error, values, fixed).with_values(values)]

    def _guess_from_velocities(self, series: Series, cell: Array) -> tuple[list[Array], Array]:
        """ln q, if it is a coordinate, and u₀."""
        each = series.amplitudes(shape(cell))
        ratio = [jnp.log(modulus(*each[0]) / modulus(*each[1]))] if self.is_double else []
        cos, sin = each.sum(0)
        return [jnp.clip(x, -math.log(MOST_RATIO) / 2, math.log(MOST_RATIO) / 2) for x in ratio], arctan2(sin, cos)

    def completed(self, problem: Problem, series: list[Series], cell: Array) -> Array:
        """Whole nodes from cells (3, lanes) of a scan."""
        if not self.is_double:
            return cell
        return stack([*cell[:ANOMALY], *self._guess_from_velocities(series[0], cell)[0], cell[ANOMALY]])

    def twins(self, node: Array) -> list[Array]:
        """Other nodes that the data may fit as well as these, and that no descent from them would reach."""
        return []
