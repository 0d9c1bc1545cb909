"""The posterior's proposal for nodes: Student-t components that fit themselves to weighted draws.

Each component lives in its own chart, (ln P + share × shear, artanh e, E₀), whose Jacobian is 1. A draw more
than half a turn from its component is given zero weight, so the density needs only the nearest image in E₀.
A uniform share over the whole search range keeps every weight bounded.
"""

import math
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxorbit._inference.points import allot, running_sum, to_normal
from jaxorbit._numerics.lanes import add_all, dense, dot, inverse_cholesky, lower_triangle, matvec, stack, stored
from jaxorbit._numerics.trig import TWO_PI, wrap
from jaxorbit._search.nodes import Problem, shear

UNIFORM_SHARE = 1 / 32
_NU = 4  # degrees of freedom
_T_NORM = math.gamma((_NU + 3) / 2) / (math.gamma(_NU / 2) * (_NU * math.pi) ** 1.5)
_INERTIA = 4.0  # a component's old shape counts as this many draws


class Mixture(NamedTuple):
    weight: Array  # (K,), summing to 1
    mean: Array  # (3, K), in the component's chart
    scale: Array  # (3, 3, K)
    share: Array  # (K,) of the shear


class Proposal(NamedTuple):
    z: Array  # (3, n), inside the bounds
    valid: Array  # (n,) False where the draw fell outside, and z is a stand-in
    density: Array  # (n,)
    bend: Array  # (n,) the shear
    part: Array  # (K, n) each component's term in the density
    distance2: Array  # (K, n)


def _offsets(mixture: Mixture, z: Array, bend: Array) -> list[Array]:
    """3 × (K, n): each draw from each component, in the component's chart."""
    mean = mixture.mean[..., None]
    return [z[0] + mixture.share[:, None] * bend - mean[0], z[1] - mean[1], wrap(z[2] - mean[2])]


def propose(task: Problem, mixture: Mixture, u: Array, jitter: Array) -> Proposal:
    """Draw a node for each column of u (5, n). Draws are allotted to components in proportion."""
    n = u.shape[1]
    place = ((jnp.arange(n) + jitter) / n - UNIFORM_SHARE) / (1 - UNIFORM_SHARE)
    k = allot(mixture.weight, jnp.maximum(place, 0))
    whiten = stored(dense(inverse_cholesky(lower_triangle(mixture.scale))))
    colour = stored(add_all(mixture.scale[:, None, j] * whiten[None, :, j] for j in range(3)))
    stretch = lax.rsqrt(-0.5 * jnp.log((u[3] * u[4]).astype(jnp.float32) + 1e-30) + 1e-12)
    step = stored(matvec(colour[..., k], to_normal(u[:3])) * stretch)

    lower = jnp.concatenate([task.lower, jnp.full((1, 1), -math.pi)])
    upper = jnp.concatenate([task.upper, jnp.full((1, 1), math.pi)])
    x = stored(jnp.where(place < 0, lower + (upper - lower) * u[:3], mixture.mean[:, k] + step))
    y = jnp.clip(x[1], lower[1], upper[1])
    bend = stored(shear(stack([x[0], y, x[2]])))
    log_period = x[0] - jnp.where(place < 0, 0.0, mixture.share[k]) * bend
    z = stored(stack([jnp.clip(log_period, lower[0], upper[0]), y, wrap(x[2])]))
    valid = (y == x[1]) & (log_period >= lower[0]) & (log_period <= upper[0])
    valid &= (place < 0) | (jnp.abs(step[2]) <= math.pi)

    d = _offsets(mixture, z, bend)
    distance2 = add_all(add_all(whiten[i, j][:, None] * d[j] for j in range(i + 1)) ** 2 for i in range(3))
    height = (1 - UNIFORM_SHARE) * _T_NORM * mixture.weight * whiten[0, 0] * whiten[1, 1] * whiten[2, 2]
    base = 1 + distance2 * (1 / _NU)
    parts = height[:, None] / (base**3 * jnp.sqrt(base))
    density = jnp.ones(len(parts)) @ parts + UNIFORM_SHARE / (TWO_PI * (task.upper - task.lower).prod())
    return Proposal(z, valid, density, bend, parts, distance2)


def _tempered(weight: Array, enough: float) -> Array:
    """The highest of w, √w, ... whose effective size is `enough`: a target between proposal and posterior."""
    powers = [weight]
    for _ in range(4):
        powers.append(jnp.sqrt(powers[-1]))
    ladder = jnp.stack(powers)
    size = ladder.sum(1) ** 2 / (ladder * ladder).sum(1)
    weight = ladder[jnp.minimum((size < enough).sum(), len(powers) - 1)]
    return weight / weight.sum()


def adapt(mixture: Mixture, drawn: Proposal, weight: Array, jitter: Array) -> Mixture:
    """One EM step, after which idle components move to where the weights are highest."""
    K, n = drawn.part.shape
    target = _tempered(weight, 0.06 * n)
    owned = drawn.part * stored(target / drawn.density)
    mass = owned.sum(1)
    effective = mass**2 / ((owned * owned).sum(1) + 1e-300)
    pull = stored(owned * (_NU + 3) / (_NU + drawn.distance2))
    d = jnp.stack([jnp.ones((K, n)), *_offsets(mixture, drawn.z, drawn.bend)], 1).astype(jnp.float32)
    moments = jnp.einsum("kin,kjn->ijk", d * pull[:, None].astype(jnp.float32), d, precision="highest").astype(
        mass.dtype
    )
    total = moments[0, 0] + 1e-30
    trust = effective / (effective + _INERTIA)
    shift = moments[0, 1:] / total
    scatter = moments[1:, 1:] / total - trust * shift[:, None] * shift
    scale = (trust * scatter + (1 - trust) * mixture.scale) * (1 + 1e-5 * jnp.eye(3)[..., None])
    fitted = Mixture(mass, mixture.mean + trust * shift, scale, mixture.share)

    idle = mass < 0.1 / K
    place = ((running_sum(1.0 * idle) - 1 + jitter) / jnp.maximum(idle.sum(), 1)).clip(0, 1)
    # The sites are the heaviest draws of K interleaved subsets.
    heaviest = target[: n - n % K].reshape(-1, K).argmax(0) * K + jnp.arange(K)
    site = heaviest[allot(target[heaviest] ** 2, place)]
    parent = drawn.part[:, site].argmax(0)
    born = Mixture(
        jnp.full(K, 0.3 / K),
        drawn.z[:, site] + jnp.eye(3)[0][:, None] * mixture.share[parent] * drawn.bend[site],
        0.6 * mixture.scale[..., parent],
        mixture.share[parent],
    )
    new = Mixture(*(jnp.where(idle, b, f) for b, f in zip(born, fitted, strict=True)))
    new = new._replace(weight=new.weight / new.weight.sum())
    sound = jnp.isfinite(new.weight.sum() + dot(new.mean, new.mean).sum() + new.scale.sum())
    return Mixture(*(jnp.where(sound, a, b) for a, b in zip(new, mixture, strict=True)))
