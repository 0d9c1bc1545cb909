"""The two problems that the solver takes. Each chooses λ, and says which points are answers."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxorbit._engine.inference.solver.descent import Leverage, Step
from jaxorbit._engine.inference.solver.slopes import Slopes
from jaxorbit._engine.terms import Point
from jaxorbit._numerics.lanes import TINY, Numbers, dot

_OVERSHOOT = 300  # tolerances by which an extreme may lie above its level: steps approach it from both sides
_HELD_WITHIN = 1e-4  # the square of the miss in a held value, in its standard errors
_TIE = 1e-2  # in χ²: estimates from slightly off a held value are no better than this, so the later one wins


class Solution(NamedTuple):
    """The best point found that meets the constraint. Without one, value is −∞ and chi2 is ∞."""

    point: Point
    psi: Array
    value: Array  # Q
    chi2: Array
    on_limit: Array  # whether it rests on a limit of the search
    blocked: Array  # whether that limit is Q's own, and in its way

    @classmethod
    def none_from(cls, start: Point, xp: Any) -> "Solution":
        """`xp` is the array library."""
        zero = xp.zeros(start.node.shape[1])
        return cls(start, start.zeta, zero - xp.inf, zero + xp.inf, zero > 0, zero > 0)


class Assessment(NamedTuple):
    chi2: Array  # as it would be exactly on the constraint
    better: Array  # whether the point meets the constraint, and improves on the best so far
    gain: Array  # what the next step still promises


class Extreme(NamedTuple):
    """The largest Q where χ² ≤ level."""

    level: Numbers

    def penalty(self, last: Step) -> Array:
        return jnp.zeros_like(last.freedom)

    def merit_change(self, old: Slopes, new: Slopes, last: Step) -> Array:
        return new.chi2 - old.chi2 - 2 * last.multiplier * (new.value - old.value)

    def multiplier(self, at: Slopes, leverage: Leverage) -> Array:
        """Spend on Q all the χ² that there is to spare."""
        spare = jnp.maximum(self.level - leverage.least_chi2, 0)
        return jnp.sqrt(spare / jnp.where(leverage.movable, leverage.lever, leverage.freedom + TINY))

    def assess(self, at: Slopes, step: Step, best: Solution, blocked: Array, tolerance: ArrayLike) -> Assessment:
        slack = _OVERSHOOT * tolerance
        feasible = at.chi2 <= self.level + slack
        better = feasible & (at.value >= best.value - slack / (step.multiplier + 1))
        finished = blocked & feasible & (step.size2 < tolerance)
        return Assessment(at.chi2, better, jnp.where(finished, 0.0, step.gain))


class Held(NamedTuple):
    """The least χ² where Q = value. A term in (Q − value)² steadies the steps."""

    value: Numbers

    def penalty(self, last: Step) -> Array:
        """A miss of one standard error in Q costs 1."""
        return 1 / (last.freedom + TINY)

    def merit_change(self, old: Slopes, new: Slopes, last: Step) -> Array:
        move = new.value - old.value
        steadying = self.penalty(last) * move * (new.value + old.value - 2 * self.value)
        return new.chi2 - old.chi2 - 2 * last.multiplier * move + steadying

    def multiplier(self, at: Slopes, leverage: Leverage) -> Array:
        """Move Q towards its value, by the present stride."""
        wanted = leverage.stride * (self.value - at.value) - leverage.drift
        return jnp.where(leverage.movable, wanted, 0.0) / (leverage.lever + ~leverage.movable)

    def assess(self, at: Slopes, step: Step, best: Solution, blocked: Array, tolerance: ArrayLike) -> Assessment:
        miss = self.value - at.value
        feasible = miss * miss <= _HELD_WITHIN * jnp.minimum(step.freedom, dot(at.slope, at.slope))
        chi2 = at.chi2 + 2 * step.multiplier * miss
        return Assessment(chi2, feasible & (chi2 < best.chi2 + _TIE), step.gain + self.penalty(step) * miss * miss)


Goal = Extreme | Held
