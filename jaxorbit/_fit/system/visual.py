"""Positions alone. They have a tuned model, and a scan of every cell."""

import math
from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._engine.inference.posterior import DRAWS
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.survey import Survey, better_of, descend
from jaxorbit._errors import InputError
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.system.base import NEEDS_A_DISTANCE, Searched, System
from jaxorbit._fit.system.known import KNOWN_REACH, band_about, widened_to_known
from jaxorbit._fit.system.measures import padded
from jaxorbit._numerics.lanes import Numbers
from jaxorbit._options.settings import ANY_ORBIT, check_functions
from jaxorbit._orbits.elements import MAS, Elements
from jaxorbit._orbits.keplerian import Period
from jaxorbit._orbits.problems import NO_PARALLAX, problem_of
from jaxorbit._orbits.search import adaptive
from jaxorbit._orbits.search.adaptive import ARC_STARTS, PEAKS, find_starts
from jaxorbit._orbits.visual.model import REPORTED, Positions
from jaxorbit._orbits.visual.priors import OBSERVABLE, Prior

MOST_SCANNED = 128
_FEWER_DRAWS, _LONG_SERIES, _LONG_HISTORY = 2056, 1024, 256  # the last two are positions
# In periods of the circular orbit at the measured separation: a is at least half of that, which gives 0.35; and an
# orbit a hundred times larger is seen there too seldom to count.
_SHORTEST, _LONGEST = 0.25, 1e3


def allowed_by_mass(
    data: Measurements, searched: Period, mass: tuple[float, float] | None, parallax: tuple[float, float] | None
) -> Period:
    """Those of `searched`, or longer, that this mass allows."""
    if mass is None or parallax is None:
        return searched
    au = np.median(data.separation) * MAS / parallax[0]
    heavier, nearer = (1 + KNOWN_REACH * error / value for value, error in (mass, parallax))
    circular = math.sqrt(au**3 / mass[0])
    shortest = _SHORTEST * circular / math.sqrt(heavier * nearer**3)
    return max(searched[0], shortest), max(searched[1], _LONGEST * circular)


