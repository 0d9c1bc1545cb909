"""Velocities from a finished fit: past and future, and the date on which one more would help most."""

from typing import Any, NamedTuple

import numpy as np

from jaxorbit._choices import MEASURES
from jaxorbit._data.measurements import velocities_of
from jaxorbit._errors import InputError
from jaxorbit._fit.binary import curves
from jaxorbit._fit.result import FitRecord, on_the_sky, orbits_of
from jaxorbit._fit.sampling import summarise
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._numerics.levels import level_key
from jaxorbit._questions import predict as positions
from jaxorbit._questions.predict import Band, Opportunity, best_date, checked_years, chosen_error


class BinaryPrediction(NamedTuple):
    """As `Prediction`, with each star's velocity in km/s as the first group would measure it. The rest are None."""

    epoch: np.ndarray
    theta: Band | None
    rho: Band | None
    north: Band | None
    east: Band | None
    rv1: Band | None
    rv2: Band | None


def _velocity(fit: FitRecord, orbits: BinaryElements, epoch: Any, star: int) -> np.ndarray:
    if not velocities_of(fit.measurements).is_dated:
        raise InputError(
            "the epochs of this fit have no known origin, so no date can be predicted: fit again with --epoch-format"
        )
    gamma = orbits.gamma[0] if orbits.gamma else 0.0
    return gamma + curves.drift(orbits, epoch, fit.measurements.middle) + curves.orbital(orbits, epoch, star)


def _band(fit: FitRecord, years: np.ndarray, star: int) -> Band:
    drawn, sigmas = orbits_of(fit, fit.samples), fit.settings.sigmas
    each = [summarise(_velocity(fit, drawn, year, star), fit.samples["weight"], sigmas) for year in years]
    credible = {level_key(sigma): np.array([one.ends[k] for one in each]) for k, sigma in enumerate(sigmas)}
    return Band(_velocity(fit, fit.best, years, star), np.array([one.median for one in each]), credible)


def _require_measures(fit: FitRecord) -> None:
    if not (fit.n_obs or fit.n_velocities):
        raise InputError(
            "scans alone give neither the companion's position nor the sign of a velocity: add --rv to predict "
            "velocities, or use jaxorbit.abscissae for a scan"
        )


def predict(fit: FitRecord, epochs: Any) -> BinaryPrediction:
    _require_measures(fit)
    years, stars = checked_years(epochs), velocities_of(fit.measurements).stars
    on_sky = positions.predict(on_the_sky(fit), years)[1:] if fit.n_obs else (None,) * 4
    return BinaryPrediction._make(
        [years, *on_sky, *(_band(fit, years, star) if star in stars else None for star in (1, 2))]
    )


def opportunity(fit: FitRecord, start: float, end: float, sigma: Any, measure: str | None) -> Opportunity:
    """For any fit. A velocity is one of each star that the fit has."""
    _require_measures(fit)
    available = [name for name, count in zip(MEASURES, (fit.n_obs, fit.n_velocities), strict=True) if count]
    if (measure := measure or available[0]) not in available:
        raise InputError(f"--measure must be {' or '.join(available)} for this fit, not {measure!r}")
    if measure == "position":
        return positions.opportunity(on_the_sky(fit), start, end, sigma)
    own = velocities_of(fit.adopted)
    errors = {
        star: chosen_error(sigma, own.epoch[own.star == star], own.error[own.star == star], "km/s")
        for star in own.stars
    }

    def measured(draws: dict[str, np.ndarray], years: np.ndarray) -> np.ndarray:
        return np.stack([_velocity(fit, orbits_of(fit, draws), years, star) / error for star, error in errors.items()])

    return Opportunity(*best_date(fit, start, end, measured), errors[own.stars[0]], measure)
