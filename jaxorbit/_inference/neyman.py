"""The distribution of the profile likelihood ratio, by simulation (profiled Feldman-Cousins).

To test a value of Q, data are simulated from the best orbit that has that value. Each simulated data set is
fitted twice, with Q held and with Q free, and the statistic is the difference of the two χ².
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from .._model.device import stage
from .._model.elements import Elements
from .._model.lanes import stored
from .._model.observations import noise, squared_norm
from .._search.nodes import Problem, node_elements, node_positions, orbit_point, shape, solve_nodes
from .._search.refine import refine
from .._search.scan import cell_chi2
from .._search.survey import Survey, spread_out
from .constrained import Goal, optimise
from .quantities import Frame, Quantity, chosen, evaluate, is_named

_LIBRARY, _LIBRARY_DEPTH = 40, 16.0  # nodes, and the Δχ² that they reach
_ITERATIONS = 40
_TOLERANCE = 2e-4  # in χ²; far below the Monte Carlo error of a threshold


def statistic(held: Array, free: Array, dof: ArrayLike) -> Array:
    """Δχ², or with dof > 0 the F statistic of errors whose scale is estimated."""
    free = jnp.minimum(free, held)
    return (held - free) * jnp.where(jnp.asarray(dof) > 0, dof / free, 1.0)


@stage(kind="glue")
def library_of(survey: Survey) -> Array:
    """Nodes (3, M) in every valley that the real data allow, the best first."""
    return spread_out(survey, _LIBRARY_DEPTH, min(_LIBRARY, survey.floor.z.shape[1])).z


@stage("quantities")
def simulate_statistic(
    task: Problem,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    index: Array,
    x: Array,
    library: Array,
    normal: Array,
    dof: ArrayLike = 0,
) -> Array:
    """The statistic for quantities[index] on data simulated at the point x (8,): one for each set of numbers.

    `normal` is (batches, 2N + 1, lanes): the errors of the positions and of the parallax. `library` (3, M) holds
    nodes in every valley that the real data allow; each free fit starts from its best one and from x.
    """
    n, lanes = len(task.obs.epoch), normal.shape[-1]
    z = x[:3, None]
    psi = solve_nodes(task, z).psi_at(x[3:7, None])
    exact = node_positions(task.obs.epoch, z, psi)
    frame = frame._replace(centre=node_elements(frame.middle, z, psi))
    value = chosen(quantities, index, frame, z, psi, x[7:])
    cells = shape(library)

    def twice(array: Array) -> Array:
        return stored(jnp.concatenate([array, array], -1))

    def batch(numbers: Array) -> Array:
        errors = noise(task.obs, numbers[:-1].reshape(2, n, lanes))
        slip = numbers[-1] * is_named(quantities, index, "log_M") * (frame.parallax_err > 0)
        obs = task.obs._replace(north=exact[0] + errors[0], east=exact[1] + errors[1])
        rough = cell_chi2(
            jax.tree.map(lambda field: field[:, None], obs),
            (task.obs.epoch * cells.frequency)[..., None],
            cells.e[:, None],
            -cells.phase[:, None],
        )
        both = task._replace(obs=obs._replace(north=twice(obs.north), east=twice(obs.east)))
        start = jnp.concatenate([jnp.broadcast_to(z, (3, lanes)), library[:, rough.argmin(0)]], 1)
        free = refine(both, start, _ITERATIONS, tolerance=_TOLERANCE)
        chi2 = free.fit.chi2.reshape(2, lanes)
        optimum = jnp.where(chi2[0] <= chi2[1], free.z[:, :lanes], free.z[:, lanes:])

        # The held fit starts from the generating orbit, which meets the constraint, and from the free optimum.
        zeta = solve_nodes(task._replace(obs=obs), z).zeta_at(psi)
        starts = (
            jnp.concatenate([start[:, :lanes], zeta, -slip[None]]),
            jnp.concatenate([optimum, 0 * zeta, 0 * slip[None]]),
        )
        measured = frame.parallax + frame.parallax_err * (x[7] + twice(slip))
        goal = Goal(jnp.full(2 * lanes, index), jnp.ones(2 * lanes), jnp.broadcast_to(value, 2 * lanes))
        held = optimise(
            both,
            quantities,
            frame._replace(parallax=measured),
            goal,
            jnp.concatenate(starts, 1),
            hold=True,
            iterations=_ITERATIONS,
            tolerance=_TOLERANCE,
        ).chi2.reshape(2, lanes)
        generating = squared_norm(obs, *errors).sum(0) + slip * slip
        return statistic(jnp.fmin(jnp.fmin(*held), generating), chi2.min(0), dof)

    return lax.map(batch, normal).ravel()


@stage("quantities")
def p_values(
    task: Problem,
    survey: Survey,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    orbit: Elements,
    normal: Array,
    deviate: ArrayLike = 0.0,
    dof: ArrayLike = 0,
) -> Array:
    """For each quantity, how often a simulated statistic exceeds that of its value on `orbit`.

    A calibrated interval is the set of values that this test accepts, so coverage needs nothing more.
    `deviate` is that of the parallax which goes with the orbit.
    """
    count = len(quantities)
    library = library_of(survey)
    z, psi = orbit_point(frame.middle, orbit)
    z, psi = z[:, None], psi[:, None]
    own = jnp.concatenate([z, solve_nodes(task, z).zeta_at(psi), jnp.full((1, 1), deviate, float)])
    start = jnp.tile(jnp.concatenate([own, jnp.pad(library[:, :3], ((0, 5), (0, 0)))], 1), (1, count))
    goal = Goal(
        jnp.arange(4 * count) // 4,
        jnp.ones(4 * count),
        jnp.repeat(evaluate(quantities, orbit, frame, deviate), 4),
    )
    held = optimise(task, quantities, frame, goal, start, hold=True, iterations=100, tolerance=_TOLERANCE)
    pick = held.chi2.reshape(count, 4).argmin(1) + 4 * jnp.arange(count)
    observed = statistic(held.chi2[pick], survey.minima.fit.chi2.min(), dof)

    def test(each: tuple[Array, Array, Array]) -> Array:
        index, x, seen = each
        return (simulate_statistic(task, quantities, frame, index, x, library, normal, dof) >= seen).mean()

    p = lax.map(test, (jnp.arange(count), held.x[:, pick].T, observed))
    return jnp.where(jnp.isfinite(held.chi2[pick]), p, jnp.nan)


def accepted(p: Any, simulations: int, confidence: Any) -> Any:
    """Whether the observed statistic ranks among the lowest `confidence` of itself and the simulated ones."""
    return (1 - p) * simulations + 0.5 < confidence * (simulations + 1)
