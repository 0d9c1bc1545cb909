"""The posterior's proposal for nodes: Student-t components that fit themselves to weighted draws.

Each component lives in its own chart, which adds a share of the model's shear to the first coordinate and so has a
Jacobian of 1. A draw more than half a turn from its component is given zero weight, so the density needs only the
nearest image of each angle. A uniform share over the whole range keeps every weight bounded.

Where two coordinates are a radius and its angle, a posterior near the pole is a funnel in them, whose neck no
Student-t reaches. So a component there lives in the plane instead. Its radius is √(r² + core·r), which keeps a prior
that is flat in r finite at the pole.
"""

import math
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
    dense,
    identity,
    inverse_cholesky,
    lower_triangle,
    matvec,
    pieces,
    stored,
    take,
)
from jaxorbit._numerics.points import allot, running_sum, to_normal
from jaxorbit._numerics.trig import arctan2, sincos, wrap

UNIFORM_SHARE = 1 / 32
_NU = 4  # degrees of freedom; even, so that χ² over them is the log of a product of uniform numbers
STRETCH_NUMBERS = _NU // 2

_INERTIA = 0.75  # a component's old shape counts as so many draws for each of its parameters. With fewer it collapses
_LEAST_EFFECTIVE = 0.06  # of the draws: weights more uneven than this are flattened before a refit
_FLATTENINGS = 4  # square roots, at most
_IDLE, _NEWBORN = 0.1, 0.3  # of an even share of the weight: below which a component moves, and with which it starts
_NEWBORN_SCALE = 0.6  # of the covariance of the component that drew its site
_NEAR_POLE, _FAR_FROM_POLE = 8.0, 0.5  # a component is planar within so many of its widths, and this radius
_CORE, _WIDEST = 0.03, 0.1  # of the best one's width, up to this: a larger core would bend a thin valley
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
    share: Array  # (K,) of the shear
    planar: Array  # (K,) whether its chart is the plane about the model's pole
    core: Array  # (K,) the same for all


class Proposal(NamedTuple):
    node: Array  # (node, n), inside the limits
    valid: Array  # (n,) False where the draw fell outside, and the node is a stand-in
    density: Array  # (n,)
    shear: Array  # (n,)
    part: Array  # (K, n) each component's term in the density
    distance2: Array  # (K, n)


def sheared(node: Array, amount: Array) -> Array:
    return node + jnp.eye(len(node), 1) * amount


def in_plane(model: Model, node: Array, core: Array) -> Array:
    """The node with x and y in place of its radius and that one's angle."""
    if model.pole is None:
        return node
    (radius, angle), r = model.pole, node[model.pole[0]]
    sin, cos = sincos(node[angle])
    return node.at[radius].set(jnp.sqrt(r * (r + core)) * cos).at[angle].set(jnp.sqrt(r * (r + core)) * sin)


def _from_plane(model: Model, charted: Array, core: Array) -> Array:
    if model.pole is None:
        return charted
    radius, angle = model.pole
    x, y = charted[radius], charted[angle]
    return charted.at[radius].set(jnp.sqrt(x * x + y * y + core * core / 4) - core / 2).at[angle].set(arctan2(y, x))


def about_the_pole(problem: Problem, mixture: Mixture) -> Mixture:
    """With the components that reach near it moved to the plane."""
    model = problem.model
    if model.pole is None:
        return mixture
    radius = model.pole[0]
    r, spread = mixture.mean[radius], jnp.sqrt(mixture.scale[radius, radius])
    width = jnp.minimum(spread[mixture.weight.argmax()], _WIDEST)
    core = _CORE * width
    planar = (r < jnp.minimum(_NEAR_POLE * spread, _FAR_FROM_POLE)) & ~is_held(problem)[np.array(model.pole)].any()
    # On the pole itself the angle says nothing of the width, so the slopes are taken a little way out.
    outward = mixture.mean.at[radius].max(width)
    units = jnp.broadcast_to(identity(len(outward)), (len(outward), *outward.shape))
    slopes = jax.vmap(
        lambda unit: jax.jvp(lambda node: in_plane(model, node, core), (outward,), (unit,))[1], out_axes=1
    )(units)
    moved = (in_plane(model, mixture.mean, core), transformed(slopes, mixture.scale))
    mean, scale = choose(planar, moved, (mixture.mean, mixture.scale))
    return mixture._replace(mean=mean, scale=scale, planar=planar, core=jnp.full_like(r, core))


