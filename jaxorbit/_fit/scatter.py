"""Errors for positions that have none: a scatter for each group, from the residuals of a known orbit."""

import math
from typing import NamedTuple

import numpy as np

from jaxorbit._fit.robust import basis_at, signs_towards
from jaxorbit._fit.tasks import Data, quadratic, to_host
from jaxorbit._search.survey import refine_stage

SMALLEST_GROUP = 3
_ERA_EVIDENCE = 25.0  # the gain in 2 ln likelihood that splits a group in time
_ERA_ROWS = 8


class Scatter(NamedTuple):
    variance: np.ndarray  # (N,) the factor on each nominal covariance, outliers' inflation included
    sign: np.ndarray  # (N,)
    outlier: np.ndarray  # (N,) bool
    sigma: dict[str, float]  # arcsec, by group
    dof: float  # of the estimate, as it bears on the orbit
    z: np.ndarray  # (3,)


def labels(group: np.ndarray, unknown: np.ndarray) -> np.ndarray:
    """A label for each position without an error, with small groups pooled, and '' for the rest."""
    names = np.array([str(name) or "unlabelled" for name in group], object)
    kinds, counts = np.unique(names[unknown], return_counts=True)
    small = kinds[counts < SMALLEST_GROUP]
    if len(small) > 1:
        names[np.isin(names, small)] = "other"
    return np.where(unknown, names, "")


def _eras(label: np.ndarray, epoch: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Split a group in two where its scatter plainly changes: old measures are often far noisier."""
    label = label.copy()
    for name in set(label) - {""}:
        rows = np.flatnonzero(label == name)
        rows = rows[np.argsort(epoch[rows], kind="stable")]
        n = len(rows)
        if n < 2 * _ERA_ROWS:
            continue
        # Ranks keep an outlier from deciding: their normal scores are compared before and after each cut.
        score = (np.argsort(np.argsort(misfit[rows])) - (n - 1) / 2) / math.sqrt((n * n - 1) / 12)
        k = np.arange(_ERA_ROWS, n - _ERA_ROWS + 1)
        evidence = np.cumsum(score)[k - 1] ** 2 * n / (k * (n - k))
        if evidence.max() > min(_ERA_EVIDENCE, max(12, 0.3 * n)):
            cut = k[evidence.argmax()]
            for part in (rows[:cut], rows[cut:]):
                label[part] = f"{name.split(' [')[0]} [{epoch[part[0]]:.1f} to {epoch[part[-1]]:.1f}]"
    return label


def _leverage(data: Data, period: tuple[float, float], z: np.ndarray, psi: np.ndarray, lanes: int) -> np.ndarray:
    """(N,) how many of the seven elements each position accounts for, and with it, nothing else."""
    offsets = np.zeros((3, lanes))
    offsets[:, 1:4] = 1e-7 * np.eye(3)
    basis = basis_at(data, period, z[:, None] + offsets)[..., :4]
    model = np.einsum("nkl,kp->npl", basis, psi.reshape(2, 2))
    linear = (basis[:, None, :, None, 0] * np.eye(2)[:, None]).reshape(-1, 2, 4)
    design = np.concatenate([linear, model[..., 1:] - model[..., :1]], 2)
    design = (np.linalg.cholesky(data.weight).swapaxes(1, 2) @ design).reshape(-1, 7)
    q = np.linalg.qr(design / (np.linalg.norm(design, axis=0) + 1e-300))[0]
    return (q * q).reshape(-1, 14).sum(1)


def estimate(
    data: Data,
    label: np.ndarray,
    period: tuple[float, float],
    z: np.ndarray,
    sign: np.ndarray,
    weight: np.ndarray,
    flips: bool,
) -> Scatter:
    """From a robust solution (nodes (3, lanes) with the best first, its signs and weights) to fixed errors.

    `data.weight` is the stated inverse covariance, or the identity where `label` is not empty.
    """
    n, lanes = len(label), z.shape[1]
    unknown = label != ""
    cut = max(2 * math.log(100 * unknown.sum()), 14.0)  # one false outlier in a hundred files
    node, variance = z[:, 0], np.where(unknown, 1 / weight, 1.0)
    floor = (1e-9 * np.abs(data.position).max()) ** 2
    for k in range(12):
        now = data._replace(position=data.position * sign[:, None], weight=data.weight / variance[:, None, None])
        found = to_host(refine_stage(now.task(period), np.repeat(node[:, None], lanes, 1), 30, 0.0, 1e-6, np.inf))
        node, psi = found.z[:, 0], found.fit.psi[:, 0]
        model = np.einsum("nk,kp->np", basis_at(data, period, found.z)[..., 0], psi.reshape(2, 2))
        if flips:
            sign = signs_towards(data, model[..., None])[:, 0]
        misfit = quadratic(data.weight, data.position * sign[:, None] - model)
        leverage = _leverage(now, period, node, psi, lanes)
        freedom = np.maximum(2 - leverage, 0)
        if k in (2, 4):
            label = _eras(label, data.epoch, misfit / np.maximum(freedom, 0.1))

        groups = {name: label == name for name in sorted(set(label) - {""})}
        outlier = np.zeros(n, bool)
        for rows in groups.values():
            peers = rows if rows.sum() >= 5 else unknown
            # The scale of the others, once those far above the median are set aside, with a Student-t margin.
            usual = peers & (misfit <= 2 * cut * np.median(misfit[peers]))
            dof = np.maximum(freedom[usual].sum() - usual * freedom, 1e-9)
            scale = (misfit[usual].sum() - usual * misfit) / dof
            limit = scale * dof * np.expm1(np.minimum(cut / dof, 50))
            outlier |= rows & (misfit > limit + floor) & (dof > 2)
        kept = unknown & ~outlier
        spare = freedom[kept].sum()
        pooled = max(misfit[kept].sum() / max(spare, 1e-9), floor)
        variance, sigma, uncertainty = np.ones(n), {}, 0.0
        for name, rows in groups.items():
            dof = freedom[rows & kept].sum()
            own = max(misfit[rows & kept].sum() / max(dof, 1e-9), 1e-4 * pooled)
            # A group that the orbit could pass through exactly takes most of its scatter from the others.
            trust = dof**2 / (dof**2 + 4)
            variance[rows] = own**trust * pooled ** (1 - trust)
            sigma[name] = math.sqrt(variance[rows][0])
            uncertainty += (leverage[rows].sum() / 7) ** 2 / max(dof, min(spare, 2), 1e-9)
        # An outlier's error grows until its residual is ordinary.
        variance = np.where(outlier, np.maximum(misfit / 2, variance), variance)
    # Welch and Satterthwaite's rule, with each group counted by its share of the elements.
    return Scatter(variance, sign, outlier, sigma, min(1 / (uncertainty + 1e-9), 1e6), node)
