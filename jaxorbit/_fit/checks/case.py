"""What a check is given, and the questions that many of them ask."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import wraps
from typing import Any, TypeVar

import numpy as np

from jaxorbit._errors import InputError
from jaxorbit._fit import pipeline
from jaxorbit._fit.pipeline import Solved
from jaxorbit._fit.result import Companion, FitRecord, each_orbit
from jaxorbit._fit.system.base import System
from jaxorbit._orbits.keplerian import E_MAX

POOR_P = 1e-3
RULED_OUT = 9.0  # Δχ² of a mode, with the errors scaled to the scatter: 3σ
ON_LIMIT = 1e-6  # relative to P and to 1 − e

Warnings = Iterator[tuple[str, str]]  # codes and sentences. Those of one code are joined
Found = TypeVar("Found")


@dataclass(frozen=True)
class Case:
    solved: Solved
    findings: dict[Any, Any] = field(default_factory=dict)

    @property
    def fit(self) -> FitRecord:
        return self.solved.record

    @property
    def system(self) -> System:
        return self.solved.system

    @property
    def free_chi2(self) -> float:
        """The least with nothing known."""
        return self.solved.likelihood.least - self.solved.strain

    def again(self, **options: Any) -> FitRecord | None:
        """The fit with other options, if there can be one."""
        settings = replace(self.fit.settings, calibrate=False, most_probable=False, **options)
        try:
            return pipeline.solve(self.fit.measurements, settings, self.system.sizes[0]).record
        except InputError:
            return None


def once(find: Callable[[Case], Found]) -> Callable[[Case], Found]:
    """For a finding that several checks share, since it may cost another fit."""

    @wraps(find)
    def found(case: Case) -> Found:
        if find not in case.findings:
            case.findings[find] = find(case)
        return case.findings[find]

    return found


def is_poor(fit: FitRecord) -> bool:
    return fit.p_value is not None and fit.p_value < POOR_P


def excess(fit: FitRecord) -> float:
    """The factor by which errors that are too small exaggerate every Δχ²."""
    return max(fit.chi2_min / fit.error_scale**2 / max(fit.dof, 1), 1)


def limit_met(fit: FitRecord, orbit: Companion | None = None) -> str | None:
    """The limit of the search on which that orbit, or the first, lies: "shortest", "longest", "e", or none."""
    own, (shortest, longest) = (orbit or each_orbit(fit)[0]).elements, fit.period_range
    met = {
        "shortest": (own["P"].best, shortest),
        "longest": (longest, own["P"].best),
        "e": (1 - own["e"].best, 1 - E_MAX),
    }
    return next((name for name, (x, limit) in met.items() if x < limit * (1 + ON_LIMIT)), None)


def for_each_orbit(check: Callable[[Case, Companion], Warnings]) -> Callable[[Case], Warnings]:
    """A check of one orbit, for every one. What it says of several alike is said once."""

    @wraps(check)
    def of_all(case: Case) -> Warnings:
        said: dict[tuple[str, str], list[str]] = {}
        for orbit in each_orbit(case.fit):
            for warning in check(case, orbit):
                said.setdefault(warning, []).append(orbit.name)
        for (code, text), names in said.items():
            yield code, f"For {', '.join(names)}: {text}" if any(names) else text

    return of_all


def outer(fit: FitRecord, name: str) -> tuple[float, float]:
    """The widest interval, with infinities for open ends."""
    estimate = fit.elements[name]
    low, high = [*(estimate.confidence if fit.has_confidence else estimate.credible).values()][-1]
    return -np.inf if low is None else low, np.inf if high is None else high


def calibration_advice(fit: FitRecord) -> str:
    return "Quote the calibrated intervals." if fit.settings.calibrate else "Use --calibrate."
