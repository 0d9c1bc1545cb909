"""What the models of velocities and of scans share: their elements, their rows, and the search by a sweep."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._data.observations import Observations
from jaxorbit._data.spectra import Spectra
from jaxorbit._data.transits import SINGLE_STAR, Transits
from jaxorbit._models.branches import LEAST_PARALLAX
from jaxorbit._models.elements import log10
from jaxorbit._models.keplerian import PERIOD, Keplerian, limits_of
from jaxorbit._models.problem import Limits, Problem, Quantity
from jaxorbit._models.velocities import conjunction, masses, priors
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.series import Series


class Rows(NamedTuple):
    """The data of these models. Their rows are the positions' north and east, or the transits; then the velocities."""

    spectra: Spectra | None
    positions: Observations | None = None
    transits: Transits | None = None


def from_unit_variance(rows: Array, inverse_error: Array) -> Array:
    return rows / jnp.where(inverse_error > 0, inverse_error, jnp.inf)


@dataclass(frozen=True)
class Swept(Keplerian[Rows, BinaryElements, priors.Prior]):
    """Its fixed columns are each group's γ, then any trend, and then with scans those of a single star."""

    stars: tuple[int, ...] = ()  # that have velocities
    groups: int = 0
    trend: bool = False
    circular: bool = False

    has_positions = False
    has_scans = False
    node_turn = 360.0  # degrees, after which Ω repeats
    finite = ("e", "i", "omega", "omega1", "Omega")
    cubic = ("mass", "mass1", "mass2", "mass_function", "mass1_sin3_i", "mass2_sin3_i")

    @property
    def is_double(self) -> bool:
        return len(self.stars) == 2

    @property
    def kind(self) -> str:
        """Of its data: "velocities" or "scans" if it has those alone, and otherwise "joint"."""
        return "scans" if not self.stars else "joint" if self.has_positions or self.has_scans else "velocities"

    @property
    def velocity_columns(self) -> int:
        """How many of the fixed columns are of velocities."""
        return self.groups + self.trend

    @property
    def parameter_count(self) -> int:
        return self.node_size + self.linear_size + self.velocity_columns + len(SINGLE_STAR) * self.has_scans

    @property
    def _extents(self) -> list[float]:
        """How far each further bounded coordinate reaches either side of 0."""
        return []

    def limits(self, period: tuple[Any, Any], xp: Any = jnp) -> Limits:
        (lower, upper), further = limits_of(period, xp=xp), np.reshape(self._extents, (-1, 1))
        return Limits(xp.concatenate([lower, -further]), xp.concatenate([upper, further]))

    def with_fixed(self, orbit: BinaryElements, fixed: Any) -> BinaryElements:
        """With these amounts of the fixed columns."""
        single = dict(zip(SINGLE_STAR, fixed[self.velocity_columns :], strict=True)) if self.has_scans else {}
        trend = fixed[self.groups] if self.trend else None
        return orbit._replace(gamma=tuple(fixed[: self.groups]), trend=trend, **single)

    def fixed_parameters(self, problem: Problem, elements: BinaryElements) -> Array:
        single = [getattr(elements, name) for name in SINGLE_STAR] * self.has_scans
        return jnp.array([*elements.gamma, *[elements.trend] * self.trend, *single])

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
        if self.stars:  # only velocities tell the near side of an orbit from the far one
            named["Tc"] = conjunction.conjunction(problem, elements, centre)
        gammas = {f"gamma{k}": x for k, x in enumerate(elements.gamma)}
        return named | gammas | {f"log_{name}": log10(x) for name, x in named.items()}

    def for_derived(self, named: dict[str, Any]) -> dict[str, Any]:
        own = {name: x for name, x in named.items() if not name.startswith(("log_", "gamma"))}
        own |= {f"{name}_jup": own[name] / masses.JUPITER for name in ("mass2", "mass2_sin_i") if name in own}
        return {name: x for name, x in own.items() if name not in BinaryElements._fields}

    def without_jumps(
        self, problem: Problem, function: Callable[[BinaryElements], Array], elements: BinaryElements
    ) -> Array:
        return conjunction.without_jumps(problem, function, elements)

    @abstractmethod
    def nearest(self, elements: BinaryElements, centre: BinaryElements, middle: Any, xp: Any = jnp) -> BinaryElements:
        """`on_branch`, for the device or the host."""

    def on_branch(self, problem: Problem, elements: BinaryElements, centre: BinaryElements) -> BinaryElements:
        return self.nearest(elements, centre, problem.middle)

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
        turn = {"T": centre.P, "Tc": centre.P, "omega": 360.0, "omega1": 360.0, "Omega": self.node_turn}.get(
            str(quantity)
        )
        return value - other if turn is None else (value - other + turn / 2) % turn - turn / 2

    def _is_physical(self, problem: Problem, normal: Array) -> Array:
        flag = jnp.ones(normal.shape[1:], bool)
        for each, xi in zip(problem.outside, normal, strict=True):
            flag &= each.value + each.error * xi > 0
        return flag

    # For the search, which scans (P, e, phase) alone.

    @abstractmethod
    def series(self, problem: Problem) -> list[Series]:
        """Each kind of data by itself, any velocities first."""

    def completed(self, problem: Problem, series: list[Series], cell: Array) -> Array:
        """Whole nodes from cells (3, lanes) of a scan."""
        return cell

    def twins(self, node: Array) -> list[Array]:
        """Other nodes that the data may fit as well as these, and that no descent from them would reach."""
        return []


def swept(problem: Problem) -> Swept:
    """Its model, which must be one of these."""
    assert isinstance(problem.model, Swept)
    return problem.model
