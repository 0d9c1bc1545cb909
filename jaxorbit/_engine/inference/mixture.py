"""The posterior's proposal for nodes: Student-t components that fit themselves to weighted draws.

Each component lives in its own chart, which adds a share of the model's shear to the first coordinates and so has a
Jacobian of 1. A draw more than half a turn from its component is given zero weight, so the density needs only the
nearest image of each angle. A uniform share over the whole range keeps every weight bounded.

Where two coordinates are a radius and its angle, a posterior near the pole is a funnel in them, whose neck no
Student-t reaches. So a component there lives in the plane instead. Its radius is √(r² + core·r), which keeps a prior
that is flat in r finite at the pole.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._engine.model import Model, Problem
from jaxorbit._engine.search.held import is_held
from jaxorbit._engine.search.scan import whole_range
from jaxorbit._engine.search.survey import differences
from jaxorbit._numerics.lanes import (
    TINY,
    add_all,
    choose,
    identity,
    inverse_factor,
    matvec,
    pieces,
    stack,
    stored,
    take,
)
from jaxorbit._numerics.points import allot, running_sum, to_normal
from jaxorbit._numerics.trig import Pair, arctan2, sincos, wrap

UNIFORM_SHARE = 1 / 32
# Degrees of freedom: even, so that χ² over them is the log of a product of uniform numbers. In many dimensions a heavy
# tail wastes most draws.
_NU, _NU_IF_LARGE = 4, 8

_INERTIA = 0.75  # a component's old shape counts as so many draws for each of its parameters. With fewer it collapses
_LEAST_EFFECTIVE = 0.06  # of the draws: weights more uneven than this are flattened before a refit
_FLATTENINGS = 4  # square roots, at most
_IDLE, _NEWBORN = 0.1, 0.3  # of an even share of the weight: below which a component moves, and with which it starts
_NEWBORN_SCALE = 0.6  # of the covariance of the component that drew its site
_NEAR_POLE, _FAR_FROM_POLE = 8.0, 0.5  # a component is planar within so many of its widths, and this radius
_CORE, _WIDEST = 0.03, 0.1  # of the best one's width, up to this: a larger core would bend a thin valley
_CORE_IF_SEVERAL = 0.3  # each pole spreads the weights a little, and a larger core less
# A tail gets few draws, so one round may find little in it by chance. A component therefore keeps this share of its
# old weight, and its new one is taken to this power, which gives the tails more draws than their mass.
_MEMORY, _EVENNESS = 0.5, 0.6
_RIDGE = 1e-5  # on the variances, since the moments are summed in float32
_TINY32 = 1e-30  # as TINY, for float32
_LEAST_CHI2 = 1e-12  # keeps the stretch finite where both uniform numbers round to 1


class Mixture(NamedTuple):
    weight: Array  # (K,), summing to 1
    mean: Array  # (node, K), in the component's chart
    scale: Array  # (node, node, K)
    share: Array  # (shears, K) of each
    planar: Array  # (poles, K) whether its chart is the plane about each of the model's poles
    core: Array  # (poles, K) the same for all components


class Proposal(NamedTuple):
    node: Array  # (node, n), inside the limits
    valid: Array  # (n,) False where the draw fell outside, and the node is a stand-in
    density: Array  # (n,)
    shear: Array  # (shears, n)
    part: Array  # (K, n) each component's term in the density
    distance2: Array  # (K, n)


def _degrees(model: Model) -> int:
    return _NU_IF_LARGE if model.is_large else _NU


def stretch_numbers(model: Model) -> int:
    """How many uniform numbers a draw takes beside those of its heading."""
    return _degrees(model) // 2


def to_first(amount: Array, size: int) -> Array:
    """An array over the sheared coordinates, with zeros for the rest of so many."""
    return jnp.pad(amount, ((0, size - len(amount)), *[(0, 0)] * (amount.ndim - 1)))


def _at_poles(model: Model, node: Array, chart: Callable[[Array, Array], Pair], planar: Array | None) -> Array:
    """The node with each radius and angle (poles, lanes) put through `chart`, where it is flagged."""
    if not model.poles:
        return node
    rows, places = list(node), list(zip(*model.poles, strict=True))
    old = [stack([rows[k] for k in each]) for each in places]
    for each, before, after in zip(places, old, chart(*old), strict=True):
        for k, row in zip(each, stored(after if planar is None else jnp.where(planar, after, before)), strict=True):
            rows[k] = row
    return stack(rows)


def in_plane(model: Model, node: Array, core: Array, planar: Array | None = None) -> Array:
    """The node with x and y in place of each radius and that one's angle."""

    def chart(r: Array, angle: Array) -> Pair:
        (sin, cos), radius = sincos(angle), jnp.sqrt(r * (r + core))
        return radius * cos, radius * sin

    return _at_poles(model, node, chart, planar)


