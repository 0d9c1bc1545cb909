"""The fit's stages as pure functions of fixed shape, for a caller's own `jit` and `vmap`."""

from collections.abc import Callable, Mapping
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._data.observations import Observations, with_lanes
from jaxorbit._errors import InputError
from jaxorbit._inference.confidence import CHILDREN, PARENTS, exact_ends, sample_surface
from jaxorbit._inference.posterior import COMPONENTS, sample
from jaxorbit._inference.priors import PRIORS, Prior
from jaxorbit._inference.quantities import ELEMENTS, Frame, named_quantities
from jaxorbit._models import linear
from jaxorbit._models.elements import Elements
from jaxorbit._numerics.device import require_float64, tuning
from jaxorbit._numerics.kepler import plane_position
from jaxorbit._search.adaptive import Plan, find_starts, plan
from jaxorbit._search.nodes import Problem, problem
from jaxorbit._search.survey import Survey, best_orbit, descend


def solve_linear(obs: Observations, P: ArrayLike, e: ArrayLike, T: ArrayLike) -> linear.LinearFit:
    """The best Thiele-Innes constants at fixed P, e and T, which broadcast, and the Gaussian about them."""
    P, e, T = jnp.broadcast_arrays(*(jnp.asarray(x, float) for x in (P, e, T)))
    obs = with_lanes(obs, P.ndim)
    return linear.solve(obs, jnp.stack(plane_position((obs.epoch - T) / P, e), 1))


def plan_search(epoch: ArrayLike, period: tuple[float, float] | None = None) -> Plan:
    """Size the global search from the epochs. Call it outside `jit`; its result is opaque, and may be passed in."""
    return plan(np.asarray(epoch), period)


def _survey(obs: Observations, search: Plan) -> tuple[Problem, Survey]:
    require_float64()
    task = problem(obs, (search.period[0], search.period[1]))
    return task, descend(task, find_starts(task, search, tuning()))


def best_fit(obs: Observations, search: Plan) -> tuple[Elements, Array]:
    """The orbit of least χ², and that χ². It is infinite if no orbit could be computed."""
    return best_orbit(*_survey(obs, search))


def confidence_intervals(
    obs: Observations,
    search: Plan,
    delta: ArrayLike = 1.0,
    derived: Mapping[str, Callable[[Elements], Any]] | None = None,
) -> dict[str, Array]:
    """(lower, upper) at Δχ² = `delta` for the elements, "log_M" and `derived`. An open end is infinite."""
    task, survey = _survey(obs, search)
    best, least = best_orbit(task, survey)
    names, quantities = named_quantities(derived)
    quantities = ELEMENTS + quantities[len(ELEMENTS) :]
    surface = sample_surface(task, survey, delta, PARENTS, CHILDREN)
    levels = jnp.full((1, len(names), 2), least + delta)
    ends = dict(
        zip(
            names,
            exact_ends(task, surface, quantities, Frame(best, task.middle), levels).value[0],
            strict=True,
        )
    )
    return ends | {name: jnp.where(jnp.isinf(ends[name]), ends[name], 10 ** ends[name]) for name in ("P", "a")}


def posterior_draws(
    key: Array,
    obs: Observations,
    search: Plan,
    draws: int = 8200,
    prior: str = "campbell",
    log_prior: Callable[[Elements], Any] | None = None,
) -> tuple[Elements, Array]:
    """Posterior draws and their weights, which sum to 1. The effective sample size is 1/Σw²."""
    if prior not in PRIORS:
        raise InputError(f"prior must be one of {', '.join(PRIORS)}, not {prior!r}")
    found = sample(*_survey(obs, search), Prior(prior == "campbell"), key, draws, COMPONENTS, log_prior)
    weight = jnp.exp(found.log_weight - found.log_weight.max())
    return found.elements, weight / weight.sum()
