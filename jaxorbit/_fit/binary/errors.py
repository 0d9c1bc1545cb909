"""The errors of a fit with velocities: jitter, errors that are missing, and outliers.

A position is two rows along the axes of its error ellipse. A round jitter leaves those independent, so positions and
velocities are all measures of one dimension, and one estimate serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, group_names
from jaxorbit._fit.binary.searching import Searched, search
from jaxorbit._fit.binary.setup import Setup, velocities_of
from jaxorbit._fit.errors import variances
from jaxorbit._fit.errors.labels import Labels
from jaxorbit._fit.errors.variances import Classes, Linear
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.searcher import Period
from jaxorbit._numerics.lanes import to_host
from jaxorbit._search.design import design_near

_FIRST_GUESS = 0.05  # of the motion: the error of a measure that has none, where no other has one either
_LEAST_ERROR = 1e-7  # of the motion: keeps the error of noiseless data above 0
_SEARCHES, _BETTER = 3, 0.1  # at most; and the fall in χ² that shows that a search has found another minimum
_RESCALINGS = 3


class Estimated(NamedTuple):
    """Each pair holds what is of the positions, in arcsec, and what is of the velocities, in km/s."""

    outliers: tuple[np.ndarray, np.ndarray]
    scatter: tuple[dict[str, float], dict[str, float]]
    jitter: tuple[dict[str, float], dict[str, float]]
    dof: float | None


@dataclass(frozen=True)
class Table:
    """The rows of one system: each position along its first axis, then along its second, then the velocities."""

    setup: Setup

    @cached_property
    def labels(self) -> tuple[Labels, Labels]:
        """The two stars of a group are measured unequally well, so each is a class of its own."""
        data, own, trusted = (
            self.setup.measured,
            velocities_of(self.setup.measured),
            not self.setup.settings.estimate_errors,
        )
        names = group_names(own.group)
        names[np.isin(names, group_names(data.group))] += " velocities"
        names[(own.star == 2) & self.setup.model.is_double] += ", star 2"
        of_positions = Labels.of(np.tile(data.group, 2), np.tile(data.has_error & trusted, 2))
        return of_positions, Labels.of(names, np.isfinite(own.error) & trusted)

    @property
    def is_stated(self) -> np.ndarray:
        return np.concatenate([each.stated for each in self.labels])

    @cached_property
    def _ellipses(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances (N, 2) along each position's axes, and those axes as columns (N, 2, 2)."""
        data = self.setup.measured
        variance, axes = np.linalg.eigh(np.where(data.has_error[:, None, None], data.cov, np.eye(2)))
        return variance, axes

    @cached_property
    def stated(self) -> np.ndarray:
        """The variance of each row, or 0."""
        each = np.concatenate([*self._ellipses[0].T, velocities_of(self.setup.measured).error ** 2])
        return np.where(self.is_stated, each, 0.0)

    @cached_property
    def motion(self) -> np.ndarray:
        """For each row, the size of the signal in its kind of data."""
        data, rv = self.setup.measured, velocities_of(self.setup.measured).rv
        sizes = (np.median(data.separation) if len(data) else 0.0, np.std(rv) or np.abs(rv).max() or 1.0)
        return np.repeat(sizes, (2 * len(data), len(rv)))

    def first_variances(self) -> np.ndarray:
        parts = zip(*(np.split(x, [2 * len(self.setup.measured)]) for x in (self.stated, self.motion)), strict=True)
        return np.concatenate(
            [
                np.where(x > 0, x, np.median(x[x > 0]) if x.any() else (_FIRST_GUESS * motion) ** 2)
                for x, motion in parts
            ]
        )

    def data(self, variance: np.ndarray) -> Measurements:
        data, axes = self.setup.measured, self._ellipses[1]
        on_sky, along = np.split(variance, [2 * len(data)])
        cov = axes * on_sky.reshape(2, -1).T[:, None] @ axes.swapaxes(1, 2)
        return replace(data, cov=cov, velocities=replace(velocities_of(data), error=np.sqrt(along)))

    def turned(self, rows: np.ndarray) -> np.ndarray:
        """From rows of north, east and velocity."""
        n = len(self.setup.measured)
        on_sky = np.einsum("nij,in...->jn...", self._ellipses[1], rows[: 2 * n].reshape(2, n, *rows.shape[1:]))
        return np.concatenate([*on_sky, rows[2 * n :]])

    @cached_property
    def classes(self) -> Classes:
        from scipy.linalg import block_diag

        settings = self.setup.settings
        member, peers, stated = zip(
            *(each.classes(settings.jitter, settings.robust) for each in self.labels), strict=True
        )
        return Classes(block_diag(*member) > 0, block_diag(*peers) > 0, np.concatenate(stated))

    def estimate(self, fit: Callable[[np.ndarray], Linear], first: np.ndarray) -> variances.Errors:
        """From the fit with the variances `first`."""
        member, is_velocity = self.classes.member, np.arange(len(first)) >= 2 * len(self.setup.measured)
        square, floor = (
            fit(first[:, None, None]).residual[:, 0] ** 2,
            (_LEAST_ERROR * (member * self.motion).max(1)) ** 2,
        )
        suspect = ~self.is_stated | (self.setup.settings.robust & is_velocity)
        start = member @ square / member.sum(1) + floor
        return variances.estimate(fit, self.stated[:, None, None], self.classes, suspect, start, 0 * first + 1, floor)

    def report(self, errors: variances.Errors) -> Estimated:
        n, jitter = len(self.setup.measured), self.setup.settings.jitter
        parts = list(zip(self.labels, np.split(errors.jitter2, [len(self.labels[0].keys(jitter))]), strict=True))
        (on_sky, along), outlier = (labels.scatter(jitter, x) for labels, x in parts), errors.outlier
        first, second = (labels.jitter(x) if jitter else {} for labels, x in parts)
        return Estimated(
            (outlier[:n] | outlier[n : 2 * n], outlier[2 * n :]), (on_sky, along), (first, second), errors.dof
        )


