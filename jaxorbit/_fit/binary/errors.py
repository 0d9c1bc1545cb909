"""The errors of a fit with velocities or scans: jitter, errors that are missing, and outliers.

A position is two rows along the axes of its error ellipse. A round jitter leaves those independent, so positions,
transits and velocities are all measures of one dimension, and one estimate serves them.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, scans_of, velocities_of
from jaxorbit._fit.binary.searching import Searched, search
from jaxorbit._fit.binary.setup import Setup
from jaxorbit._fit.errors import variances
from jaxorbit._fit.errors.jitter_ends import group_jitters
from jaxorbit._fit.errors.labels import Labels
from jaxorbit._fit.errors.variances import LEAST_ERROR, Classes, Linear
from jaxorbit._fit.groups import SCANS, jitter_names
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.result import Jitter
from jaxorbit._fit.searcher import Period
from jaxorbit._models.swept import Rows
from jaxorbit._numerics.lanes import to_host
from jaxorbit._numerics.levels import level_key
from jaxorbit._search.design import design_near

_FIRST_GUESS = 0.05  # of the motion: the error of a measure that has none, where no other has one either
_SEARCHES = 3  # at most


class Part(NamedTuple):
    """What was estimated of one kind of data, in its own unit."""

    outliers: np.ndarray
    scatter: dict[str, float]
    jitter: dict[str, float]


class Estimated(NamedTuple):
    parts: tuple[Part, ...]  # of the positions, the scans and the velocities
    dof: float | None


@dataclass(frozen=True)
class Table:
    """The rows of one system: each position along its first axis, then along its second; transits; velocities."""

    setup: Setup

    @cached_property
    def labels(self) -> tuple[Labels, ...]:
        data, held = self.setup.measured, np.isfinite(self.setup.held_jitter)
        trusted, transits = not self.setup.settings.estimate_errors, self.setup.counts[1]
        return (
            Labels.of(np.tile(data.group, 2), np.tile(data.has_error & trusted, 2)),
            Labels.of(np.full(transits, SCANS), np.full(transits, trusted)),
            Labels.of(jitter_names(data), np.isfinite(self.setup.velocity_errors) & trusted, held),
        )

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
        errors = scans_of(self.setup.measured).error ** 2, self.setup.velocity_errors**2
        return np.where(self.is_stated, np.concatenate([*self._ellipses[0].T, *errors]), 0.0)

    @cached_property
    def motion(self) -> np.ndarray:
        """For each row, the size of the signal in its kind of data."""
        data, rv = self.setup.measured, velocities_of(self.setup.measured).rv
        sizes = (
            np.median(data.separation) if len(data) else 0.0,
            np.median(data.scans.error) / _FIRST_GUESS if data.scans else 0.0,  # most of an abscissa is no orbit
            (np.std(rv) or np.abs(rv).max() or 1.0) if len(rv) else 0.0,
        )
        return np.repeat(sizes, self.setup.counts)

    def first_variances(self) -> np.ndarray:
        def filled(stated: np.ndarray, motion: np.ndarray) -> np.ndarray:
            guess = np.median(stated[stated > 0]) if stated.any() else (_FIRST_GUESS * motion) ** 2
            return np.where(stated > 0, stated, guess)

        return np.concatenate(list(map(filled, self.setup.split(self.stated), self.setup.split(self.motion))))

    def data(self, variance: np.ndarray) -> Measurements:
        data, axes = self.setup.measured, self._ellipses[1]
        on_sky, of_scans, of_velocities = self.setup.split(variance)
        return replace(
            data,
            cov=axes * on_sky.reshape(2, -1).T[:, None] @ axes.swapaxes(1, 2),
            scans=data.scans and replace(data.scans, error=np.sqrt(of_scans)),
            velocities=data.velocities and replace(data.velocities, error=np.sqrt(of_velocities)),
        )

    @cached_property
    def unit_rows(self) -> Rows:
        """The model's data with errors of 1."""
        return self.setup.rows(self.data(np.ones(len(self.stated))))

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
        member, on_a_line = self.classes.member, np.arange(len(first)) >= self.setup.counts[0]
        square = fit(first[:, None, None]).residual[:, 0] ** 2
        floor = (LEAST_ERROR * (member * self.motion).max(1)) ** 2
        suspect = ~self.is_stated | (self.setup.settings.robust & on_a_line)
        start = member @ square / member.sum(1) + floor
        return variances.estimate(fit, self.stated[:, None, None], self.classes, suspect, start, 0 * first + 1, floor)

    def group_jitters(self, errors: variances.Errors | None) -> dict[str, Jitter]:
        """Those that were fitted, with their intervals, and those that are held."""
        settings, found = self.setup.settings, dict[str, Jitter]()
        for labels, start in zip(self.labels, np.cumsum((0, *self.setup.counts)), strict=False):
            found |= {} if errors is None else group_jitters(errors, labels, settings.jitter, start, settings.sigmas)
        held = zip(self.labels[-1].group, self.setup.held_jitter.tolist(), strict=True)
        return found | {
            name: Jitter(x, {level_key(s): (x, x) for s in settings.sigmas}, True) for name, x in held if x >= 0
        }

    def report(self, errors: variances.Errors | None) -> Estimated:
        """With None, the stated errors stand."""
        outliers = self.setup.split(np.zeros(len(self.stated), bool) if errors is None else errors.outlier)
        outliers[0] = np.logical_or(*outliers[0].reshape(2, -1))
        held = {name: x.best for name, x in self.group_jitters(None).items()}
        if errors is None:
            return Estimated(tuple(map(Part, outliers, ({}, {}, {}), ({}, {}, held))), None)
        jitter = self.setup.settings.jitter
        own = np.split(errors.jitter2, np.cumsum([len(each.keys(jitter)) for each in self.labels])[:-1])
        *others, of_velocities = (
            Part(flags, labels.scatter(jitter, x), labels.jitter(x) if jitter else {})
            for flags, labels, x in zip(outliers, self.labels, own, strict=True)
        )
        return Estimated((*others, of_velocities._replace(jitter=of_velocities.jitter | held)), errors.dof)


