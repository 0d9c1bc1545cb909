"""One fit, from measurements to a result."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import jax
import numpy as np
from scipy import special

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit import bayes, modes, sampling
from jaxorbit._fit.calibration import Calibrated, calibrate
from jaxorbit._fit.cleaning import Cleaned, Pattern, clean, least_chi2, model_of
from jaxorbit._fit.diagnostics import warnings_for
from jaxorbit._fit.likelihood import Likelihood, natural, thresholds
from jaxorbit._fit.result import Estimate, FitRecord, Intervals, Mode, finite, level_key
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.tasks import MOST_POSITIONS, padded_size, quadratic, to_host
from jaxorbit._models.elements import Elements, positions
from jaxorbit._numerics.device import float64, tuning
from jaxorbit._search.survey import best_orbit, descend


def check(measured: Measurements, settings: Settings) -> None:
    """Refuse data that cannot support a fit, with the reason."""
    n, dates = len(measured), len(np.unique(measured.epoch))
    if settings.mass and not (settings.parallax or measured.parallax):
        raise InputError("--mass is a prior only together with a distance: add --parallax MAS[,ERR]")
    if n > MOST_POSITIONS:
        raise InputError(f"{n:,} positions are more than a fit takes ({MOST_POSITIONS:,}): average those of a night")
    counted = f"{n} position{'s' * (n != 1)}" + f" on {dates} distinct date{'s' * (dates != 1)}" * (dates < n)
    if dates < (3 if settings.mass else 4):
        raise InputError(
            f"{counted} give{'s' * (n == 1)} {2 * dates} independent numbers, and an orbit has 7 elements, so a fit "
            "needs positions on at least 4 dates. With --mass and --parallax, 3 dates give a posterior"
        )
    estimating = settings.estimate_errors or not measured.has_error.all()
    if dates < 4 and (settings.rescale or settings.calibrate or settings.flips):
        raise InputError(f"{counted} leave no degrees of freedom for --rescale, --calibrate or --flips")
    if estimating and dates < 5:
        raise InputError(f"{counted} are too few to estimate errors from their residuals: give the errors")
    if np.ptp(measured.north) == 0 and np.ptp(measured.east) == 0:
        raise InputError("all the positions are the same, so there is no motion to fit: check the columns")


def _intervals(sigmas: tuple[float, ...], ends: np.ndarray) -> Intervals:
    return {level_key(s): (finite(low), finite(high)) for s, (low, high) in zip(sigmas, ends, strict=True)}


def _estimates(
    likelihood: Likelihood, best: Elements, samples: dict[str, np.ndarray], ends: np.ndarray, tuned: Calibrated | None
) -> dict[str, Estimate]:
    settings, parallax = likelihood.settings, likelihood.parallax
    at_best = bayes.values_of(Elements(*map(np.asarray, best)), parallax[0] if parallax else None, settings)
    estimates = {}
    for name, row in likelihood.rows.items():
        summary = sampling.summarise(samples[name], samples["weight"], settings.sigmas)
        kinds = {"confidence": natural(name, ends[:, row]), "credible": summary.ends}
        if tuned is not None:
            value, error = tuned.value[:, row], tuned.error[:, row]
            with np.errstate(invalid="ignore", over="ignore"):
                error = (natural(name, value + error) - natural(name, value - error)) / 2
            kinds |= {"calibrated": natural(name, value), "calibrated_error": error}
        intervals = {kind: _intervals(settings.sigmas, x) for kind, x in kinds.items()}
        estimates[name] = Estimate(best=float(at_best[name]), mean=summary.mean, median=summary.median, **intervals)
    return estimates


def _modes(likelihood: Likelihood, drawn: bayes.Posterior, dof: int) -> list[Mode]:
    found = []
    for k, (task, survey) in enumerate(zip(likelihood.tasks, likelihood.surveys, strict=True)):
        distinct = modes.distinct(task, survey, likelihood.least, dof)
        found += modes.weighted(distinct, task, drawn.orbits, drawn.weight * (drawn.pattern == k))
    return modes.merged(found, likelihood.tasks[0])


def _rescaled(cleaned: Cleaned, dof: int) -> tuple[Cleaned, float]:
    scale = math.sqrt(least_chi2(cleaned.patterns[0].survey) / dof)
    if scale < 1e-6:
        raise InputError("the orbit passes through every position, so --rescale has no scatter to go by")
    patterns = []
    for sign, data, survey in cleaned.patterns:
        data = data._replace(weight=data.weight / scale**2)
        patterns.append(Pattern(sign, data, descend(data.task(cleaned.period), survey.floor.z)))
    return cleaned._replace(patterns=patterns), scale


def _rivals(cleaned: Cleaned, best: Elements, least: float, scale: float) -> tuple[Mode, ...]:
    found = [Mode(best._replace(omega=(best.omega + 180) % 360), 0.0, None, "every other position turned")]
    for label, pattern in cleaned.rivals.items():
        orbit, chi2 = best_orbit(pattern.data.task(cleaned.period), pattern.survey)
        found.append(Mode(Elements(*map(float, orbit)), float(chi2) / scale**2 - least, None, label))
    return tuple(found)


def _p_value(chi2: np.ndarray, stated: np.ndarray, dof: int) -> float | None:
    """Only stated errors can be tested. With some estimated, the stated ones are given all the freedom they have."""
    dof = dof if stated.all() else 2 * int(stated.sum())
    return float(special.chdtrc(dof, chi2[stated].sum())) if dof > 0 else None


def run(measured: Measurements, settings: Settings, size: int = 0, progress: bool = False) -> FitRecord:
    """Fit, padding to `size` positions if that is more than these need."""
    check(measured, settings)
    with float64():
        return _run(measured, settings, max(size, padded_size(len(measured))), progress)


def _run(measured: Measurements, settings: Settings, size: int, progress: bool) -> FitRecord:
    scan = tuning(settings.precision)
    dof = 2 * len(measured) - 7 if len(np.unique(measured.epoch)) > 3 else 0
    cleaned = clean(measured, settings, size, scan)
    estimated = cleaned.estimated
    scale, error_dof = 1.0, estimated.dof if estimated else None
    if settings.rescale:
        (cleaned, scale), error_dof = _rescaled(cleaned, dof), min(dof, error_dof or dof)
    sign, data, survey = cleaned.patterns[0]

    delta = thresholds(settings.sigmas, error_dof)
    tasks = [pattern.data.task(cleaned.period) for pattern in cleaned.patterns]
    parallax = settings.parallax or measured.parallax
    likelihood = Likelihood(tasks, [p.survey for p in cleaned.patterns], settings, parallax, float(delta[-1]))
    best, least = Elements(*map(float, likelihood.frame.centre)), likelihood.least

    # The two halves share nothing but the search, so they compile and run side by side.
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(bayes.posterior, cleaned, likelihood, error_dof, scan)
        exact = likelihood.ends(delta[:, None, None])[0] if dof else None
        model = model_of(data, cleaned.period, survey)
        drawn = pending.result()
    samples = drawn.samples(best, data.middle, settings)

    if exact is not None:
        ends, face_on = exact.value, max(float(exact.face_on.min()) - least, 0.0)
        found = _modes(likelihood, drawn, dof)
    else:
        # Three positions have a whole family of perfect fits, so only the posterior can name an orbit.
        assert settings.mass
        k, best = bayes.most_probable(drawn.orbits._asdict() | {n: samples[n] for n in ("chi2", "mass")}, settings.mass)
        samples, least = drawn.samples(best, data.middle, settings), float(drawn.chi2[k])
        model = np.stack(to_host(jax.jit(positions)(best, data.epoch)), 1)
        ends, face_on = np.full((len(delta), len(likelihood.quantities), 2), np.nan), math.inf
        found = [Mode(best, 0.0, 1.0)]
    tuned = (
        calibrate(likelihood, delta, dof if error_dof else 0, len(measured), progress) if settings.calibrate else None
    )

    residuals = data.position - model
    stated = measured.has_error & (not settings.estimate_errors)
    record = FitRecord(
        measurements=measured,
        settings=settings,
        elements=_estimates(likelihood, best, samples, ends, tuned),
        chi2_min=least * scale**2,
        dof=dof,
        p_value=_p_value(quadratic(data.weight, residuals) * scale**2, stated, dof),
        error_scale=scale,
        error_dof=error_dof,
        period_range=(float(cleaned.period[0]), float(cleaned.period[1])),
        modes=tuple(found),
        rivals=_rivals(cleaned, best, least, scale) if settings.flips else (),
        warnings=(),
        ess=float(1 / (drawn.weight @ drawn.weight)),
        samples=samples,
        flipped=sign < 0,
        downweighted=estimated.outlier if estimated else np.zeros(len(measured), bool),
        scatter=estimated.sigma if estimated else {},
        cov=np.linalg.inv(data.weight),
        residuals=residuals,
    )
    return replace(record, warnings=warnings_for(record, face_on, cleaned.likely_flips))
