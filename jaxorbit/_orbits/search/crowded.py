"""The posterior of an orbit where hundreds of periods fit, as with a few velocities. No mixture has so many parts.

Cells of the node are drawn from all over the search. Again and again each is cut in four, and the parts are thinned by
a guess at their evidence, until they are smaller than the modes. A part that survives stands for those that did not,
by one over its chance of survival, so the weights are right however poor the guess.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._engine.inference import posterior
from jaxorbit._engine.inference.posterior import Draws, LogPrior, Scale, weighed
from jaxorbit._engine.least_squares import solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.held import is_held
from jaxorbit._engine.search.refine import at_nodes
from jaxorbit._engine.search.scan import whole_range
from jaxorbit._engine.search.step import damped_root
from jaxorbit._engine.search.survey import Survey
from jaxorbit._numerics.lanes import TINY, dot, identity, matvec, take
from jaxorbit._numerics.points import allot, shifts, uniforms
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.keplerian import PERIOD

_DEPTH, _MANY = 14.0, 10  # a posterior is crowded if minima within this Δχ² differ in so many numbers of revolutions
_PARTS = 4  # of a cell
_FIRST_BATCHES, _FIRST_STEPS = 12, 16  # of first cells; and how many span each coordinate but the period
_STEPS_A_TURN, _LOG_STEP = 4, 0.05  # first cells are this fine in revolutions over the data, and in ln P
_FAVOURED = 64  # minima of the survey, about whose periods half of the first cells lie
_MOST_CUTS, _RESOLVED = 18, 0.15  # cutting stops when less than this share of the evidence is in cells too large
_SMALL = 6.0  # the Δχ² across a cell that is small enough
_TAIL = 10.0  # degrees of freedom of the guess's Student-t: a cell that looks poor may yet hold a mode
_BISECTIONS, _LOG_RANGE = 24, 200.0  # to find the evidence above which a cell is sure to survive


class _Cells(NamedTuple):
    centre: Array  # (node, n)
    width: Array  # (node, n)
    log_count: Array  # how many cells each stands for
    root: Array  # the first cell that it is a part of


def is_crowded(problem: Problem, survey: Survey, xp: Any = jnp) -> Any:
    """`xp` is the array library: jax.numpy, or NumPy on the host."""
    chi2, log_period = xp.asarray(survey.minima.chi2), xp.asarray(survey.minima.node)[PERIOD]
    turns = xp.round(xp.asarray(problem.baseline) * xp.exp(-log_period))
    return (xp.diff(xp.sort(xp.where(chi2 < chi2.min() + _DEPTH, turns, 0))) > 0).sum() >= _MANY


def _first_cells(problem: Problem, survey: Survey, u: Array, root: Array) -> _Cells:
    """From uniform numbers (node + 2, n)."""
    (lower, upper), bend = whole_range(problem), 1 / (_STEPS_A_TURN * _LOG_STEP)

    def step_of(log_period: Array) -> Array:
        turns = problem.baseline * jnp.exp(-log_period) / bend
        return jnp.where(turns > 1, turns - 1, jnp.log(turns)) / _LOG_STEP

    def log_period_of(step: Array) -> Array:
        log_turns = jnp.where(step > 0, jnp.log1p(_LOG_STEP * jnp.abs(step)), _LOG_STEP * step)
        return jnp.clip(jnp.log(problem.baseline / bend) - log_turns, lower[PERIOD], upper[PERIOD])

    chi2, best = lax.top_k(-survey.minima.chi2.astype(jnp.float32), _FAVOURED)
    favour, sites = jax.nn.softmax(chi2.astype(float) / _TAIL), step_of(survey.minima.node[PERIOD, best])
    anywhere = step_of(lower[PERIOD] + (upper - lower)[PERIOD] * u[PERIOD])
    step = jnp.floor(jnp.where(u[-1] < 0.5, anywhere, sites[allot(favour, u[-2])] + 2 * u[PERIOD] - 1))
    longest, shortest = log_period_of(step), log_period_of(step + 1)
    near = jnp.clip(jnp.minimum(step + 1, sites[:, None] + 1) - jnp.maximum(step, sites[:, None] - 1), 0, 1)
    chance = 0.5 * (longest - shortest) / (upper - lower)[PERIOD] + 0.25 * favour @ near

    width = jnp.broadcast_to((upper - lower) / _FIRST_STEPS, u[:-2].shape)
    centre = lower + width * (jnp.floor(u[:-2] * _FIRST_STEPS) + 0.5)
    centre, width = centre.at[PERIOD].set(0.5 * (longest + shortest)), width.at[PERIOD].set(longest - shortest)
    return _Cells(centre, width, -jnp.log(chance + TINY), root)


def _log_volume(problem: Problem, cells: _Cells) -> Array:
    return cells.log_count + jnp.log(jnp.where(is_held(problem), 1.0, cells.width)).sum(0)


def _judged(problem: Problem, prior: Any, least: Array, cells: _Cells) -> tuple[Array, Array]:
    """A guess at the log evidence that each cell stands for, and the Δχ² across it along each coordinate."""
    model, size = problem.model, len(cells.centre)
    at, half = at_nodes(problem, problem.pinned(cells.centre)), 0.5 * cells.width * ~is_held(problem)
    # The quadratic model of χ², averaged over a Gaussian as wide as the cell.
    hessian = half[:, None] * half * at.hessian
    root = damped_root(hessian, 1.0)
    fall = matvec(root, half * at.gradient)
    excess = jnp.maximum(at.chi2 - dot(fall, fall) - least, 0)
    likelihood = jnp.log(jnp.diagonal(root)).sum(1) - 0.5 * _TAIL * jnp.log1p(excess / _TAIL)
    # However wide the Gaussian of ψ, it holds no more than the whole prior.
    belief = -jax.nn.softplus(-at.log_eta - model.promise(problem, prior, at.node, at.psi[problem.fixed_size :]))
    guess = likelihood + belief + model.log_density(problem, at.node) + _log_volume(problem, cells)
    across = 4 * ((hessian * identity(size)).sum(0) + half * half)
    return jnp.where(jnp.isnan(guess), -jnp.inf, guess), jnp.nan_to_num(across)


def _thinned(cells: _Cells, guess: Array, count: int, u: Array) -> tuple[_Cells, Array]:
    """`count` of the cells, each kept with a chance in proportion to its evidence, up to 1; and which they are."""
    guess = guess - guess.max()

    def chances(lift: Array) -> Array:
        return jnp.exp(jnp.minimum(guess + lift, 0))

    def halve(k: Array, lift: Array) -> Array:
        more = lift + _LOG_RANGE * 0.5 ** (k + 1)
        return jnp.where(chances(more).sum() <= count, more, lift)

    chance = chances(lax.fori_loop(0, _BISECTIONS, halve, jnp.full((), -_LOG_RANGE / 10)))
    pick = allot(chance, (jnp.arange(count) + u) / count)
    kept = take(cells, pick)
    return kept._replace(log_count=kept.log_count - jnp.log(count * chance[pick] / chance.sum())), pick


def _cut(cells: _Cells, across: Array) -> _Cells:
    """Halve each cell twice, along whichever coordinate χ² varies most."""
    for _ in range(2):
        along = np.arange(len(across))[:, None] == across.argmax(0)
        width, across = cells.width / (1 + along), jnp.repeat(across / (1 + 3 * along), 2, 1)
        centre = (cells.centre[..., None] + (0.5 * along * width)[..., None] * np.array([-1, 1])).reshape(
            len(width), -1
        )
        cells = jax.tree.map(lambda x: jnp.repeat(x, 2, -1), cells._replace(width=width))._replace(centre=centre)
    return cells


@stage("n", "log_prior")
def draw(
    problem: Problem, survey: Survey, prior: Any, scale: Scale, shift: Array, n: int, log_prior: LogPrior | None = None
) -> tuple[Draws, Array]:
    """n weighted draws, and the first cell of each. Draws from one first cell are not independent."""
    least, kept, size = survey.minima.chi2.min(), n // _PARTS, problem.model.node_size
    for_node, spare = uniforms(shift[:size], n), uniforms(shift, _MOST_CUTS)[-1]

    def batch(k: Array) -> tuple[_Cells, Array, Array]:
        u = (uniforms(shift[::-1][: size + 2], n) + uniforms(shift[: size + 2], _FIRST_BATCHES)[::-1, k, None]) % 1
        cells = _first_cells(problem, survey, u, k * n + jnp.arange(n))
        return cells, *_judged(problem, prior, least, cells)

    def thin_and_cut(cells: _Cells, guess: Array, across: Array, cuts: Array) -> tuple[_Cells, Array, Array]:
        cells, pick = _thinned(cells, guess, kept, spare[cuts])
        unresolved = jax.nn.softmax(guess) @ (across.max(0) > _SMALL)
        return _cut(cells, across[:, pick]), unresolved, cuts + 1

    def again(state: tuple[_Cells, Array, Array]) -> tuple[_Cells, Array, Array]:
        cells, _, cuts = state
        return thin_and_cut(cells, *_judged(problem, prior, least, cells), cuts)

    batches = lax.map(batch, jnp.arange(_FIRST_BATCHES))
    first, guess, across = jax.tree.map(lambda x: jnp.concatenate(list(x), -1), batches)
    state = thin_and_cut(first, guess, across, jnp.zeros((), int))
    cells = lax.while_loop(lambda s: (s[1] > _RESOLVED) & (s[2] < _MOST_CUTS), again, state)[0]
    node = problem.pinned(cells.centre + cells.width * (for_node - 0.5))
    draws = weighed(problem, prior, scale, node, solve(problem, node), _log_volume(problem, cells), shift, log_prior)
    return draws, cells.root


def sample(
    problem: Problem, survey: Survey, prior: Any, key: Array, n: int, components: int, log_prior: LogPrior | None = None
) -> Draws:
    """As `posterior.sample`, but from cells where the posterior is crowded. n is a multiple of 4."""
    return lax.cond(
        is_crowded(problem, survey),
        lambda: draw(problem, survey, prior, Scale(), shifts(key, posterior.dimensions(problem)), n, log_prior)[0],
        lambda: posterior.sample(problem, survey, prior, key, n, components, log_prior),
    )
