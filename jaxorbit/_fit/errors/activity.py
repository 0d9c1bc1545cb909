"""The parameters of the star's correlated noise, from the restricted likelihood of a model that is made linear.

They are fitted together with the jitters, for which they trade. ln det C is no term of χ², so this is an outer loop.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxorbit._blocks.velocities.activity import covariance
from jaxorbit._data.estimates import Activity, Fitted
from jaxorbit._data.measurements import Measurements, velocities_of
from jaxorbit._fit.errors.table import Table
from jaxorbit._fit.errors.variances import Linear

_KERNEL = len(Activity._fields)
_ROTATION = Activity._fields.index("rotation")
_DAY = 1 / 365.25
# Rotations are sought from above the daily rhythm of the dates, to beyond the slowest dwarfs', in steps of this share.
_FASTEST, _SLOWEST, _STEP = 1.2 * _DAY, 200 * _DAY, 0.03
_LIFE, _SMOOTHNESS = 2.0, 0.6  # with which they are ranked: spots last a few rotations, and a turn has about two bumps
_CLIMBS = 3  # from the best of them
_SHARPEST, _SMOOTHEST = 0.1, 5.0  # beyond these the kernel is white noise, or has no period
_FAINTEST, _STRONGEST = 1e-3, 10.0  # an amplitude or a jitter, over the spread of the residuals
_UNSET = 1e-6  # the information given to a logarithm that the data say nothing of


class Kernel(NamedTuple):
    data: Measurements  # with the kernel, and with the jitters that go with it
    jitter2: np.ndarray  # (M,)
    cost: float  # −2 ln of the restricted likelihood


@dataclass(frozen=True)
class _Residuals:
    """Of the velocities. The parameters are the logarithms of the kernel's four, and then of each class's jitter."""

    lag: np.ndarray  # (N, N)
    values: np.ndarray  # (N,) with the star's noise still in them
    basis: np.ndarray  # (N, parameters) orthonormal: what the model can take up
    stated: np.ndarray  # (N,) variances
    member: np.ndarray  # (classes, N)
    weight: np.ndarray  # (N,) by which an outlier's variance is divided

    @cached_property
    def spread(self) -> float:
        return float(np.std(self.values - self.basis @ (self.basis.T @ self.values)))

    def _covariances(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        kernel = covariance(self.lag, *np.exp(x[:_KERNEL]))
        return kernel, kernel + np.diag((self.stated + np.exp(2 * x[_KERNEL:]) @ self.member) / self.weight)

    def cost(self, x: np.ndarray) -> float:
        from scipy.linalg import solve_triangular

        factor = np.linalg.cholesky(self._covariances(x)[1])
        whitened = solve_triangular(factor, np.column_stack([self.basis, self.values]), lower=True)
        *volume, misfit = np.abs(np.diag(np.linalg.qr(whitened, "r")))
        return float(misfit**2 + 2 * np.log(np.diag(factor)).sum() + 2 * np.log(volume).sum())

    def _projector_and_slopes(self, x: np.ndarray) -> tuple[np.ndarray, list[np.ndarray], np.ndarray]:
        """C⁻¹ with the model projected out, the slopes of C by the kernel, and those of its diagonal by the jitters."""
        (kernel, whole), (_, decay, rotation, smoothness) = self._covariances(x), np.exp(x[:_KERNEL])
        inverse, phase = np.linalg.inv(whole), np.pi * self.lag / rotation
        pulled = inverse @ self.basis
        of_log = (
            2,
            (self.lag / decay) ** 2,
            2 * phase * np.sin(2 * phase) / smoothness**2,
            4 * (np.sin(phase) / smoothness) ** 2,
        )
        of_jitters = 2 * np.exp(2 * x[_KERNEL:, None]) * self.member / self.weight
        return (
            inverse - pulled @ np.linalg.solve(self.basis.T @ pulled, pulled.T),
            [kernel * y for y in of_log],
            of_jitters,
        )

    def gradient(self, x: np.ndarray) -> np.ndarray:
        projector, of_kernel, of_jitters = self._projector_and_slopes(x)
        pull = projector @ self.values
        excess = projector - np.outer(pull, pull)
        return np.append([(excess * slope).sum() for slope in of_kernel], of_jitters @ np.diag(excess))

    def errors(self, x: np.ndarray, is_free: np.ndarray) -> np.ndarray:
        """Of the logarithms, from Fisher's information."""
        projector, of_kernel, of_jitters = self._projector_and_slopes(x)
        each = [projector @ slope for slope in of_kernel] + [projector * slope for slope in of_jitters]
        free = [product for product, flag in zip(each, is_free, strict=True) if flag]
        information = np.array([[0.5 * (a * b.T).sum() for a in free] for b in free])
        found = np.zeros(len(x))
        found[is_free] = np.sqrt(np.diag(np.linalg.inv(information + _UNSET * np.eye(len(free)))))
        return found