def transformed(slopes: Array, covariance: Array) -> Array:
    """J C Jᵀ, in each lane."""
    axes = range(len(slopes))
    half = add_all(slopes[:, None, k] * covariance[k] for k in axes)
    return add_all(half[:, None, k] * slopes[:, k] for k in axes)


def _offsets(model: Model, mixture: Mixture, node: Array, shear: Array) -> list[Array]:
    """(K, n) for each coordinate: each draw from each component, in the component's chart."""
    each, flat = differences(model, node, mixture.mean[..., None]), stored(in_plane(model, node, mixture.core[0]))
    for k in model.pole or ():
        each[k] = jnp.where(mixture.planar[:, None], flat[k] - mixture.mean[k, :, None], each[k])
    first, *rest = each
    return [first + mixture.share[:, None] * shear, *rest]


def _student(distance2: Array, dimensions: int) -> Array:
    """The density of the standard multivariate t."""
    norm = math.gamma((_NU + dimensions) / 2) / (math.gamma(_NU / 2) * (_NU * math.pi) ** (dimensions / 2))
    base, (whole, half) = 1 + distance2 * (1 / _NU), divmod(_NU + dimensions, 2)
    return norm / (base**whole * (jnp.sqrt(base) if half else 1))


def propose(problem: Problem, mixture: Mixture, u: Array, jitter: Array) -> Proposal:
    """Draw a node for each column of u (node + STRETCH_NUMBERS, n). Draws are allotted to components in proportion."""
    model, size, n = problem.model, len(mixture.mean), u.shape[1]
    heading, spread = pieces(u, size)
    place = ((jnp.arange(n) + jitter) / n - UNIFORM_SHARE) / (1 - UNIFORM_SHARE)
    anywhere, k = place < 0, allot(mixture.weight, jnp.maximum(place, 0))
    whiten = stored(dense(inverse_cholesky(lower_triangle(mixture.scale))))
    colour = stored(add_all(mixture.scale[:, None, j] * whiten[None, :, j] for j in range(size)))
    reduced = -jnp.log(jnp.float32(math.prod(spread)) + _TINY32) / STRETCH_NUMBERS
    step = stored(matvec(colour[..., k], to_normal(heading)) * lax.rsqrt(reduced + _LEAST_CHI2))

    lower, upper = whole_range(problem)
    is_angle = (jnp.arange(size) >= len(model.axes))[:, None]

    def inside(node: Array) -> Array:
        return jnp.where(is_angle, wrap(node), jnp.clip(node, lower, upper))

    charted, planar = stored(mixture.mean[:, k] + step), mixture.planar[k]
    charted = jnp.where(planar, _from_plane(model, charted, mixture.core[0]), charted)
    charted = stored(jnp.where(anywhere, lower + (upper - lower) * heading, charted))
    shear = stored(model.shear(inside(charted)))
    wanted = sheared(charted, -jnp.where(anywhere, 0.0, mixture.share[k]) * shear)
    node = stored(inside(wanted))
    wraps = ~(planar & np.isin(np.arange(size), model.pole or ())[:, None])
    valid = jnp.where(
        is_angle, anywhere | (jnp.abs(step) * wraps <= math.pi), (wanted >= lower) & (wanted <= upper)
    ).all(0)

    d = _offsets(model, mixture, node, shear)
    distance2 = add_all(add_all(whiten[i, j][:, None] * d[j] for j in range(i + 1)) ** 2 for i in range(size))
    height = (1 - UNIFORM_SHARE) * mixture.weight * math.prod(whiten[i, i] for i in range(size))
    parts = height[:, None] * _student(distance2, size)
    if model.pole is not None:
        parts *= jnp.where(mixture.planar[:, None], node[model.pole[0]] + mixture.core[0] / 2, 1.0)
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
    pull = stored(owned * (_NU + size) / (_NU + drawn.distance2)).astype(jnp.float32)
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
    node = jnp.where(parent.planar, in_plane(model, node, parent.core), node)
    mean = sheared(node, parent.share * drawn.shear[site])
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
