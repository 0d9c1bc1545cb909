"""On the device: many candidate orbits of a messy history, each with its own flips, outliers and scatters.

A measure is good or an outlier, and as it stands or turned by 180°. Its group's share of flips sets the price of one.
The shares, the scatters and the orbit are updated in turn, by expectation and maximisation. Errors here are round.
"""

import math
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._data.observations import Observations
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.refine import Refined, refine
from jaxorbit._engine.search.step import damped_root
from jaxorbit._engine.terms import fixed_columns
from jaxorbit._fit.errors.variances import MOST_OUTLIERS, OUTLIER_PRIOR, WIDE, Classes, leaning
from jaxorbit._numerics.lanes import TINY, add_all, stored
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.keplerian import shape, turned_basis
from jaxorbit._orbits.visual.priors import Prior
from jaxorbit._orbits.visual.squares import square_root_model

_STEPS_A_ROUND, _TOLERANCE = 3, 1e-3  # the second in χ²: the weights change more than that in a round
_FLIP_PRIOR = (0.25, 1.75)  # a group's share of flips starts as if so many had been turned, and so many not
_FIRST_FLIPS, _FIRST_OUTLIERS = 0.3, 0.1
_MOST_FALL = 0.2  # of a jitter in one round: a candidate must not shed measures faster than it can move
_LEAST_FREEDOM = 0.02  # of a measure that the orbit passes through
_ALL_TO_LINEAR = 7 / 4  # the elements to the linear ones, whose leverage is cheap
_BROADEST = 4.0  # the curvature given to a direction that the data leave flat
_TO_MEAN = math.exp(0.5772156649)  # the mean of an exponential distribution over its geometric mean


class History(NamedTuple):
    """Padded with rows that are in no class or group."""

    position: Any  # (N, 2, 1)
    stated: Any  # (N, 1) variance of each coordinate; 0 if there is none
    weight: Any  # (N, 1) a first guess at the inverse variance
    classes: Classes  # padded too
    groups: Any  # (groups, N): those that share a price for a flip
    columns: Any  # (N, 2, fixed), of the focus
    flips: Any  # whether there may be any
    floor: Any  # the least variance


class Candidates(NamedTuple):
    node: Any  # (node, lanes)
    model: Any  # (N, 2, lanes)
    pull: Any  # (N, lanes) the expected sign
    weight: Any  # (N, lanes) 1 for a good measure, and less for an outlier
    jitter2: Any  # (classes, lanes)
    flip_share: Any  # (groups, lanes)
    outlier_share: Any  # (lanes,)
    cost: Any  # (lanes,) −2 ln of the evidence for each one's mode, by Laplace's approximation


def _variance(history: History, jitter2: Array) -> Array:
    """(N, lanes); 1 on padding."""
    member = history.classes.member
    return history.stated + member.T @ jitter2 + (1 - member.sum(0))[:, None]


def _fit(problem: Problem, history: History, node: Array, pull: Array, weight: Array, steps: Array) -> Any:
    """Some steps with these signs and inverse variances: what they reach, its model, and each measure's freedom."""
    north, east = (history.position[:, k] * pull for k in range(2))
    problem = problem._replace(data=Observations(problem.data.epoch, north, east, weight, weight))
    if history.columns.shape[2]:
        whitened = history.columns[..., None] * jnp.sqrt(weight)[:, None, None]
        problem = problem._replace(fixed=fixed_columns(jnp.concatenate([whitened[:, 0], whitened[:, 1]])))
    found = refine(problem, node, steps, tolerance=_TOLERANCE)
    X, Y = stored(turned_basis(problem.data.epoch, shape(found.node))[0]).swapaxes(0, 1)
    A, B, F, G = found.psi[problem.fixed_size :]
    model = jnp.stack([A * X + F * Y, B * X + G * Y], 1)
    if problem.fixed is not None:
        model += history.columns @ problem.coefficients(found.psi)
    xx, xy, yy = ((weight * product).sum(0) for product in (X * X, X * Y, Y * Y))
    leverage = weight * (yy * X * X - 2 * xy * X * Y + xx * Y * Y) / (xx * yy - xy * xy + TINY)
    freedom = jnp.maximum(jnp.maximum(1 - leverage, 0) ** _ALL_TO_LINEAR, _LEAST_FREEDOM)
    positions_chi2 = (weight * ((north - model[:, 0]) ** 2 + (east - model[:, 1]) ** 2)).sum(0)
    return found._replace(chi2=found.chi2 - positions_chi2), stored(model), stored(freedom)


def _cases(history: History, at: Candidates, misfit: Array) -> tuple[Array, Array]:
    """(2 signs, N, lanes): the density of each measure as a good one and as an outlier, times 2π its variance."""
    turned = history.flips * (history.groups.T @ at.flip_share)
    price, wide = jnp.stack([1 - turned, turned]), 1 + misfit / WIDE
    good = price * (1 - at.outlier_share) * jnp.exp(-0.5 * misfit)
    return good, price * at.outlier_share / WIDE * lax.rsqrt(wide) / wide