def _scanned_rows(epoch: np.ndarray) -> np.ndarray:
    """A sample of a long series: half even in time, and half even in order."""
    order = np.argsort(epoch, kind="stable")
    dates = np.linspace(epoch.min(), epoch.max(), MOST_SCANNED // 2)
    timely = np.union1d(np.searchsorted(epoch[order], dates), [len(order) - 1])
    others = np.setdiff1d(np.arange(len(order)), timely)
    spread = np.linspace(0, len(others) - 1, min(MOST_SCANNED - len(timely), len(others))).astype(int)
    return order[np.concatenate([timely, others[spread]])]


def with_hints(starts: np.ndarray, hints: np.ndarray) -> np.ndarray:
    starts = starts.copy()
    starts[:, PEAKS - hints.shape[1] : PEAKS] = hints
    return starts


class VisualSystem(System):
    lanes, in_days = PEAKS + ARC_STARTS, False

    @property
    def size(self) -> int:
        return self.sizes[0]

    def padded(self, rows: np.ndarray) -> np.ndarray:
        return padded(rows, self.size)

    def for_a_sample(self) -> "VisualSystem":
        """For as many of the positions as a scan takes."""
        return replace(self, sizes=(min(self.size, MOST_SCANNED),))

    @cached_property
    def model(self) -> Positions:
        return Positions(frame=self.block("positions").powers, circular=self.is_circular)

    @property
    def own_quantities(self) -> Mapping[str, str]:
        return REPORTED

    @property
    def _parallax(self) -> tuple[float, float] | None:
        return self.settings.parallax_for(self.measured)

    @property
    def measurements(self) -> dict[str, tuple[float, float]]:
        return {"parallax": self._parallax or NO_PARALLAX, **self.settings.known}

    @property
    def outside(self) -> tuple[str, ...]:
        return ("parallax",)

    @property
    def hidden(self) -> tuple[str, ...]:
        return () if self._parallax else ("mass", "parallax")

    def orbit_of(self, values: Mapping[str, Any]) -> Elements:
        return Elements(*(values[name] for name in Elements._fields))

    def periods(self, depth: int = 1) -> Period:
        """What is known only ever widens the default range, so that a conflict with the data shows."""
        if self.settings.period:
            return self.settings.period
        default = adaptive.default_periods(self.measured.epoch, depth)
        longest = allowed_by_mass(self.measured, default, self.settings.known.get("mass"), self._parallax)[1]
        return widened_to_known((default[0], longest), self.settings)

    def starts(self, data: Measurements, period: Period, signless: bool = False) -> np.ndarray:
        """Scan. It only chooses starts, so of a long series it takes a sample, and it heeds nothing that is known."""
        sample = data.only(_scanned_rows(data.epoch)) if len(data) > MOST_SCANNED else data
        rows = jax.tree.map(self.for_a_sample().padded, self.blocks[0].rows(sample))
        model = Positions(signless, 0 if signless else self.model.frame)
        problem = jax.device_put(problem_of(model, [rows], model.limits(period)))
        return np.array(find_starts(problem, adaptive.plan(data.epoch, period), self.tuning))

    def bands(self, data: Measurements, period: Period) -> list[Period]:
        """What to scan. A known period has a band of its own, since it may lie far from those that the data suggest."""
        given = next((each for each in (*self.beyond.known, *self.beyond.held) if each.quantity == "P"), None)
        if given is None:
            return [period]
        band = band_about(float(np.clip(given.value, *period)), float(given.error), np.ptp(data.epoch))
        shortest = max(period[0], adaptive.default_periods(data.epoch)[0])
        return [band, *[(shortest, period[1])] * bool(shortest < period[1])]

    def _search(
        self, data: Measurements, period: Period, hints: np.ndarray | None, about: np.ndarray | None
    ) -> Searched:
        problem, surveys, least = self.problem(data, period, about), [], math.inf
        for band in self.bands(data, period):
            starts = self.starts(data, band) if hints is None else with_hints(self.starts(data, band), hints)
            surveys.append(descend(problem.of_the_data if self.constraints else problem, starts))
            least = min(least, least_chi2(surveys[-1]))
            if self.constraints:
                # The dips start from their own minima. The slow orbits do not: those all slide to one end of a valley.
                starts[:, :PEAKS] = np.asarray(surveys[-1].minima.node)[:, :PEAKS]
                surveys[-1] = descend(problem, starts if hints is None else with_hints(starts, hints))
        return Searched(problem, reduce(better_of, surveys), least)

    def searched_from(self, problem: Problem, starts: Numbers, free_starts: Numbers) -> Searched:
        survey = descend(problem, starts)
        free = descend(problem.of_the_data, free_starts) if self.constraints else survey
        return Searched(problem, survey, least_chi2(free))

    def revised(self, data: Measurements, period: Period, survey: Survey, about: np.ndarray | None) -> Searched:
        return self.searched_from(self.problem(data, period, about), survey.floor.node, survey.minima.node)

    def prior(self, problem: Problem) -> Prior:
        return Prior(self.settings.prior != "thiele-innes", self.settings.mass, OBSERVABLE.get(self.settings.prior))

    def under_mass_prior(self, data: Measurements, period: Period, about: np.ndarray | None) -> Searched | None:
        """Over the periods that the mass allows, unless the user chose them."""
        allowed = allowed_by_mass(data, period, self.settings.mass, self._parallax)
        is_chosen = self.settings.period or "P" in self.settings.known
        return None if is_chosen or allowed == period else self.search(data, allowed, about=about)

    def likeliest(self, samples: Mapping[str, np.ndarray]) -> int:
        """The one that fits the positions and the prior of the mass best."""
        assert self.settings.mass
        mass, width = self.settings.mass
        return int(np.argmin(samples["chi2"] + ((samples["mass"] - mass) / width) ** 2))

    def draws_in_a_round(self) -> int:
        is_long = self.size > (_LONG_HISTORY if self.settings.robust else _LONG_SERIES)
        return _FEWER_DRAWS if is_long else DRAWS

    def refuse(self) -> None:
        settings, data = self.settings, self.measured
        check_functions(settings, ANY_ORBIT)
        if settings.mass and not self._parallax:
            raise InputError(NEEDS_A_DISTANCE)
        if "mass" in settings.known and not self._parallax:
            raise InputError("--known mass bears on the orbit only together with a distance: add --parallax MAS[,ERR]")
        self._refuse_too_few()
        if settings.period:
            adaptive.plan(data.epoch, settings.period)  # it refuses a range of too many revolutions

    def _refuse_too_few(self) -> None:
        data, settings, spare = self.measured, self.settings, self.spare_numbers(self.measured)
        n, dates = len(data), len(np.unique(data.epoch))
        a_mass_would_do = spare == -1 and data.has_error.all() and "mass" not in settings.known and dates > 1
        if dates >= 2 and (spare >= 0 or (a_mass_would_do and settings.mass)):
            return
        counted = self.blocks[0].counted() + f" on {dates} distinct date{'s' * (dates != 1)}" * (dates < n)
        more = f", the frame has {2 * self.model.frame}" * bool(self.model.frame)
        more += f", --known gives {self.constraints}" * bool(self.constraints)
        remedy = ". With --mass and --parallax, these give a posterior; with --known mass, a fit" * bool(
            a_mass_would_do
        )
        raise InputError(
            f"{counted} give{'s' * (n == 1)} {2 * dates} independent numbers, and an orbit has 7 elements{more}, so a "
            f"fit needs positions on at least {max(-(-self.unknowns // 2), 2)} dates{remedy}"
        )
