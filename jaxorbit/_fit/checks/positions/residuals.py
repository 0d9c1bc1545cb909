"""What the residuals of positions show by themselves: flips, strays, and errors that have grown to cover a misfit."""

import math

import numpy as np

from jaxorbit._data.measurements import group_names, quadratic
from jaxorbit._fit.checks.case import POOR_P
from jaxorbit._fit.result import FitRecord

_LOST = 0.3  # of the spread of the positions: a median residual above this, in every group, is no orbit at all
_A_JUDGE = 8  # positions: a group of so many can vouch for the orbit
_TURNED, _FAR_OFF = 0.3, 25.0  # a residual that a flip would cut to this share; and its χ² for a stated error


def turned_rows(fit: FitRecord) -> int:
    """How many positions lie far from the orbit, and close to it if they are turned by 180°."""
    data, model = fit.measurements, fit.measurements.position - fit.residuals
    turned = np.hypot(*(data.position + model).T) < _TURNED * np.hypot(*fit.residuals.T)
    weight = np.nan_to_num(data.weight)
    return int((turned & (fit.downweighted | (fit.stated & (quadratic(weight, fit.residuals) > _FAR_OFF)))).sum())


def strays(fit: FitRecord) -> np.ndarray:
    """The rows that stand out even with their group's jitter, which they must then have inflated."""
    return np.flatnonzero(fit.point_chi2 > 2 * math.log(fit.n_obs / POOR_P))


def is_all_scatter(fit: FitRecord) -> bool:
    """Whether the residuals are a good part of the motion itself."""
    position, groups = fit.adopted.position, group_names(fit.measurements.group)
    motion = np.median(np.hypot(*(position - np.median(position, 0)).T))
    judges = [rows for name in set(groups) if (rows := groups == name).sum() >= _A_JUDGE]
    sizes = np.hypot(*fit.residuals.T)
    beyond_stated = sizes**2 - np.nan_to_num(np.trace(fit.measurements.cov, axis1=1, axis2=2))
    return all(np.median(beyond_stated[rows]) > (_LOST * motion) ** 2 for rows in [*judges, slice(None)])
