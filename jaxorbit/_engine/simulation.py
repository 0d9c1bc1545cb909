"""New measurements of a known truth, for calibration and for coverage."""

from dataclasses import replace
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxorbit._engine.least_squares import predicted, solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.quantities import known_values
from jaxorbit._engine.terms import ModelElements, Outside, Point
from jaxorbit._numerics.lanes import pieces


class Truth(NamedTuple):
    """Parameters in lanes, in a form that does not depend on any measurement, as a `Point` does."""

    node: Array
    psi: Array
    outside: tuple[Array, ...]  # the value of each outside parameter


def truth_at(problem: Problem, point: Point, psi: Array) -> Truth:
    return Truth(
        point.node, psi, tuple(m.value + m.error * x for m, x in zip(problem.outside, point.outside, strict=True))
    )


def truth_of(problem: Problem, elements: ModelElements, outside: tuple[Any, ...] | None = None) -> Truth:
    """One lane with these elements. Outside parameters are as measured, unless they are given."""
    node, linear = problem.model.parameters(problem, elements)
    amounts = jnp.zeros(problem.fixed_size)
    if problem.fixed is not None:
        fixed = problem.whole.model.fixed_parameters(problem.whole, elements)
        carried = (
            fixed
            if problem.nuisance is None
            else amounts.at[: problem.spare.start].set(fixed[problem.nuisance.carried])
        )
        amounts = jnp.linalg.solve(problem.fixed.to_coefficients, carried)
    values = outside or tuple(measured.value for measured in problem.outside)
    return Truth(node[:, None], jnp.concatenate([amounts, linear])[:, None], tuple(jnp.full(1, x) for x in values))


def deviates(problem: Problem, truth: Truth) -> Array:
    """ξ. A parameter that is taken as exact has none."""
    each = [
        (x - m.value) / jnp.where(m.error > 0, m.error, jnp.inf)
        for m, x in zip(problem.outside, truth.outside, strict=True)
    ]
    return jnp.stack(each) if each else truth.node[:0]


def point_of(problem: Problem, truth: Truth) -> Point:
    """Where the truth lies, relative to this problem's measurements."""
    return Point(truth.node, solve(problem, truth.node).zeta_at(truth.psi), deviates(problem, truth))


def numbers_needed(problem: Problem) -> int:
    """For one simulation: one for each row of the data, then each outside parameter, known quantity and restraint."""
    return problem.model.row_count(problem.data) + len(problem.outside) + len(problem.known) + problem.restraint_size


def _remeasured(problem: Problem, truth: Truth, normal: Array) -> Any:
    if (tuned := problem.model.tuned_simulation(problem, truth.node, truth.psi, normal)) is not None:
        return tuned
    return problem.model.remeasured(problem.data, predicted(problem, truth.node, truth.psi)[: len(normal)] + normal)


def simulated(problem: Problem, truth: Truth, normal: Array) -> tuple[Problem, Array]:
    """The problem with everything measured anew in each lane, and the χ² of the truth on it.

    `normal` holds standard normal numbers (numbers_needed, lanes), and zeros for any rows of padding.
    """
    rows = problem.model.row_count(problem.data)
    of_data, of_outside, of_known, of_restraints = pieces(normal, rows, len(problem.outside), len(problem.known))

    def again(measurements: tuple[Outside, ...], values: Any, numbers: Array) -> tuple[Outside, ...]:
        return tuple(replace(m, value=x + m.error * n) for m, x, n in zip(measurements, values, numbers, strict=True))

    true_known = known_values(problem, truth.node, truth.psi, deviates(problem, truth)) if problem.known else ()
    each = problem._replace(
        data=_remeasured(problem, truth, of_data),
        outside=again(problem.outside, truth.outside, of_outside),
        known=again(problem.known, true_known, of_known),
    )
    if problem.restraint_size:
        each = each._replace(restraints=predicted(problem, truth.node, truth.psi)[rows:] + of_restraints)
    counted = jnp.concatenate([of_data, deviates(each, truth), of_known, of_restraints])
    return each, (counted * counted).sum(0)
