"""One fit, from measurements to its numbers. `review` then adds what a user should be told about them."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, quadratic
from jaxorbit._errors import InputError
from jaxorbit._fit import bayes, modes, sampling
from jaxorbit._fit.calibration import Calibrated, Simulations, calibrate
from jaxorbit._fit.errors.cleaning import Cleaned, clean
from jaxorbit._fit.errors.signs import Pattern
from jaxorbit._fit.likelihood import Likelihood, best_on_host, least_chi2
from jaxorbit._fit.rehearsal import rehearse
from jaxorbit._fit.result import Estimate, FitRecord, Intervals, Marks, Mode, finite
from jaxorbit._fit.searcher import MOST_POSITIONS, Searcher, padded_size
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.sky import residuals_of
from jaxorbit._inference.confidence import Ends
from jaxorbit._models.elements import Elements
from jaxorbit._numerics.device import float64, tuning
from jaxorbit._numerics.levels import chi2_tail, level_key, thresholds
from jaxorbit._search.adaptive import plan
from jaxorbit._search.survey import descend

FEWEST_DATES = 4  # for seven elements and a degree of freedom
FEWEST_TO_ESTIMATE = 5  # dates, to estimate errors from residuals
_NO_SCATTER = 1e-6  # of the stated errors: an exact fit, as of simulated data without noise


class Solved(NamedTuple):
    """A fit with no warnings yet, and what its review and further tests need."""

    record: FitRecord
    searcher: Searcher
    likelihood: Likelihood
    ends: Ends | None  # None with no degrees of freedom
    likely_flips: int

    def simulations(self, count: int) -> Simulations:
        record, real = self.record, np.arange(self.searcher.size) < self.record.n_obs
        return Simulations(count, record.settings.seed, np.tile(real, 2), record.dof if record.error_dof else 0)


def check(measured: Measurements, settings: Settings) -> None:
    """Refuse data that cannot support a fit, with the reason."""
    n, dates = len(measured), len(np.unique(measured.epoch))
    if settings.mass and not settings.parallax_for(measured):
        raise InputError("--mass is a prior only together with a distance: add --parallax MAS[,ERR]")
    if n > MOST_POSITIONS:
        raise InputError(f"{n:,} positions are more than a fit takes ({MOST_POSITIONS:,}): average those of a night")
    counted = f"{n} position{'s' * (n != 1)}" + f" on {dates} distinct date{'s' * (dates != 1)}" * (dates < n)
    with_mass = dates == FEWEST_DATES - 1 and measured.has_error.all()
    if dates < FEWEST_DATES and not (with_mass and settings.mass):
        raise InputError(
            f"{counted} give{'s' * (n == 1)} {2 * dates} independent numbers, and an orbit has 7 elements, so a fit "
            f"needs positions on at least {FEWEST_DATES} dates"
            + ". With --mass and --parallax, these give a posterior"
            * int(with_mass)
        )
    if dates < FEWEST_DATES and (settings.rescale or settings.calibrate or settings.flips):
        raise InputError(f"{counted} leave no degrees of freedom for --rescale, --calibrate or --flips")
    if dates < FEWEST_TO_ESTIMATE and (settings.estimate_errors or not measured.has_error.all()):
        remedy = "leave out --estimate-errors" if measured.has_error.all() else "give the errors"
        raise InputError(f"{counted} are too few to estimate errors from their residuals: {remedy}")
    if np.ptp(measured.north) == 0 and np.ptp(measured.east) == 0:
        raise InputError("all the positions are the same, so there is no motion to fit: check the columns")
    if settings.period:
        plan(measured.epoch, settings.period)  # it refuses a range of too many revolutions


def _p_value(chi2: np.ndarray, stated: np.ndarray) -> float | None:
    """Only stated errors can be tested. With some estimated, the stated ones are given all the freedom they have."""
    dof = 2 * int(stated.sum()) - len(Elements._fields) * bool(stated.all())
    return chi2_tail(float(chi2[stated].sum()), dof) if dof > 0 else None


def _by_level(sigmas: tuple[float, ...], ends: np.ndarray) -> Intervals:
    return {level_key(s): (finite(low), finite(high)) for s, (low, high) in zip(sigmas, ends, strict=True)}


def _marks(sigmas: tuple[float, ...], flags: np.ndarray) -> Marks:
    return {level_key(s): (bool(low), bool(high)) for s, (low, high) in zip(sigmas, flags, strict=True)}


def _estimate(
    name: str,
    best: float,
    drawn: sampling.Summary,
    likelihood: Likelihood,
    ends: Ends | None,
    sigmas: tuple[float, ...],
) -> Estimate:
    k, unset = likelihood.index(name), np.full((len(sigmas), 2), np.nan)
    confidence = _by_level(sigmas, unset if ends is None else likelihood.natural(name, ends.value[:, k]))
    limited = _marks(sigmas, np.isfinite(unset) if ends is None else ends.limited[:, k])
    return Estimate(best, confidence, _by_level(sigmas, drawn.ends), drawn.mean, drawn.median, limited=limited)


def _with_calibration(record: FitRecord, likelihood: Likelihood, tuned: Calibrated) -> FitRecord:
    sigmas, estimates = record.settings.sigmas, {}
    for name, estimate in record.elements.items():
        value, error, limited = (x[:, likelihood.index(name)] for x in tuned)
        with np.errstate(invalid="ignore", over="ignore"):
            error = (likelihood.natural(name, value + error) - likelihood.natural(name, value - error)) / 2
        estimates[name] = replace(
            estimate,
            calibrated=_by_level(sigmas, likelihood.natural(name, value)),
            calibrated_error=_by_level(sigmas, error),
            calibrated_limited=_marks(sigmas, limited),
        )
    return replace(record, elements=estimates)


def _modes(likelihood: Likelihood, drawn: bayes.Posterior, dof: int) -> list[Mode]:
    found = []
    for k, (problem, survey) in enumerate(zip(likelihood.problems, likelihood.surveys, strict=True)):
        distinct = modes.distinct(problem, survey, likelihood.least, dof)
        found += modes.weighted(distinct, problem, drawn.orbits, drawn.weight * (drawn.pattern == k))
    return modes.merged(found, likelihood.problems[0])


def _rescaled(searcher: Searcher, cleaned: Cleaned, dof: int) -> tuple[Cleaned, float]:
    scale = math.sqrt(least_chi2(cleaned.patterns[0].survey) / dof)
    if scale < _NO_SCATTER:
        raise InputError("the orbit passes through every position, so --rescale has no scatter to go by")
    patterns = []
    for sign, data, survey in cleaned.patterns:
        data = data.with_variance(scale**2)
        patterns.append(Pattern(sign, data, descend(searcher.problem(data, cleaned.period), survey.floor.node)))
    return cleaned._replace(patterns=patterns), scale


def _rivals(searcher: Searcher, cleaned: Cleaned, best: Elements, least: float, scale: float) -> tuple[Mode, ...]:
    found = [Mode(best._replace(omega=(best.omega + 180) % 360), 0.0, None, "every other position turned")]
    for label, pattern in cleaned.rivals.items():
        rival = best_on_host(searcher.problem(pattern.data, cleaned.period), pattern.survey)
        found.append(Mode(Elements(*map(float, rival.elements)), float(rival.chi2) / scale**2 - least, None, label))
    return tuple(found)


def solve(measured: Measurements, settings: Settings, size: int = 0, progress: bool = False) -> Solved:
    """Fit, padding to `size` positions if that is more than these need."""
    check(measured, settings)
    searcher = Searcher(max(size, padded_size(len(measured))), tuning(settings.precision))
    with float64(), ThreadPoolExecutor(2) as pool:
        solved = _solve(measured, settings, searcher, pool)
        if not settings.calibrate:
            return solved
        record, likelihood, sigmas = solved.record, solved.likelihood, settings.sigmas
        simulations, start = solved.simulations(settings.simulations), thresholds(sigmas, record.error_dof)
        tuned = calibrate(likelihood, simulations, sigmas, start, record.elements, progress)
        return solved._replace(record=_with_calibration(record, likelihood, tuned))


def _solve(measured: Measurements, settings: Settings, searcher: Searcher, pool: Executor) -> Solved:
    dof = 2 * len(measured) - len(Elements._fields) if len(np.unique(measured.epoch)) >= FEWEST_DATES else 0
    parallax, sigmas = settings.parallax_for(measured), settings.sigmas
    rehearse(pool, searcher, measured, settings, intervals=dof > 0)
    cleaned = clean(replace(measured, parallax=parallax), settings, searcher)
    estimated = cleaned.estimated
    scale, error_dof = 1.0, estimated.dof if estimated else None
    if settings.rescale:
        (cleaned, scale), error_dof = _rescaled(searcher, cleaned, dof), min(dof, error_dof or dof)
    sign, data, _ = cleaned.patterns[0]

    delta = thresholds(sigmas, error_dof)
    problems = [searcher.problem(pattern.data, cleaned.period) for pattern in cleaned.patterns]
    likelihood = Likelihood(problems, [p.survey for p in cleaned.patterns], settings.reported, float(delta[-1]))
    best, least = Elements(*map(float, likelihood.best.elements)), likelihood.least

    # The two halves share nothing but the search, so they run side by side.
    pending = pool.submit(bayes.posterior, searcher, cleaned, likelihood, settings, error_dof)
    ends = likelihood.ends_at(*delta) if dof else None
    drawn = pending.result()
    samples = drawn.samples(best, data.middle, settings)

    if dof:
        found = _modes(likelihood, drawn, dof)
    else:
        # Three positions have a whole family of perfect fits, so only the posterior can name an orbit.
        assert settings.mass
        k, best = bayes.most_probable(samples | drawn.orbits._asdict(), settings.mass)
        samples, least, found = drawn.samples(best, data.middle, settings), float(drawn.chi2[k]), [Mode(best, 0.0, 1.0)]

    estimates = {
        name: _estimate(
            name, float(value), sampling.summarise(samples[name], drawn.weight, sigmas), likelihood, ends, sigmas
        )
        for name, value in bayes.values_of(best, parallax[0] if parallax else None, settings).items()
    }
    residuals = residuals_of(data, best)
    stated = measured.has_error & (not settings.estimate_errors)
    record = FitRecord(
        measurements=measured,
        settings=settings,
        elements=estimates,
        chi2_min=least * scale**2,
        dof=dof,
        p_value=_p_value(quadratic(data.weight, residuals) * scale**2, stated) if dof else None,
        error_scale=scale,
        error_dof=error_dof,
        period_range=(float(cleaned.period[0]), float(cleaned.period[1])),
        modes=tuple(found),
        rivals=_rivals(searcher, cleaned, best, least, scale) if settings.flips else (),
        warnings=(),
        ess=float(1 / (drawn.weight @ drawn.weight)),
        samples=samples,
        flipped=sign < 0,
        downweighted=estimated.outlier if estimated else np.zeros(len(measured), bool),
        scatter=estimated.sigma if estimated else {},
        cov=data.cov,
        residuals=residuals,
    )
    return Solved(record, searcher, likelihood, ends, cleaned.likely_flips)
