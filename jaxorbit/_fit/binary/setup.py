"""The model that velocities or scans call for, the quantities that it reports, and its padded problems."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements, gamma_names, group_names, scans_of, velocities_of
from jaxorbit._data.spectra import Spectra, gamma_columns
from jaxorbit._data.transits import SINGLE_STAR, Transits
from jaxorbit._errors import InputError
from jaxorbit._fit.searcher import Period, Searcher, padded_size
from jaxorbit._fit.settings import EVERY_GROUP, Settings
from jaxorbit._fit.terms import IN_THE_NODE, split_known
from jaxorbit._models.building import kind_of
from jaxorbit._models.problem import Outside, Problem, Quantity, fixed_columns
from jaxorbit._models.reporting import any_orbit, following, further_quantities, quantities_of
from jaxorbit._models.swept import Rows, Swept, swept
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._numerics.device import tuning

_USUAL_TRANSITS = 80  # five years of Gaia give most sources a few less


def padded_transits(count: int) -> int:
    """Few sizes, since a catalogue has sources of every length and each size is compiled."""
    size = _USUAL_TRANSITS // 2
    while size < count:
        size = 3 * size // 2 if size == _USUAL_TRANSITS else 2 * size
    return size


@dataclass(frozen=True, eq=False)
class Setup:
    """`measured` is as it was read. The `data` that the methods take have an error for every measure."""

    measured: Measurements
    settings: Settings

    @cached_property
    def model(self) -> Swept:
        data, own, settings = self.measured, velocities_of(self.measured), self.settings
        kind = kind_of(bool(own), bool(data), bool(data.scans))
        return kind(own.stars, len(own.groups), settings.trend, settings.known.get("e") == (0, 0))

    @property
    def is_visual(self) -> bool:
        return self.model.has_positions

    def orbit_of(self, values: Mapping[str, Any]) -> BinaryElements:
        """From the reported quantities."""
        gamma = tuple(values[name] for name in gamma_names(velocities_of(self.measured)))
        own = (name for name, x in any_orbit(self.model)._asdict().items() if isinstance(x, float))
        return BinaryElements(**{name: values[name] for name in own}, gamma=gamma)

    @cached_property
    def measurements(self) -> dict[str, tuple[float, float]]:
        """All that is known from elsewhere. A double-lined pair has a parallax of its own, so a file's is left out."""
        settings = self.settings
        parallax = settings.parallax if self.model.is_double else settings.parallax_for(self.measured)
        return ({"parallax": parallax} if parallax else {}) | dict(settings.known)

    @cached_property
    def outside(self) -> tuple[str, ...]:
        """Those measurements that the data say nothing of: i without positions, and then one that sets the scale."""
        given: tuple[str, ...] = ("i",) if "i" in self.measurements and self.model.kind == "velocities" else ()
        scales = ["parallax"] * self.is_visual + ["mass1", "mass2", "mass"]
        before = following(self.model, given)
        for name in (name for name in scales if name in self.measurements and name not in before):
            if len(following(self.model, (*given, name))) > len(before) + 1:
                return (*given, name)
        return given

    @cached_property
    def own_quantities(self) -> dict[str, str]:
        names = {f"gamma{k}": name for k, name in enumerate(gamma_names(velocities_of(self.measured)))}
        own = [(names.get(name, name), quantity) for name, quantity in quantities_of(self.model, self.outside).items()]
        # A user's own quantity keeps its name.
        further = further_quantities(self.model, self.outside).items()
        for name, quantity in (each for each in further if each[0] not in self.settings.derived):
            own.insert([name for name, _ in own].index("T") + 1 if name == "Tc" else len(own), (name, quantity))
        return dict(own)

    @property
    def reported(self) -> dict[str, Quantity]:
        return {**self.own_quantities, **self.settings.derived}

    @cached_property
    def held(self) -> dict[str, float]:
        """The reported quantities that cannot vary."""
        held = self.settings.held | {name: value for name, (value, error) in self.measurements.items() if not error}
        for name, other in (("omega", "omega1"), ("omega1", "omega")):
            if name in held:
                held.setdefault(other, (held[name] + 180) % 360)
        return {name: value for name, value in held.items() if name in self.reported or name in self.settings.known}

    @cached_property
    def terms(self) -> tuple[tuple[Outside, ...], tuple[Outside, ...]]:
        """`Problem.known` and `Problem.held`."""
        values = {name: x for name, x in self.measurements.items() if name not in self.outside}
        gammas = {name: own for name, own in self.own_quantities.items() if name.startswith("gamma")}
        return split_known(
            values, {**gammas, **self.settings.derived}, (*IN_THE_NODE, *("q", "i") * bool(self.model.stars))
        )

    @property
    def constraints(self) -> int:
        """A circle has no periastron either, so it counts twice."""
        return sum(map(len, self.terms)) + self.model.circular

    @property
    def unknowns(self) -> int:
        return self.model.parameter_count - self.constraints

    @property
    def counts(self) -> tuple[int, int, int]:
        """Of the rows that positions, scans and velocities give. They always come in this order."""
        return 2 * len(self.measured), len(scans_of(self.measured)), len(velocities_of(self.measured))

    def split(self, rows: np.ndarray) -> list[np.ndarray]:
        return np.split(rows, np.cumsum(self.counts)[:-1])

    @property
    def dof(self) -> int:
        return sum(self.counts) - self.unknowns

    @cached_property
    def held_jitter(self) -> np.ndarray:
        """(M,) km/s, or NaN for a velocity whose group has none."""
        held = {name.casefold(): x for name, x in self.settings.rv_jitter.items()}
        names = group_names(velocities_of(self.measured).group)
        return np.array([held.get(name.casefold(), held.get(EVERY_GROUP, np.nan)) for name in names], float)

    @cached_property
    def velocity_errors(self) -> np.ndarray:
        """(M,) the stated ones with any held jitter, or NaN where there is neither."""
        stated = velocities_of(self.measured).error
        return np.where(self.held_jitter > 0, np.hypot(np.nan_to_num(stated), self.held_jitter), stated)

    @cached_property
    def velocity_dates(self) -> int:
        own = velocities_of(self.measured)
        return len(set(zip(own.epoch.tolist(), own.star.tolist(), own.group_index.tolist(), strict=True)))

    @property
    def spare_numbers(self) -> int:
        """How many more the distinct dates give than the fit needs. Below 0, no one orbit is best."""
        on_sky = 2 * len(np.unique(self.measured.epoch)) + len(np.unique(scans_of(self.measured).epoch))
        return on_sky + self.velocity_dates - self.unknowns

    @cached_property
    def searcher(self) -> Searcher:
        """For the positions."""
        return Searcher(padded_size(len(self.measured)) * self.is_visual, tuning(self.settings.precision))

    @property
    def size(self) -> int:
        """To pad the velocities to."""
        return padded_size(self.counts[2]) * bool(self.model.stars)

    @property
    def scan_size(self) -> int:
        return padded_transits(self.counts[1]) * self.model.has_scans

    @cached_property
    def real_rows(self) -> np.ndarray:
        """Which of the model's rows are no padding."""
        on_sky, (_, scans, velocities) = np.arange(self.searcher.size) < len(self.measured), self.counts
        return np.concatenate([on_sky, on_sky, np.arange(self.scan_size) < scans, np.arange(self.size) < velocities])

    @cached_property
    def values(self) -> np.ndarray:
        """(rows,) as measured."""
        data = self.measured
        return np.concatenate([data.north, data.east, scans_of(data).abscissa, velocities_of(data).rv])

    @cached_property
    def fixed(self) -> np.ndarray:
        """(rows, fixed) the columns of each γ, of any trend, and of a single star."""
        data, own, model = self.measured, velocities_of(self.measured), self.model
        columns = np.zeros((sum(self.counts), model.velocity_columns + len(SINGLE_STAR) * model.has_scans))
        _, of_scans, of_velocities = self.split(columns)
        gammas = gamma_columns(own.epoch - data.middle, own.group_index, model.groups, model.trend, np)
        of_velocities[:, : model.velocity_columns] = gammas
        if data.scans:
            of_scans[:, model.velocity_columns :] = data.scans.transits.single_star_columns(np)
        return columns

    def rows(self, data: Measurements) -> Rows:
        """On the host."""
        own, transits, middle = velocities_of(data), scans_of(data).transits, self.measured.middle

        def padded(size: int, epoch: np.ndarray, *rest: np.ndarray) -> list[np.ndarray]:
            return [np.pad(x, (0, size - len(x)))[:, None] for x in (epoch - middle, *rest)]

        return Rows(
            Spectra(*padded(self.size, own.epoch, own.rv, 1 / own.error, own.star == 2)) if own else None,
            self.searcher.observations(data) if self.is_visual else None,
            Transits(*padded(self.scan_size, *transits)) if data.scans else None,
        )

    def problem(self, data: Measurements, period: Period) -> Problem:
        error = np.concatenate([np.ones(2 * len(data)), scans_of(data).error, velocities_of(data).error])
        whitened = np.zeros((len(self.real_rows), self.fixed.shape[1]))
        whitened[self.real_rows] = self.fixed / error[:, None]
        problem = Problem(
            self.model,
            self.rows(data),
            self.model.limits(period, np),
            np.asarray(self.measured.middle),
            np.asarray(np.ptp(self.measured.every_epoch)),
            fixed_columns(whitened) if whitened.size else None,
            tuple(Outside(name, *map(np.asarray, self.measurements[name])) for name in self.outside),
            *self.terms,
            anchor=anchor_of([np.nan] * 4),
        )
        return jax.device_put(problem)


def anchor_of(orbit: Sequence[float]) -> BinaryElements:
    """From P, e, T and ω."""
    P, e, T, omega = map(np.asarray, orbit[:4])
    return BinaryElements(P, e, T, omega)


def unconstrained(problem: Problem) -> Problem:
    """With nothing from outside the data, so that one compiled search serves every set of options."""
    return problem._replace(model=replace(swept(problem), circular=False), outside=(), known=(), held=())


def with_own_names(settings: Settings, measured: Measurements) -> Settings:
    """The first γ is "gamma", and may be known by the name of its group too, as the others are."""
    first = "".join(f"gamma_{name or 'unlabelled'}" for name in velocities_of(measured).groups[:1])
    if first not in settings.known or first in settings.derived:
        return settings
    if "gamma" in settings.known:
        raise InputError(f"--known gamma and {first} are one quantity: leave out one")
    known = {"gamma" if name == first else name: x for name, x in settings.known.items()}
    return replace(settings, known=known, bare=tuple("gamma" if name == first else name for name in settings.bare))
