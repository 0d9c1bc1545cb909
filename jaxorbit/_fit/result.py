"""What a fit found: plain numbers and NumPy arrays, with no JAX in them."""

import math
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements, Source, scans_of, velocities_of
from jaxorbit._fit.checks import spare_numbers
from jaxorbit._fit.settings import Settings, whole_number
from jaxorbit._fit.terms import Terms
from jaxorbit._fit.units import IN_JUPITERS
from jaxorbit._models.elements import Elements
from jaxorbit._models.problem import Quantity

if TYPE_CHECKING:
    from jaxorbit._fit.binary.setup import Setup
    from jaxorbit._fit.binary.single_star import SingleStar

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


class Jitter(NamedTuple):
    """The scatter of one group beyond its stated errors, or in place of them."""

    best: float
    confidence: Intervals
    held: bool = False


class FitWarning(NamedTuple):
    code: str
    message: str


class Mode(NamedTuple):
    """A distinct minimum of χ², or a rival of the best one."""

    elements: Any  # `Elements`, or with velocities or scans `BinaryElements`
    delta_chi2: float
    weight: float | None  # its share of the posterior; None for a rival that the posterior leaves out
    label: str = ""  # how a rival relates to the best orbit


class SeriesFit(NamedTuple):
    """Of the velocities, in km/s, or of the transits, in mas. Each array is in their order."""

    error: np.ndarray  # that the intervals use
    residuals: np.ndarray  # observed less computed
    downweighted: np.ndarray
    scatter: dict[str, float]  # for each class whose errors were estimated
    jittered: tuple[str, ...]  # the keys of `jitter` that are of these
    suspects: tuple[int, ...] = ()  # from 1: those that seem to be wrong
    swapped: tuple[int, ...] = ()  # from 1: the velocities that `flips` gave to the other star

    def point_chi2(self, error_scale: float) -> np.ndarray:
        """Each one's share of `chi2_min`."""
        return (self.residuals / self.error * error_scale) ** 2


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

    measurements: Measurements  # as read, but for any stars that `flips` exchanged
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
    group_jitter: dict[str, Jitter] = field(default_factory=dict, kw_only=True)  # with intervals, and any scatter
    # The focus at the middle of the data, in arcsec, and its drift in arcsec a year.
    frame: dict[str, Fitted] = field(default_factory=dict, kw_only=True)
    systematics: dict[str, dict[str, Fitted]] = field(default_factory=dict, kw_only=True)  # by group: scale and angle
    most_probable: dict[str, float] | None = field(default=None, kw_only=True)  # with the keys of `samples`
    velocity_fit: SeriesFit | None = field(default=None, kw_only=True)
    false_alarm: float | None = field(default=None, kw_only=True)  # with velocities or scans
    scan_fit: SeriesFit | None = field(default=None, kw_only=True)
    single_star: "SingleStar | None" = field(default=None, kw_only=True)  # with the errors that the intervals use

    @property
    def _setup(self) -> "Setup | None":
        """None for a fit of positions, which need not load the other models."""
        if self.measurements.has_only_positions:
            return None
        from jaxorbit._fit.binary.setup import Setup

        return Setup(self.measurements, self.settings)

    @property
    def n_obs(self) -> int:
        return len(self.measurements)

    @property
    def n_velocities(self) -> int:
        return 0 if self.velocity_fit is None else len(self.velocity_fit.error)

    @property
    def n_scans(self) -> int:
        return len(scans_of(self.measurements))

    @property
    def chi2_single(self) -> float | None:
        """Of the scans with no orbit, and with the errors of `chi2_min`."""
        return None if self.single_star is None else self.single_star.chi2 * self.error_scale**2

    @property
    def has_confidence(self) -> bool:
        """Whether the data, with all that is known, single out a best orbit. If not, there is only a posterior."""
        if self._setup:
            return self._setup.spare_numbers >= 0
        return spare_numbers(self.measurements, Terms.of(self.measurements, self.settings)) >= 0

    @property
    def varying(self) -> list[str]:
        """The names in `elements` that are not held."""
        held = (self._setup or self.settings).held
        return [name for name in self.elements if name not in held and IN_JUPITERS.get(name) not in held]

    @property
    def best(self) -> Any:
        """The orbit at the minimum of χ²: `Elements`, or with velocities or scans `BinaryElements`."""
        return orbits_of(self, {name: estimate.best for name, estimate in self.elements.items()})

    @property
    def medians(self) -> Any:
        """Of the posterior. Together they need not form an orbit that fits."""
        return orbits_of(self, {name: estimate.median for name, estimate in self.elements.items()})

    @property
    def adopted(self) -> Measurements:
        """The data as fitted: after any flips, and with the errors and the parallax that the intervals use."""
        data = self.measurements.turned(np.where(self.flipped, -1, 1))
        if self.velocity_fit is not None:
            data = replace(data, velocities=replace(velocities_of(data), error=self.velocity_fit.error))
        if self.scan_fit is not None:
            data = replace(data, scans=replace(scans_of(data), error=self.scan_fit.error))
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
        """The positions that were turned by 180°, or the dates whose stars were exchanged. From 1, among those used."""
        if self.velocity_fit and self.velocity_fit.swapped:
            dates = velocities_of(self.measurements).spectrum[np.array(self.velocity_fit.swapped) - 1]
            return (np.unique(dates) + 1).tolist()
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


def orbits_of(fit: FitRecord, values: Mapping[str, Any]) -> Any:
    """The fit's kind of elements, from numbers or arrays by the names of its quantities."""
    return fit._setup.orbit_of(values) if fit._setup else Elements(*(values[name] for name in Elements._fields))


def on_the_sky(fit: FitRecord) -> FitRecord:
    """A joint fit as one of positions alone, for the code that draws and predicts those."""
    if not fit.n_velocities:
        return fit
    return replace(fit, measurements=replace(fit.measurements, velocities=None), velocity_fit=None)


def reported_by(fit: FitRecord) -> dict[str, Quantity]:
    """The quantities that can be asked about again."""
    return (fit._setup or fit.settings).reported


def skipped_summary(source: Source) -> str:
    """The skipped rows by reason, as '12 commented out; 1 radial velocity'."""
    counts = Counter(row.reason for row in source.skipped)
    return "; ".join(f"{n} × {reason}" for reason, n in counts.most_common())
