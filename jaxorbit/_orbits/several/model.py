"""The model of several companions. It hands each question on to the model of one, with that one's share of the problem.

Its node has every ln P, then every artanh e, and then every E₀. Its linear parameters are each orbit's two in turn.
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._data.rows import Rows
from jaxorbit._engine.model import Axis, Model, Problem, Reach, SpecialCase, Verdict
from jaxorbit._engine.terms import Limits, Outside, Quantity
from jaxorbit._numerics.lanes import add_all, array_library, stored
from jaxorbit._numerics.linear import LinearFit, Local
from jaxorbit._orbits.keplerian import E_MAX, ECCENTRICITY
from jaxorbit._orbits.models import priors
from jaxorbit._orbits.models.spectroscopic import Spectroscopic
from jaxorbit._orbits.several import kernel
from jaxorbit._orbits.several.elements import LETTERS, SystemElements, letter_of, of_companion, own_name
from jaxorbit._orbits.several.kernel import COLUMNS, COORDINATES

ONE = Spectroscopic(groups=0)
SHARED = ("mass1",)  # the outside parameters that belong to all the companions

_ANOTHERS = "another's"  # in place of the name of a quantity, for an orbit that it is not of


def _mapped(function: Callable[..., Any], cases: Iterable[tuple[Any, ...]]) -> list[Any]:
    """The function of each case. On the device, cases of one structure are traced once, side by side."""
    cases = list(cases)
    if array_library(cases) is np:
        return [function(*case) for case in cases]
    alike: dict[Any, list[int]] = {}
    for k, case in enumerate(cases):
        alike.setdefault(jax.tree.structure(case), []).append(k)
    found: dict[int, Any] = {}
    for members in alike.values():
        stacked = jax.tree.map(lambda *x: _kept(jnp.stack(x)), *(cases[k] for k in members))
        every = jax.tree.map(_kept, jax.vmap(function)(*stacked))
        found |= {k: jax.tree.map(operator.itemgetter(j), every) for j, k in enumerate(members)}
    return [found[k] for k in range(len(cases))]


def _kept(x: Array) -> Array:
    """Or XLA would compile the work of all the orbits again for each one that is picked out."""
    return stored(x) if x.ndim > 1 and jnp.issubdtype(x.dtype, jnp.floating) else x


def _interleaved(parts: Sequence[Array]) -> Array:
    """A whole node from each orbit's."""
    return jnp.stack(parts, 1).reshape(-1, *parts[0].shape[1:])


def _marginal(fit: LinearFit, rows: slice) -> LinearFit:
    """Of two linear parameters, with all the others at their best."""
    first, second = fit.factor[rows]
    last = jnp.sqrt((second * second).sum(0))
    shared = (first * second).sum(0) / last
    own = jnp.sqrt(jnp.maximum((first * first).sum(0) - shared * shared, 0))
    return fit._replace(psi=fit.psi[rows], factor=jnp.array([[own, shared], [0 * last, last]]))


