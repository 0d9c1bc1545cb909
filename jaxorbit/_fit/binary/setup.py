"""The model that some velocities and options call for, the quantities that it reports, and its padded problems."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements, Velocities
from jaxorbit._data.spectra import Spectra, gamma_columns
from jaxorbit._fit.searcher import Period, Searcher, padded_size
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.terms import IN_THE_NODE, split_known
from jaxorbit._models.problem import Outside, Problem, Quantity, fixed_columns
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.joint import Joint
from jaxorbit._models.velocities.model import Rows, Spectroscopic
from jaxorbit._models.velocities.reporting import following, quantities_of
from jaxorbit._numerics.device import tuning


def velocities_of(data: Measurements) -> Velocities:
    assert data.velocities is not None
    return data.velocities


def gamma_names(velocities: Velocities) -> list[str]:
    return [f"gamma_{name or 'unlabelled'}" if k else "gamma" for k, name in enumerate(velocities.groups)]


def orbit_of(values: Mapping[str, Any], velocities: Velocities, is_visual: bool) -> BinaryElements:
    """From the reported quantities."""
    names = [name for name in BinaryElements._fields if name != "gamma" and (is_visual or name != "i")]
    gamma = tuple(values[name] for name in gamma_names(velocities))
    return BinaryElements(**{name: values.get(name) for name in names}, gamma=gamma)


@dataclass(frozen=True, eq=False)
class Setup:
    """`measured` is as it was read. The `data` that the methods take have an error for every measure."""

    measured: Measurements
    settings: Settings

    @cached_property
    def model(self) -> Spectroscopic:
        own, settings = velocities_of(self.measured), self.settings
        kind = Joint if len(self.measured) else Spectroscopic
        return kind(own.stars, len(own.groups), settings.trend, settings.known.get("e") == (0, 0))

    @property
    def is_visual(self) -> bool:
        return bool(len(self.measured))

    @cached_property
    def measurements(self) -> dict[str, tuple[float, float]]:
        """All that is known from elsewhere. A double-lined pair has a parallax of its own, so a file's is left out."""
        settings = self.settings
        parallax = settings.parallax if self.model.is_double else settings.parallax_for(self.measured)
        return ({"parallax": parallax} if parallax else {}) | dict(settings.known)

    @cached_property
    def outside(self) -> tuple[str, ...]:
        """Those measurements that the data say nothing of: i without positions, and then one that sets the scale."""
        given: tuple[str, ...] = ("i",) if "i" in self.measurements and not self.is_visual else ()
        scales = ["parallax"] * self.is_visual + ["mass1", "mass2", "mass"]
        before = following(self.model, given)
        for name in (name for name in scales if name in self.measurements and name not in before):
            if len(following(self.model, (*given, name))) > len(before) + 1:
                return (*given, name)
        return given

    @cached_property
    def own_quantities(self) -> dict[str, str]:
        names = {f"gamma{k}": name for k, name in enumerate(gamma_names(velocities_of(self.measured)))}
        return {names.get(name, name): quantity for name, quantity in quantities_of(self.model, self.outside).items()}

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
        return split_known(values, {**gammas, **self.settings.derived}, (*IN_THE_NODE, "q", "i"))

    @property
    def constraints(self) -> int:
        """A circle has no periastron either, so it counts twice."""
        return sum(map(len, self.terms)) + self.model.circular

    @property
    def unknowns(self) -> int:
        model = self.model
        return model.node_size + model.linear_size + model.groups + model.trend - self.constraints

    @property
    def dof(self) -> int:
        return 2 * len(self.measured) + len(velocities_of(self.measured)) - self.unknowns

    @property
    def spare_numbers(self) -> int:
        """How many more the distinct dates give than the fit needs. Below 0, no one orbit is best."""
        own = velocities_of(self.measured)
        distinct = set(zip(own.epoch.tolist(), own.star.tolist(), own.group_index.tolist(), strict=True))
        return 2 * len(np.unique(self.measured.epoch)) + len(distinct) - self.unknowns

    @cached_property
    def searcher(self) -> Searcher:
        """For the positions."""
        return Searcher(padded_size(len(self.measured)) * self.is_visual, tuning(self.settings.precision))

    @property
    def size(self) -> int:
        """To pad the velocities to."""
        return padded_size(len(velocities_of(self.measured)))

    @property
    def real_rows(self) -> np.ndarray:
        """Which of the model's rows are no padding."""
        on_sky = np.arange(self.searcher.size) < len(self.measured)
        return np.concatenate([on_sky, on_sky, np.arange(self.size) < len(velocities_of(self.measured))])

    def fixed(self, data: Measurements) -> np.ndarray:
        """(M, fixed) the columns of each γ and of any trend."""
        own = velocities_of(data)
        return gamma_columns(own.epoch - self.measured.middle, own.group_index, self.model.groups, self.model.trend, np)

    def problem(self, data: Measurements, period: Period) -> Problem:
        own, middle, model = velocities_of(data), self.measured.middle, self.model
        columns = (own.epoch - middle, own.rv, 1 / own.error, own.star == 2)
        spectra = Spectra(*(np.pad(x, (0, self.size - len(own)))[:, None] for x in columns))
        whitened = np.pad(
            self.fixed(data) / own.error[:, None], ((2 * self.searcher.size, self.size - len(own)), (0, 0))
        )
        problem = Problem(
            model,
            Rows(spectra, self.searcher.observations(data) if self.is_visual else None),
            model.limits(period, np),
            np.asarray(middle),
            np.asarray(np.ptp(self.measured.every_epoch)),
            fixed_columns(whitened) if whitened.size else None,
            tuple(Outside(name, *map(np.asarray, self.measurements[name])) for name in self.outside),
            *self.terms,
        )
        return jax.device_put(problem)


def unconstrained(problem: Problem) -> Problem:
    """With nothing from outside the data, so that one compiled search serves every set of options."""
    assert isinstance(problem.model, Spectroscopic)
    return problem._replace(model=replace(problem.model, circular=False), outside=(), known=(), held=())
