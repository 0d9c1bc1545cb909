"""The global search for data with unknown errors, wild measures or 180° flips.

Every candidate orbit carries its own signs, its own scatter for each group of positions, and Student-t
weights. They are updated in turn with the orbit, and the candidates are ranked by their likelihood.
"""

from typing import NamedTuple

import numpy as np
from jax import Array

from jaxorbit._fit.tasks import Data, quadratic, to_host, with_known
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.nodes import Problem, shape, turned_basis
from jaxorbit._search.survey import refine_stage

_NU = 4.0  # Student-t degrees of freedom
_ROUNDS = 8
_KEPT = 8  # candidates carried from one search into the next


class Candidates(NamedTuple):
    """Orbits in lanes, the most likely first."""

    z: np.ndarray  # (3, lanes)
    sign: np.ndarray  # (N, lanes)
    model: np.ndarray  # (N, 2, lanes)
    variance: np.ndarray  # (N, lanes): the factor on each position's nominal covariance
    weight: np.ndarray  # (N, lanes): the Student-t weight over that factor
    cost: np.ndarray  # (lanes,) −2 ln likelihood


@stage(kind="glue")
def _basis(task: Problem, z: Array) -> Array:
    return turned_basis(task.obs.epoch, shape(z))[0]


def basis_at(data: Data, period: tuple[float, float], z: np.ndarray) -> np.ndarray:
    """(N, 2, lanes)."""
    bare = data._replace(position=np.zeros((len(data.epoch), 2)), weight=np.zeros((len(data.epoch), 2, 2)))
    return np.asarray(_basis(bare.task(period), z))[: len(data.epoch)]


def signs_towards(data: Data, model: np.ndarray) -> np.ndarray:
    """(N, lanes): the sign that brings each position nearer to the model."""
    pull = np.einsum("npq,nq->np", data.weight, data.position)
    return np.where(np.einsum("np,npl->nl", pull, model) < 0, -1.0, 1.0)


def step(
    data: Data,
    period: tuple[float, float],
    z: np.ndarray,
    sign: np.ndarray,
    weight: np.ndarray,
    iterations: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Refine each lane on its own signs and weights. Returns the nodes and their models."""
    own = data._replace(
        position=data.position[..., None] * sign[:, None],
        weight=data.weight[..., None] * weight[:, None, None],
    )
    found = to_host(refine_stage(own.task(period), z, iterations, 0.0, 1e-4, np.inf))
    model = np.einsum("nkl,kpl->npl", basis_at(data, period, found.z), found.fit.psi.reshape(2, 2, -1))
    return found.z, np.nan_to_num(model)


def _square_root_model(data: Data, basis: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """A first model with no signs known: fit the complex squares of the positions, and take the root."""
    position = data.position @ [1, 1j]
    rho2 = np.abs(position) ** 2
    typical = np.median(rho2) + 1e-300
    weight = weight * np.trace(data.weight, axis1=1, axis2=2) / (rho2 + typical) / np.maximum(rho2 / (3 * typical), 1)
    norm = np.sqrt(np.einsum("n,nkl->kl", weight, basis**2)) + 1e-300
    X, Y = (basis / norm).swapaxes(0, 1)
    design = np.stack([X * X, 2 * X * Y, Y * Y])
    normal = np.einsum("inl,jnl->lij", design * weight[:, None], design)
    normal += 1e-12 * np.trace(normal, axis1=1, axis2=2)[:, None, None] * np.eye(3)
    right = np.einsum("inl,n->li", design, weight * position**2)
    xx, xy, yy = np.linalg.solve(normal, right[..., None])[..., 0].T
    first = np.abs(xx) > np.abs(yy)
    root = np.sqrt(np.where(first, xx, yy)) + 1e-300
    model = np.where(first, root * X + xy / root * Y, xy / root * X + root * Y)
    return np.stack([model.real, model.imag], 1)


def _variances(misfit: np.ndarray, group: np.ndarray, least: np.ndarray) -> np.ndarray:
    """Each group's variance from its median misfit, drawn towards that of all when the group is small."""
    n = len(group)
    # Seven elements take up their share of the residuals; the median of χ² with 2 degrees of freedom is 2 ln 2.
    gain = 2 * n / max(2 * n - 7, 1) / (2 * np.log(2))
    variance = np.empty_like(misfit)
    for g in np.unique(group):
        rows = group == g
        alike = (least > 0) == (least[rows][0] > 0)
        own, pooled = (gain * np.median(misfit[chosen], 0) for chosen in (rows, alike))
        trust = max(rows.sum() - 3, 0) / (rows.sum() - 2) if rows.sum() > 3 else 0.0
        variance[rows] = np.maximum(own, 1e-4 * pooled) ** trust * pooled ** (1 - trust)
    return np.maximum(variance, np.maximum(least, 1e-16)[:, None])


def polish(
    data: Data,
    group: np.ndarray,
    least: np.ndarray,
    period: tuple[float, float],
    z: np.ndarray,
    weight: np.ndarray,
    flips: bool,
) -> Candidates:
    """Iterate from the nodes z and the weights (N,). `least` is 1 where an error is stated, and otherwise 0."""
    sign = np.ones((len(data.epoch), z.shape[1]))
    if flips:
        sign = signs_towards(data, _square_root_model(data, basis_at(data, period, z), weight))
    weight = weight[:, None] * np.ones_like(sign)
    for k in range(_ROUNDS):
        z, model = step(data, period, z, sign, weight, 4 if k else 0)
        if flips:
            sign = signs_towards(data, model)
        misfit = quadratic(data.weight, data.position[..., None] * sign[:, None] - model)
        variance = _variances(misfit, group, least)
        weight = (_NU + 2) / (_NU * variance + misfit)
    cost = (2 * np.log(variance) + (_NU + 2) * np.log1p(misfit / (_NU * variance))).sum(0)
    order = np.argsort(cost)
    return Candidates(*(x[..., order] for x in (z, sign, model, variance, weight, cost)))


def search(
    data: Data, group: np.ndarray, least: np.ndarray, period: tuple[float, float], tuning: Tuning, flips: bool
) -> Candidates:
    """Search with even weights, and again with the weights that the first search's best orbit implies."""
    size = np.hypot(*data.position.T)
    wild = np.maximum(size / (2.5 * np.median(size) + 1e-300), 1) ** 4
    weight = 2 / np.trace(data.weight, axis1=1, axis2=2) / (0.1 * np.median(size) + 1e-300) ** 2 / wild
    found: Candidates | None = None
    for _ in range(2):
        starts = np.array(data._replace(weight=data.weight * weight[:, None, None]).starts(period, tuning, flips))
        if found is not None:
            starts = with_known(starts, found.z[:, :_KEPT])
        new = polish(data, group, least, period, starts, weight, flips)
        found = new if found is None or new.cost[0] < found.cost[0] + 1 else found
        # Only the groups' scatters carry over. One orbit's outliers may be another's best points.
        weight = 1 / found.variance[:, 0] / wild
    assert found is not None
    return found
