"""One fit with velocities or scans, from measurements to its numbers. `review` then adds what a user should be told."""

from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements, quadratic, scans_of, velocities_of
from jaxorbit._errors import InputError
from jaxorbit._fit import modes, sampling
from jaxorbit._fit.bayes import circular_centre
from jaxorbit._fit.binary import curves, errors, false_alarm, posterior, swaps
from jaxorbit._fit.binary.checks import check
from jaxorbit._fit.binary.searching import Searched, anchored, band_of, periods_to_search
from jaxorbit._fit.binary.setup import Setup, with_own_names
from jaxorbit._fit.binary.single_star import single_star
from jaxorbit._fit.calibration import Simulations
from jaxorbit._fit.errors import variances
from jaxorbit._fit.estimates import check_held, estimate_of, held_estimate, with_calibration, with_jupiter_masses
from jaxorbit._fit.likelihood import Likelihood, least_chi2
from jaxorbit._fit.pipeline import NO_SCATTER
from jaxorbit._fit.rehearsal import is_new, rehearse_on
from jaxorbit._fit.result import FitRecord, Mode, SeriesFit
from jaxorbit._fit.searcher import Period
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.sky import residuals_of
from jaxorbit._inference.posterior import Scale
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._numerics.device import float64
from jaxorbit._numerics.lanes import TINY, take
from jaxorbit._numerics.levels import chi2_tail, thresholds
from jaxorbit._search.heats import LANES
from jaxorbit._search.survey import descend

_SAME_MODE = 1.0  # revolutions over the data: a draw further than this from every listed mode belongs to none


class Solved(NamedTuple):
    """A fit with no warnings yet, and what its review and further tests need."""

    record: FitRecord
    setup: Setup
    likelihood: Likelihood
    strain: float  # how much lower χ² would be with nothing known
    gain: float  # χ² with no orbit, less that with nothing known
    is_crowded: bool

    def simulations(self, count: int) -> Simulations:
        record = self.record
        return Simulations(count, record.settings.seed, self.setup.real_rows, record.dof if record.error_dof else 0)


class _Errors(NamedTuple):
    """The errors that the intervals use, and the search with them."""

    variance: np.ndarray
    found: Searched
    estimated: variances.Errors | None
    scale: float
    dof: float | None
    unscaled: float  # the least χ² before `rescale`


class _Residuals(NamedTuple):
    """Observed less computed."""

    positions: np.ndarray  # (N, 2)
    scans: np.ndarray
    velocities: np.ndarray


def solve(measured: Measurements, settings: Settings, progress: bool = False) -> Solved:
    setup = Setup(measured, with_own_names(settings, measured))
    check(setup)
    with float64(), ThreadPoolExecutor(2) as pool:
        solved = _solve_with_swaps(setup, pool) if settings.swaps and setup.model.is_double else _solve(setup, pool)
        record = solved.record
        if settings.calibrate:
            record = with_calibration(record, solved.likelihood, solved.simulations(settings.simulations), progress)
    return solved._replace(record=with_jupiter_masses(record))


def _solve_with_swaps(setup: Setup, pool: Executor) -> Solved:
    """The fit of the likeliest assignment of the stars, with other assignments as its rivals."""
    table = errors.Table(setup)
    best, *others = swaps.assignments(setup, table.data(table.first_variances()), periods_to_search(setup))
    mended = replace(setup.measured, velocities=swaps.exchanged(velocities_of(setup.measured), best.swapped))
    solved = _solve(Setup(mended, setup.settings), pool)
    record, spectrum = solved.record, velocities_of(mended).spectrum
    assert record.velocity_fit is not None

    def rival(other: swaps.Assignment) -> Mode:
        differ = len(set(spectrum[other.swapped != best.swapped]))
        label = f"with the stars of {min(differ, spectrum.max() + 1 - differ)} dates the other way round"
        # The search had first guesses for any errors that are estimated.
        delta = (other.chi2 - best.chi2) * solved.likelihood.least / max(best.chi2, TINY)
        return Mode(jax.tree.map(float, other.orbit), max(delta, 0.0), None, label)

    reach = modes.REACH * max(solved.likelihood.least / max(record.dof, 1), 1)
    rivals = (rival(x) for x in others if len(set(x.swapped ^ best.swapped)) > 1)  # the others are modes of this fit
    of_velocities = record.velocity_fit._replace(swapped=tuple((np.flatnonzero(best.swapped) + 1).tolist()))
    record = replace(record, velocity_fit=of_velocities, rivals=tuple(x for x in rivals if x.delta_chi2 < reach))
    return solved._replace(record=record)