def _from_plane(model: Model, charted: Array, core: Array, planar: Array) -> Array:
    def chart(x: Array, y: Array) -> Pair:
        return jnp.sqrt(x * x + y * y + core * core / 4) - core / 2, arctan2(y, x)

    return _at_poles(model, charted, chart, planar)


def _by_coordinate(model: Model, planar: Array) -> Array:
    """(node, ...): whether each coordinate is in a plane."""
    flags = {k: flag for pole, flag in zip(model.poles, planar, strict=True) for k in pole}
    return stack([flags.get(k, False) for k in range(model.node_size)]) if flags else jnp.zeros((1, 1), bool)


def about_the_poles(problem: Problem, mixture: Mixture) -> Mixture:
    """With the components that reach near one moved to its plane."""
    model = problem.model
    if not model.poles:
        return mixture
    radius = np.array(model.poles)[:, 0]
    r, spread = mixture.mean[radius], jnp.sqrt(mixture.scale[radius, radius])
    width = jnp.minimum(spread[:, mixture.weight.argmax(), None], _WIDEST)
    core = (_CORE_IF_SEVERAL if len(model.poles) > 1 else _CORE) * width
    planar = (r < jnp.minimum(_NEAR_POLE * spread, _FAR_FROM_POLE)) & ~is_held(problem)[np.array(model.poles)].any(1)
    chart = partial(in_plane, model, core=core, planar=planar)
    # On the pole itself the angle says nothing of the width, so the slopes are taken a little way out.
    outward = mixture.mean.at[radius].max(width)
    units = jnp.broadcast_to(identity(len(outward)), (len(outward), *outward.shape))
    slopes = jax.vmap(lambda unit: jax.jvp(chart, (outward,), (unit,))[1], out_axes=1)(units)
    scale = transformed(slopes, mixture.scale)
    return mixture._replace(mean=chart(mixture.mean), scale=scale, planar=planar, core=core + 0 * r)


def transformed(slopes: Array, covariance: Array) -> Array:
    """J C Jᵀ, in each lane."""
    axes = range(len(slopes))
    half = add_all(slopes[:, None, k] * covariance[k] for k in axes)
    return add_all(half[:, None, k] * slopes[:, k] for k in axes)


def _offsets(model: Model, mixture: Mixture, node: Array, shear: Array) -> list[Array]:
    """(K, n) for each coordinate: each draw from each component, in the component's chart."""
    each = differences(model, node, mixture.mean[..., None])
    flat = stored(in_plane(model, node, mixture.core[:, :1]))
    for pole, planar in zip(model.poles, mixture.planar, strict=True):
        for k in pole:
            each[k] = jnp.where(planar[:, None], flat[k] - mixture.mean[k, :, None], each[k])
    for k, (share, amount) in enumerate(zip(mixture.share, shear, strict=True)):
        each[k] += share[:, None] * amount
    return each


def _student(distance2: Array, dimensions: int, nu: int) -> Array:
    """The density of the standard multivariate t."""
    norm = math.gamma((nu + dimensions) / 2) / (math.gamma(nu / 2) * (nu * math.pi) ** (dimensions / 2))
    base, (whole, half) = 1 + distance2 * (1 / nu), divmod(nu + dimensions, 2)
    return norm / (base**whole * (jnp.sqrt(base) if half else 1))


def _whitened_length2(model: Model, whiten: Array, d: list[Array]) -> Array:
    if model.is_large:
        return (jnp.einsum("ijk,kjn->kin", whiten, jnp.stack(d, 1)) ** 2).sum(1)
    return add_all(add_all(whiten[i, j][:, None] * d[j] for j in range(i + 1)) ** 2 for i in range(len(d)))


