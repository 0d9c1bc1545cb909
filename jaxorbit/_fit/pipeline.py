"""One fit, from measurements to a result."""

import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any

import jax
import numpy as np
from scipy import special

from .._errors import InputError
from .._inference.posterior import Draws
from .._inference.priors import KNOWN, Prior
from .._inference.quantities import call_on_each
from .._model.device import Tuning, float64, tuning
from .._model.elements import Elements, on_branch, positions
from .._search.survey import best_orbit, descend
from . import modes, sampling
from .calibration import calibrate
from .cleaning import Cleaned, clean, least_chi2, model_of
from .diagnostics import warnings_for
from .likelihood import Likelihood, natural, thresholds
from .measurements import Measurements
from .result import Estimate, FitRecord, Intervals, Mode, finite, level_key
from .settings import Settings
from .tasks import MOST_POSITIONS, padded_size, quadratic, to_host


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


def _mass_range(cleaned: Cleaned, prior: Prior, settings: Settings) -> tuple[float, float]:
    """The periods that a mass prior allows, since a is at least half of any separation."""
    if settings.period or prior.mass is None:
        return cleaned.period
    separation = np.median(np.hypot(*cleaned.patterns[0].data.position.T))
    circular = math.sqrt((separation / prior.parallax) ** 3 / prior.mass[0])
    margin = math.sqrt((1 + 6 * prior.mass[1] / prior.mass[0]) * (1 + 6 * prior.parallax_err / prior.parallax) ** 3)
    return max(cleaned.period[0], 0.25 * circular / margin), max(cleaned.period[1], 1e3 * circular)


def _posterior(cleaned: Cleaned, likelihood: Likelihood, error_dof: float | None, scan: Tuning) -> list[Draws]:
    """Draws for each choice of signs, with weights on a common scale."""
    settings, frame = likelihood.settings, likelihood.frame
    scatter = (error_dof or KNOWN, likelihood.least)
    prior = Prior(
        settings.prior == "campbell", float(frame.parallax), float(frame.parallax_err), settings.mass, scatter
    )
    period = _mass_range(cleaned, prior, settings)
    parts = []
    with float64():  # the setting belongs to a thread, and this runs in one of its own
        for pattern, task, survey in zip(cleaned.patterns, likelihood.tasks, likelihood.surveys, strict=True):
            if period != cleaned.period:
                task, survey = pattern.data.task(period), pattern.data.survey(period, scan)
            parts.append(sampling.sample(task, survey, prior, settings.log_prior, settings.seed, settings.ess))
    if not any(len(part.log_weight) for part in parts):
        raise InputError("the priors exclude every orbit that fits the data: check --mass, --parallax and log_prior")
    return parts


def values_of(orbits: Elements, parallax: Any, settings: Settings) -> dict[str, np.ndarray]:
    """Every reported quantity for these orbits. The parallax is in mas, or None."""
    values = orbits._asdict()
    if parallax is not None:
        values["mass"] = (1e3 * orbits.a / parallax) ** 3 / orbits.P**2
    for name, function in settings.derived.items():
        values[name] = np.asarray(jax.jit(call_on_each, static_argnums=0)(function, orbits))
        if not np.isfinite(values[name]).all():
            raise InputError(f"derived quantity {name!r} is not finite for some orbits that fit the data")
    return values


def _intervals(sigmas: tuple[float, ...], ends: np.ndarray) -> Intervals:
    return {level_key(s): (finite(low), finite(high)) for s, (low, high) in zip(sigmas, ends, strict=True)}


