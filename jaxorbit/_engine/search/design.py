"""The design matrix at a minimum, from which the host tells how much each measure is worth."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._engine.model import Problem
from jaxorbit._engine.parts import Parts
from jaxorbit._engine.quantities import known_residuals
from jaxorbit._engine.search.refine import refine
from jaxorbit._numerics.lanes import matvec, pieces, take, to_host
from jaxorbit._numerics.stages import stage

_ITERATIONS, _TOLERANCE = 30, 1e-5  # it is called again each time that the errors change


class Design(NamedTuple):
    """The parameters are the node, the model's own linear ones, and ξ. The fixed columns are left to the host."""

    node: Any  # (node, 1)
    chi2: Any
    fixed: Any  # (fixed,) their amounts
    model: Any  # (rows,) without them
    slopes: Any  # (rows, parameters)
    further: Any  # (known + outside, parameters): the slopes of the other residuals


@stage(kind="glue")
def _slopes(problem: Problem, unit: Any, node: Array, psi: Array, outside: Array) -> tuple[Array, Array, Array]:
    amounts, linear = pieces(psi, problem.fixed_size)

    def rows(parameters: Array) -> Array:
        node, linear, outside = pieces(parameters[:, None], problem.model.node_size, problem.model.linear_size)
        model = matvec(problem.columns(unit, problem.pinned(node)), linear)
        known = [known_residuals(problem, node, jnp.concatenate([amounts, linear]), outside)] if problem.known else []
        return jnp.concatenate([model, *known, outside])[:, 0]

    at, count = jnp.concatenate([node, linear, outside])[:, 0], problem.model.row_count(unit)
    slopes, further = pieces(jax.jacfwd(rows)(at), count)
    return rows(at)[:count], slopes, further


def design_near(problem: Problem, unit: Any, node: np.ndarray, lanes: int) -> Design:
    """On the host, at the minimum below one node. It fills the `lanes` for which a descent is already compiled.

    `unit` is the problem's data with errors of 1, so rows come in their own units.
    """
    found = take(refine(problem, np.tile(node, lanes), _ITERATIONS, tolerance=_TOLERANCE, wanted=1), slice(1))
    fixed = Parts.of(problem).coefficients(found.node, found.psi)[:, 0]
    rows = to_host(_slopes(problem.bare, unit, found.node, found.psi, found.outside))
    return Design(found.node, found.chi2[0], fixed, *rows)