def propose(problem: Problem, mixture: Mixture, u: Array, jitter: Array) -> Proposal:
    """Draw a node for each column of u (node + stretch_numbers, n). Draws are allotted to components in proportion."""
    model, size, n = problem.model, len(mixture.mean), u.shape[1]
    heading, spread = pieces(u, size)
    place = ((jnp.arange(n) + jitter) / n - UNIFORM_SHARE) / (1 - UNIFORM_SHARE)
    anywhere, k = place < 0, allot(mixture.weight, jnp.maximum(place, 0))
    whiten = stored(inverse_factor(mixture.scale))
    colour = stored(add_all(mixture.scale[:, None, j] * whiten[None, :, j] for j in range(size)))
    reduced = -jnp.log(jnp.float32(math.prod(spread)) + _TINY32) / len(spread)
    step = stored(matvec(colour[..., k], to_normal(heading)) * lax.rsqrt(reduced + _LEAST_CHI2))

    lower, upper = whole_range(problem)
    is_angle = (jnp.arange(size) >= len(model.axes))[:, None]

    def inside(node: Array) -> Array:
        return jnp.where(is_angle, wrap(node), jnp.clip(node, lower, upper))

    planar = mixture.planar[:, k]
    charted = _from_plane(model, stored(mixture.mean[:, k] + step), mixture.core[:, :1], planar)
    charted = stored(jnp.where(anywhere, lower + (upper - lower) * heading, charted))
    shear = stored(model.shear(inside(charted)))
    wanted = charted - to_first(jnp.where(anywhere, 0.0, mixture.share[:, k]) * shear, size)
    node = stored(inside(wanted))
    within_a_turn = anywhere | _by_coordinate(model, planar) | (jnp.abs(step) <= math.pi)
    valid = jnp.where(is_angle, within_a_turn, (wanted >= lower) & (wanted <= upper)).all(0)

    distance2 = _whitened_length2(model, whiten, _offsets(model, mixture, node, shear))
    height = (1 - UNIFORM_SHARE) * mixture.weight * math.prod(whiten[i, i] for i in range(size))
    parts = height[:, None] * _student(distance2, size, _degrees(model))
    for (radius, _), is_planar, core in zip(model.poles, mixture.planar, mixture.core, strict=True):
        parts *= jnp.where(is_planar[:, None], node[radius] + core[0] / 2, 1.0)
    density = jnp.ones(len(parts)) @ parts + UNIFORM_SHARE / (upper - lower).prod()
    return Proposal(node, valid, density, shear, parts, distance2)


def _flattened(weight: Array, enough: float) -> Array:
    """The highest of w, √w, ... whose effective size is `enough`: a target between proposal and posterior."""
    powers = [weight]
    for _ in range(_FLATTENINGS):
        powers.append(jnp.sqrt(powers[-1]))
    ladder = jnp.stack(powers)
    size = ladder.sum(1) ** 2 / (ladder * ladder).sum(1)
    weight = ladder[jnp.minimum((size < enough).sum(), _FLATTENINGS)]
    return weight / weight.sum()


def _refitted(model: Model, mixture: Mixture, drawn: Proposal, target: Array) -> Mixture:
    """One EM step."""
    size = len(mixture.mean)
    owned = drawn.part * stored(target / drawn.density)
    mass = owned.sum(1)
    effective = mass**2 / ((owned * owned).sum(1) + TINY)
    pull = stored(owned * (_degrees(model) + size) / (_degrees(model) + drawn.distance2)).astype(jnp.float32)
    d = jnp.stack([jnp.ones_like(owned), *_offsets(model, mixture, drawn.node, drawn.shear)], 1).astype(jnp.float32)
    moments = jnp.einsum("kin,kjn->ijk", d * pull[:, None], d, precision="highest").astype(mass.dtype)
    total = moments[0, 0] + _TINY32
    trust = effective / (effective + _INERTIA * size * (size + 3) / 2)
    shift = moments[0, 1:] / total
    scatter = moments[1:, 1:] / total - trust * shift[:, None] * shift
    scale = (trust * scatter + (1 - trust) * mixture.scale) * (1 + _RIDGE * identity(size))
    return mixture._replace(weight=mass, mean=mixture.mean + trust * shift, scale=scale)


def _newborn(model: Model, mixture: Mixture, drawn: Proposal, target: Array, idle: Array, jitter: Array) -> Mixture:
    """A component for each idle one, on draws of high weight."""
    K, n = drawn.part.shape
    place = ((running_sum(1.0 * idle) - 1 + jitter) / jnp.maximum(idle.sum(), 1)).clip(0, 1)
    # The sites are the heaviest draws of K interleaved subsets.
    heaviest = target[: n - n % K].reshape(-1, K).argmax(0) * K + jnp.arange(K)
    site = heaviest[allot(target[heaviest] ** 2, place)]
    parent, node = take(mixture, drawn.part[:, site].argmax(0)), drawn.node[:, site]
    mean = in_plane(model, node, parent.core, parent.planar) + to_first(parent.share * drawn.shear[:, site], len(node))
    return parent._replace(weight=jnp.full(K, _NEWBORN / K), mean=mean, scale=_NEWBORN_SCALE * parent.scale)


def adapt(model: Model, mixture: Mixture, drawn: Proposal, weight: Array, jitter: Array) -> Mixture:
    """Refit the mixture to weighted draws, and move idle components to where the weights are highest."""
    target = _flattened(weight, _LEAST_EFFECTIVE * len(weight))
    fitted = _refitted(model, mixture, drawn, target)
    evened = fitted.weight**_EVENNESS
    fitted = fitted._replace(weight=_MEMORY * mixture.weight + (1 - _MEMORY) * evened / evened.sum())
    idle = fitted.weight < _IDLE / len(fitted.weight)
    new = choose(idle, _newborn(model, mixture, drawn, target, idle, jitter), fitted)
    new = new._replace(weight=new.weight / new.weight.sum())
    return choose(jnp.isfinite(new.weight.sum() + new.mean.sum() + new.scale.sum()), new, mixture)
