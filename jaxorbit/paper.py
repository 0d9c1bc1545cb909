"""The procedure of Lucy (2014) as written, as pure functions that work under `jit` and `vmap`.

They need 64-bit floats. Intervals come as a dict with the seven elements, "log_M" (3 log a − 2 log P) and
whatever is in `derived`. Their ends in P and e are tied to the middles of cells; `jaxorbit.fit` has no grid.
"""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.observations import Observations
from jaxorbit._engine.quantities import evaluate
from jaxorbit._errors import InputError
from jaxorbit._numerics.device import require_float64, tuning
from jaxorbit._numerics.levels import probability
from jaxorbit._orbits.elements import Elements
from jaxorbit._orbits.paper.grid import Grid, GridFit, grid_problem, two_grids
from jaxorbit._orbits.paper.on_grid import grid_draws, projected_ends
from jaxorbit._orbits.search.cells import scan_grid
from jaxorbit._orbits.visual.model import Positions, named_quantities
from jaxorbit._orbits.visual.priors import Prior

__all__ = [
    "Grid",
    "GridFit",
    "accurate_intervals",
    "approximate_intervals",
    "credible_intervals",
    "delta_chi2",
    "grid_search",
    "scan",
]

_ONE_SIGMA = probability(1)
_Derived = Mapping[str, Callable[[Elements], Any]] | None


def delta_chi2(nu: int, alpha: float) -> float:
    """Δ for ν jointly estimated quantities at confidence α (Eq. 3)."""
    if nu < 1 or not 0 < alpha < 1:
        raise InputError(f"delta_chi2 needs nu ≥ 1 and 0 < alpha < 1, not {nu} and {alpha}")
    from scipy import special

    return float(special.chdtri(nu, 1 - alpha))


def scan(obs: Observations, P: ArrayLike, e: ArrayLike, tau: ArrayLike, precision: str = "float64") -> Array:
    """χ̂² on the product of three axes, (len(P), len(e), len(τ)), with τ = T/P. Memory stays bounded."""
    return scan_grid(Positions(), obs, *(jnp.asarray(x, float) for x in (P, e, tau)), tuning(precision))


def grid_search(obs: Observations, grid: Grid | None = None) -> GridFit:
    """Scan, prune, scan again and refine the minimum (Sect. 3.4). τ counts from the first epoch."""
    require_float64()
    log_P, e, steps, margin = grid or Grid()
    if not (log_P[0] < log_P[1] and 0 <= e[0] < e[1] <= 1 and 4 <= steps <= 400 and margin > 0):
        raise InputError(f"a grid needs rising ranges, e within [0, 1], 4 to 400 steps and a margin > 0: {grid}")
    grid = Grid((log_P[0], log_P[1]), (e[0], e[1]), steps, margin)
    return two_grids(grid_problem(obs, grid), grid, tuning())


def approximate_intervals(fit: GridFit, delta: ArrayLike = 1.0, derived: _Derived = None) -> dict[str, Array]:
    """(lower, upper) from the cells within Δχ² = `delta`, each with its best ψ (Sect. 3.2). They are too short."""
    named = named_quantities(derived)
    return dict(zip(named, projected_ends(fit, tuple(named.values()), jnp.full(1, delta, float))[0], strict=True))


def accurate_intervals(
    key: Array, fit: GridFit, delta: ArrayLike = 1.0, derived: _Derived = None, samples: int = 500
) -> dict[str, Array]:
    """(lower, upper) from `samples` points on the surface Δχ² = `delta` at each cell within it (Sect. 3.3)."""
    named = named_quantities(derived)
    ends = projected_ends(fit, tuple(named.values()), jnp.full(1, delta, float), key, samples)[0]
    return dict(zip(named, ends, strict=True))


def credible_intervals(
    key: Array, fit: GridFit, alpha: ArrayLike = _ONE_SIGMA, derived: _Derived = None, draws: int = 20_000
) -> tuple[dict[str, Array], dict[str, Array]]:
    """Equal-tail (lower, upper) holding probability α, and posterior means, under the paper's prior (Sect. 4)."""
    named = named_quantities(derived)
    orbits, _ = grid_draws(fit, Prior(campbell=False), key, draws, tuning())
    values = evaluate(fit.problem, tuple(named.values()), orbits, fit.best)
    ends = jnp.quantile(values, 0.5 + jnp.array([-0.5, 0.5]) * alpha, axis=1).T
    return dict(zip(named, ends, strict=True)), dict(zip(named, values.mean(1), strict=True))
