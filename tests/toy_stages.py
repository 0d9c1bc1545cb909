"""Small stages. The tests of the cache load this file as `jaxorbit._toy`, so that its code is the package's own."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp

from jaxorbit._numerics.stages import stage

TRACED = []


@jax.tree_util.register_static
@dataclass(frozen=True)
class Model:
    function: Callable
    power: int = 1


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class Tagged:
    value: Any
    tag: Any = field(metadata={"static": True})


class Record(NamedTuple):
    model: Model
    parts: dict


def double(x):
    return 2 * x


def after(function):
    return lambda x: function(x) + 1


SIBLINGS = (lambda x: x + 5, lambda x: x + 7)


@stage("factor", kind="glue")
def scaled(x, factor=3):
    TRACED.append("scaled")
    return factor * x


@stage("functions", kind="glue")
def applied(functions, x):
    TRACED.append("applied")
    return jax.tree.leaves(functions)[0](x)


@stage(kind="glue")
def advanced(record):
    TRACED.append("advanced")
    value = record.model.function(record.parts["x"].value) ** record.model.power
    return Record(record.model, {"x": Tagged(value, ("after", record.parts["x"].tag)), "nothing": None})


@stage(kind="glue")
def by_tag(tagged):
    return tagged.tag(tagged.value)


@stage(kind="glue")
def random(key):
    TRACED.append("random")
    return jax.random.fold_in(key, 1), jax.random.bits(key, (2,))


@stage(kind="glue")
def solved(matrix):
    TRACED.append("solved")
    return jnp.linalg.solve(matrix, jnp.ones(len(matrix)))
