"""What a fit found: plain numbers and NumPy arrays, with no JAX in them."""

import math
from collections import Counter
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._fit.checks import spare_numbers
from jaxorbit._fit.settings import Settings, whole_number
from jaxorbit._fit.terms import Terms
from jaxorbit._models.elements import Elements

Interval = tuple[float | None, float | None]  # None: that end is open
Intervals = dict[str, Interval]  # by level in σ: "1", "2"
Marks = dict[str, tuple[bool, bool]]  # likewise, a flag for each end


def finite(x: Any) -> float | None:
    return float(x) if x is not None and math.isfinite(x) else None


@dataclass(frozen=True)
class Estimate:
    """One quantity: its value at the minimum of χ², its intervals, and its posterior mean and median."""

    best: float
    confidence: Intervals
    credible: Intervals
    mean: float
    median: float
    calibrated: Intervals | None = None
    calibrated_error: Intervals | None = None  # the Monte Carlo error of each calibrated end
    # The ends that are numbers but would move with a limit of the search. None in a result of format 1.
    limited: Marks | None = None
    calibrated_limited: Marks | None = None


class Fitted(NamedTuple):
    """A parameter that is fitted beside the orbit."""

    best: float
    error: float  # the standard deviation of its posterior


class FitWarning(NamedTuple):
    code: str
    message: str


class Mode(NamedTuple):
    """A distinct minimum of χ², or a rival of the best one."""

    elements: Elements
    delta_chi2: float
    weight: float | None  # its share of the posterior; None for a rival that the posterior leaves out
    label: str = ""  # how a rival relates to the best orbit


class Alternative(NamedTuple):
    """A second fit of the same data, which is more to be believed than the one that was asked for."""

    options: dict[str, Any]  # the keywords in which it differs
    chi2_min: float
    elements: dict[str, Estimate]
    by_posterior: bool  # whether its own least χ² is arbitrary, so that its posterior is what to quote


