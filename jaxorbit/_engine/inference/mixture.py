"""The posterior's proposal for nodes: Student-t components that fit themselves to weighted draws.

Each component lives in its own chart, which adds a share of the model's shear to the first coordinate and so has a
Jacobian of 1. A draw more than half a turn from its component is given zero weight, so the density needs only the
nearest image of each angle. A uniform share over the whole range keeps every weight bounded.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._engine.model import Model, Problem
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
)
from jaxorbit._numerics.points import allot, running_sum, to_normal
from jaxorbit._numerics.trig import wrap

UNIFORM_SHARE = 1 / 32
_NU = 4  # degrees of freedom; even, so that χ² over them is the log of a product of uniform numbers
STRETCH_NUMBERS = _NU // 2

_INERTIA = 4.0  # a component's old shape counts as this many draws
_LEAST_EFFECTIVE = 0.06  # of the draws: weights more uneven than this are flattened before a refit
_FLATTENINGS = 4  # square roots, at most
_IDLE, _NEWBORN = 0.1, 0.3  # of an even share of the weight: below which a component moves, and with which it starts
_NEWBORN_SCALE = 0.6  # of the covariance of the component that drew its site
_RIDGE = 1e-5  # on the variances, since the moments are summed in float32
_TINY32 = 1e-30  # as TINY, for float32
_LEAST_CHI2 = 1e-12  # keeps the stretch finite where both uniform numbers round to 1


class Mixture(NamedTuple):
    weight: Array  # (K,), summing to 1
    mean: Array  # (node, K), in the component's chart
    scale: Array  # (node, node, K)
    share: Array  # (K,) of the shear


class Proposal(NamedTuple):
    node: Array  # (node, n), inside the limits
    valid: Array  # (n,) False where the draw fell outside, and the node is a stand-in
    density: Array  # (n,)
    shear: Array  # (n,)
    part: Array  # (K, n) each component's term in the density
    distance2: Array  # (K, n)


def sheared(node: Array, amount: Array) -> Array:
    return node + jnp.eye(len(node), 1) * amount


def _offsets(model: Model, mixture: Mixture, node: Array, shear: Array) -> list[Array]:
    """(K, n) for each coordinate: each draw from each component, in the component's chart."""
    first, *rest = differences(model, node, mixture.mean[..., None])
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

    charted = stored(jnp.where(anywhere, lower + (upper - lower) * heading, mixture.mean[:, k] + step))
    shear = stored(model.shear(inside(charted)))
    wanted = sheared(charted, -jnp.where(anywhere, 0.0, mixture.share[k]) * shear)
    node = stored(inside(wanted))
    valid = jnp.where(is_angle, anywhere | (jnp.abs(step) <= math.pi), (wanted >= lower) & (wanted <= upper)).all(0)

    d = _offsets(model, mixture, node, shear)
    distance2 = add_all(add_all(whiten[i, j][:, None] * d[j] for j in range(i + 1)) ** 2 for i in range(size))
    height = (1 - UNIFORM_SHARE) * mixture.weight * math.prod(whiten[i, i] for i in range(size))
    parts = height[:, None] * _student(distance2, size)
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
    trust = effective / (effective + _INERTIA)
    shift = moments[0, 1:] / total
    scatter = moments[1:, 1:] / total - trust * shift[:, None] * shift
    scale = (trust * scatter + (1 - trust) * mixture.scale) * (1 + _RIDGE * identity(size))
    return Mixture(mass, mixture.mean + trust * shift, scale, mixture.share)


def _newborn(mixture: Mixture, drawn: Proposal, target: Array, idle: Array, jitter: Array) -> Mixture:
    """A component for each idle one, on draws of high weight."""
    K, n = drawn.part.shape
    place = ((running_sum(1.0 * idle) - 1 + jitter) / jnp.maximum(idle.sum(), 1)).clip(0, 1)
    # The sites are the heaviest draws of K interleaved subsets.
    heaviest = target[: n - n % K].reshape(-1, K).argmax(0) * K + jnp.arange(K)
    site = heaviest[allot(target[heaviest] ** 2, place)]
    parent = drawn.part[:, site].argmax(0)
    mean = sheared(drawn.node[:, site], mixture.share[parent] * drawn.shear[site])
    return Mixture(jnp.full(K, _NEWBORN / K), mean, _NEWBORN_SCALE * mixture.scale[..., parent], mixture.share[parent])


def adapt(model: Model, mixture: Mixture, drawn: Proposal, weight: Array, jitter: Array) -> Mixture:
    """Refit the mixture to weighted draws, and move idle components to where the weights are highest."""
    target = _flattened(weight, _LEAST_EFFECTIVE * len(weight))
    fitted = _refitted(model, mixture, drawn, target)
    idle = fitted.weight < _IDLE / len(fitted.weight)
    new = choose(idle, _newborn(mixture, drawn, target, idle, jitter), fitted)
    new = new._replace(weight=new.weight / new.weight.sum())
    return choose(jnp.isfinite(new.weight.sum() + new.mean.sum() + new.scale.sum()), new, mixture)
