"""What the engine is given: a model, its data, the limits of the search, and what is known from elsewhere."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._numerics.lanes import Numbers, dot, pieces, times

if TYPE_CHECKING:
    from jaxorbit._models.base import Model

# A held quantity that is no coordinate is measured to this share of its size: far finer than any data, and far above
# rounding.
HELD_TO = 1e-7


class ModelElements(Protocol):
    """A model's parameters as users know them: a NamedTuple of numbers or arrays, such as `Elements`."""

    def _asdict(self) -> dict[str, Any]: ...


# One of the names in `Model.quantities`, or a function of one orbit's elements.
Quantity = str | Callable[[Any], ArrayLike]


class Limits(NamedTuple):
    """Of the search, on the node's bounded axes."""

    lower: Numbers  # (bounded, 1), or with limits for each lane
    upper: Numbers


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Outside:
    """A measurement from outside the data. The value is a number, or one for each lane."""

    quantity: Quantity = field(metadata={"static": True})
    value: Numbers
    error: Numbers


class Fixed(NamedTuple):
    """The columns that do not depend on the node, made orthonormal once so that every solve can project them out."""

    basis: Array  # (rows + restraints, fixed); with a lane axis too where each lane has its own errors
    to_coefficients: Array  # (fixed, fixed), likewise: from amounts of the basis to amounts of the original columns


def fixed_columns(whitened: Array | np.ndarray) -> Fixed:
    """From independent columns in the shape of the basis, each row over its error. Host arrays stay on the host."""
    xp: Any = np if isinstance(whitened, np.ndarray) else jnp
    basis, triangle = xp.linalg.qr(xp.moveaxis(whitened, (0, 1), (-2, -1)))
    return Fixed(*(xp.moveaxis(x, (-2, -1), (0, 1)) for x in (basis, xp.linalg.inv(triangle))))


class Point(NamedTuple):
    """A value for every parameter, in lanes. Its χ² is χ̂²(node) + |ζ|² + |ξ|², plus the terms of `Problem.known`."""

    node: Array  # (node, lanes)
    zeta: Array  # (linear, lanes): ψ's distance from its best value at that node, in standard errors
    outside: Array  # (outside, lanes): ξ, each outside parameter's distance from its measured value, likewise

    @property
    def offsets(self) -> Array:
        """ζ and ξ together: the coordinates in which χ² is a sum of squares."""
        return jnp.concatenate([self.zeta, self.outside])

    @property
    def excess(self) -> Array:
        """|ζ|² + |ξ|²."""
        offsets = self.offsets
        return dot(offsets, offsets)


class Problem(NamedTuple):
    """One least-squares problem, as a pytree. The model and the names of outside quantities are static."""

    model: "Model"
    data: Any  # the model's own record. Each array ends in a lane axis: of size 1, or with data for each lane
    limits: Limits
    middle: Numbers | float = 0.0  # of the data's span of time; their epochs count from it
    baseline: Numbers | float = 1.0
    fixed: Fixed | None = None
    outside: tuple[Outside, ...] = ()  # parameters that the data say nothing of, such as a parallax
    known: tuple[Outside, ...] = ()  # measurements of quantities, each one more residual
    held: tuple[Outside, ...] = ()  # exact values of quantities that each take a coordinate out of the node
    # (k, lanes): measurements of fixed parameters over their errors. They are further rows, of fixed columns alone.
    restraints: Numbers | None = None
    anchor: Any = None  # the best fit, where a model needs it to choose a branch. It is NaN until it is found

    @property
    def fixed_size(self) -> int:
        return 0 if self.fixed is None else self.fixed.basis.shape[1]

    @property
    def restraint_size(self) -> int:
        return 0 if self.restraints is None else len(self.restraints)

    @property
    def linear_size(self) -> int:
        """The length of ψ, which holds the fixed columns' parameters and then the model's."""
        return self.fixed_size + self.model.linear_size

    @property
    def offset_size(self) -> int:
        return self.linear_size + len(self.outside)

    @property
    def bare(self) -> "Problem":
        """Without the data, for a stage that only names points: one program then serves data of every size."""
        return self._replace(data=None)

    def given(self, quantity: Quantity) -> Numbers | None:
        """The value that is known or held, if there is one."""
        return next((each.value for each in (*self.known, *self.held) if each.quantity == quantity), None)

    def pinned(self, node: Array) -> Array:
        """The node with its held coordinates as they must be."""
        return self.model.pinned(self, node) if self.held else node

    def advance(self, node: Array, step: Array, limits: Limits) -> Array:
        return self.pinned(self.model.advance(self, node, step, limits))

    def coefficients(self, psi: Array) -> Array:
        """The amounts of the original fixed columns."""
        amounts = psi[: self.fixed_size]
        return amounts if self.fixed is None else times(self.fixed.to_coefficients, amounts)

    def point(self, node: Array, offsets: Array | None = None) -> Point:
        """The point with these ζ and ξ together, or with none."""
        if offsets is None:
            offsets = jnp.zeros((self.offset_size, *node.shape[1:]))
        return Point(node, *pieces(offsets, self.linear_size))

    def elements(self, node: Array, psi: Array) -> Any:
        """The named parameters, of the model's own type."""
        return self.model.elements(self, self.pinned(node), psi[self.fixed_size :], self.coefficients(psi))