class Advice(NamedTuple):
    """Why the orbit of least χ² should not be quoted as it stands."""

    quote: str  # in its place: "posterior", "alternative", or "nothing" until the cause is checked
    message: str
    alternative: Alternative | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FitRecord:
    """The fields of `jaxorbit.Result`. Per-position arrays are in the order of `measurements`."""

    measurements: Measurements  # as read
    settings: Settings
    elements: dict[str, Estimate]  # P, e, T, a, i, omega, Omega; mass with a parallax; then derived quantities
    chi2_min: float  # before any rescaling
    dof: int
    p_value: float | None  # None where the errors were estimated, or there are no degrees of freedom
    error_scale: float  # what `rescale` multiplied the errors by
    error_dof: float | None  # the degrees of freedom of estimated errors; None for stated ones
    period_range: tuple[float, float]  # that was searched
    modes: tuple[Mode, ...]  # the best first
    rivals: tuple[Mode, ...]  # with `flips`
    warnings: tuple[FitWarning, ...]
    ess: float
    samples: dict[str, np.ndarray]  # weighted posterior draws: each quantity, "weight", "chi2", "parallax" (mas)
    flipped: np.ndarray  # (N,) bool
    downweighted: np.ndarray  # (N,) bool
    scatter: dict[str, float]  # arcsec, for each group of positions whose error was estimated
    cov: np.ndarray  # (N, 2, 2) the covariances that the intervals use: estimated, inflated and rescaled
    residuals: np.ndarray  # (N, 2) north and east, observed (after flips) less computed
    suspect_rows: list[int] = field(default_factory=list, kw_only=True)  # from 1: removing them mends a poor fit
    advice: Advice | None = field(default=None, kw_only=True)
    jitter: dict[str, float] = field(default_factory=dict, kw_only=True)  # arcsec, by group
    # The focus at the middle of the data, in arcsec, and its drift in arcsec a year.
    frame: dict[str, Fitted] = field(default_factory=dict, kw_only=True)
    systematics: dict[str, dict[str, Fitted]] = field(default_factory=dict, kw_only=True)  # by group: scale and angle
    most_probable: dict[str, float] | None = field(default=None, kw_only=True)  # with the keys of `samples`

    @property
    def n_obs(self) -> int:
        return len(self.measurements)

    @property
    def has_confidence(self) -> bool:
        """Whether the data, with all that is known, single out a best orbit. If not, there is only a posterior."""
        return spare_numbers(self.measurements, Terms.of(self.measurements, self.settings)) >= 0

    @property
    def varying(self) -> list[str]:
        """The names in `elements` that are not held."""
        return [name for name in self.elements if name not in self.settings.held]

    @property
    def best(self) -> Elements:
        """The orbit at the minimum of χ²."""
        return Elements(*(self.elements[name].best for name in Elements._fields))

    @property
    def medians(self) -> Elements:
        """Of the posterior. Together they need not form an orbit that fits."""
        return Elements(*(self.elements[name].median for name in Elements._fields))

    @property
    def adopted(self) -> Measurements:
        """The data as fitted: after any flips, and with the errors and the parallax that the intervals use."""
        data = self.measurements.turned(np.where(self.flipped, -1, 1))
        return replace(data, cov=self.cov, parallax=self.settings.parallax_for(data))

    @property
    def unscaled(self) -> Measurements:
        """The same, before `rescale`."""
        return self.adopted.with_variance(self.error_scale**-2)

    @property
    def stated(self) -> np.ndarray:
        """(N,) bool: whether the fit took the position's error from the source."""
        return self.measurements.has_error & (not self.settings.estimate_errors)

    @property
    def flipped_rows(self) -> list[int]:
        """The positions that were turned by 180°, counted from 1 among those used."""
        return (np.flatnonzero(self.flipped) + 1).tolist()

    @property
    def point_chi2(self) -> np.ndarray:
        """(N,) each position's share of `chi2_min`."""
        pull = np.linalg.solve(self.cov, self.residuals[..., None])[..., 0]
        return (pull * self.residuals).sum(1) * self.error_scale**2

    def draws(self, n: int = 1000, seed: int = 0) -> dict[str, np.ndarray]:
        """n equal-weight posterior draws of each quantity, in random order. Beyond `ess` they repeat."""
        rng = np.random.default_rng(seed)
        edges = np.cumsum(self.samples["weight"])
        n = whole_number("n", n, 1, 10**8)
        pick = rng.permutation(np.searchsorted(edges, (np.arange(n) + rng.random()) / n * edges[-1]))
        return {name: values[pick] for name, values in self.samples.items() if name != "weight"}

    def to_dict(self) -> dict[str, Any]:
        """The object that `jaxorbit fit --json` prints."""
        source = self.measurements.source
        out = {
            "file": source.file,
            "n_obs": self.n_obs,
            "chi2_min": self.chi2_min,
            "dof": self.dof,
            "p_value": self.p_value,
            "error_scale": self.error_scale,
            "elements": {name: _estimate(value) for name, value in self.elements.items()},
            "warnings": [warning._asdict() for warning in self.warnings],
            "prior": self.settings.prior,
            "seed": self.settings.seed,
            "ess": self.ess,
            "period_range": list(self.period_range),
            "modes": [_mode(mode) for mode in self.modes],
            "scatter": self.scatter,
            "downweighted_rows": (np.flatnonzero(self.downweighted) + 1).tolist(),
            "suspect_rows": list(self.suspect_rows),
            "advice": None if self.advice is None else _advice(self.advice),
            "residuals": {
                "epoch": self.measurements.epoch.tolist(),
                "north": self.residuals[:, 0].tolist(),
                "east": self.residuals[:, 1].tolist(),
                "chi2": self.point_chi2.tolist(),
            },
            "input": {
                "format": source.format,
                "columns": source.columns,
                "unit": source.unit,
                "epoch_format": source.epoch_format,
                "pair": source.pair,
                "skipped": [row._asdict() for row in source.skipped],
                "notes": list(source.notes),
            },
        }
        if self.settings.flips:
            out |= {"flipped_rows": self.flipped_rows, "rivals": [_mode(mode) for mode in self.rivals]}
        return out | self._extensions()

    def _extensions(self) -> dict[str, Any]:
        """The keys that each come with an option."""
        known = {name: {"value": value, "error": error or None} for name, (value, error) in self.settings.known.items()}
        each: dict[str, Any] = {
            "known": known,
            "jitter": self.jitter,
            "frame": {"epoch": self.measurements.middle, **_fitted(self.frame)} if self.frame else None,
            "systematics": {group: _fitted(own) for group, own in self.systematics.items()},
            "most_probable": self.most_probable,
        }
        return {key: dict(value) for key, value in each.items() if value}


def _fitted(parameters: dict[str, Fitted]) -> dict[str, dict[str, float]]:
    return {name: fitted._asdict() for name, fitted in parameters.items()}


def skipped_summary(data: Measurements) -> str:
    """The skipped rows by reason, as '12 commented out; 1 radial velocity'."""
    counts = Counter(row.reason for row in data.source.skipped)
    return "; ".join(f"{n} × {reason}" for reason, n in counts.most_common())


def _estimate(estimate: Estimate) -> dict[str, Any]:
    return {
        name: {level: list(ends) for level, ends in value.items()} if isinstance(value, dict) else finite(value)
        for name, value in vars(estimate).items()
        if value is not None
    }


def _advice(advice: Advice) -> dict[str, Any]:
    found: dict[str, Any] = {"quote": advice.quote, "message": advice.message}
    if (other := advice.alternative) is not None:
        found["alternative"] = {
            "options": {name: list(x) if isinstance(x, tuple) else x for name, x in other.options.items()},
            "chi2_min": other.chi2_min,
            "quote": "posterior" if other.by_posterior else "best",
            "elements": {name: _estimate(value) for name, value in other.elements.items()},
        }
    return found


def _mode(mode: Mode) -> dict[str, Any]:
    label = {"label": mode.label} if mode.label else {}
    return {**label, **mode.elements._asdict(), "delta_chi2": mode.delta_chi2, "weight": mode.weight}
