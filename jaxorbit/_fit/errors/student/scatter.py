"""Errors for positions that have none: a scatter for each group, from the residuals of a known orbit."""

import math
from typing import NamedTuple

import numpy as np

from jaxorbit._fit.errors.labels import eras
from jaxorbit._fit.errors.student.candidates import Candidates, Lanes, misfits, signs_towards
from jaxorbit._numerics.lanes import TINY

_ROUNDS, _STEPS_A_ROUND, _TOLERANCE = 12, 30, 1e-6
_ERA_ROUNDS = (2, 4)  # in which a group may split: so into four eras at most, with time to settle after
_LEAST_FREEDOM = 0.1  # of a position that the orbit passes through, where its residual is divided by that
_FALSE_ALARMS, _LEAST_CUT = 0.01, 14.0  # outliers in a file that has none; and the χ² of one in a thousand
_OWN_PEERS = 5  # a smaller group is judged against all the positions without errors
_HALF_TRUSTED = 2.0  # degrees of freedom at which a group's own scatter and that of the rest count alike
_LEAST_SHARE = 1e-4  # of the variance of all groups
_NUDGE = 1e-7  # of the node, for finite differences
_RESOLVED = 1e-5  # of a direction: on a very short arc, the rounding of those differences reaches about this
_SMALL, _MOST_DOF, _MOST_EXPONENT = 1e-9, 1e6, 50.0  # guards against division by 0, and overflow


class Scatter(NamedTuple):
    variance: np.ndarray  # (N,) the factor on each nominal covariance, outliers' inflation included
    sign: np.ndarray  # (N,)
    outlier: np.ndarray  # (N,) bool
    sigma: dict[str, float]  # arcsec, by group
    dof: float  # of the estimate, as it bears on the orbit
    node: np.ndarray


def _leverage(lanes: Lanes, variance: np.ndarray, node: np.ndarray, psi: np.ndarray) -> np.ndarray:
    """(N,) how many of the elements each position accounts for. Every lane of `node` is the same."""
    size, n = len(node), len(variance)
    basis = lanes.basis(node + _NUDGE * np.eye(size, node.shape[1], k=1))[..., : size + 1]
    model = np.einsum("nkl,kp->npl", basis, psi)
    linear = (basis[:, None, :, None, 0] * np.eye(2)[:, None]).reshape(n, 2, -1)
    design = np.concatenate([linear, model[..., 1:] - model[..., :1]], 2)
    design = (np.linalg.cholesky(lanes.data.with_variance(variance).weight).swapaxes(1, 2) @ design).reshape(2 * n, -1)
    directions, strength, _ = np.linalg.svd(design / (np.linalg.norm(design, axis=0) + TINY), full_matrices=False)
    resolved = strength > _RESOLVED
    # The elements that rounding hides are still fitted, and are shared out as the others are.
    return (directions[:, resolved] ** 2).reshape(n, -1).sum(1) / resolved.mean()


def _outliers(groups: dict[str, np.ndarray], misfit: np.ndarray, freedom: np.ndarray, floor: float) -> np.ndarray:
    unknown = np.any(list(groups.values()), 0)
    cut = max(2 * math.log(unknown.sum() / _FALSE_ALARMS), _LEAST_CUT)
    outlier = np.zeros(len(misfit), bool)
    for rows in groups.values():
        peers = rows if rows.sum() >= _OWN_PEERS else unknown
        # The scale of the others, once those far above the median are set aside, with a Student-t margin.
        usual = peers & (misfit <= 2 * cut * np.median(misfit[peers]))
        dof = np.maximum(freedom[usual].sum() - usual * freedom, _SMALL)
        limit = (misfit[usual].sum() - usual * misfit) * np.expm1(np.minimum(cut / dof, _MOST_EXPONENT))
        outlier |= rows & (misfit > limit + floor) & (dof > 2)
    return outlier


def _variances(
    groups: dict[str, np.ndarray], misfit: np.ndarray, freedom: np.ndarray, kept: np.ndarray, floor: float
) -> dict[str, tuple[float, float]]:
    """Each group's variance, from its positions that are `kept`, and the degrees of freedom behind it."""
    spare = freedom[kept].sum()
    pooled = max(misfit[kept].sum() / max(spare, _SMALL), floor)
    found = {}
    for name, rows in groups.items():
        dof = freedom[rows & kept].sum()
        own = max(misfit[rows & kept].sum() / max(dof, _SMALL), _LEAST_SHARE * pooled)
        # A group that the orbit could pass through exactly takes most of its scatter from the others.
        trust = dof**2 / (dof**2 + _HALF_TRUSTED**2)
        found[name] = own**trust * pooled ** (1 - trust), max(dof, min(spare, _HALF_TRUSTED), _SMALL)
    return found


def estimate(lanes: Lanes, label: np.ndarray, found: Candidates, flips: bool) -> Scatter:
    """From the best of the robust candidates to fixed errors.

    The nominal covariance is the stated one, or the identity where `label` is not empty.
    """
    data, unknown, every = lanes.data, label != "", np.ones(found.node.shape[1])
    node, sign = found.node[:, :1] * every, found.sign[:, :1]
    variance = np.where(unknown, 1 / found.weight[:, 0], 1.0)
    floor = (_SMALL * np.abs(data.position).max()) ** 2
    for k in range(_ROUNDS):
        node, psi, model = lanes.refined(node, sign, 1 / variance[:, None], _STEPS_A_ROUND, _TOLERANCE)
        if flips:
            sign = signs_towards(data, model[..., :1])
        misfit, leverage = misfits(data, sign, model[..., :1])[:, 0], _leverage(lanes, variance, node, psi[..., 0])
        freedom = np.maximum(2 - leverage, 0)
        if k in _ERA_ROUNDS:
            label = eras(label, data.epoch, misfit / np.maximum(freedom, _LEAST_FREEDOM))

        groups = {name: label == name for name in sorted(set(label) - {""})}
        outlier = _outliers(groups, misfit, freedom, floor)
        by_group = _variances(groups, misfit, freedom, unknown & ~outlier, floor)
        variance = np.array([by_group[name][0] if name else 1.0 for name in label])
        # An outlier's error grows until its residual is ordinary.
        variance = np.where(outlier, np.maximum(misfit / 2, variance), variance)
    # Welch and Satterthwaite's rule, with each group counted by its share of the elements.
    uncertainty = sum((leverage[groups[name]].sum() / leverage.sum()) ** 2 / dof for name, (_, dof) in by_group.items())
    sigma = {name: math.sqrt(own) for name, (own, _) in by_group.items()}
    return Scatter(variance, sign[:, 0], outlier, sigma, min(1 / (uncertainty + _SMALL), _MOST_DOF), node[:, 0])
