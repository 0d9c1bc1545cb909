"""The tuned scan of positions: χ̂² at many cells of (P, e, phase), in one pass over the epochs."""

from collections.abc import Callable, Sequence
from typing import Any, cast

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._data.observations import Observations, squared_norm, weighted, with_lanes
from jaxorbit._numerics.kepler import sin_versin_between
from jaxorbit._numerics.lanes import UNROLL, add_all, inverse_cholesky, sparse_dot, sum_of
from jaxorbit._numerics.trig import Pair, wrap
from jaxorbit._orbits.visual.kernel import normal_matrix, weights_of


def quick_chi2(
    obs: Observations, rows: Any, prepare: Callable[[Any], Any], functions: Callable[[Any], Sequence[Array]]
) -> Array:
    """χ̂² alone, in one pass that never stores the basis, `functions` of one epoch of `prepare(rows)`.

    It is a difference of large sums: good to some ε times the χ² of ψ = 0.
    """
    weights, pull = weights_of(obs), list(weighted(obs, obs.north, obs.east))
    # A sum that is written out fuses whole. One in a loop is a kernel for each array, so those go in bundles.
    bundled = len(obs.epoch) > UNROLL

    def times(factors: Any, x: Array) -> Any:
        return factors * x if bundled else [factor * x for factor in factors]

    def terms(weights: Any, pull: Any, row: Any) -> tuple[Any, Any]:
        b = functions(row)
        return [[times(weights, u * v) for v in b[: k + 1]] for k, u in enumerate(b)], [times(pull, u) for u in b]

    factors = (jnp.stack(weights, 1), jnp.stack(pull, 1)) if bundled else (weights, pull)
    sums, moments = sum_of(terms, *factors, rows, prepare=lambda w, p, r: (w, p, prepare(r)))
    inverse = inverse_cholesky(normal_matrix(obs, len(sums), lambda i, j, k: sums[i][j][k]))
    right = [moment[axis] for moment in moments for axis in (0, 1)]
    fitted = add_all(cast(Array, sparse_dot(row, right)) ** 2 for row in inverse)
    return squared_norm(obs, obs.north, obs.east).sum(0) - fitted


def cell_chi2(
    obs: Observations,
    elapsed: Array,
    e: Array,
    tau: Array,
    dtype: str = "float64",
    squared: bool = False,
    frame: int = 0,
) -> Array:
    """χ̂² at each cell; infinite where it cannot be computed.

    `elapsed` (N, ...) is time over period, and e and τ broadcast against its lanes. With `squared`, the basis
    is (X², XY, Y²), which fits the complex squares of the positions whatever their signs. The first
    `frame` powers of time join the basis.
    """
    gap = (1 - e).astype(dtype)

    def anomaly(turns: Array) -> Pair:
        return sin_versin_between(turns, tau.astype(dtype), e.astype(dtype))

    # Whole revolutions go before the precision drops.
    turns = wrap(elapsed, 1.0).astype(dtype)
    whole = len(turns) <= UNROLL
    sin, versin = anomaly(turns if whole else turns[:1])
    X0, Y0 = gap - versin[0], sin[0]

    def turned(epoch: tuple[Array, ...]) -> tuple[Array, ...]:
        # Any mixture of X and Y gives the same χ̂². This one keeps the two apart on a short arc.
        X, Y = gap - epoch[1], epoch[0]
        X, Y = X * X0 + Y * Y0, Y * X0 - X * Y0
        return (X * X, X * Y, Y * Y) if squared else (*epoch[2:], X, Y)

    narrow = jax.tree.map(lambda x: x.astype(dtype), with_lanes(obs, elapsed.ndim - 1))
    rows = (turns, *(narrow.epoch**k for k in range(frame)))
    chi2 = quick_chi2(narrow, rows, lambda row: (*((sin, versin) if whole else anomaly(row[0])), *row[1:]), turned)
    return jnp.where(jnp.abs(chi2) < jnp.inf, chi2, jnp.inf)
