"""The global search of a model with velocities: many starts run short heats, and the best go on to the final."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._models.problem import Limits, Problem
from jaxorbit._models.velocities.model import Spectroscopic
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search import sweep
from jaxorbit._search.adaptive import ARC_STARTS
from jaxorbit._search.refine import filled
from jaxorbit._search.survey import Survey, descend

LANES = 136  # of a heat, and of the final

# The effort falls steeply with the number of rows, as does the chance that a false period outranks the true one.
_FEW_ROWS = 16
_DEPTH, _LEAST_DEPTH = 12_000, 24  # blocks that get eccentric cells: with so few rows, and with very many
_HEATS = 16
_HEAT, _FINAL = (10, 1e-3), (300, 1e-8)  # iterations and tolerance
_TWINNED = 12  # of the best, whose twins join the final


def _rarity(problem: Problem) -> float:
    return min(_FEW_ROWS / len(problem.data.spectra.epoch), 1.0) ** 2


@stage("tuning", kind="scan")
def sweep_starts(problem: Problem, band: Limits, tuning: Tuning) -> Array:
    """Nodes for whole heats, and then ARC_STARTS more. Only the cells within `band` are tried."""
    model = problem.model
    assert isinstance(model, Spectroscopic)
    series, baseline = [each.tempered() for each in model.series(problem)], jnp.asarray(problem.baseline)
    depth, heats = max(int(_DEPTH * _rarity(problem)), _LEAST_DEPTH), max(int(_HEATS * _rarity(problem)), 1)
    dips = sweep.dips(series, band, baseline, depth, heats * LANES, tuning)
    return model.completed(problem, series, jnp.concatenate([dips, sweep.arcs(series, band, baseline, tuning)], 1))


@stage()
def race(problem: Problem, starts: Array) -> Survey:
    """From what `sweep_starts` gave. One loop runs the heats and the final, so one descent is compiled."""
    model = problem.model
    assert isinstance(model, Spectroscopic)
    dips, arcs = starts[:, :-ARC_STARTS], starts[:, -ARC_STARTS:]
    heats = dips.shape[1] // LANES

    def finalists(node: Array, chi2: Array) -> Array:
        rank = jnp.log1p(chi2 - chi2.min()).astype(jnp.float32)
        best = node[:, lax.top_k(-jnp.nan_to_num(rank, nan=jnp.inf), LANES - ARC_STARTS)[1]]
        twins = model.twins(best[:, :_TWINNED])
        return jnp.concatenate([best[:, : best.shape[1] - len(twins) * _TWINNED], *twins, arcs], 1)

    def run(k: Array, state: tuple[Array, Array, Survey]) -> tuple[Array, Array, Survey]:
        (node, chi2, _), is_final = state, k == heats
        start = jnp.where(is_final, finalists(node, chi2), lax.dynamic_slice_in_dim(node, k * LANES, LANES, 1))
        survey = descend(problem, start, *(jnp.where(is_final, a, b) for a, b in zip(_FINAL, _HEAT, strict=True)))
        found = zip((node, chi2), survey.minima[:2], strict=True)
        node, chi2 = (lax.dynamic_update_slice_in_dim(whole, part, k * LANES, -1) for whole, part in found)
        return node, chi2, survey

    blank = jax.tree.map(jnp.asarray, filled(problem, LANES, 0.0))
    return lax.fori_loop(0, heats + 1, run, (dips, jnp.zeros(dips.shape[1]), Survey(blank, blank)))[2]
