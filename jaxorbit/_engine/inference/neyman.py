"""The distribution of the profile likelihood ratio, by simulation (profiled Feldman-Cousins).

To test a value of Q, data are simulated from the best point that has that value. Each simulated data set is
fitted twice, with Q held and with Q free, and the statistic is the difference of the two χ².
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._engine.inference.solver.goals import Held
from jaxorbit._engine.inference.solver.loop import optimise
from jaxorbit._engine.inference.solver.slopes import Question
from jaxorbit._engine.least_squares import rough_chi2, solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.quantities import chosen, evaluate
from jaxorbit._engine.search.refine import refine
from jaxorbit._engine.search.survey import Survey, spread_out
from jaxorbit._engine.simulation import Truth, point_of, simulated, truth_at
from jaxorbit._engine.terms import ModelElements, Point, Quantity
from jaxorbit._numerics.lanes import choose, join, stored, take
from jaxorbit._numerics.stages import stage

_LIBRARY, _LIBRARY_DEPTH = 40, 16.0  # nodes, and the Δχ² that they reach
_GENERATIONS = 2
_ITERATIONS = 40  # for a simulated fit, which starts near its answer
_REAL_ITERATIONS, _REAL_STARTS = 100, 4  # for the held fit of the real data
_TOLERANCE = 2e-4  # in χ²; far below the Monte Carlo error of a threshold


def statistic(held: Array, free: Array, dof: ArrayLike) -> Array:
    """Δχ², or with dof > 0 the F statistic of errors whose scale is estimated."""
    free = jnp.minimum(free, held)
    return (held - free) * jnp.where(jnp.asarray(dof) > 0, dof / free, 1.0)


@stage(kind="glue")
def library_of(problem: Problem, survey: Survey) -> Array:
    """Nodes (node, M) in every valley that the real data allow, the best first."""
    return spread_out(problem.model, survey, _LIBRARY_DEPTH, min(_LIBRARY, len(survey.floor.chi2))).node


class _Test(NamedTuple):
    """The value to test, asked of two lanes for each simulation: each fit has two starts, side by side."""

    question: Question
    goal: Held
    library: Array
    dof: ArrayLike


def _simulate_and_fit(problem: Problem, test: _Test, source: Truth, normal: Array) -> tuple[Truth, Array]:
    """The best held fit and the statistic for each lane's data."""
    lanes = normal.shape[-1]

    def twice(array: Array) -> Array:
        return stored(join(array, array)) if jnp.shape(array)[-1:] == (lanes,) else array

    def lesser(chi2: Array, found: Any) -> Any:
        first, second = slice(lanes), slice(lanes, None)
        return choose(chi2[second] < chi2[first], take(found, second), take(found, first))

    each, true_chi2 = simulated(problem, source, normal)
    data, outside, known, restraints = jax.tree.map(twice, (each.data, each.outside, each.known, each.restraints))
    both = each._replace(data=data, outside=outside, known=known, restraints=restraints)
    nearest = test.library[:, rough_chi2(each, test.library).argmin(0)]
    free = refine(both, join(source.node, nearest), _ITERATIONS, tolerance=_TOLERANCE)

    # The held fit starts from the source, which meets the constraint, and from the free optimum.
    start = join(point_of(each, source), each.point(lesser(free.chi2, free.node)))
    held = optimise(both, test.question, test.goal, start, _ITERATIONS, _TOLERANCE)
    found, least = lesser(held.chi2, (truth_at(both, held.point, held.psi), held.chi2))
    return found, statistic(jnp.fmin(least, true_chi2), lesser(free.chi2, free.chi2), test.dof)


@stage("quantities")
def simulate_statistic(
    problem: Problem,
    quantities: tuple[Quantity, ...],
    index: Array,
    point: Point,
    library: Array,
    normal: Array,
    dof: ArrayLike = 0,
) -> Array:
    """(2, simulations): the statistic of quantities[index] on data simulated at one point, and at their own held fits.

    `normal` is (batches, numbers, lanes), as `simulated` takes them. The second generation reuses the first's numbers,
    each on a neighbour's fit, so where the statistic does not depend on the point the two rows are equal. `library`
    holds nodes in every valley that the real data allow.
    """
    lanes, point = normal.shape[-1], take(point, None)
    psi = solve(problem, point.node).psi_at(point.zeta)
    centre = problem.elements(point.node, psi)
    value = chosen(problem, quantities, index, centre, centre, point.outside)
    question = Question(quantities, jnp.full(2 * lanes, index), jnp.ones(2 * lanes), centre)
    test = _Test(question, Held(jnp.broadcast_to(value, 2 * lanes)), library, dof)
    source = jax.tree.map(lambda x: jnp.repeat(x, lanes, -1), truth_at(problem, point, psi))

    def batch(numbers: Array) -> Array:
        def generation(source: Truth, _: None) -> tuple[Truth, Array]:
            held, found = _simulate_and_fit(problem, test, source, numbers)
            return jax.tree.map(lambda x: jnp.roll(x, 1, -1), held), found

        return lax.scan(generation, source, length=_GENERATIONS)[1]

    return lax.map(batch, normal).swapaxes(0, 1).reshape(_GENERATIONS, -1)


def threshold(sample: Any, confidence: Any, xp: Any = jnp) -> Any:
    """The statistic's critical value, from the two generations (2, simulations). `xp` is jax.numpy or NumPy.

    The first generation's quantile is wrong by as much as the held fit differs from the truth. The second
    differs from the first in the same way, which measures that error: the fast double bootstrap of Davidson
    and MacKinnon (2007).
    """
    first, second = xp.sort(sample, axis=1)
    rank = xp.arange(1, len(first) + 1) / (len(first) + 1)
    return xp.interp(xp.interp(xp.interp(confidence, rank, first), second, rank), rank, first)


@stage("quantities")
def margins(
    problem: Problem,
    survey: Survey,
    quantities: tuple[Quantity, ...],
    best: ModelElements,
    truth: Truth,
    normal: Array,
    confidence: Array,
    dof: ArrayLike = 0,
) -> Array:
    """(levels, quantities): the threshold less the observed statistic, for each quantity's value at `truth`.

    A calibrated interval holds the values whose margin is not negative, so coverage needs nothing more.
    """
    count, library = len(quantities), library_of(problem, survey)
    own = point_of(problem, truth)
    values = evaluate(problem, quantities, problem.elements(truth.node, truth.psi), best, own.outside)[:, 0]
    index, start = jnp.divmod(jnp.arange(_REAL_STARTS * count), _REAL_STARTS)
    starts = take(join(own, problem.point(library[:, : _REAL_STARTS - 1])), start)
    question = Question(quantities, index, jnp.ones(len(index)), best)
    held = optimise(problem, question, Held(values[index]), starts, _REAL_ITERATIONS, _TOLERANCE)
    held = take(held, held.chi2.reshape(count, -1).argmin(1) + _REAL_STARTS * jnp.arange(count))

    def critical(k: Array) -> Array:
        return threshold(
            simulate_statistic(problem, quantities, k, take(held.point, k), library, normal, dof), confidence
        )

    observed = statistic(held.chi2, survey.minima.chi2.min(), dof)
    return jnp.where(jnp.isfinite(observed), lax.map(critical, jnp.arange(count)).T - observed, jnp.nan)