@dataclass
class Refit:
    """Fits the data again as their errors change, each time from where it last was."""

    table: Table
    period: Period
    node: np.ndarray
    chi2: float = np.inf

    def __call__(self, cov: np.ndarray) -> Linear:
        setup, table = self.table.setup, self.table
        data, real = table.data(cov[:, 0, 0]), setup.real_rows
        unit = setup.problem(table.data(np.ones(len(cov))), self.period).data
        found = to_host(design_near(setup.problem(data, self.period), unit, self.node))
        fixed = np.pad(setup.fixed(data), ((2 * len(data), 0), (0, 0)))
        residual = (
            np.concatenate([data.north, data.east, velocities_of(data).rv]) - found.model[real] - fixed @ found.fixed
        )
        self.node, self.chi2 = found.node, float(found.chi2)
        slopes, further = (
            np.concatenate([found.slopes[real], fixed], 1),
            np.pad(found.further, ((0, 0), (0, fixed.shape[1]))),
        )
        return Linear(table.turned(residual)[:, None], table.turned(slopes)[:, None], further)


def settled(table: Table, period: Period) -> tuple[np.ndarray, Searched, Estimated | None]:
    """The variances to fit with, and the search with them."""
    setup, variance = table.setup, table.first_variances()
    found = search(setup, table.data(variance), period)
    if not any(each.keys(setup.settings.jitter) for each in table.labels):
        return variance, found, None
    for _ in range(_SEARCHES):
        refit = Refit(table, period, found.survey.best_node())
        errors = table.estimate(refit, variance)
        variance = errors.cov[:, 0, 0] * errors.allowance
        refit(variance[:, None, None])
        found = search(setup, table.data(variance), period, refit.node)
        if least_chi2(found.survey) > refit.chi2 - _BETTER:
            break
    return variance, found, table.report(errors)


def scale_of(table: Table, variance: np.ndarray, found: Searched, period: Period) -> tuple[float, float]:
    """The factor that fits all the errors to the scatter, and its degrees of freedom.

    Outside measurements keep their errors, so the share of the fit that falls to the data changes with it.
    """
    if not found.problem.known:
        return (least_chi2(found.survey) / table.setup.dof) ** 0.5, table.setup.dof
    refit, factor = Refit(table, period, found.survey.best_node()), 1.0
    for _ in range(_RESCALINGS):
        weight = 1 / (factor * variance)[:, None, None]
        linear = refit(1 / weight)
        dof = len(variance) - float((weight * variances.scaled_slopes(linear, weight) ** 2).sum())
        factor = max(factor * float((weight[..., 0] * linear.residual**2).sum()) / dof, _LEAST_ERROR**2)
    return factor**0.5, dof


def without_an_orbit(table: Table, variance: np.ndarray) -> np.ndarray:
    """The variances that would have been estimated if the stars were at rest. A false orbit has not shaped these."""
    data = table.setup.measured
    fixed = np.pad(table.setup.fixed(data), ((2 * len(data), 0), (0, 0)))
    values = table.turned(np.concatenate([data.north, data.east, velocities_of(data).rv]))

    def fit(cov: np.ndarray) -> Linear:
        root = cov[:, 0, 0] ** -0.5
        residual = values - fixed @ np.linalg.lstsq(fixed * root[:, None], values * root)[0]
        return Linear(residual[:, None], fixed[:, None], np.zeros((0, fixed.shape[1])))

    return table.estimate(fit, variance).cov[:, 0, 0] if fixed.size else variance
