"""The options of a fit, checked once."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import numpy as np

from jaxorbit._choices import DEFAULT_ESS, DEFAULT_PRIOR, DEFAULT_SEED, DEFAULT_SIMULATIONS, PRECISIONS, PRIORS
from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._models.elements import Elements
from jaxorbit._models.positions.model import REPORTED
from jaxorbit._models.problem import Quantity
from jaxorbit._numerics.levels import tail

LOWEST_SIGMA, HIGHEST_SIGMA = 0.1, 5  # float32 normal numbers reach no further
_IN_THE_TAIL = 5  # simulations beyond a threshold, at least, for it to mean anything
_RESERVED = (*REPORTED, "parallax", "weight", "chi2")


@dataclass(frozen=True)
class Settings:
    """What the user asked for. `jaxorbit.fit` documents each field."""

    period: tuple[float, float] | None = None
    prior: str = DEFAULT_PRIOR
    parallax: tuple[float, float] | None = None  # mas
    mass: tuple[float, float] | None = None
    flips: bool = False
    rescale: bool = False
    estimate_errors: bool = False
    calibrate: bool = False
    simulations: int = DEFAULT_SIMULATIONS
    sigmas: tuple[float, ...] = (1.0, 2.0)
    ess: int = DEFAULT_ESS
    seed: int = DEFAULT_SEED
    precision: str = "auto"
    # Code is not saved with a result: once reloaded, `derived` is empty and `log_prior` is None.
    derived: Mapping[str, Callable[[Elements], Any]] = field(default_factory=dict)
    log_prior: Callable[[Elements], Any] | None = None

    def parallax_for(self, measured: Measurements) -> tuple[float, float] | None:
        """The parallax that a fit of these measurements uses: the option's, or else the file's."""
        return self.parallax or measured.parallax

    @property
    def reported(self) -> dict[str, Quantity]:
        """What gets an interval, by name. With no parallax the mass is that at 1″, and is not shown."""
        return {**REPORTED, **self.derived}


def _numbers(name: str, value: Any, sizes: tuple[int, ...], form: str) -> tuple[float, ...]:
    try:
        if hasattr(value, "unit") or isinstance(value, str | bool):
            raise TypeError
        parts = tuple(float(x) for x in np.atleast_1d(value))
    except (TypeError, ValueError):
        parts = ()
    if len(parts) not in sizes or not all(map(math.isfinite, parts)):
        raise InputError(f"--{name} takes {form} as plain, finite numbers, not {value!r}")
    return parts


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low} to {high:,}, not {value!r}")
    return int(value)


def _check_function(name: str, function: Any) -> None:
    try:
        result = jax.eval_shape(function, Elements(*[np.float32(1)] * len(Elements._fields)))
    except Exception as error:
        reason = str(error).partition("\n")[0]
        raise InputError(f"{name} must be a JAX function of one orbit's Elements: {reason}") from error
    if getattr(result, "shape", None) != ():
        raise InputError(f"{name} must return one number for one orbit")


def checked(**options: Any) -> Settings:
    """Settings from a user's keywords, with numbers in their standard form."""
    given = Settings(**options)
    clean: dict[str, Any] = {**vars(given), "derived": dict(given.derived or {})}
    for name, choices in (("prior", PRIORS), ("precision", PRECISIONS)):
        if clean[name] not in choices:
            raise InputError(f"--{name} must be one of {', '.join(choices)}, not {clean[name]!r}")
    if given.period is not None:
        low, high = clean["period"] = _numbers("period", given.period, (2,), "MIN and MAX in years")
        if not 1e-9 < low < high < 1e12:
            raise InputError(f"--period needs 0 < MIN < MAX < 1e12 years, not {low:g} and {high:g}")
    if given.parallax is not None:
        value, error = clean["parallax"] = (*_numbers("parallax", given.parallax, (1, 2), "MAS[,ERR]"), 0.0)[:2]
        if value <= 0 or error < 0:
            raise InputError(f"--parallax must be positive, with an error of 0 or more, not {value:g},{error:g}")
    if given.mass is not None:
        value, error = clean["mass"] = _numbers("mass", given.mass, (2,), "MSUN,ERR")
        if value <= 0 or error <= 0:
            raise InputError(f"--mass and its error must both be positive, not {value:g},{error:g}")
    sigmas = clean["sigmas"] = tuple(sorted(set(_numbers("sigmas", given.sigmas, (1, 2, 3, 4), "1 to 4 levels"))))
    if not LOWEST_SIGMA <= sigmas[0] <= sigmas[-1] <= HIGHEST_SIGMA:
        raise InputError(f"--sigmas must lie between {LOWEST_SIGMA} and {HIGHEST_SIGMA}, not {given.sigmas!r}")
    for name, least, most in (("seed", 0, 2**63 - 1), ("ess", 100, 10**6), ("simulations", 50, 10**6)):
        clean[name] = whole_number(f"--{name}", clean[name], least, most)
    needed = math.ceil(_IN_THE_TAIL / tail(sigmas[-1]))
    if given.calibrate and clean["simulations"] < needed:
        raise InputError(f"calibrating at {sigmas[-1]:g}σ needs --simulations {needed} or more")
    for name, function in clean["derived"].items():
        if not isinstance(name, str) or name in _RESERVED:
            raise InputError(f"derived quantity {name!r} needs a name of its own")
        _check_function(f"derived quantity {name!r}", function)
    if given.log_prior is not None:
        _check_function("log_prior", given.log_prior)
    for name in ("flips", "rescale", "estimate_errors", "calibrate"):
        clean[name] = bool(clean[name])
    return Settings(**clean)
