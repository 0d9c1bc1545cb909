"""How well each group of measures fits: its count, rms, χ² and jitter."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, group_names, velocities_of
from jaxorbit._fit.result import FitRecord, Jitter

SCANS = "scans"  # the name of their group


class Group(NamedTuple):
    name: str
    kind: str  # "positions", "scans" or "velocities"
    n: int
    rms: float  # of the residuals: in arcsec along one axis, in mas, or in km/s
    chi2: float
    jitter: Jitter | None
    star: int | None = None  # whose velocities they are


def jitter_names(data: Measurements) -> np.ndarray:
    """For each velocity. The two stars of a group are measured unequally well, so each has a jitter of its own."""
    own = velocities_of(data)
    names = group_names(own.group)
    names[np.isin(names, [*group_names(data.group), SCANS])] += " velocities"
    names[(own.star == 2) & (len(own.stars) == 2)] += ", star 2"
    return names


def _kinds(fit: FitRecord) -> Iterator[tuple[str, np.ndarray, np.ndarray, np.ndarray]]:
    """Each with the name of every measure's jitter, its mean square residual, and its χ²."""
    yield "positions", group_names(fit.measurements.group), (fit.residuals**2).mean(1), fit.point_chi2
    if found := fit.scan_fit:
        yield "scans", np.full(fit.n_scans, SCANS), found.residuals**2, found.point_chi2(fit.error_scale)
    if found := fit.velocity_fit:
        yield "velocities", jitter_names(fit.measurements), found.residuals**2, found.point_chi2(fit.error_scale)


def groups_of(fit: FitRecord) -> list[Group]:
    own, groups = velocities_of(fit.measurements), []
    for kind, keys, square, chi2 in _kinds(fit):
        for key in dict.fromkeys(keys.tolist()):
            rows = keys == key
            # A result that was saved before jitters had intervals has their best values alone.
            jitter = fit.group_jitter.get(key) or (Jitter(fit.jitter[key], {}) if key in fit.jitter else None)
            group = Group(
                key, kind, int(rows.sum()), float(square[rows].mean() ** 0.5), float(chi2[rows].sum()), jitter
            )
            if kind == "velocities":
                group = group._replace(name=group_names(own.group[rows])[0], star=int(own.star[rows][0]))
            groups.append(group)
    return groups
