"""Relative positions: four Thiele-Innes constants at each node, and a parallax that gives the mass."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._data.observations import Observations
from jaxorbit._data.rows import Rows, of_motions
from jaxorbit._engine.model import Cone, Model, Problem, Reach, SpecialCase, Verdict
from jaxorbit._engine.terms import Quantity
from jaxorbit._errors import InputError
from jaxorbit._numerics.lanes import array_library, either, stack, stored
from jaxorbit._numerics.linear import LinearFit, Local
from jaxorbit._numerics.trig import wrap
from jaxorbit._orbits.branches import LEAST_PARALLAX
from jaxorbit._orbits.elements import (
    DEGREE,
    MAS,
    Elements,
    campbell,
    from_node,
    log10,
    on_branch,
    positive,
    project,
    thiele_innes,
)
from jaxorbit._orbits.keplerian import PERIOD, Gridded, given_omega, node_at, shape, true_anomaly, turned_basis
from jaxorbit._orbits.visual import boundaries, kernel, priors, scan, tempering

# The quantities of the paper's tables, and those behind each name that a fit reports.
PAPER = ("log_P", "e", "tau", "log_a", "i", "omega", "Omega", "log_M")
REPORTED = dict(zip((*Elements._fields, "mass"), ("log_P", "e", "T", *PAPER[3:]), strict=True))


def _true_anomaly(node: Array) -> Array:
    """f₀ in degrees."""
    return true_anomaly(node) * (1 / DEGREE)


@jax.jit
def _campbell_elements(middle: Array, node: Array, psi: Array) -> Elements:
    at, P = shape(node), jnp.exp(node[PERIOD])
    a, i, latitude, Omega = campbell(psi)
    return Elements(P, at.e, middle - at.phase * P, a, i, positive(latitude - _true_anomaly(node), 360.0), Omega)


def sky_offsets(epoch: Array, node: Array, psi: Array) -> tuple[Array, Array]:
    """North and east (N, lanes) at epochs (N, 1) counted from the middle."""
    basis = turned_basis(epoch, shape(node))[0]
    return project(psi, basis[:, 0], basis[:, 1])


def sky_columns(block: Rows, basis: Array) -> Array:
    """(rows, 4, lanes) of the Thiele-Innes constants, from the basis (N, 2, lanes)."""
    return of_motions(block, *project(jnp.eye(4)[..., None], basis[:, :1], basis[:, 1:]))


def face_on_constants(linear: Array, sense: int) -> Array:
    """All four from A and B, at i = 0, or with `sense` −1, at i = 180°."""
    A, B = linear
    return jnp.stack([A, B, -sense * B, sense * A])


def face_on_cases(problem: Problem, quantity: Quantity, model: Callable[[int], Model]) -> list[SpecialCase]:
    """`model` gives the face-on model of each sense."""
    if quantity not in ("i", "omega", "Omega"):
        return []
    senses = ((0.0, 1), (180.0, -1))
    return [SpecialCase(problem._replace(model=model(sense)), i if quantity == "i" else None) for i, sense in senses]


@dataclass(frozen=True)
class Positions(Gridded[Observations, Elements, priors.Prior]):
    """Its data are `Observations`, and its one outside parameter is the parallax, in mas."""

    signless: bool = False  # whether the scan ignores turns of 180°
    frame: int = 0  # the powers of time that move the focus. They are fixed columns, which the scan must know of
    circular: bool = False

    linear_size, cone_size = 4, 2
    node_turn = 180.0
    finite = ("e", "tau", "i", "omega", "Omega")
    cubic = ("mass",)

    @property
    def parameter_count(self) -> int:
        return self.node_size + self.linear_size + 2 * self.frame

    def measured(self, data: Observations) -> Array:
        return data.measured()

    def remeasured(self, data: Observations, rows: Array) -> Observations:
        return data.remeasured(rows)

    def columns(self, data: Observations, node: Array) -> Array:
        return sky_columns(data, turned_basis(data.epoch, shape(node))[0])

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> Elements:
        """T is the periastron nearest the middle of the data, and Ω is below 180°, unless they are known otherwise."""
        orbit = _campbell_elements(problem.middle, node, linear)
        if problem.knows("T", "omega", "omega1", "Omega") is False and not self.circular:
            return orbit
        T, Omega = problem.given("T", problem.middle if self.circular else orbit.T), orbit.Omega
        if self.circular:  # a known T says which node is meant
            Omega = either(
                problem.knows("T"), Omega + 180 * (jnp.round(2 * (T - from_node(orbit).T) / orbit.P) % 2), Omega
            )
        omega = given_omega(problem, either(problem.knows("Omega"), 180.0, orbit.omega))
        by_omega = (orbit.Omega + 180 * jnp.round((omega - orbit.omega) / 180)) % 360
        Omega = problem.given("Omega", either(problem.knows("omega", "omega1"), by_omega, Omega))
        return self.on_branch(problem, orbit, orbit._replace(T=T, omega=omega, Omega=Omega))

    def parameters(self, problem: Problem, elements: Elements) -> tuple[Array, Array]:
        if self.circular:
            turned = 360 * (problem.middle - elements.T) / elements.P
            elements = elements._replace(T=problem.middle + 0 * turned, omega=elements.omega + turned)
        node = node_at(elements.P, elements.e, (problem.middle - elements.T) / elements.P)
        return node, thiele_innes(elements._replace(omega=elements.omega + _true_anomaly(node)))

    def quantities(
        self, problem: Problem, elements: Elements, centre: Elements, outside: dict[str, Array]
    ) -> dict[str, Array]:
        log_P, log_a = log10(elements.P), log10(elements.a)
        tau = centre.T / centre.P % 1
        parallax = array_library(outside).maximum(outside["parallax"], LEAST_PARALLAX * problem.outside[0].value)
        return {
            **elements._asdict(),
            "log_P": log_P,
            "log_a": log_a,
            "tau": tau + wrap(elements.T / elements.P - tau, 1.0),
            "parallax": parallax,
            "mass": (MAS * elements.a / parallax) ** 3 / elements.P**2,
            "log_M": 3 * (log_a - log10(parallax / MAS)) - 2 * log_P,
        }

    def on_branch(self, problem: Problem, elements: Elements, centre: Elements) -> Elements:
        elements = on_branch(elements, centre, problem.middle)
        return on_branch(from_node(elements), centre._replace(omega=0.0), problem.middle) if self.circular else elements

    def recentred(self, problem: Problem, centre: Elements, elements: Elements, inside: Array) -> Elements:
        return boundaries.recentred(problem, centre, elements, inside)

    def centred_on(self, quantity: Quantity, values: np.ndarray, node: np.ndarray, centre: Elements) -> Elements:
        each = Elements(*(np.broadcast_to(x, values.shape) for x in centre))
        if quantity == "T":
            return each._replace(T=values, P=np.exp(node[PERIOD]))
        return each._replace(**{str(quantity): values}) if quantity in ("omega", "Omega") else each

    def difference(self, quantity: Quantity, value: np.ndarray, other: np.ndarray, centre: Elements) -> np.ndarray:
        turn = {"T": centre.P, "omega": 360.0, "Omega": 180.0}.get(str(quantity))
        return value - other if turn is None else (value - other + turn / 2) % turn - turn / 2

    def mirrors(self, elements: Elements) -> tuple[Elements, Elements]:
        """Positions cannot tell which node is the ascending one."""
        return elements, elements._replace(omega=positive(elements.omega + 180, 360.0), Omega=elements.Omega + 180)

    def turned_about(self, orbit: Elements) -> Elements:
        """The one that has every position turned by 180°."""
        return orbit._replace(omega=(orbit.omega + 180) % 360)

    def cone(self, linear: Array) -> Cone:
        """a and i have one where the orbit is face-on: at the zero of the smaller of z₊ and z₋."""
        A, B, F, G = linear
        sense = jnp.where(A * G > B * F, -1.0, 1.0)
        by_linear = jnp.stack([stack([1.0, 0.0, 0.0, sense]), stack([0.0, 1.0, -sense, 0.0])])
        return Cone(jnp.stack([A + sense * G, B - sense * F]), by_linear)

    def settle(self, problem: Problem, reach: Reach[Elements], centre: Elements) -> Verdict:
        return boundaries.settle(problem, reach, centre, self.circular)

    def special_cases(self, problem: Problem, quantity: Quantity) -> list[SpecialCase]:
        found = face_on_cases(problem, quantity, lambda sense: _FaceOn(circular=self.circular, sense=sense))
        return found + (self.circular_case(problem) if quantity in ("T", "tau", "omega") else [])

    def weigh(
        self, problem: Problem, prior: priors.Prior, node: Array, psi: Array, normal: Array
    ) -> tuple[Array, Array]:
        log_weight, deviate = priors.weigh(
            prior, problem.outside[0], node[PERIOD], psi[problem.fixed_size :], normal[0]
        )
        if prior.observable is not None:
            log_weight += priors.observable_weight(prior.observable, problem.data, node)
        return log_weight, deviate[None]

    def log_jacobian(self, linear: Array) -> Array:
        return priors.log_jacobian(linear)

    def promise(self, problem: Problem, prior: priors.Prior, node: Array, linear: Array) -> Array:
        return priors.promise(prior, problem.outside[0].value, node[PERIOD], linear)

    def weighs_by_data(self, prior: priors.Prior) -> bool:
        return prior.observable is not None

    def tries(self, prior: priors.Prior) -> int:
        return 1 if prior.mass is None else priors.MASS_TRIES

    def _is_tuned(self, problem: Problem) -> bool:
        """The tuned kernels know nothing of fixed columns."""
        return problem.fixed is None and problem.nuisance is None

    def tuned_solve(self, problem: Problem, node: Array) -> LinearFit | None:
        return kernel.solve_nodes(problem.data, node) if self._is_tuned(problem) else None

    def tuned_local(self, problem: Problem, node: Array, twisting: bool) -> Local | None:
        return kernel.local(problem.data, node, twisting) if self._is_tuned(problem) else None

    def tuned_simulation(self, problem: Problem, node: Array, psi: Array, normal: Array) -> Observations | None:
        if not self._is_tuned(problem):
            return None
        north, east = sky_offsets(problem.data.epoch, node, psi)
        errors = self.remeasured(problem.data, normal)
        return errors._replace(north=stored(north + errors.north), east=stored(east + errors.east))

    def for_scan(self, data: Observations, dtype: str) -> Observations:
        data = tempering.tempered(tempering.centred(data) if self.frame else data, dtype)
        return tempering.squares(data) if self.signless else data

    def cell_chi2(self, data: Observations, elapsed: Array, e: Array, tau: Array, dtype: str = "float64") -> Array:
        return scan.cell_chi2(data, elapsed, e, tau, dtype, self.signless, self.frame)


@dataclass(frozen=True)
class _FaceOn(Positions):
    """Orbits with i = 0, or with `sense` −1, i = 180°."""

    sense: int = 1

    linear_size, cone_size = 2, 0

    def columns(self, data: Observations, node: Array) -> Array:
        both = face_on_constants(jnp.eye(self.linear_size), self.sense)
        return jnp.einsum("rkl,kj->rjl", Positions().columns(data, node), both)

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> Elements:
        return super().elements(problem, node, face_on_constants(linear, self.sense), fixed)

    def _is_tuned(self, problem: Problem) -> bool:
        return False


def named_quantities(derived: Mapping[str, Quantity] | None) -> dict[str, Quantity]:
    """The quantities of the pure functions' intervals: the elements, log_M, then the user's."""
    standard: dict[str, Quantity] = {name: name for name in (*Elements._fields, "log_M")}
    if clash := set(standard) & set(derived or {}):
        raise InputError(f"derived quantity {clash.pop()!r} needs a name of its own")
    return {**standard, **(derived or {})}
