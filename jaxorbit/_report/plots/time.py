"""θ and ρ against time, with their residuals."""

import numpy as np
from matplotlib.figure import Figure

from ..._fit.predict import nearest_turn, observed, offsets, polar, polar_errors, polar_residuals
from ..._fit.result import FitRecord
from . import style

_ORBITS, _MOST_DATES = 30, 20_000


def _dates(fit: FitRecord) -> np.ndarray:
    """A little beyond the data, and crowded about each periastron."""
    epoch, (P, e, T) = fit.measurements.epoch, fit.best[:3]
    start, end = epoch.min() - 0.08 * np.ptp(epoch), epoch.max() + 0.08 * np.ptp(epoch)
    first, last = np.floor((start - T) / P), np.ceil((end - T) / P)
    anomaly = 2 * np.pi * np.linspace(first, last, int(min(240 * (last - first), _MOST_DATES)))
    crowded = T + P * (anomaly - e * np.sin(anomaly)) / (2 * np.pi)
    return np.union1d(np.linspace(start, end, 400), crowded[(start < crowded) & (crowded < end)])


def _broken(theta: np.ndarray) -> np.ndarray:
    """With a gap wherever a curve leaves one edge of the panel for the other."""
    return np.where(np.abs(np.diff(theta, prepend=theta[..., :1])) > 180, np.nan, theta)


def draw(fit: FitRecord) -> Figure:
    epoch, dates = fit.measurements.epoch, _dates(fit)
    best, seen = polar(*offsets(fit.best, dates)), polar(*observed(fit).T)
    cloud = polar(*offsets(style.some_orbits(fit, _ORBITS if len(dates) < 5000 else 5), dates))
    errors, residuals = polar_errors(fit), polar_residuals(fit)

    # Less than a turn is drawn in one piece, even across north.
    turned = np.unwrap(best[0], period=360)
    centre = (turned.min() + turned.max()) / 2 % 360 if np.ptp(turned) < 330 else 180
    best, cloud = ((_broken(nearest_turn(x[0], centre)), x[1]) for x in (best, cloud))
    seen = (nearest_turn(seen[0], centre), seen[1])

    figure = style.new_figure(7.5, 8)
    panels = figure.subplots(4, 1, sharex=True, height_ratios=[2.4, 1, 2.4, 1])
    labels = ((r"$\theta$ (deg)", "O$-$C (deg)", 1), (r"$\rho$ (arcsec)", "O$-$C (mas)", 1e3))
    for k, (name, difference, scale) in enumerate(labels):
        above, below = style.tidy(panels[2 * k]), style.tidy(panels[2 * k + 1])
        above.plot(dates, best[k], color=style.BEST, linewidth=0.9, zorder=3, label=r"least $\chi^2$")
        lines = above.plot(dates, cloud[k].T, color=style.POSTERIOR, linewidth=0.6, alpha=0.3, zorder=1)
        lines[0].set_label("posterior orbits")
        below.axhline(0, color=style.BEST, linewidth=0.8)
        for chosen, mark in style.kinds_of_position(fit):
            for axes, values, unit in ((above, seen[k], 1), (below, residuals[k], scale)):
                x, y = epoch[chosen], unit * values[chosen]
                axes.plot(x, y, **mark)
                if not fit.downweighted[chosen].any():
                    bar = unit * errors[k][chosen]
                    axes.vlines(x, y - bar, y + bar, color=mark["color"], linewidth=0.8, zorder=4)
        reach = max(map(abs, below.get_ylim()))
        above.set(ylabel=name)
        below.set(ylabel=difference, ylim=(-reach, reach))
    panels[-1].set(xlabel="Julian year", xlim=(dates[0], dates[-1]))
    figure.align_ylabels()
    style.legend_below(figure, panels[0], 4)
    return figure
