"""The posterior by importance sampling: nodes from an adaptive mixture, ψ from its exact Gaussian (Sect. 4).

A node's volume is one over the density that it was drawn from, so its weight is the paper's Eq. 14 with that
volume in place of a grid cell's.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax
from jax.typing import ArrayLike

from jaxorbit._inference.mixture import Mixture, adapt, propose
from jaxorbit._inference.points import running_sum, shifts, to_normal, uniforms
from jaxorbit._inference.priors import Prior, marginal, weigh
from jaxorbit._inference.quantities import call_on_each
from jaxorbit._models.elements import Elements, campbell
from jaxorbit._numerics.lanes import add_all, stored
from jaxorbit._numerics.stages import stage
from jaxorbit._search.nodes import Problem, node_elements, shape, shear, shear_share, shear_slope, solve_nodes
from jaxorbit._search.refine import Refined
from jaxorbit._search.step import damped_inverse, damped_root
from jaxorbit._search.survey import Survey, best_first

LogPrior = Callable[[Elements], Any]

COMPONENTS = 40  # in a fit's mixture
_BROADEST = 4.0  # the curvature given to a direction that the data leave flat
_MASS_TRIES = 8  # draws of ψ at each node under a mass prior, of which one is kept


class Draws(NamedTuple):
    """Weighted posterior draws, on the device or the host."""

    elements: Elements
    deviate: Any  # the parallax of each, in standard errors from the measured one
    chi2: Any
    log_weight: Any  # their mean is the evidence, up to a constant of the prior


def effective_size(log_weight: Array) -> Array:
    weight = jnp.exp(log_weight - log_weight.max())
    return jnp.nan_to_num(weight.sum() ** 2 / (weight * weight).sum())


def _log_volume(z: Array) -> Array:
    """de dτ for each d(artanh e) dE₀."""
    at = shape(z)
    return jnp.log(at.root**2 * at.radius)


@stage("components", kind="glue")
def first_mixture(task: Problem, survey: Survey, prior: Prior, components: int) -> Mixture:
    """One component on each of the survey's nodes that Laplace's approximation favours."""

    def evidence(nodes: Refined) -> Array:
        root = damped_root(nodes.hessian, _BROADEST)
        a = campbell(nodes.fit.psi)[0]
        likelihood = marginal(prior, nodes.fit.chi2, jnp.zeros(()))[0]
        score = nodes.fit.log_eta + likelihood + _log_volume(nodes.z) - 4 * prior.campbell * jnp.log(a)
        score += jnp.log(root[0, 0] * root[1, 1] * root[2, 2])
        if prior.mass is not None:
            # Only a hint: within its own ellipsoid a node may reach a very different mass.
            miss = 3 * jnp.log(a / prior.parallax) - 2 * nodes.z[0] - jnp.log(prior.mass[0])
            score -= 4 * jnp.log1p(miss * miss)
        return score

    seeds = best_first(survey, evidence, components, _BROADEST)
    score = jnp.nan_to_num(evidence(seeds), nan=-jnp.inf, neginf=-jnp.inf)
    weight = jnp.exp(0.5 * (score - score.max()))
    share = shear_share(task, seeds.z)
    by_e, by_anomaly = shear_slope(seeds.z)
    first = jnp.eye(3)[0][:, None]
    chart = jnp.eye(3)[..., None] + first[:, None] * share * jnp.stack([0 * by_e, by_e, by_anomaly])
    half = add_all(chart[:, None, k] * damped_inverse(seeds.hessian, _BROADEST)[k] for k in range(3))
    scale = 0.75 * add_all(half[:, None, k] * chart[:, k] for k in range(3))
    sound = jnp.isfinite(scale).all((0, 1))
    scale = jnp.where(sound, scale, jnp.eye(3)[..., None])
    return Mixture(weight / weight.sum(), seeds.z + first * share * shear(seeds.z), scale, share)


@stage("n", "log_prior")
def draw(
    task: Problem,
    prior: Prior,
    mixture: Mixture,
    shift: Array,
    adapting: ArrayLike,
    n: int,
    log_prior: LogPrior | None = None,
) -> tuple[Draws, Mixture]:
    """n weighted draws, and the mixture, refitted to them if `adapting`."""
    tries = 1 if prior.mass is None else _MASS_TRIES
    u = uniforms(shift, n * tries)
    drawn = propose(task, mixture, u[:5, :n], u[11, 0])
    fit = solve_nodes(task, drawn.z)

    normal = to_normal(u[5:11]).reshape(6, tries, n)
    likelihood, scale = marginal(prior, fit.chi2, normal[5])
    zeta = normal[:4] * scale
    psi = fit._replace(psi=fit.psi[:, None], factor=fit.factor[:, :, None]).psi_at(zeta)
    log_weight, deviate = weigh(prior, drawn.z[0], psi, normal[4])
    if tries == 1:
        log_weight, deviate, psi, zeta = log_weight[0], deviate[0], psi[:, 0], zeta[:, 0]
    else:
        # Keep one try by weight, and give it the mean weight of all: unbiased, and steadier.
        top = jnp.maximum(log_weight.max(0), -1e300)
        running = running_sum(jnp.exp(log_weight - top))
        kept = jnp.minimum((running <= u[11, :n] * running[-1]).sum(0), tries - 1)
        log_weight = top + jnp.log(running[-1] / tries)
        deviate, psi, zeta = (x[..., kept, jnp.arange(n)] for x in (deviate, psi, zeta))

    elements = node_elements(task.middle, drawn.z, psi)
    log_weight += fit.log_eta + likelihood + _log_volume(drawn.z) - jnp.log(drawn.density)
    if log_prior is not None:
        log_weight += call_on_each(log_prior, elements)
    # NaN passes, so that a fault in a user's prior shows.
    log_weight = stored(jnp.where(drawn.valid & jnp.isfinite(fit.chi2), log_weight, -jnp.inf))
    draws = Draws(elements, deviate, fit.chi2 + add_all(zeta * zeta), log_weight)

    def refitted() -> Mixture:
        return adapt(mixture, drawn, jnp.exp(log_weight - log_weight.max()), u[11, 1])

    return draws, lax.cond(adapting, refitted, lambda: mixture)


def sample(
    task: Problem,
    survey: Survey,
    prior: Prior,
    key: Array,
    n: int,
    components: int,
    log_prior: LogPrior | None = None,
    rounds: int = 12,
) -> Draws:
    """Adapt until at least 40% of a round's draws are effective, and return that round. Pure, of fixed shape."""

    def again(state: tuple[Array, Draws, Mixture]) -> tuple[Array, Draws, Mixture]:
        return state[0] + 1, *draw(task, prior, state[2], shift[state[0]], True, n, log_prior)

    def unsettled(state: tuple[Array, Draws, Mixture]) -> Array:
        return (state[0] < 2) | ((state[0] < rounds) & (effective_size(state[1].log_weight) < 0.4 * n))

    zero, shift = jnp.zeros(n), shifts(key, rounds)
    blank = Draws(Elements(*[zero] * 7), zero, zero, zero)
    start = (jnp.zeros((), int), blank, first_mixture(task, survey, prior, components))
    return lax.while_loop(unsettled, again, start)[1]
