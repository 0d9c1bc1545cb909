"""Loops over stages, written once for both ways of running them.

Under tracing they are JAX's own, and a whole trial is one program. Outside it they run on the host. Each stage is then
a program by itself, and only those that touch the data depend on its size.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxorbit._numerics.lanes import Tree, joined, take, to_host
from jaxorbit._numerics.stages import in_a_loop, is_traced


class Driver(NamedTuple):
    """The loops take the arguments of those in `jax.lax`. On the host they give NumPy arrays."""

    is_traced: bool

    @classmethod
    def of(cls, *arguments: Any) -> "Driver":
        return cls(is_traced(arguments))

    @property
    def xp(self) -> Any:
        """The array library for work between stages. On the host it must compile nothing."""
        return jnp if self.is_traced else np

    def fetched(self, tree: Tree) -> Tree:
        """For that library."""
        return tree if self.is_traced else to_host(tree)

    def placed(self, tree: Tree) -> Tree:
        """On the device, for arguments that every turn of a loop takes."""
        return tree if self.is_traced else jax.device_put(to_host(tree))

    def while_loop(self, goes_on: Callable[[Tree], Any], body: Callable[[Tree], Tree], state: Tree) -> Tree:
        if self.is_traced:
            return lax.while_loop(goes_on, body, state)
        with in_a_loop():
            while goes_on(state):
                state = body(state)
        return to_host(state)

    def fori_loop(self, lower: Any, upper: Any, body: Callable[[Any, Tree], Tree], state: Tree) -> Tree:
        if self.is_traced:
            return lax.fori_loop(lower, upper, body, state)
        for k in np.arange(lower, upper):
            state = body(k, state)
        return to_host(state)

    def scan(self, body: Callable[[Any, Any], tuple[Any, Tree]], state: Any, rows: Any) -> tuple[Any, Tree]:
        if self.is_traced:
            return lax.scan(body, state, rows)
        found = []
        for row in rows:
            state, one = body(state, row)
            found.append(one)
        return state, jax.tree.map(lambda *x: np.stack(x), *found)

    def in_chunks(self, function: Callable[..., Tree], lanes: int, *arguments: Any) -> Tree:
        """A function that works lane by lane. The host gives it just so many at a time, so one program serves."""
        if self.is_traced:
            return function(*arguments)
        arguments = to_host(arguments)
        count = jax.tree.leaves(arguments)[0].shape[-1]
        chunks = np.minimum(np.arange(-(-count // lanes) * lanes), count - 1).reshape(-1, lanes)
        with in_a_loop():
            found = [function(*take(arguments, chunk)) for chunk in chunks]
        return take(joined(*to_host(found)), slice(count))