@dataclass
class Refit:
    """Fits the data again as their errors change, each time from where it last was."""

    table: Table
    period: Period
    node: np.ndarray
    chi2: float = np.inf

    def __call__(self, cov: np.ndarray) -> Linear:
        setup, table = self.table.setup, self.table
        problem, real = setup.problem(table.data(cov[:, 0, 0]), self.period), setup.real_rows
        found = to_host(design_near(problem, table.unit_rows, self.node))
        self.node, self.chi2 = found.node, float(found.chi2)
        residual = setup.values - found.model[real] - setup.fixed @ found.fixed
        slopes = np.concatenate([found.slopes[real], setup.fixed], 1)
        further = np.pad(found.further, ((0, 0), (0, setup.fixed.shape[1])))
        return Linear(table.turned(residual)[:, None], table.turned(slopes)[:, None], further)


def settled(table: Table, period: Period) -> tuple[np.ndarray, Searched, variances.Errors | None]:
    """The variances to fit with, the search with them, and the estimate if there was one."""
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
        if least_chi2(found.survey) > refit.chi2 - variances.BETTER:
            break
    return variance, found, errors


def scale_of(table: Table, variance: np.ndarray, found: Searched, period: Period) -> tuple[float, float]:
    """The factor that fits all the errors to the scatter, and its degrees of freedom."""
    if not found.problem.known:
        return (least_chi2(found.survey) / table.setup.dof) ** 0.5, table.setup.dof
    return variances.common_scale(Refit(table, period, found.survey.best_node()), variance[:, None, None])


def without_an_orbit(table: Table, variance: np.ndarray) -> np.ndarray:
    """The variances that would have been estimated if the stars were at rest. A false orbit has not shaped these."""
    fixed, values = table.setup.fixed, table.turned(table.setup.values)

    def fit(cov: np.ndarray) -> Linear:
        root = cov[:, 0, 0] ** -0.5
        residual = values - fixed @ np.linalg.lstsq(fixed * root[:, None], values * root)[0]
        return Linear(residual[:, None], fixed[:, None], np.zeros((0, fixed.shape[1])))

    return table.estimate(fit, variance).cov[:, 0, 0] if fixed.size else variance
