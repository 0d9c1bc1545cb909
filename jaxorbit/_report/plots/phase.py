"""The velocities folded on the best period, with the residuals of each star."""

import jax
import numpy as np
from matplotlib.figure import Figure

from jaxorbit._data.measurements import velocities_of
from jaxorbit._fit.result import FitRecord, orbits_of
from jaxorbit._options.words import period_words
from jaxorbit._orbits.on_host import orbital
from jaxorbit._report.plots import spectra

_ORBITS = 30
_SAME_PERIOD = 0.05  # of the best one: an orbit of another mode would only blur the fold


def draw(fit: FitRecord) -> Figure:
    own, (P, e, T, *_) = velocities_of(fit.measurements), fit.best
    anomaly = np.linspace(-np.pi, np.pi, 400)
    phase = np.union1d(np.linspace(-0.5, 0.5, 300), (anomaly - e * np.sin(anomaly)) / (2 * np.pi))
    drawn = orbits_of(fit, fit.draws(_ORBITS, fit.settings.seed))
    alike = np.abs(drawn.P / P - 1) < _SAME_PERIOD
    orbits = jax.tree.map(lambda best, x: np.append(best, x[alike])[:, None], fit.best, drawn)
    curves = {star: orbital(orbits, T + P * phase, star) for star in own.stars}
    origin = "the node" if fit.settings.held.get("e") == 0 else "periastron"
    return spectra.panels(
        fit, ((own.epoch - T) / P + 0.5) % 1 - 0.5, phase, curves, f"Phase from {origin}, at P = {period_words(P)}"
    )
