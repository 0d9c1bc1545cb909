"""A coverage experiment on velocities, alone or with positions, checked key by key."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxorbit._choices import EXAMPLES, PRECISIONS
from jaxorbit._errors import InputError
from jaxorbit._experiments.keys import COUNTS, bounds, number, positive, section
from jaxorbit._fit.settings import MOST_GAMMAS, whole_number
from jaxorbit._models.keplerian import E_MAX
from jaxorbit._models.reporting import quantities_of
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.joint import LEAST_I, Joint
from jaxorbit._models.velocities.model import Spectroscopic
from jaxorbit._search import sweep

MODELS = EXAMPLES[1:]

_CHOICES = {"model": MODELS, "method": ("accurate", "credible", "calibrated"), "precision": PRECISIONS}
_COUNTED = ("trials", "seed", "simulations")
_MOST_DATES = 2000
_GOLDEN = (5**0.5 - 1) / 2
_NOT_BY_DEFAULT = ("omega1", "mass1_sin3_i", "mass2_sin3_i")


@dataclass(frozen=True)
class BinaryConfig:
    """Epochs and T count from the first epoch. Each date has a velocity of every star that has a K."""

    model: str
    truth: BinaryElements
    dates: tuple[float, ...]
    rv_err: tuple[tuple[float, ...], ...]  # for each star, at each date
    epochs: tuple[float, ...]  # of the positions
    sigma: tuple[float, ...]
    period: tuple[float, float]
    quantities: tuple[str, ...]
    method: str = "accurate"
    precision: str = "auto"
    trials: int = 2000
    seed: int = 0
    simulations: int = 87


def model_of(truth: BinaryElements) -> Spectroscopic:
    stars = (1,) if truth.K2 is None else (1, 2)
    return (Spectroscopic if truth.a is None else Joint)(stars, len(truth.gamma))


def _dates(name: str, given: dict[str, Any], P: float, fewest: int) -> np.ndarray:
    if "epochs" not in given:
        section(name, given, given, ("f_orb", "n_obs"))
        n = whole_number(f"{name}.n_obs", given["n_obs"], fewest, _MOST_DATES)
        # Unevenly, since even steps would give every period exact aliases.
        steps = np.arange(n) + np.arange(n) ** 2 * _GOLDEN % 1
        return positive(f"{name}.f_orb", given["f_orb"]) * P * steps / max(steps[-1], 1)
    listed = given["epochs"]
    if (
        given.keys() & {"f_orb", "n_obs"}
        or not isinstance(listed, list | tuple)
        or not fewest <= len(listed) <= _MOST_DATES
    ):
        raise InputError(f"{name}.epochs must list {fewest} to {_MOST_DATES:,} years, in place of f_orb and n_obs")
    return np.array([number(f"{name}.epochs", x) for x in listed])


def _each(key: str, value: Any, n: int) -> tuple[float, ...]:
    values = value if isinstance(value, list | tuple) else [value] * n
    if len(values) != n:
        raise InputError(f"{key} must be one number or a list of {n}, not of {len(values)}")
    return tuple(positive(key, x) for x in values)


def _truth(model: str, raw: Any, groups: int) -> tuple[BinaryElements, float | None]:
    """With τ, if that is given in place of T."""
    needed = ("P", "e", "omega", "K1", *["K2"] * (model == "double-lined"), *("a", "i", "Omega") * (model == "joint"))
    given = section("truth", raw, (*needed, "tau", "T", *["K2"] * (model == "joint")), needed)
    if ("tau" in given) == ("T" in given):
        raise InputError("give one of truth.tau (T/P from the first epoch) and truth.T")
    ranges = {"e": (0, E_MAX), "i": (LEAST_I, 180 - LEAST_I)}
    values = {}
    for name, x in given.items():
        limits = (*ranges[name], "number from {:g} to {:g}".format(*ranges[name])) if name in ranges else ()
        values[name] = (
            positive(f"truth.{name}", x) if name in ("P", "a", "K1", "K2") else number(f"truth.{name}", x, *limits)
        )
    tau = values.pop("tau", None)
    return BinaryElements(**{"T": 0.0} | values, gamma=(0.0,) * groups), tau


def parse(raw: Any) -> BinaryConfig:
    keys = ("truth", "velocities", "campaign", "period", "quantities", *_CHOICES, *_COUNTED)
    top = section("", raw, keys, ("truth", "velocities", *["campaign"] * (raw["model"] == "joint")))
    options: dict[str, Any] = {key: whole_number(key, top[key], *COUNTS[key]) for key in _COUNTED if key in top}
    for key in (key for key in _CHOICES if key in top):
        if top[key] not in _CHOICES[key]:
            raise InputError(f"{key} must be one of {', '.join(_CHOICES[key])}, not {top[key]!r}")
        options[key] = top[key]
    if "campaign" in top and top["model"] != "joint":
        raise InputError("campaign holds positions, so it needs model: joint")
    spectra = section(
        "velocities", top["velocities"], ("f_orb", "n_obs", "epochs", "sigma", "sigma2", "groups"), ("sigma",)
    )
    groups = whole_number("velocities.groups", spectra.get("groups", 1), 1, MOST_GAMMAS)
    truth, tau = _truth(top["model"], top["truth"], groups)
    model = model_of(truth)
    if "sigma2" in spectra and not model.is_double:
        raise InputError("velocities.sigma2 is the companion's error, so it needs truth.K2")
    dates, epochs = _dates("velocities", spectra, truth.P, groups + 1), np.zeros(0)
    sigma: tuple[float, ...] = ()
    errors = (spectra["sigma"], spectra.get("sigma2", spectra["sigma"]))[: len(model.stars)]
    if "campaign" in top:
        campaign = section("campaign", top["campaign"], ("f_orb", "n_obs", "epochs", "sigma"), ("sigma",))
        epochs = _dates("campaign", campaign, truth.P, 1)
        sigma = _each("campaign.sigma", campaign["sigma"], len(epochs))
    numbers, unknowns = (
        len(model.stars) * len(set(dates)) + 2 * len(set(epochs)),
        model.node_size + model.linear_size + groups,
    )
    if numbers < unknowns:
        raise InputError(f"the dates give {numbers} numbers, and this model has {unknowns} parameters: add some")

    every = np.concatenate([dates, epochs])
    period = (
        bounds("period", top["period"], 1e-9, 1e12) if "period" in top else sweep.default_periods(every, model.kind)
    )
    sweep.check_periods(every, period)
    if not period[0] < truth.P < period[1]:
        raise InputError(f"truth.P is outside the periods searched, {period[0]:g} to {period[1]:g}: set period")
    available = list(quantities_of(model, ()))
    asked = top.get(
        "quantities", [name for name in available if name not in _NOT_BY_DEFAULT and not name.startswith("gamma")]
    )
    if not isinstance(asked, list | tuple) or not asked or any(name not in available for name in asked):
        raise InputError(f"quantities must be a list from {', '.join(available)}, not {asked!r}")
    return BinaryConfig(
        truth=truth._replace(T=(truth.T - float(every.min()) if tau is None else tau * truth.P) % truth.P),
        dates=tuple((dates - every.min()).tolist()),
        rv_err=tuple(_each("velocities.sigma", x, len(dates)) for x in errors),
        epochs=tuple((epochs - every.min()).tolist()),
        sigma=sigma,
        period=(float(period[0]), float(period[1])),
        quantities=tuple(name for name in available if name in asked),
        **options,
    )
