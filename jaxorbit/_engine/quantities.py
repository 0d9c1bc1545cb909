"""The quantities that get intervals: those that a model names, and functions that the user passes."""

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._engine.model import Problem
from jaxorbit._engine.terms import NAMELESS, ModelElements, Quantity
from jaxorbit._numerics.lanes import Numbers, stack


@cache
def _with_attributes(kind: type) -> type:
    return type(kind.__name__, (kind,), {})


def extended(elements: Any, further: Mapping[str, Any]) -> Any:
    """The same elements, with these quantities as further attributes. A mapping extends the part of that name."""
    if not further:
        return elements
    whole = _with_attributes(cast(type, type(elements)))(*elements)
    for name, x in further.items():
        vars(whole)[name] = extended(getattr(elements, name), x) if isinstance(x, Mapping) else x
    return whole


def call_on_each(
    function: Callable[[Any], ArrayLike], elements: ModelElements, further: Mapping[str, Any] | None = None
) -> Array:
    """A user's function of one solution's elements, on every lane."""
    fields, tree = jax.tree.flatten((elements, further))
    fields = jnp.broadcast_arrays(*fields)
    flat = jax.vmap(lambda one: jnp.asarray(function(extended(*one)), float))(
        jax.tree.unflatten(tree, [x.ravel() for x in fields])
    )
    return flat.reshape(fields[0].shape)


def _derived(problem: Problem, function: Callable[[Any], ArrayLike], elements: Any, named: dict[str, Array]) -> Array:
    further = problem.model.for_derived(named)
    return problem.model.without_jumps(problem, lambda each: call_on_each(function, each, further), elements)


def named_values(
    problem: Problem, elements: ModelElements, centre: ModelElements, outside: Numbers | None
) -> tuple[ModelElements, dict[str, Any]]:
    """The elements on the branch of `centre`, and all that the model names. Host arrays stay on the host."""
    elements = problem.model.on_branch(problem, elements, centre)
    values: dict[str, Any] = {
        str(measured.quantity): measured.value + (0.0 if outside is None else measured.error * outside[k])
        for k, measured in enumerate(problem.outside)
    }
    return elements, problem.model.quantities(problem, elements, centre, values)


def evaluate(
    problem: Problem,
    quantities: tuple[Quantity, ...],
    elements: ModelElements,
    centre: ModelElements,
    outside: Array | None = None,
) -> Array:
    """(quantities, lanes), on the branch of `centre`. `outside` is ξ; without it, they are as measured."""
    elements, named = named_values(problem, elements, centre, outside)
    return stack([named[q] if isinstance(q, str) else _derived(problem, q, elements, named) for q in quantities])


def chosen(
    problem: Problem,
    quantities: tuple[Quantity, ...],
    index: Array,
    elements: ModelElements,
    centre: ModelElements,
    outside: Array,
) -> Array:
    """quantities[index] for each lane. No lane's derivative sees a function that it did not choose."""
    elements, named = named_values(problem, elements, centre, outside)
    value = jnp.zeros(outside.shape[1:])
    for k, q in enumerate(quantities):
        if isinstance(q, str):
            row = named[q]
        else:
            own = jax.tree.map(lambda x, k=k: jnp.where(index == k, x, lax.stop_gradient(x)), (elements, named))
            row = _derived(problem, q, *own)
        value = jnp.where(index == k, row, value)
    return value


def is_named(quantities: tuple[Quantity, ...], index: Numbers, *names: str) -> Array:
    """Whether quantities[index] is one of these."""
    flag = jnp.zeros(jnp.shape(index), bool)
    for k, q in enumerate(quantities):
        flag = flag | (index == k) if q in names else flag
    return flag


def known_values(problem: Problem, node: Array, psi: Array, outside: Array) -> Array:
    """(known, lanes): the quantities in `problem.known`, at these points."""
    elements = problem.elements(node, psi)
    quantities = tuple(known.quantity for known in problem.known if known.quantity != NAMELESS)
    values = evaluate(problem, quantities, elements, elements, outside) if quantities else jnp.zeros_like(node[:0])
    return jnp.pad(values, ((0, len(problem.known) - len(quantities)), (0, 0)))


def known_residuals(problem: Problem, node: Array, psi: Array, outside: Array) -> Array:
    """(known, lanes): how far each is from its measurement, in standard errors."""
    values = known_values(problem, node, psi, outside)
    return stack([(value - known.value) / known.error for value, known in zip(values, problem.known, strict=True)])
