"""The paper's intervals on a grid: projections of cells (3.2), of surface samples (3.3), and posterior draws (4)."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._engine.least_squares import solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.quantities import evaluate
from jaxorbit._engine.search.scan import in_slabs
from jaxorbit._engine.terms import Quantity
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.lanes import pieces
from jaxorbit._numerics.points import allot, shifts, to_normal, uniforms
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.elements import Elements
from jaxorbit._orbits.paper.grid import GridFit, cell_at, cell_nodes, fold, unravel
from jaxorbit._orbits.search.cells import cells_per_slab
from jaxorbit._orbits.visual.priors import Prior

_CELLS_AT_ONCE, _SAMPLES_AT_ONCE = 1032, 40_000  # what fits in a CPU's cache
_FEWEST_CELLS = 8  # one vector of them
_SOLVE_COST = 4  # a full solve keeps about this many times as much for each cell as a scan does


def point_interval(problem: Problem, quantities: tuple[Quantity, ...], best: Elements, levels: int) -> Array:
    """(levels, quantities, 2) intervals that hold the best orbit and nothing else."""
    return jnp.broadcast_to(evaluate(problem, quantities, best, best).reshape(-1, 1), (levels, len(quantities), 2))


def widen(
    ends: Array,
    problem: Problem,
    node: Array,
    valid: Array,
    quantities: tuple[Quantity, ...],
    best: Elements,
    levels: Array,
    normal: Array | None = None,
) -> Array:
    """Stretch the ends over the nodes under each χ² in `levels`.

    Without `normal` each node counts with its best ψ. With it, (linear, samples, nodes), ψ lies on the surface.
    """
    fit = solve(problem, node)
    inside = valid & (fit.chi2 < levels[:, None])
    if normal is None:
        values = evaluate(problem, quantities, problem.elements(node, fit.psi), best)[None, :, None]
    else:
        spread = fit._replace(psi=fit.psi[:, None], factor=fit.factor[:, :, None])

        def on_surface(level: Array) -> Array:
            psi = spread.psi_on_surface(normal, jnp.maximum(level - fit.chi2, 0))
            return evaluate(problem, quantities, problem.elements(node, psi), best)

        values = jax.lax.map(on_surface, levels)
    inside = inside[:, None, None]
    low, high = (
        jnp.where(inside, values, jnp.inf).min((2, 3)),
        jnp.where(inside, values, -jnp.inf).max((2, 3)),
    )
    return jnp.stack([jnp.minimum(ends[..., 0], low), jnp.maximum(ends[..., 1], high)], -1)


@stage("quantities", "samples")
def projected_ends(
    fit: GridFit, quantities: tuple[Quantity, ...], delta: Array, key: Array | None = None, samples: int = 0
) -> Array:
    """(len(delta), quantities, 2): approximate intervals, or with a key, accurate ones from `samples` a cell."""
    steps, problem, levels = len(fit.chi2), fit.problem, fit.chi2_min + delta
    chunk = _CELLS_AT_ONCE if key is None else max(_FEWEST_CELLS, _SAMPLES_AT_ONCE // samples)

    def update(ends: Array, flat: Array, valid: Array) -> Array:
        node = cell_nodes(problem, *cell_at(fit.box, steps, unravel(flat, steps)))
        normal = None
        if key is not None:
            shape = (problem.linear_size, samples, chunk)
            normal = jax.random.normal(jax.random.fold_in(key, flat[0]), shape, jnp.float32)
        return widen(ends, problem, node, valid, quantities, fit.best, levels, normal)

    start = point_interval(problem, quantities, fit.best, len(levels))
    return fold(fit.chi2.ravel() < levels.max(), chunk, update, start)


@stage("n", "tuning")
def grid_draws(fit: GridFit, prior: Prior, key: Array, n: int, tuning: Tuning) -> tuple[Elements, Array]:
    """n draws allotted to the cells by their weights (Eq. 14), and the log weight that the prior adds to each."""
    steps, problem = len(fit.chi2), fit.problem

    def nodes(flat: Array) -> Array:
        return cell_nodes(problem, *cell_at(fit.box, steps, unravel(flat, steps)))

    def log_weight(flat: Array) -> Array:
        cells = solve(problem, nodes(flat))
        return cells.log_eta - 0.5 * cells.chi2

    size = cells_per_slab(tuning._replace(blocked=False), len(problem.data.epoch)) // _SOLVE_COST
    weights = jnp.nan_to_num(in_slabs(log_weight, (jnp.arange(fit.chi2.size),), size), nan=-jnp.inf)
    u, (jitter,) = pieces(uniforms(shifts(key, problem.offset_size + 1), n), problem.offset_size)
    node = nodes(allot(jnp.exp(weights - weights.max()), (jnp.arange(n) + jitter[0]) / n))
    point = problem.point(node, to_normal(u))
    psi = solve(problem, node).psi_at(point.zeta)
    return problem.elements(node, psi), problem.model.weigh(problem, prior, node, psi, point.outside)[0]
