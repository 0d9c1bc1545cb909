"""The velocities against time, with the residuals of each star."""

import jax
import numpy as np
from matplotlib.figure import Figure

from jaxorbit._data.measurements import velocities_of
from jaxorbit._fit.result import FitRecord, orbits_of
from jaxorbit._orbits.on_host import orbital
from jaxorbit._readers.time.systems import to_mjd
from jaxorbit._report.plots import spectra
from jaxorbit._report.plots.time import dates_between

_ORBITS, _FEW_TURNS = 30, 12  # posterior orbits are drawn up to so many revolutions
_MOST_TURNS = 150  # beyond this a curve would fill the panel, so none is drawn


def draw(fit: FitRecord) -> Figure:
    own = velocities_of(fit.measurements)
    margin = 0.04 * (np.ptp(own.epoch) or fit.best.P)
    span = np.array([own.epoch.min() - margin, own.epoch.max() + margin])
    turns, curves = np.ptp(span) / fit.best.P, {}
    dates = dates_between(fit, *span) if turns < _MOST_TURNS else span
    if turns < _MOST_TURNS:
        drawn = orbits_of(fit, fit.draws(_ORBITS, fit.settings.seed))
        shown = np.ptp(span) / drawn.P < _FEW_TURNS
        orbits = jax.tree.map(lambda best, x: np.append(best, x[shown])[:, None], fit.best, drawn)
        curves = {star: orbital(orbits, dates, star) for star in own.stars}
    if own.is_dated:
        return spectra.panels(fit, own.epoch, dates, curves, "Julian year")
    at, along = (to_mjd(x, "jyear") for x in (own.epoch, dates))
    return spectra.panels(fit, at, along, curves, "Days, as in the file")
