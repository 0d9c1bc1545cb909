"""The global search with velocities or scans: many starts run short heats, and the best go on to the final."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._models.problem import Limits, Problem
from jaxorbit._models.swept import swept
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search import sweep
from jaxorbit._search.adaptive import ARC_STARTS, BANDS
from jaxorbit._search.refine import filled
from jaxorbit._search.survey import Survey, descend

LANES = 136  # of a heat, and of the final

# The effort falls as the cube of the number of dates, as does the chance that a false period outranks the true one.
_FEW_DATES = 16
_FEW_TRANSITS = 10  # a circular orbit ranks them better: a path on the sky keeps 80% of its power in one harmonic
_DEPTH, _LEAST_DEPTH = 16_000, 32  # blocks that get eccentric cells: with so few dates, and with very many
# The velocities of an eccentric orbit may be spikes, which a circular one ranks no higher than noise. So up to this
# many of the slowest blocks get cells besides: with a prior that is flat in ln P, they hold most orbits.
_SLOWEST = 64
_HEATS = 16  # likewise. With many dates there are none, and the best cells go straight to the final
_HEAT, _FINAL = (10, 1e-3), (300, 1e-8)  # iterations and tolerance
_TWINNED = 12  # of the best, whose twins join the final


def _dates(problem: Problem) -> tuple[Array, int]:
    """Which rows of the data that rank the periods are no padding, and how many of them would be few."""
    model, data = swept(problem), problem.data
    if model.has_scans:
        return data.transits.inverse_error > 0, _FEW_TRANSITS
    return data.spectra.inverse_error > 0, _FEW_DATES * len(model.stars)  # both are mostly measured on the same dates


@stage("tuning", kind="scan")
def sweep_starts(problem: Problem, band: Limits, tuning: Tuning) -> Array:
    """Nodes for whole heats, and then ARC_STARTS more. Only the cells within `band` are tried."""
    model, (live, few) = swept(problem), _dates(problem)
    series, baseline = [each.tempered() for each in model.series(problem)], jnp.asarray(problem.baseline)
    wanted = jnp.maximum(_DEPTH * (few / live.sum()) ** 3, _LEAST_DEPTH).astype(int)
    most = min((2 * few / len(live)) ** 3, 1.0)  # padding is never more than half
    heats = int(_HEATS * min(most, _FEW_DATES / len(live)))
    count = heats * LANES or LANES - ARC_STARTS
    depth = sweep.Depth(wanted, max(int(_DEPTH * most), _LEAST_DEPTH))
    if not model.has_scans:
        slowest = jnp.minimum(wanted // 2, _SLOWEST)
        depth = sweep.Depth(wanted + slowest, depth.most + _SLOWEST, slowest=slowest)
    dips = sweep.dips(series, sweep.Blocks.of(band, baseline), sweep.Cells.of(series, band), depth, count, tuning)
    return model.completed(problem, series, jnp.concatenate([dips, sweep.arcs(series, band, baseline, tuning)], 1))


@stage()
def race(problem: Problem, starts: Array) -> Survey:
    """From what `sweep_starts` gave. One loop runs the heats and the final, so one descent is compiled."""
    model = swept(problem)
    dips, arcs = starts[:, :-ARC_STARTS], starts[:, -ARC_STARTS:]
    heats = dips.shape[1] // LANES

    def with_twins(best: Array) -> Array:
        twins = model.twins(best[:, :_TWINNED])
        return jnp.concatenate([best[:, : best.shape[1] - len(twins) * _TWINNED], *twins, arcs], 1)

    def finalists(node: Array, chi2: Array) -> Array:
        rank = jnp.log1p(chi2 - chi2.min()).astype(jnp.float32)
        return with_twins(node[:, lax.top_k(-jnp.nan_to_num(rank, nan=jnp.inf), LANES - ARC_STARTS)[1]])

    if not heats:
        return descend(problem, with_twins(dips), *_FINAL)

    # A narrow range of periods has few starts, and the later heats would only repeat them.
    needed = jnp.minimum(
        -(-BANDS * sweep.Blocks.of(problem.limits, jnp.asarray(problem.baseline)).used // LANES), heats
    )

    def run(k: Array, state: tuple[Array, Array, Survey]) -> tuple[Array, Array, Survey]:
        (node, chi2, _), is_final = state, k == needed
        start = jnp.where(is_final, finalists(node, chi2), lax.dynamic_slice_in_dim(node, k * LANES, LANES, 1))
        survey = descend(problem, start, *(jnp.where(is_final, a, b) for a, b in zip(_FINAL, _HEAT, strict=True)))
        found = zip((node, chi2), survey.minima[:2], strict=True)
        node, chi2 = (lax.dynamic_update_slice_in_dim(whole, part, k * LANES, -1) for whole, part in found)
        return node, chi2, survey

    blank = jax.tree.map(jnp.asarray, filled(problem, LANES, 0.0))
    return lax.fori_loop(0, needed + 1, run, (dips, jnp.full(dips.shape[1], jnp.inf), Survey(blank, blank)))[2]
