"""One fit, from measurements to its numbers. `review` then adds what a user should be told about them."""

import math
from concurrent.futures import Executor, ThreadPoolExecutor
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, quadratic
from jaxorbit._errors import InputError
from jaxorbit._fit import bayes, modes, sampling
from jaxorbit._fit.calibration import Simulations
from jaxorbit._fit.checks import check, spare_numbers
from jaxorbit._fit.errors import cleaning, extended
from jaxorbit._fit.errors.cleaning import Cleaned
from jaxorbit._fit.estimates import check_held, estimate_of, held_estimate, with_calibration
from jaxorbit._fit.likelihood import Likelihood, best_on_host, least_chi2
from jaxorbit._fit.rehearsal import rehearse
from jaxorbit._fit.result import FitRecord, Fitted, Mode
from jaxorbit._fit.searcher import Searcher
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.terms import FOCUS, Terms
from jaxorbit._inference.confidence import Ends
from jaxorbit._inference.posterior import Scale
from jaxorbit._models.elements import Elements
from jaxorbit._numerics.device import float64
from jaxorbit._numerics.levels import chi2_tail, thresholds
from jaxorbit._search.survey import descend

NO_SCATTER = 1e-6  # of the stated errors: an exact fit, as of simulated data without noise


class Solved(NamedTuple):
    """A fit with no warnings yet, and what its review and further tests need."""

    record: FitRecord
    searcher: Searcher
    likelihood: Likelihood
    ends: Ends | None  # None with no degrees of freedom
    likely_flips: int
    strain: float  # how much lower χ² would be with nothing known

    def simulations(self, count: int) -> Simulations:
        record, real = self.record, np.arange(self.searcher.size) < self.record.n_obs
        return Simulations(count, record.settings.seed, np.tile(real, 2), record.dof if record.error_dof else 0)


def _p_value(total: float, dof: int, chi2: np.ndarray, stated: np.ndarray) -> float | None:
    """Only stated errors can be tested. With some estimated, the stated ones are given all the freedom they have."""
    if not stated.all():
        total, dof = float(chi2[stated].sum()), 2 * int(stated.sum())
    return chi2_tail(total, dof) if dof > 0 else None


def _modes(likelihood: Likelihood, drawn: bayes.Posterior, dof: int) -> list[Mode]:
    found = []
    for k, (problem, survey) in enumerate(zip(likelihood.problems, likelihood.surveys, strict=True)):
        distinct = modes.distinct(problem, survey, likelihood.least - likelihood.price(k), dof)
        found += modes.weighted(distinct, problem, drawn.orbits, drawn.weight * (drawn.pattern == k))
    return modes.merged(found, likelihood.problems[0])


def _rescaled(searcher: Searcher, cleaned: Cleaned, settings: Settings, dof: int) -> tuple[Cleaned, float]:
    """With the degrees of freedom of the scale."""
    if settings.is_extended:
        scale, scale_dof = extended.rescaled(searcher, cleaned)
    else:
        scale, scale_dof = math.sqrt(least_chi2(cleaned.patterns[0].survey) / dof), dof
    if scale < NO_SCATTER:
        raise InputError("the orbit passes through every position, so --rescale has no scatter to go by")
    patterns = []
    for pattern in cleaned.patterns:
        data = pattern.data.with_variance(scale**2)
        problem = searcher.problem(data, cleaned.period, about=pattern.about)
        patterns.append(pattern._replace(data=data, survey=descend(problem, pattern.survey.floor.node)))
    free = None if cleaned.free_chi2 is None else cleaned.free_chi2 / scale**2
    return cleaned._replace(patterns=patterns, scale=scale, free_chi2=free), scale_dof


def _rivals(searcher: Searcher, cleaned: Cleaned, best: Elements, least: float) -> tuple[Mode, ...]:
    found = [Mode(best._replace(omega=(best.omega + 180) % 360), 0.0, None, "every other position turned")]
    for label, pattern in cleaned.rivals.items():
        rival = best_on_host(searcher.problem(pattern.data, cleaned.period, about=pattern.about), pattern.survey)
        delta = float(rival.chi2) / cleaned.scale**2 - least if pattern.handicap is None else pattern.handicap
        found.append(Mode(Elements(*map(float, rival.elements)), delta, None, label))
    return tuple(found)


def _likelihood(searcher: Searcher, cleaned: Cleaned, settings: Settings, widest: float) -> Likelihood:
    patterns, least = cleaned.patterns, least_chi2(cleaned.patterns[0].survey)
    problems = [searcher.problem(each.data, cleaned.period, about=each.about) for each in patterns]
    prices = (0.0 if each.handicap is None else least + each.handicap - least_chi2(each.survey) for each in patterns)
    return Likelihood(problems, [each.survey for each in patterns], settings.reported, widest, tuple(prices))


