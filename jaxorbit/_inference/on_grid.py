"""The paper's intervals on a grid: projections of cells (3.2), of surface samples (3.3), and posterior draws (4)."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._inference.points import allot, shifts, to_normal, uniforms
from jaxorbit._inference.priors import Prior, weigh
from jaxorbit._inference.quantities import Frame, Quantity, evaluate
from jaxorbit._models.elements import Elements
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.grid import GridFit, cell_at, cell_nodes, fold, unravel
from jaxorbit._search.nodes import Problem, node_elements, solve_nodes
from jaxorbit._search.scan import cells_per_slab, in_slabs


def point_interval(quantities: tuple[Quantity, ...], frame: Frame, levels: int) -> Array:
    """(levels, quantities, 2) intervals that hold the best orbit and nothing else."""
    best = evaluate(quantities, frame.centre, frame)
    return jnp.broadcast_to(best[:, None], (levels, len(quantities), 2))


def widen(
    ends: Array,
    task: Problem,
    z: Array,
    valid: Array,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    levels: Array,
    normal: Array | None = None,
) -> Array:
    """Stretch the ends over the nodes under each χ² in `levels`.

    Without `normal` each node counts with its best ψ. With it, (4, samples, nodes), ψ lies on the surface.
    """
    fit = solve_nodes(task, z)
    inside = valid & (fit.chi2 < levels[:, None])
    if normal is None:
        values = evaluate(quantities, node_elements(frame.middle, z, fit.psi), frame)[None, :, None]
    else:
        spread = fit._replace(psi=fit.psi[:, None], factor=fit.factor[:, :, None])

        def on_surface(level: Array) -> Array:
            psi = spread.psi_on_surface(normal, jnp.maximum(level - fit.chi2, 0))
            return evaluate(quantities, node_elements(frame.middle, z, psi), frame)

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
    steps, frame, levels = len(fit.chi2), Frame(fit.best, fit.task.middle), fit.chi2_min + delta
    chunk = 1032 if key is None else max(8, 40_000 // samples)

    def update(ends: Array, flat: Array, valid: Array) -> Array:
        z = cell_nodes(fit.task, *cell_at(fit.box, steps, unravel(flat, steps)))
        normal = None
        if key is not None:
            normal = jax.random.normal(jax.random.fold_in(key, flat[0]), (4, samples, chunk), jnp.float32)
        return widen(ends, fit.task, z, valid, quantities, frame, levels, normal)

    return fold(fit.chi2.ravel() < levels.max(), chunk, update, point_interval(quantities, frame, len(levels)))


@stage("n", "tuning")
def grid_draws(fit: GridFit, prior: Prior, key: Array, n: int, tuning: Tuning) -> tuple[Elements, Array]:
    """n draws allotted to the cells by their weights (Eq. 14), and the log weight that the prior adds to each."""
    steps = len(fit.chi2)

    def nodes(flat: Array) -> Array:
        return cell_nodes(fit.task, *cell_at(fit.box, steps, unravel(flat, steps)))

    def log_weight(flat: Array) -> Array:
        cells = solve_nodes(fit.task, nodes(flat))
        return cells.log_eta - 0.5 * cells.chi2

    size = cells_per_slab(tuning._replace(blocked=False), len(fit.task.obs.epoch)) // 4
    weights = jnp.nan_to_num(in_slabs(log_weight, (jnp.arange(fit.chi2.size),), size), nan=-jnp.inf)
    u = uniforms(shifts(key), n)
    z = nodes(allot(jnp.exp(weights - weights.max()), (jnp.arange(n) + u[5, 0]) / n))
    normal = to_normal(u[:5])
    psi = solve_nodes(fit.task, z).psi_at(normal[:4])
    return node_elements(fit.task.middle, z, psi), weigh(prior, z[0], psi, normal[4])[0]
