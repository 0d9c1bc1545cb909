"""The sections of a report that say which companions are there, and which could have been missed."""

import numpy as np

from jaxorbit._fit.result import FitRecord, levels_of
from jaxorbit._options.words import chance_words, period_words
from jaxorbit._orbits.masses import JUPITER
from jaxorbit._orbits.several.elements import LETTERS
from jaxorbit._report.numbers import speed_unit
from jaxorbit._report.render import Section


def detections(fit: FitRecord) -> Section:
    named = dict(zip(LETTERS, fit.detections, strict=False)) | ({"left out": fit.next_best} if fit.next_best else {})
    table = [(name, period_words(x.P), f"{x.gain:.0f}", chance_words(x.false_alarm)) for name, x in named.items()]
    return Section("Companions, each given the others", table, ("", "P", "gain in χ²", "false alarm"))


def limits(fit: FitRecord) -> Section:
    """For each tenfold of the period."""
    if (found := fit.detection_limits) is None:
        return Section("", [])
    (speed, factor), days, table = speed_unit(fit), 365.25 * found.P, []
    columns = {f"K1 ({speed})": factor * found.K1}
    if found.mass2_sin_i is not None:
        columns["mass2_sin_i (Mjup)"] = found.mass2_sin_i / JUPITER
    decade = np.floor(np.log10(days))
    for rows in (decade == k for k in np.unique(decade)):
        cells = (f"{np.median(x[rows]):.3g}, up to {x[rows].max():.3g}" for x in columns.values())
        table.append((f"{days[rows].min():.4g} to {days[rows].max():.5g} d", *cells))
    title = f"The most that one more circular orbit could have, at {levels_of(fit)[-1]}σ"
    return Section(title, table, ("P", *columns), "each is the median of the periods tried, and their greatest")