def _nuisances(terms: Terms, best: np.ndarray, drawn: bayes.Posterior) -> dict[str, Any]:
    """`FitRecord.frame` and `systematics`. The errors are the posterior's, for the best choice of signs."""
    weight = drawn.weight * (drawn.pattern == drawn.pattern[0])
    spread = drawn.fixed - (drawn.fixed @ weight)[:, None] / weight.sum()
    each = [Fitted(float(x), float(s)) for x, s in zip(best, np.sqrt(spread**2 @ weight / weight.sum()), strict=True)]
    systematics: dict[str, dict[str, Fitted]] = {}
    for (group, name, _), fitted in zip(terms.calibrations, each[2 * terms.frame :], strict=True):
        systematics.setdefault(group, {})[name] = fitted
    return {"frame": dict(zip(FOCUS[: 2 * terms.frame], each, strict=False)), "systematics": systematics}


def solve(measured: Measurements, settings: Settings, size: int = 0, progress: bool = False) -> Solved:
    """Fit, padding to `size` positions if that is more than these need."""
    searcher = Searcher.of(measured, settings, size)
    check(measured, settings, searcher.terms)
    with float64(), ThreadPoolExecutor(2) as pool:
        solved = _solve(measured, settings, searcher, pool)
        if not settings.calibrate:
            return solved
        simulations = solved.simulations(settings.simulations)
        return solved._replace(record=with_calibration(solved.record, solved.likelihood, simulations, progress))


def _solve(measured: Measurements, settings: Settings, searcher: Searcher, pool: Executor) -> Solved:
    terms, parallax, sigmas = searcher.terms, settings.parallax_for(measured), settings.sigmas
    determined = spare_numbers(measured, terms) >= 0
    dof = 2 * len(measured) - terms.unknowns if determined else 0
    rehearse(pool, searcher, measured, settings, intervals=determined)
    clean = extended.clean if settings.is_extended else cleaning.clean
    cleaned = clean(replace(measured, parallax=parallax), settings, searcher)
    estimated, unscaled = cleaned.estimated, least_chi2(cleaned.patterns[0].survey)
    error_dof = estimated.dof if estimated else None
    if settings.rescale:
        cleaned, scale_dof = _rescaled(searcher, cleaned, settings, dof)
        error_dof = min(scale_dof, error_dof or scale_dof)
    (sign, data, survey, about, _), delta = cleaned.patterns[0], thresholds(sigmas, error_dof)
    likelihood = _likelihood(searcher, cleaned, settings, float(delta[-1]))
    (best, fixed, position), least = searcher.fitted(data, likelihood.problems[0], survey, about), likelihood.least
    check_held(bayes.values_of(best, _parallax_at_best(parallax, likelihood), settings), settings)

    # The two halves share nothing but the search, so they run side by side.
    scales = [Scale(error_dof or Scale().dof, least - likelihood.price(k)) for k in range(len(cleaned.patterns))]
    pending = pool.submit(bayes.posterior, searcher, cleaned, likelihood, settings, scales)
    ends = likelihood.ends_at(*delta) if determined else None
    drawn = pending.result()
    samples = drawn.samples(best, data.middle, settings, terms)

    if determined:
        found = _modes(likelihood, drawn, dof)
    else:
        # Three positions have a whole family of perfect fits, so only the posterior can name an orbit.
        assert settings.mass
        k, best = bayes.likeliest_draw(samples | drawn.orbits._asdict(), settings.mass)
        samples, found = drawn.samples(best, data.middle, settings, terms), [Mode(best, 0.0, 1.0)]
        least = unscaled = float(drawn.chi2[k])
        fixed = drawn.fixed[:, k]
        position = searcher.placed(data, best, fixed, about)

    estimates = {
        name: estimate_of(
            name, float(value), sampling.summarise(samples[name], drawn.weight, sigmas), likelihood, ends, sigmas
        )
        for name, value in bayes.values_of(best, _parallax_at_best(parallax, likelihood), settings).items()
    }
    residuals, scale = data.position - position, cleaned.scale
    stated = measured.has_error & (not settings.estimate_errors and not settings.jitter)
    record = FitRecord(
        measurements=measured,
        settings=settings,
        elements=estimates | {name: held_estimate(value, sigmas, determined) for name, value in settings.held.items()},
        chi2_min=unscaled,
        dof=dof,
        p_value=_p_value(unscaled, dof, quadratic(data.weight, residuals) * scale**2, stated) if dof else None,
        error_scale=scale,
        error_dof=error_dof,
        period_range=(float(cleaned.period[0]), float(cleaned.period[1])),
        modes=tuple(found),
        rivals=_rivals(searcher, cleaned, best, least) if settings.flips else (),
        warnings=(),
        ess=float(1 / (drawn.weight @ drawn.weight)),
        samples=samples,
        flipped=sign < 0,
        downweighted=estimated.outlier if estimated else np.zeros(len(measured), bool),
        scatter=estimated.scatter if estimated else {},
        cov=data.cov,
        residuals=residuals,
        jitter=(estimated and estimated.jitter) or {},
        group_jitter=estimated.group_jitter() if estimated else {},
        most_probable=drawn.peak,
        **_nuisances(terms, fixed, drawn),
    )
    strain = 0.0 if cleaned.free_chi2 is None else max(likelihood.least - cleaned.free_chi2, 0.0)
    return Solved(record, searcher, likelihood, ends, cleaned.likely_flips, strain)


def _parallax_at_best(measured: tuple[float, float] | None, likelihood: Likelihood) -> float | None:
    """In mas. A known mass pulls it from its measured value."""
    return measured[0] + measured[1] * float(likelihood.best.outside[0]) if measured else None
