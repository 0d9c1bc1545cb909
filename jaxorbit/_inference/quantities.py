"""The quantities that get intervals: elements, the mass, and functions that the user passes."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._errors import InputError
from jaxorbit._models.elements import Elements, on_branch
from jaxorbit._numerics.lanes import stack
from jaxorbit._numerics.trig import wrap
from jaxorbit._search.nodes import node_elements

# One of the names in `_named`, or a function of one orbit's elements.
Quantity = str | Callable[[Elements], Any]

PAPER = ("log_P", "e", "tau", "log_a", "i", "omega", "Omega", "log_M")
ELEMENTS = ("log_P", "e", "T", "log_a", "i", "omega", "Omega", "log_M")


class Frame(NamedTuple):
    """What turns an orbit into quantities. Each field is a number or one for each lane."""

    centre: Elements  # angles and T are taken on this orbit's branch
    middle: Any
    parallax: Any = 1.0  # arcsec
    parallax_err: Any = 0.0


def named_quantities(derived: Mapping[str, Quantity] | None) -> tuple[tuple[str, ...], tuple[Quantity, ...]]:
    """The names and the quantities of the pure functions' intervals: the elements, log_M, then the user's."""
    standard, derived = (*Elements._fields, "log_M"), derived or {}
    if clash := set(standard) & set(derived):
        raise InputError(f"derived quantity {clash.pop()!r} needs a name of its own")
    return (*standard, *derived), (*standard, *derived.values())


def _log10(x: Array) -> Array:
    return jnp.log(x) * (1 / math.log(10))


def _named(orbit: Elements, frame: Frame, deviate: Any) -> dict[str, Array]:
    log_P, log_a = _log10(orbit.P), _log10(orbit.a)
    tau = frame.centre.T / frame.centre.P % 1
    parallax = jnp.maximum(frame.parallax + frame.parallax_err * deviate, 1e-6 * frame.parallax)
    return {
        **orbit._asdict(),
        "log_P": log_P,
        "log_a": log_a,
        "tau": tau + wrap(orbit.T / orbit.P - tau, 1.0),
        "log_M": 3 * (log_a - _log10(parallax)) - 2 * log_P,
    }


def call_on_each(function: Callable[[Elements], Any], orbit: Elements) -> Array:
    """A user's function of one orbit, on every lane."""
    fields = jnp.broadcast_arrays(*orbit)
    flat = jax.vmap(lambda one: jnp.asarray(function(one), float))(Elements(*(x.ravel() for x in fields)))
    return flat.reshape(fields[0].shape)


def evaluate(quantities: tuple[Quantity, ...], orbit: Elements, frame: Frame, deviate: Any = 0.0) -> Array:
    """(quantities, lanes). The parallax is `deviate` standard errors from its measured value."""
    orbit = on_branch(orbit, frame.centre, frame.middle)
    named = _named(orbit, frame, deviate)
    return stack([named[q] if isinstance(q, str) else call_on_each(q, orbit) for q in quantities])


def chosen(quantities: tuple[Quantity, ...], index: Array, frame: Frame, z: Array, psi: Array, deviate: Array) -> Array:
    """quantities[index] for each lane. No lane's derivative sees a function that it did not choose."""
    orbit = on_branch(node_elements(frame.middle, z, psi), frame.centre, frame.middle)
    named = _named(orbit, frame, deviate)
    value = jnp.zeros_like(deviate)
    for k, q in enumerate(quantities):
        if isinstance(q, str):
            row = named[q]
        else:
            row = call_on_each(q, Elements(*(jnp.where(index == k, x, lax.stop_gradient(x)) for x in orbit)))
        value = jnp.where(index == k, row, value)
    return value


def is_named(quantities: tuple[Quantity, ...], index: Array, *names: str) -> Array:
    """Whether quantities[index] is one of these."""
    flag = jnp.zeros(jnp.shape(index), bool)
    for k, q in enumerate(quantities):
        flag = flag | (index == k) if q in names else flag
    return flag
