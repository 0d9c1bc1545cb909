"""Which quantities a model with velocities or scans can report."""

from functools import lru_cache

import jax

from jaxorbit._data.transits import SINGLE_STAR
from jaxorbit._models.swept import Swept
from jaxorbit._models.velocities import masses
from jaxorbit._models.velocities.elements import BinaryElements

_ELEMENTS = ("P", "e", "T", "a", "a0", "i", "omega", "omega1", "Omega", *SINGLE_STAR, "K1", "K2")
_PROJECTED = ("mass_function", masses.LIGHT_RATIO, "q", "mass1_sin3_i", "mass2_sin3_i", "mass1_sin_i", "mass2_sin_i")
_DERIVED = (*_PROJECTED, "mass", "mass1", "mass2", "parallax")


def any_orbit(model: Swept) -> BinaryElements:
    names = ["P", "T", "omega", *(f"K{star}" for star in model.stars), *["trend"] * model.trend]
    names += ["a", "i", "Omega"] * model.has_positions + ["a0", "i", "Omega", *SINGLE_STAR] * model.has_scans
    return BinaryElements(**dict.fromkeys(names, 1.0), e=0.5, gamma=(1.0,) * model.groups)


@lru_cache
def following(model: Swept, given: tuple[str, ...]) -> list[str]:
    """The masses and such that follow from this model and these outside parameters."""
    found = jax.eval_shape(masses.derived, any_orbit(model), dict.fromkeys(given, 1.0))
    return [name for name in _DERIVED if name in found]


@lru_cache
def further_quantities(model: Swept, outside: tuple[str, ...]) -> dict[str, str]:
    """Those that a fit reports beside `quantities_of`, which experiments and surveys keep to."""
    found = jax.eval_shape(masses.derived, any_orbit(model), dict.fromkeys(outside, 1.0))
    return dict([("Tc", "Tc")] * bool(model.stars) + [("a_au", "log_a_au")] * ("a_au" in found))


def quantities_of(model: Swept, outside: tuple[str, ...]) -> dict[str, str]:
    """The model's own name for each, in the order of a report. The solver does better on the logarithms of scales."""
    orbit = any_orbit(model)._asdict() | dict.fromkeys({"omega1", *outside} - {"parallax"}, 1.0)
    names = [name for name in _ELEMENTS if orbit[name] is not None]
    names += [*(f"gamma{k}" for k in range(model.groups)), *["trend"] * model.trend]
    derived = [name for name in following(model, outside) if name != "parallax" or name not in outside]
    # With one star's motion its own mass is a difference, which may come out negative.
    seen = f"mass{min(model.stars, default=1)}"
    scales = {"P", "a", "a0", *derived} - {*outside, *[seen] * (not model.is_double)}
    return {name: f"log_{name}" if name in scales else name for name in (*names, *derived)}