def _rescaled(cleaned: Cleaned, scale: float) -> Cleaned:
    def apply(pattern: Any) -> Any:
        data = pattern.data._replace(weight=pattern.data.weight / scale**2)
        return pattern._replace(data=data, survey=descend(data.task(cleaned.period), pattern.survey.floor.z))

    return cleaned._replace(patterns=[apply(pattern) for pattern in cleaned.patterns])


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
    scan, sigmas, n = tuning(settings.precision), settings.sigmas, len(measured)
    dof = 2 * n - 7 if len(np.unique(measured.epoch)) > 3 else 0
    cleaned = clean(measured, settings, size, scan)
    estimated = cleaned.estimated
    scale, error_dof = 1.0, estimated.dof if estimated else None
    if settings.rescale:
        scale = math.sqrt(least_chi2(cleaned.patterns[0].survey) / dof)
        if scale < 1e-6:
            raise InputError("the orbit passes through every position, so --rescale has no scatter to go by")
        cleaned, error_dof = _rescaled(cleaned, scale), min(dof, error_dof or dof)
    sign, data, survey = cleaned.patterns[0]

    delta = thresholds(sigmas, error_dof)
    tasks = [pattern.data.task(cleaned.period) for pattern in cleaned.patterns]
    parallax = settings.parallax or measured.parallax
    likelihood = Likelihood(tasks, [p.survey for p in cleaned.patterns], settings, parallax, float(delta[-1]))
    best, least = Elements(*map(float, likelihood.frame.centre)), likelihood.least
    residuals = data.position - model_of(data, cleaned.period, survey)

    # The two halves share nothing but the search, so they compile and run side by side.
    with ThreadPoolExecutor(1) as pool:
        posterior = pool.submit(_posterior, cleaned, likelihood, error_dof, scan)
        exact = likelihood.ends(delta[:, None, None])[0] if dof > 0 else None
        parts = posterior.result()
    draws = sampling.pooled(parts)
    top = draws.log_weight.max()
    total = np.exp(draws.log_weight - top).sum()
    weight = np.exp(draws.log_weight - top) / total
    found = [
        mode
        for task, pattern, part in zip(tasks, cleaned.patterns, parts, strict=True)
        for mode in modes.weighted(
            modes.distinct(task, pattern.survey, least, dof),
            task,
            part.elements,
            np.exp(part.log_weight - top) / total,
        )
    ]
    parallaxes = parallax[0] + parallax[1] * draws.deviate if parallax else None

    ends, face_on = np.full((len(sigmas), len(likelihood.quantities), 2), np.nan), math.inf
    if exact is not None:
        ends, face_on = exact.value, max(float(exact.face_on.min()) - least, 0.0)
    else:
        assert settings.mass and parallaxes is not None
        mass = (1e3 * draws.elements.a / parallaxes) ** 3 / draws.elements.P**2
        k = sampling.most_probable(draws.chi2, mass, settings.mass)
        best, least = Elements(*(float(x[k]) for x in draws.elements)), float(draws.chi2[k])
        residuals = data.position - np.stack(to_host(jax.jit(positions)(best, data.epoch)), 1)
        found = [Mode(best, 0.0, 1.0)]

    centre = sampling.circular_centre(draws.elements, weight, best, data.middle)
    samples = values_of(on_branch(draws.elements, centre, data.middle, np), parallaxes, settings)
    at_best = values_of(Elements(*map(np.asarray, best)), np.asarray(parallax[0]) if parallax else None, settings)
    elements = {}
    for name, row in likelihood.rows.items():
        summary = sampling.summarise(samples[name], weight, sigmas)
        confidence, credible = (
            _intervals(sigmas, natural(name, ends[:, row])),
            _intervals(sigmas, summary.ends),
        )
        elements[name] = Estimate(float(at_best[name]), confidence, credible, summary.mean, summary.median)

    if settings.calibrate:
        tuned = calibrate(likelihood, delta, dof if error_dof else 0, n, progress)
        for name, row in likelihood.rows.items():
            value, error = tuned.value[:, row], tuned.error[:, row]
            with np.errstate(invalid="ignore"):
                error = (natural(name, value + error) - natural(name, value - error)) / 2
            intervals = _intervals(sigmas, natural(name, value))
            elements[name] = replace(elements[name], calibrated=intervals, calibrated_error=_intervals(sigmas, error))

    stated = measured.has_error & (not settings.estimate_errors)
    record = FitRecord(
        measurements=measured,
        settings=settings,
        elements=elements,
        chi2_min=least * scale**2,
        dof=dof,
        p_value=_p_value(quadratic(data.weight, residuals) * scale**2, stated, dof),
        error_scale=scale,
        error_dof=error_dof,
        period_range=(float(cleaned.period[0]), float(cleaned.period[1])),
        modes=tuple(modes.merged(found, tasks[0])),
        rivals=_rivals(cleaned, best, least, scale) if settings.flips else (),
        warnings=(),
        ess=float(1 / (weight @ weight)),
        samples=samples
        | {"weight": weight, "chi2": draws.chi2}
        | ({} if parallaxes is None else {"parallax": parallaxes}),
        flipped=sign < 0,
        downweighted=estimated.outlier if estimated else np.zeros(n, bool),
        scatter=estimated.sigma if estimated else {},
        cov=np.linalg.inv(data.weight),
        residuals=residuals,
    )
    return replace(record, warnings=warnings_for(record, face_on, cleaned.likely_flips))
