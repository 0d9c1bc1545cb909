"""Positions as a coarse scan should see them."""

import jax.numpy as jnp
from jax import Array

from jaxorbit._data.observations import Observations

_RESOLVED = 0.02  # of the spread of the positions: about the misfit between neighbouring cells
_ROUNDING = 10  # times ε: the scan's χ̂² is a difference of large sums
_NEAR_ORIGIN = 1e-3  # of the mean ρ²: keeps a position at the origin from deciding the typical one
_WILD = 3  # times the typical ρ²


def tempered(obs: Observations, dtype: str) -> Observations:
    """Cap the weights at what a coarse grid can resolve, so that no precise point decides the ranking alone."""
    live = obs.north_weight > 0

    def mean(x: Array) -> Array:
        return (live * x).sum(0) / live.sum(0)

    spread = mean((obs.north - mean(obs.north)) ** 2 + (obs.east - mean(obs.east)) ** 2)
    floor = _RESOLVED**2 * spread + _ROUNDING * float(jnp.finfo(dtype).eps) * mean(obs.north**2 + obs.east**2)
    # (C + floor·I)⁻¹ in terms of W = C⁻¹.
    nn, ee = obs.north_weight, obs.east_weight
    ne = 0.0 if obs.cross_weight is None else obs.cross_weight
    extra = floor * (nn * ee - ne * ne)
    scale = 1 / (1 + floor * (nn + ee + extra))
    cross = None if obs.cross_weight is None else ne * scale
    return obs._replace(north_weight=(nn + extra) * scale, east_weight=(ee + extra) * scale, cross_weight=cross)


def centred(obs: Observations) -> Observations:
    """About their mean. A free focus takes up the difference, and the scan's sums keep their digits."""
    live = obs.north_weight > 0
    north, east = (x - (live * x).sum(0) / live.sum(0) for x in (obs.north, obs.east))
    return obs._replace(north=north, east=east)


def squares(obs: Observations) -> Observations:
    """The positions squared as complex numbers, which a turn of 180° leaves alone, with round errors."""
    live = obs.north_weight > 0
    rho2 = obs.north**2 + obs.east**2
    typical = jnp.exp((live * jnp.log(rho2 + _NEAR_ORIGIN * rho2.mean(0))).sum(0) / live.sum(0))
    # The error of a square grows as ρ. Far beyond the typical ρ the weight falls faster, to tame wild measures.
    weight = (obs.north_weight + obs.east_weight) / (rho2 + typical) / jnp.maximum(rho2 / (_WILD * typical), 1)
    return Observations(obs.epoch, obs.north**2 - obs.east**2, 2 * obs.north * obs.east, weight, weight)