def _residuals(table: Table, data: Measurements, linear: Linear, amounts: np.ndarray, weight: np.ndarray) -> _Residuals:
    own = velocities_of(data)
    rows, noise = slice(-len(own), None), sum(column.is_noise for column in table.system.columns)
    slopes, kernel = np.split(linear.slopes[rows, 0], [-noise], 1)
    basis, strength, _ = np.linalg.svd(slopes / (np.linalg.norm(slopes, axis=0) + 1e-300), full_matrices=False)
    values, member = linear.residual[rows, 0] + kernel @ amounts[-noise:], table.classes.member[:, rows]
    stated = table.stated[rows, 0, 0]
    return _Residuals(
        own.epoch - own.epoch[:, None], values, basis[:, strength > 1e-8], stated, member[member.any(1)], weight[rows]
    )


def _starts(residuals: _Residuals, held: np.ndarray, baseline: float) -> list[np.ndarray]:
    """At the rotations that fit best with rough values of the rest. `held` is NaN for a parameter that is free."""
    rotations = np.exp(np.arange(np.log(_FASTEST), np.log(max(min(_SLOWEST, baseline), 2 * _FASTEST)), _STEP))
    rotations = rotations if np.isnan(held[_ROTATION]) else np.exp(held[[_ROTATION]])
    jitters = [0.3 * residuals.spread] * len(residuals.member)
    rough = np.log([[residuals.spread, _LIFE * P, P, _SMOOTHNESS, *jitters] for P in rotations])
    rough = np.where(np.isnan(held), rough, held)
    costs = np.pad([residuals.cost(x) for x in rough], 1, constant_values=np.inf)
    dips = np.flatnonzero((costs[1:-1] <= costs[:-2]) & (costs[1:-1] <= costs[2:]))
    return list(rough[dips[costs[dips + 1].argsort()[:_CLIMBS]]])


def fitted(
    table: Table, data: Measurements, linear: Linear, amounts: np.ndarray, weight: np.ndarray | float, afresh: bool
) -> Kernel:
    """From the kernel that `data` have, if any; and `afresh`, from every rotation too.

    `linear` is the fit with that kernel, and `amounts` are those of its fixed columns.
    """
    from scipy.optimize import minimize

    system, own = table.system, velocities_of(data)
    residuals = _residuals(table, data, linear, amounts, weight + np.zeros(len(table.stated)))
    classes, baseline, spread = len(residuals.member), float(np.ptp(own.epoch)), residuals.spread
    held = np.log(np.array([*(system.settings.activity or ()), *[None] * classes], float))
    size = _FAINTEST * spread, _STRONGEST * spread
    times = (_FASTEST / 2, 10 * max(baseline, _FASTEST)), (_FASTEST, max(baseline, 2 * _FASTEST))
    bounds = np.log([size, *times, (_SHARPEST, _SMOOTHEST), *[size] * classes])
    bounds = np.where(np.isnan(held[:, None]), bounds, held[:, None])

    starts = _starts(residuals, held, baseline) if afresh or own.activity is None else []
    if own.activity is not None:
        added = np.maximum(own.error**2 * residuals.weight - residuals.stated, (0.1 * spread) ** 2)
        jitters = np.sqrt(residuals.member @ added / residuals.member.sum(1))
        starts.append(np.log([*(each.best for each in own.activity), *jitters]))
    climbs = (minimize(residuals.cost, np.clip(x, *bounds.T), jac=residuals.gradient, bounds=bounds) for x in starts)
    best = min(climbs, key=lambda climb: climb.fun)

    values, errors = np.exp(best.x), residuals.errors(best.x, np.isnan(held))
    kernel = Activity._make(
        Fitted(float(x), float(x * error)) for x, error in zip(values[:_KERNEL], errors, strict=False)
    )
    jitter2 = values[_KERNEL:] ** 2 @ residuals.member
    adopted = replace(own, activity=kernel, error=np.sqrt((residuals.stated + jitter2) / residuals.weight))
    of_others = (linear.residual[: -len(own)] ** 2).sum(1)
    return Kernel(replace(data, velocities=adopted), np.append(of_others, jitter2), float(best.fun))


def at_rest(table: Table, data: Measurements) -> Measurements:
    """With the kernel that the velocities would have if there were no orbit."""
    system = table.system
    linear = Linear(system.values(data), system.fixed(data), np.zeros((0, len(system.columns))), system.real_axes)
    return fitted(table, data, linear, np.zeros(len(system.columns)), 1.0, afresh=True).data