def _cost(problem: Problem, history: History, at: Candidates, found: Refined, square: Array) -> Array:
    """`found.chi2` holds only the terms of the known quantities."""
    variance, live, model = _variance(history, at.jitter2), history.groups.sum(0), problem.model
    density = add_all(_cases(history, at, square / variance)).sum(0) / variance
    root, linear = damped_root(found.hessian, _BROADEST), found.psi[-model.linear_size :]
    volume = found.log_eta + add_all(jnp.log(root[k, k]) for k in range(len(root)))
    belief = model.log_density(problem, found.node) + model.promise(problem, Prior(), found.node, linear)
    belief += _FLIP_PRIOR[1] * history.flips * (history.groups.max(1) @ jnp.log1p(-at.flip_share))
    cost = found.chi2 - 2 * (live @ jnp.log(density + TINY) + volume + belief)
    return jnp.where(jnp.isfinite(cost), cost, jnp.inf)


def _next_jitter(history: History, jitter2: Array, good: Array, square: Array, freedom: Array) -> Array:
    """A step of Fisher's scoring, from the squared residuals of the good measures."""
    member, inverse = history.classes.member, 1 / _variance(history, jitter2)
    counted = 2 * good * freedom
    precision = member @ (counted * inverse**2) + TINY
    step = member @ ((good * square * inverse - counted) * inverse) / precision
    typical = (member @ (counted * inverse**2 * history.stated)) / precision
    own = jnp.maximum(jitter2 + step, _MOST_FALL * jitter2) + typical + history.floor
    return jnp.maximum(leaning(own, member @ counted, history.classes, jnp) - typical, history.floor)


def _round(problem: Problem, history: History, at: Candidates, first: Array) -> Candidates:
    member, live = history.classes.member, history.groups.sum(0)[:, None]
    weight = at.weight * jnp.where(first, history.weight, live / _variance(history, at.jitter2))
    found, model, freedom = _fit(problem, history, at.node, at.pull, weight, jnp.where(first, 0, _STEPS_A_ROUND))
    # Turning every measure gives the same fit, so take the one that turns fewer.
    against = (live * ((history.position * model).sum(1) < 0)).sum(0) > live.sum() / 2
    model = jnp.where(history.flips & against, -model, model)
    square = stored(jnp.stack([((history.position - sign * model) ** 2).sum(1) for sign in (1, -1)]))

    nearest = jnp.where(history.flips, square.min(0), square[0]) / freedom + history.floor
    rough = 0.5 * _TO_MEAN * jnp.exp(member @ jnp.log(nearest) / jnp.maximum(member.sum(1), 1)[:, None])
    at = at._replace(jitter2=jnp.where(first, rough, at.jitter2))
    cost = _cost(problem, history, at, found, square)

    misfit = square / (freedom * _variance(history, at.jitter2))
    good, wild = _cases(history, at, misfit)
    total = (good + wild).sum(0) + TINY
    good, wild = stored(good / total), stored(wild / total)
    as_is, turned = good + wild * 3 / (WIDE + misfit)
    flips = (history.groups @ (good + wild)[1] + _FLIP_PRIOR[0]) / (history.groups.sum(1)[:, None] + sum(_FLIP_PRIOR))
    outliers = ((live * wild.sum(0)).sum(0) + OUTLIER_PRIOR[0]) / (live.sum() + OUTLIER_PRIOR[1])
    jitter2 = _next_jitter(history, at.jitter2, good.sum(0), (good * square).sum(0) / (good.sum(0) + TINY), freedom)
    pull, weight = (as_is - turned) / (as_is + turned + TINY), as_is + turned
    return Candidates(found.node, model, pull, weight, jitter2, flips, jnp.minimum(outliers, MOST_OUTLIERS), cost)


@stage()
def polish(problem: Problem, history: History, node: Array, sign: Array, guess: Array, rounds: int) -> Candidates:
    """From these nodes and signs (N, lanes). The lanes flagged `guess` take theirs from a fit of the squares.

    A measure whose sign is 0 stays out of the first fit.
    """
    node, position, lanes = problem.pinned(node), history.position[..., 0], node.shape[1]
    basis = turned_basis(problem.data.epoch, shape(node))[0]
    root = square_root_model(position, basis, history.weight[:, 0], jnp)
    sign = jnp.where(guess, jnp.where((history.position * root).sum(1) < 0, -1.0, 1.0), sign)
    shares = jnp.full((len(history.groups), lanes), _FIRST_FLIPS), jnp.full(lanes, _FIRST_OUTLIERS)
    start = Candidates(node, root, sign, sign**2, jnp.ones((len(history.classes.member), lanes)), *shares, node[0])
    return lax.fori_loop(0, rounds, lambda k, at: _round(problem, history, at, k == 0), start)
