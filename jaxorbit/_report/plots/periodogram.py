"""χ̂² against the period, for circular orbits and for the scan's eccentric ones, with the modes."""

from matplotlib.figure import Figure

from jaxorbit._fit.result import FitRecord
from jaxorbit._questions.periodogram import periodogram
from jaxorbit._report.plots import style


def draw(fit: FitRecord) -> Figure:
    found, figure = periodogram(fit), style.new_figure(8, 4.4)
    axes, days = style.tidy(figure.add_subplot()), 365.25 * found.period
    least = fit.chi2_min / fit.error_scale**2
    axes.plot(days, found.circular, color=style.POSTERIOR, linewidth=0.7, label="circular orbits")
    axes.plot(days, found.eccentric, color=style.BEST, linewidth=0.6, label="eccentric orbits, on a grid")
    modes = [(365.25 * mode.elements.P, least + mode.delta_chi2) for mode in fit.modes]
    axes.plot(*zip(*modes, strict=True), "v", color=style.DATA, label="modes")
    axes.axhline(found.at_rest, color=style.GUIDE, linestyle="--", linewidth=0.8, label="no orbit")
    axes.set(xscale="log", xlim=(days[0], days[-1]), xlabel="Period (days)", ylabel=r"$\hat\chi^2$")
    if found.at_rest > 30 * least > 0:
        axes.set_yscale("log")
    chance = fit.false_alarm or 0.0
    axes.set_title(f"False-alarm probability {f'{chance:.2g}' if chance > 1e-9 else 'below 1e-9'}", size=10)
    style.legend_below(figure, axes, 4)
    return figure