def _settled(table: errors.Table, period: Period) -> _Errors:
    variance, found, estimated = errors.settled(table, period)
    dof, unscaled = estimated.dof if estimated else None, least_chi2(found.survey)
    if not table.setup.settings.rescale:
        return _Errors(variance, found, estimated, 1.0, dof, unscaled)
    scale, scale_dof = errors.scale_of(table, variance, found, period)
    if scale < NO_SCATTER:
        raise InputError("the orbit passes through every measure, so --rescale has no scatter to go by")
    problem = table.setup.problem(table.data(variance * scale**2), period)
    found = Searched(problem, descend(problem, found.survey.floor.node), found.free_chi2 / scale**2)
    return _Errors(variance * scale**2, found, estimated, scale, min(scale_dof, dof or scale_dof), unscaled)


def _residuals(orbit: BinaryElements, data: Measurements) -> _Residuals:
    return _Residuals(
        residuals_of(data, orbit.visual) if len(data) else np.zeros((0, 2)),
        data.scans.abscissa - curves.abscissae(orbit, data.scans) if data.scans else np.zeros(0),
        data.velocities.rv - curves.computed(orbit, data) if data.velocities else np.zeros(0),
    )


def _row_chi2(residuals: _Residuals, data: Measurements) -> np.ndarray:
    """By the rows of `errors.Table`. Each of a position's two has half of its χ²."""
    on_sky = quadratic(data.weight, residuals.positions) / 2
    pulls = (residuals.scans / scans_of(data).error, residuals.velocities / velocities_of(data).error)
    return np.concatenate([on_sky, on_sky, np.concatenate(pulls) ** 2])


def _false_alarm(table: errors.Table, used: _Errors, residuals: _Residuals, period: Period) -> float:
    setup, variance = table.setup, errors.without_an_orbit(table, used.variance) if used.estimated else used.variance
    data, is_scaled = table.data(variance), used.estimated is not None or table.setup.settings.rescale
    least = float(_row_chi2(residuals, data).sum())
    return false_alarm.false_alarm(setup, setup.problem(data, period), band_of(setup, period), least, is_scaled)


def _series_fit(error: np.ndarray, residuals: np.ndarray, part: errors.Part) -> SeriesFit | None:
    return SeriesFit(error, residuals, part.outliers, part.scatter, tuple(part.jitter)) if len(error) else None


def _p_value(table: errors.Table, used: _Errors, row_chi2: np.ndarray) -> float | None:
    """Only stated errors can be tested. With some estimated, the stated ones are given all the freedom they have."""
    stated = table.is_stated & ~table.classes.member.any(0) if table.setup.settings.jitter else table.is_stated
    total, dof = (used.unscaled, table.setup.dof) if stated.all() else (row_chi2[stated].sum(), int(stated.sum()))
    return chi2_tail(float(total), dof) if dof > 0 else None


def _rehearse(pool: Executor, table: errors.Table, determined: bool) -> None:
    setup, settings = table.setup, table.setup.settings
    if is_new(setup.model, len(setup.real_rows), tuple(setup.measurements), tuple(setup.held), len(settings.sigmas)):
        data = table.data(table.first_variances())
        problem, prior = setup.problem(data, (np.nan, np.nan)), posterior.prior_of(setup, data)
        rehearse_on(
            pool, problem, LANES, setup.reported if determined else None, settings, prior, posterior.round_size(setup)
        )


