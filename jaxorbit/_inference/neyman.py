"""The distribution of the profile likelihood ratio, by simulation (profiled Feldman-Cousins).

To test a value of Q, data are simulated from the best orbit that has that value. Each simulated data set is
fitted twice, with Q held and with Q free, and the statistic is the difference of the two χ².
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._data.observations import noise, squared_norm
from jaxorbit._inference.constrained import Goal, optimise
from jaxorbit._inference.quantities import Frame, Quantity, chosen, evaluate, is_named
from jaxorbit._models.elements import Elements
from jaxorbit._numerics.lanes import stored
from jaxorbit._numerics.stages import stage
from jaxorbit._search.nodes import Problem, node_elements, node_positions, orbit_point, shape, solve_nodes
from jaxorbit._search.refine import refine
from jaxorbit._search.scan import cell_chi2
from jaxorbit._search.survey import Survey, spread_out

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


class _Source(NamedTuple):
    """The orbit that each lane's data are simulated from, and its parallax."""

    z: Array
    psi: Array
    parallax: Array


def _simulate_and_fit(
    task: Problem,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    goal: Goal,
    library: Array,
    dof: ArrayLike,
    source: _Source,
    numbers: Array,
) -> tuple[_Source, Array]:
    """The best held orbit and the statistic for each lane's data. Each fit has two starts, side by side."""
    n, lanes = len(task.obs.epoch), numbers.shape[-1]

    def twice(array: Array) -> Array:
        return stored(jnp.concatenate([array, array], -1))

    def lesser(chi2: Array, array: Array) -> Array:
        return jnp.where(chi2[lanes:] < chi2[:lanes], array[..., lanes:], array[..., :lanes])

    exact = node_positions(task.obs.epoch, source.z, source.psi)
    errors = noise(task.obs, numbers[:-1].reshape(2, n, lanes))
    slip = numbers[-1] * is_named(quantities, goal.quantity[0], "log_M") * (frame.parallax_err > 0)
    obs = task.obs._replace(north=stored(exact[0] + errors[0]), east=stored(exact[1] + errors[1]))
    both = task._replace(obs=obs._replace(north=twice(obs.north), east=twice(obs.east)))

    cells = shape(library)
    elapsed = (task.obs.epoch * cells.frequency)[..., None]
    rough = cell_chi2(jax.tree.map(lambda x: x[:, None], obs), elapsed, cells.e[:, None], -cells.phase[:, None])
    free = refine(both, jnp.concatenate([source.z, library[:, rough.argmin(0)]], 1), _ITERATIONS, tolerance=_TOLERANCE)

    # The held fit starts from the source, which meets the constraint, and from the free optimum.
    zeta = solve_nodes(task._replace(obs=obs), source.z).zeta_at(source.psi)
    rest = jnp.concatenate([zeta, -slip[None]])
    start = jnp.block([[source.z, lesser(free.fit.chi2, free.z)], [rest, 0 * rest]])
    frame = frame._replace(parallax=twice(source.parallax + frame.parallax_err * slip))
    held = optimise(both, quantities, frame, goal, start, hold=True, iterations=_ITERATIONS, tolerance=_TOLERANCE)
    found = _Source(held.x[:3], held.psi, frame.parallax + frame.parallax_err * held.x[7])
    least = jnp.fmin(lesser(held.chi2, held.chi2), squared_norm(obs, *errors).sum(0) + slip * slip)
    found = _Source(*(lesser(held.chi2, x) for x in found))
    return found, statistic(least, lesser(free.fit.chi2, free.fit.chi2), dof)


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
    """(2, simulations): the statistic of quantities[index] on data simulated at x (8,), and at their own held fits.

    `normal` is (batches, 2N + 1, lanes): the errors of the positions and of the parallax. The second generation
    reuses the first's numbers, each on a neighbour's orbit, so where the statistic does not depend on the orbit
    the two rows are equal. `library` holds nodes in every valley that the real data allow.
    """
    lanes, z = normal.shape[-1], x[:3, None]
    psi = solve_nodes(task, z).psi_at(x[3:7, None])
    frame = frame._replace(centre=node_elements(frame.middle, z, psi))
    value = chosen(quantities, index, frame, z, psi, x[7:])
    goal = Goal(jnp.full(2 * lanes, index), jnp.ones(2 * lanes), jnp.broadcast_to(value, 2 * lanes))
    source = _Source(*(jnp.repeat(v, lanes, -1) for v in (z, psi, frame.parallax + frame.parallax_err * x[7:])))

    def batch(numbers: Array) -> Array:
        def generation(source: _Source, _: None) -> tuple[_Source, Array]:
            held, found = _simulate_and_fit(task, quantities, frame, goal, library, dof, source, numbers)
            return _Source(*(jnp.roll(v, 1, -1) for v in held)), found

        return lax.scan(generation, source, length=2)[1]

    return lax.map(batch, normal).swapaxes(0, 1).reshape(2, -1)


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
    task: Problem,
    survey: Survey,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    orbit: Elements,
    normal: Array,
    confidence: Array,
    deviate: ArrayLike = 0.0,
    dof: ArrayLike = 0,
) -> Array:
    """(levels, quantities): the threshold less the observed statistic, for each quantity's value on `orbit`.

    A calibrated interval holds the values whose margin is not negative, so coverage needs nothing more.
    `deviate` is that of the parallax which goes with the orbit.
    """
    count, library = len(quantities), library_of(survey)
    z, psi = (v[:, None] for v in orbit_point(frame.middle, orbit))
    own = jnp.concatenate([z, solve_nodes(task, z).zeta_at(psi), jnp.full((1, 1), deviate, float)])
    start = jnp.tile(jnp.concatenate([own, jnp.pad(library[:, :3], ((0, 5), (0, 0)))], 1), (1, count))
    values = evaluate(quantities, orbit, frame, deviate)
    goal = Goal(jnp.arange(4 * count) // 4, jnp.ones(4 * count), jnp.repeat(values, 4))
    held = optimise(task, quantities, frame, goal, start, hold=True, iterations=100, tolerance=_TOLERANCE)
    pick = held.chi2.reshape(count, 4).argmin(1) + 4 * jnp.arange(count)

    def critical(each: tuple[Array, Array]) -> Array:
        return threshold(simulate_statistic(task, quantities, frame, *each, library, normal, dof), confidence)

    observed = statistic(held.chi2[pick], survey.minima.fit.chi2.min(), dof)
    margin = lax.map(critical, (jnp.arange(count), held.x[:, pick].T)).T - observed
    return jnp.where(jnp.isfinite(observed), margin, jnp.nan)