@dataclass(frozen=True)
class Several(Spectroscopic):
    circles: tuple[bool, ...] = (False, False)  # for each companion, whether its e is held at 0

    cone_size = 0

    def __post_init__(self) -> None:
        sizes = {"angles": self.count, "linear_size": COLUMNS * self.count}
        vars(self).update(sizes, finite=self._of_each(ONE.finite), cubic=self._of_each(ONE.cubic))

    @property
    def count(self) -> int:
        return len(self.circles)

    @property
    def letters(self) -> str:
        return LETTERS[: self.count]

    def _of_each(self, names: Sequence[str]) -> tuple[str, ...]:
        return tuple(of_companion(letter, name) for letter in self.letters for name in names)

    @property
    def axes(self) -> tuple[Axis, ...]:
        return tuple(
            axis._replace(quantities=tuple(of_companion(letter, name) for name in axis.quantities))
            for axis in ONE.axes
            for letter in self.letters
        )

    @property
    def steering(self) -> tuple[str, ...]:
        return self._of_each(ONE.steering)

    @property
    def poles(self) -> tuple[tuple[int, int], ...]:
        return tuple((self.count + k, 2 * self.count + k) for k in range(self.count))

    @property
    def unconstrained(self) -> Model:
        return replace(self, circles=(False,) * self.count)

    @property
    def geometry(self) -> Model:
        return Several(circles=self.circles)

    @property
    def of_one(self) -> Spectroscopic:
        """With the same fixed columns, and one orbit."""
        return replace(ONE, groups=self.groups, trend=self.trend, indicators=self.indicators, activity=self.activity)

    def limits(self, period: tuple[Any, Any], eccentricity: tuple[float, float] = (0.0, E_MAX)) -> Limits:
        return jax.tree.map(lambda x: x.repeat(self.count, 0), ONE.limits(period, eccentricity))

    # Each orbit's share.

    def _each(self, node: Any) -> list[Any]:
        return [node[k :: self.count] for k in range(self.count)]

    def _side_by_side(self, node: Array) -> Array:
        """(COORDINATES, orbits, ...), for a function that treats the orbits as further lanes."""
        return node.reshape(COORDINATES, self.count, *node.shape[1:])

    def _linear_side_by_side(self, linear: Array) -> Array:
        return linear.reshape(self.count, COLUMNS, *linear.shape[1:]).swapaxes(0, 1)

    def _limits_of(self, limits: Limits) -> list[Limits]:
        return [Limits(*ends) for ends in zip(*map(self._each, limits), strict=True)]

    def _problems(self, problem: Problem) -> list[Problem]:
        """For each orbit, one with no data and no fixed columns, and with what is known of it."""

        def own(terms: tuple[Outside, ...], letter: str) -> tuple[Outside, ...]:
            its = (x for x in terms if letter_of(x.quantity) == letter or x.quantity in SHARED)
            return tuple(replace(x, quantity=own_name(str(x.quantity))) for x in its)

        found, size = [], len(ONE.steering)
        for k, (letter, limits) in enumerate(zip(self.letters, self._limits_of(problem.limits), strict=True)):
            found.append(
                Problem(
                    replace(ONE, circular=self.circles[k]),
                    None,
                    limits,
                    problem.middle,
                    problem.baseline,
                    outside=own(problem.outside, letter),
                    known=own(problem.known, letter),
                    held=own(problem.held, letter),
                    anchor=problem.anchor and problem.anchor.companions[k],
                    told=jax.tree.map(operator.itemgetter(slice(k * size, (k + 1) * size)), problem.told),
                )
            )
        return found

    def _ask(self, method: Callable[..., Any], problem: Problem, *arguments: Sequence[Any]) -> list[Any]:
        """A method of the model of one orbit, for each. Every argument has an entry for each."""
        return _mapped(
            lambda own, *rest: method(own.model, own, *rest), zip(self._problems(problem), *arguments, strict=True)
        )

    # The rows.

    def block_columns(self, block: Rows, node: Array) -> Array:
        each = jax.vmap(lambda own: ONE.block_columns(block, own), 1, 1)(self._side_by_side(node))
        return each.reshape(len(each), self.linear_size, -1)

    def tuned_solve(self, problem: Problem, node: Array) -> LinearFit:
        return kernel.solve(problem, node)

    def tuned_local(self, problem: Problem, node: Array, twisting: bool) -> Local:
        return kernel.local(problem, node, twisting)

    @property
    def moved(self) -> np.ndarray:
        return np.tile(np.arange(self.linear_size).reshape(-1, COLUMNS), (COORDINATES, 1))

    # What a point means. Its elements are SystemElements, wherever the model of one orbit has BinaryElements.

    def elements(self, problem: Problem, node: Array, linear: Array, fixed: Array) -> Any:
        pairs = [linear[COLUMNS * k : COLUMNS * (k + 1)] for k in range(self.count)]
        each = self._ask(lambda one, *own: one.elements(*own, ()), problem, self._each(node), pairs)
        return self.with_fixed(SystemElements(tuple(each)), fixed)  # type: ignore[arg-type]

    def parameters(self, problem: Problem, elements: Any) -> tuple[Array, Array]:
        nodes, linear = zip(*self._ask(Spectroscopic.parameters, problem, elements.companions), strict=True)
        return _interleaved(nodes), jnp.concatenate(linear)

    def quantities(self, problem: Problem, elements: Any, centre: Any, outside: dict[str, Array]) -> dict[str, Array]:
        given = [
            {own_name(name): x for name, x in outside.items() if letter_of(name) in ("", letter)}
            for letter in self.letters
        ]
        named = {f"gamma{k}": x for k, x in enumerate(elements.gamma)}
        named |= {} if elements.trend is None else {"trend": elements.trend}
        each = self._ask(Spectroscopic.quantities, problem, elements.companions, centre.companions, given)
        for letter, own in zip(self.letters, each, strict=True):
            named |= {name if name in SHARED else of_companion(letter, name): x for name, x in own.items()}
        return named

    def for_derived(self, named: dict[str, Any]) -> dict[str, Any]:
        of_each = {
            letter: ONE.for_derived({own_name(name): x for name, x in named.items() if letter_of(name) == letter})
            for letter in self.letters
        }
        return of_each | {name: named[name] for name in SHARED if name in named}

    # Symmetries and boundaries.

    def without_jumps(self, problem: Problem, function: Callable[[Any], Array], elements: Any) -> Array:
        value, orbits = function(elements), elements.companions

        def mended(k: int, own: Problem) -> Array:
            def of_one(orbit: Any) -> Array:
                return function(elements._replace(companions=(*orbits[:k], orbit, *orbits[k + 1 :])))

            return ONE.without_jumps(own, of_one, orbits[k])

        return value + add_all(mended(k, own) - value for k, own in enumerate(self._problems(problem)))

    def on_branch(self, problem: Problem, elements: Any, centre: Any) -> Any:
        each = self._ask(Spectroscopic.on_branch, problem, elements.companions, centre.companions)
        return elements._replace(companions=tuple(each))

    def recentred(self, problem: Problem, centre: Any, elements: Any, inside: Array) -> Any:
        each = self._ask(
            partial(Spectroscopic.recentred, inside=inside), problem, centre.companions, elements.companions
        )
        return centre._replace(companions=tuple(each))

    def centred_on(self, quantity: Quantity, values: np.ndarray, node: np.ndarray, centre: Any) -> Any:
        each = jax.tree.map(lambda x: np.broadcast_to(x, values.shape), centre)
        orbits = (
            ONE.centred_on(own_name(str(quantity)), values, own, orbit) if letter == letter_of(quantity) else orbit
            for letter, own, orbit in zip(self.letters, self._each(node), each.companions, strict=True)
        )
        return each._replace(companions=tuple(orbits))

    def difference(self, quantity: Quantity, value: np.ndarray, other: np.ndarray, centre: Any) -> np.ndarray:
        if not (letter := letter_of(quantity)):
            return value - other
        return ONE.difference(own_name(str(quantity)), value, other, getattr(centre, letter))

    def settle(self, problem: Problem, reach: Reach[Any], centre: Any) -> Verdict:
        boundary, free = jnp.full(reach.value.shape, jnp.nan), jnp.zeros(reach.value.shape, bool)
        special: dict[str, Array] = {}
        for k, (letter, own) in enumerate(zip(self.letters, self._problems(problem), strict=True)):
            its = np.flatnonzero([letter_of(quantity) == letter for quantity in reach.quantities])
            if not len(its):
                continue
            span, first = slice(its[0], its[-1] + 1), problem.fixed_size + COLUMNS * k
            names = (own_name(str(x)) if letter_of(x) == letter else _ANOTHERS for x in reach.quantities[span])
            ends = reach.value, reach.level, self._each(reach.node)[k], reach.elements.companions[k]
            ends, middle = jax.tree.map(lambda x, span=span: x[..., span, :], (ends, centre.companions[k]))
            visited = self._each(reach.visited)[k], _marginal(reach.fit, slice(first, first + COLUMNS))
            verdict = own.model.settle(own, Reach._make([tuple(names), *ends, *visited]), middle)
            boundary, free = boundary.at[:, span].set(verdict.boundary), free.at[:, span].set(verdict.free)
            special |= {of_companion(letter, name): x for name, x in verdict.special.items()}
        return Verdict(boundary, free, special)

    def special_cases(self, problem: Problem, quantity: Quantity) -> list[SpecialCase]:
        if not (letter := letter_of(quantity)):
            return []
        k = self.letters.index(letter)
        own, upper = self._problems(problem)[k], np.array(problem.limits.upper)
        upper[ECCENTRICITY * self.count + k] = 0
        circular = problem._replace(limits=problem.limits._replace(upper=upper))
        return [case._replace(problem=circular) for case in own.model.special_cases(own, own_name(str(quantity)))]

    # Moving among nodes.

    def passable(self, limits: Limits) -> Limits:
        each = ONE.passable(jax.tree.map(lambda x: x.reshape(len(ONE.axes), self.count, -1), limits))
        return jax.tree.map(lambda x: x.reshape(len(self.axes), -1), each)

    def advance(self, problem: Problem, node: Array, step: Array, limits: Limits) -> Array:
        each = self._each(node), self._each(step), self._limits_of(limits)
        return stored(_interleaved(self._ask(Spectroscopic.advance, problem, *each)))

    def held_axes(self, problem: Problem) -> list[Any]:
        each = [own.model.held_axes(own) for own in self._problems(problem)]
        return [own[k] for k in range(COORDINATES) for own in each]

    def pinned(self, problem: Problem, node: Array) -> Array:
        return _interleaved(self._ask(Spectroscopic.pinned, problem, self._each(jnp.asarray(node))))

    def shear(self, node: Array) -> Array:
        return ONE.shear(self._side_by_side(node))[0]

    def shear_slope(self, node: Array) -> Array:
        own = ONE.shear_slope(self._side_by_side(node))  # (1, COORDINATES, orbits, lanes)
        return (own * np.eye(self.count)[:, None, :, None]).reshape(self.count, *node.shape)

    def shear_share(self, problem: Problem, node: Array) -> Array:
        return jnp.concatenate(self._ask(Spectroscopic.shear_share, problem, self._each(node)))

    # The prior is that of one orbit, for each.

    def log_density(self, problem: Problem, node: Array) -> Array:
        return add_all(self._ask(Spectroscopic.log_density, problem, self._each(node)))

    def weigh(
        self, problem: Problem, prior: priors.Prior, node: Array, psi: Array, normal: Array
    ) -> tuple[Array, Array]:
        linear = self._linear_side_by_side(psi[problem.fixed_size :])
        positive = (each.value + each.error * xi > 0 for each, xi in zip(problem.outside, normal, strict=True))
        log_weight = add_all(ONE._linear_weight(prior, self._side_by_side(node), linear))
        return jnp.where(reduce(operator.and_, positive, True), log_weight, -jnp.inf), normal

    def promise(self, problem: Problem, prior: priors.Prior, node: Array, linear: Array) -> Array:
        return add_all(ONE.promise(problem, prior, self._side_by_side(node), self._linear_side_by_side(linear)))

    def log_jacobian(self, linear: Array) -> Array:
        return add_all(ONE.log_jacobian(self._linear_side_by_side(linear)))

    def tries(self, prior: priors.Prior) -> int:
        """With data enough for several orbits, the prior of each K is far wider than its Gaussian."""
        return 1
