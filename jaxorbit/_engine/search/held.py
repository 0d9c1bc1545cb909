"""Held coordinates. They stay in the node as functions of the others, so that no array changes its shape."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._engine.model import Problem
from jaxorbit._numerics.lanes import add_all, array_library, identity
from jaxorbit._numerics.linear import Local, SlopeSums, local_from


def is_held(problem: Problem) -> Any:
    """(node, 1)."""
    flags = problem.model.held_axes(problem)
    return array_library(flags).array(flags)[:, None]


def along_free(problem: Problem, node: Array, local: Local) -> Local:
    """From the `local` of the data at a pinned node. A held coordinate has no slope, and a curvature of 1."""
    if not problem.may_hold:
        return local

    def following(axis: Array) -> Array:
        return jax.jvp(problem.pinned, (node,), (jnp.broadcast_to(axis[:, None], node.shape),))[1]

    follows = jax.vmap(following)(jnp.eye(len(node)))  # (moved, following, lanes)

    def chained(x: Array) -> Array:
        return add_all(jnp.expand_dims(follows[:, k], range(1, x.ndim - 1)) * x[k] for k in range(len(node)))

    sums: SlopeSums = jax.tree.map(chained, local.sums)
    local = local_from(local.fit, sums._replace(square=chained(sums.square.swapaxes(0, 1))))
    return local._replace(hessian=local.hessian + identity(len(node)) * is_held(problem))
