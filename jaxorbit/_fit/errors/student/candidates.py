"""The global search for data with unknown errors, wild measures or 180° flips.

Every candidate orbit carries its own signs, its own scatter for each group of positions, and Student-t
weights. They are updated in turn with the orbit, and the candidates are ranked by their likelihood.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from jax import Array

from jaxorbit._data.measurements import Measurements, quadratic
from jaxorbit._data.observations import Observations
from jaxorbit._engine.search.refine import refine
from jaxorbit._fit.system.visual import VisualSystem, with_hints
from jaxorbit._numerics.lanes import TINY, take, to_host
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.elements import Elements
from jaxorbit._orbits.keplerian import Period, shape, turned_basis
from jaxorbit._orbits.visual.squares import square_root_model

MEDIAN_MISFIT = 2 * np.log(2)  # of χ² with 2 degrees of freedom

_NU = 4.0  # Student-t degrees of freedom
_ROUNDS, _STEPS_A_ROUND = 8, 4
_TOLERANCE = 1e-4  # in χ²: the weights change more than that in a round
_KEPT = 8  # candidates carried from one search into the next
_FITTED_EXACTLY = 3  # positions: an orbit can pass through this many, so they say nothing of their scatter
_LEAST_VARIANCE, _LEAST_SHARE = 1e-16, 1e-4  # arcsec²; and of the variance of all groups
_WILD = 2.5  # times the typical ρ, beyond which a position is probably a mistake
_FIRST_ERROR = 0.1  # of the typical separation


class Candidates(NamedTuple):
    """Orbits in lanes, the most likely first."""

    node: np.ndarray  # (node, lanes)
    sign: np.ndarray  # (N, lanes)
    model: np.ndarray  # (N, 2, lanes)
    variance: np.ndarray  # (N, lanes): the factor on each position's nominal covariance
    weight: np.ndarray  # (N, lanes): the Student-t weight over that factor
    cost: np.ndarray  # (lanes,) −2 ln likelihood


class Groups(NamedTuple):
    """The positions that share a scatter."""

    label: np.ndarray  # (N,) int
    stated: np.ndarray  # (N,) bool: the nominal error is a stated one, and the true one is no smaller


@stage(kind="glue")
def _basis(epoch: Array, node: Array) -> Array:
    return turned_basis(epoch, shape(node))[0]


def signs_towards(data: Measurements, model: np.ndarray) -> np.ndarray:
    """(N, lanes): the sign that brings each position nearer to the model."""
    pull = np.einsum("npq,nq->np", data.weight, data.position)
    return np.where(np.einsum("np,npl->nl", pull, model) < 0, -1.0, 1.0)


def misfits(data: Measurements, sign: np.ndarray, model: np.ndarray) -> np.ndarray:
    """(N, lanes): each position's χ² in each lane."""
    return quadratic(data.weight, data.position[..., None] * sign[:, None] - model)


def wildness(data: Measurements) -> tuple[float, np.ndarray]:
    """The typical separation, and a factor on the variance (N,) that tames any position far beyond it."""
    typical = np.median(data.separation) + TINY**0.5
    return typical, np.maximum(data.separation / (_WILD * typical), 1) ** 4


def _variances(misfit: np.ndarray, groups: Groups) -> np.ndarray:
    """Each group's variance from its median misfit, drawn towards that of all when the group is small."""
    numbers = 2 * len(misfit)
    gain = numbers / max(numbers - len(Elements._fields), 1) / MEDIAN_MISFIT  # the elements take up their share
    variance = np.empty_like(misfit)
    for g in np.unique(groups.label):
        rows = groups.label == g
        alike = groups.stated == groups.stated[rows][0]
        own, pooled = (gain * np.median(misfit[chosen], 0) for chosen in (rows, alike))
        spare = max(rows.sum() - _FITTED_EXACTLY, 0)
        trust = spare / (spare + 1)
        variance[rows] = np.maximum(own, _LEAST_SHARE * pooled) ** trust * pooled ** (1 - trust)
    return np.maximum(variance, np.maximum(groups.stated, _LEAST_VARIANCE)[:, None])


@dataclass(frozen=True)
class Lanes:
    """Many orbits of the same positions and period range, each with signs and weights of its own."""

    system: VisualSystem
    data: Measurements
    period: Period

    def basis(self, node: np.ndarray) -> np.ndarray:
        """(N, 2, lanes)."""
        epoch = np.pad(self.data.epoch - self.data.middle, (0, self.system.size - len(self.data)))
        return np.asarray(_basis(epoch[:, None], node))[: len(self.data)]

    def refined(
        self, node: np.ndarray, sign: np.ndarray, weight: np.ndarray, iterations: int, tolerance: float = _TOLERANCE
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The nodes after some steps, their ψ as (function, axis, lanes), and their models (N, 2, lanes)."""
        problem, sign, weight = self.system.problem(self.data, self.period), *map(self.system.padded, (sign, weight))
        epoch, *values = to_host(problem.data)
        problem = problem._replace(
            data=Observations(epoch, *(x * sign for x in values[:2]), *(x * weight for x in values[2:]))
        )
        found = to_host(refine(problem, node, iterations, tolerance=tolerance))
        psi = found.psi.reshape(2, 2, -1)
        return found.node, psi, np.nan_to_num(np.einsum("nkl,kpl->npl", self.basis(found.node), psi))

    def polish(self, groups: Groups, node: np.ndarray, weight: np.ndarray, flips: bool) -> Candidates:
        """Iterate from these nodes and the weights (N,)."""
        data, sign = self.data, np.ones((len(self.data), node.shape[1]))
        if flips:
            inverse_variance = weight * np.trace(data.weight, axis1=1, axis2=2)
            sign = signs_towards(data, square_root_model(data.position, self.basis(node), inverse_variance))
        weight = weight[:, None] * np.ones_like(sign)
        for k in range(_ROUNDS):
            node, _, model = self.refined(node, sign, weight, _STEPS_A_ROUND if k else 0)
            if flips:
                sign = signs_towards(data, model)
            misfit = misfits(data, sign, model)
            variance = _variances(misfit, groups)
            weight = (_NU + 2) / (_NU * variance + misfit)
        cost = (2 * np.log(variance) + (_NU + 2) * np.log1p(misfit / (_NU * variance))).sum(0)
        return take(Candidates(node, sign, model, variance, weight, cost), np.argsort(cost))

    def search(self, groups: Groups, flips: bool) -> Candidates:
        """Search with even weights, and again with the weights that the first search's best orbit implies."""
        typical, wild = wildness(self.data)
        weight = 2 / np.trace(self.data.weight, axis1=1, axis2=2) / (_FIRST_ERROR * typical) ** 2 / wild
        first = self.polish(groups, self._starts(weight, flips), weight, flips)
        # Only the groups' scatters carry over. One orbit's outliers may be another's best points.
        weight = 1 / first.variance[:, 0] / wild
        second = self.polish(groups, with_hints(self._starts(weight, flips), first.node[:, :_KEPT]), weight, flips)
        return second if second.cost[0] < first.cost[0] + 1 else first

    def _starts(self, weight: np.ndarray, flips: bool) -> np.ndarray:
        return self.system.starts(self.data.with_variance(1 / weight), self.period, flips)