def _solve(setup: Setup, pool: Executor) -> Solved:
    measured, settings, sigmas = setup.measured, setup.settings, setup.settings.sigmas
    table, period, determined = errors.Table(setup), periods_to_search(setup), setup.spare_numbers >= 0
    _rehearse(pool, table, determined)
    used = _settled(table, period)
    used = used._replace(found=anchored(used.found))
    data, (problem, survey, free_chi2), delta = table.data(used.variance), used.found, thresholds(sigmas, used.dof)
    likelihood = Likelihood([problem], [survey], setup.reported, float(delta[-1]))
    (best, _, outside), least, dof = likelihood.best, likelihood.least, setup.dof if determined else 0
    values = posterior.one_orbit(setup, problem, best, outside)
    check_held(values, settings)

    # The two halves share nothing but the search, so they run side by side.
    pending = pool.submit(posterior.posterior, setup, data, period, used.found, Scale(used.dof or Scale().dof, least))
    ends = likelihood.ends_at(*delta) if determined else None
    residuals = _residuals(best, data)
    chance = _false_alarm(table, used, residuals, period)
    drawn = pending.result()
    draws = drawn.draws
    if determined:
        found = modes.distinct(problem, survey, least, dof)
        reach = _SAME_MODE if drawn.is_crowded else np.inf
        found = modes.merged(modes.weighted(found, problem, draws.elements, drawn.weight, reach), problem)
    else:  # a whole family of orbits fits exactly, so only the posterior can name one
        k = int(np.argmin(draws.chi2 - 2 * np.log(drawn.weight)))
        best, used = jax.tree.map(float, take(draws.elements, k)), used._replace(unscaled=float(draws.chi2[k]))
        values, found = posterior.one_orbit(setup, problem, best, draws.outside[:, k]), [Mode(best, 0.0, 1.0)]
        residuals = _residuals(best, data)

    centre = circular_centre(draws.elements, drawn.weight, best, measured.middle, setup.model.node_turn)
    samples = posterior.values_of(setup, problem, draws.elements, centre, draws.outside)
    samples |= {name: np.full(len(drawn.weight), value) for name, value in setup.held.items()}
    estimates = {
        name: estimate_of(
            name, values[name], sampling.summarise(samples[name], drawn.weight, sigmas), likelihood, ends, sigmas
        )
        for name in setup.reported
    }
    on_sky, of_scans, of_velocities = table.report(used.estimated).parts
    record = FitRecord(
        measurements=measured,
        settings=settings,
        elements=estimates | {name: held_estimate(value, sigmas, determined) for name, value in setup.held.items()},
        chi2_min=used.unscaled,
        dof=dof,
        p_value=_p_value(table, used, _row_chi2(residuals, data) * used.scale**2) if dof else None,
        error_scale=used.scale,
        error_dof=used.dof,
        period_range=(float(period[0]), float(period[1])),
        modes=tuple(found),
        rivals=(),
        warnings=(),
        ess=drawn.ess,
        samples=samples | {"weight": drawn.weight, "chi2": draws.chi2},
        flipped=np.zeros(len(measured), bool),
        downweighted=on_sky.outliers,
        scatter=on_sky.scatter,
        cov=data.cov,
        residuals=residuals.positions,
        jitter=on_sky.jitter | of_scans.jitter | of_velocities.jitter,
        group_jitter=table.group_jitters(used.estimated),
        velocity_fit=_series_fit(velocities_of(data).error, residuals.velocities, of_velocities),
        scan_fit=_series_fit(scans_of(data).error, residuals.scans, of_scans),
        single_star=single_star(data.scans) if data.scans else None,
        false_alarm=chance,
    )
    gain = false_alarm.chi2_at_rest(problem) - free_chi2
    return Solved(record, setup, likelihood, max(least - free_chi2, 0.0), gain, drawn.is_crowded)
