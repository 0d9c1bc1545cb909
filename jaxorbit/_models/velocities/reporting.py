"""Which quantities a model with velocities can report."""

from functools import lru_cache

import jax

from jaxorbit._models.velocities import masses
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.joint import Joint
from jaxorbit._models.velocities.model import Spectroscopic

_ELEMENTS = ("P", "e", "T", "a", "i", "omega", "omega1", "Omega", "K1", "K2")
_PROJECTED = ("mass_function", "q", "mass1_sin3_i", "mass2_sin3_i", "mass1_sin_i", "mass2_sin_i")
_DERIVED = (*_PROJECTED, "mass", "mass1", "mass2", "parallax")


def any_orbit(model: Spectroscopic) -> BinaryElements:
    K1, K2 = (1.0 if star in model.stars else None for star in (1, 2))
    on_sky = 1.0 if isinstance(model, Joint) else None
    return BinaryElements(
        1.0, 0.5, 1.0, 1.0, K1, K2, on_sky, on_sky, on_sky, (1.0,) * model.groups, 1.0 if model.trend else None
    )


@lru_cache
def following(model: Spectroscopic, given: tuple[str, ...]) -> list[str]:
    """The masses and such that follow from this model and these outside parameters."""
    found = jax.eval_shape(masses.derived, any_orbit(model), dict.fromkeys(given, 1.0))
    return [name for name in _DERIVED if name in found]


def quantities_of(model: Spectroscopic, outside: tuple[str, ...]) -> dict[str, str]:
    """The model's own name for each, in the order of a report. The solver does better on the logarithms of scales."""
    orbit = any_orbit(model)._asdict() | dict.fromkeys(("omega1", *outside), 1.0)
    names = [name for name in _ELEMENTS if orbit[name] is not None]
    names += [*(f"gamma{k}" for k in range(model.groups)), *["trend"] * model.trend]
    derived = [name for name in following(model, outside) if name != "parallax" or name not in outside]
    # With one star's velocities its own mass is a difference, which may come out negative.
    scales = {"P", "a", *derived} - {*outside, *[f"mass{model.stars[0]}"] * (not model.is_double)}
    return {name: f"log_{name}" if name in scales else name for name in (*names, *derived)}
