"""The masses and the distance that follow from an orbit with velocities or scans, and from what is known elsewhere."""

import math
from collections.abc import Mapping
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxorbit._models.elements import DEGREE
from jaxorbit._models.velocities.elements import AU_A_YEAR, BinaryElements
from jaxorbit._numerics.trig import sincos

JUPITER = 1.2668653e17 / 1.3271244e20  # suns: the IAU's nominal GM of each
MOST_RATIO = 1e4  # of the masses, either way: the limit of the search
LIGHT_RATIO = "a0_over_a1"  # the photocentre's orbit over the primary's: 1 if the companion gives no light

_LEAST_PARALLAX = 1e-6  # mas: keeps a mass finite where scans give no parallax, or a negative one
_NEWTON_STEPS = 5  # on a function whose slope stays between 1 and 3: enough for every digit
_LEAST_K = 1e-30  # km/s: keeps the logarithm of a mass finite where K is 0


def projected_axis(elements: BinaryElements, K: Any) -> Array:
    """a sin i in au, of the motion that has this K."""
    return (K + _LEAST_K) * elements.P * jnp.sqrt((1 - elements.e) * (1 + elements.e)) * (1 / (2 * math.pi * AU_A_YEAR))


def _cube_root(x: Array) -> Array:
    return jnp.exp(jnp.log(x) * (1 / 3))


def unseen_mass(function: Array, seen: Array) -> Array:
    """The m for which m³/(seen + m)² is the mass function."""
    target = jnp.log(function / seen)
    log_ratio = jnp.maximum(target / 3, target)
    for _ in range(_NEWTON_STEPS):
        ratio = jnp.exp(log_ratio)
        log_ratio -= (3 * log_ratio - 2 * jnp.log1p(ratio) - target) / (3 - 2 * ratio / (1 + ratio))
    return seen * jnp.exp(log_ratio)


def _double_lined(orbit: BinaryElements, sin_i: Array | None, given: Mapping[str, Array]) -> dict[str, Array]:
    K = orbit.K1 + orbit.K2
    total = projected_axis(orbit, K) ** 3 / orbit.P**2  # M sin³i
    shares = {"mass": 1.0, "mass1": orbit.K2 / K, "mass2": orbit.K1 / K}
    found = {"q": orbit.K1 / orbit.K2}
    if sin_i is not None:
        return found | {name: share * total / sin_i**3 for name, share in shares.items()}
    found |= {f"{name}_sin3_i": share * total for name, share in shares.items() if name != "mass"}
    for scale in shares.keys() & given.keys():
        found |= {name: share / shares[scale] * given[scale] for name, share in shares.items()}
    return found


def _single_lined(
    orbit: BinaryElements, function: Array, sin_i: Array | None, given: Mapping[str, Array]
) -> dict[str, Array]:
    seen, unseen = ("mass2", "mass1") if orbit.K1 is None and orbit.K2 is not None else ("mass1", "mass2")
    if sin_i is None:
        return {seen: given[seen], f"{unseen}_sin_i": unseen_mass(function, given[seen])} if seen in given else {}
    function = function / sin_i**3
    if "parallax" in given:
        total = (1e3 * orbit.a / given["parallax"]) ** 3 / orbit.P**2
    elif "mass" in given:
        total = given["mass"]
    elif seen in given:
        total = given[seen] + unseen_mass(function, given[seen])
    elif unseen in given:
        total = jnp.sqrt(given[unseen] ** 3 / function)
    else:
        return {}
    other = _cube_root(function * total * total)
    return {"mass": total, seen: total - other, unseen: other}


def _from_velocities(orbit: BinaryElements, sin_i: Array | None, given: Mapping[str, Array]) -> dict[str, Array]:
    function = projected_axis(orbit, orbit.K2 if orbit.K1 is None else orbit.K1) ** 3 / orbit.P**2
    if orbit.K1 is None or orbit.K2 is None:
        found = _single_lined(orbit, function, sin_i, given)
    else:
        found = _double_lined(orbit, sin_i, given)
    if orbit.a is not None and "mass" in found:
        found["parallax"] = 1e3 * orbit.a / _cube_root(found["mass"] * orbit.P**2)
    return {"mass_function": function, **found}


def derived(orbit: BinaryElements, given: Mapping[str, Array]) -> dict[str, Array]:
    """All that follows, in solar masses and mas. `given` may hold i, and the parallax or one of the masses.

    With scans the mass function is the photocentre's. The masses are from any velocities, which no light can bias.
    """
    i = given.get("i", orbit.i)
    sin_i = None if i is None else jnp.abs(sincos(DEGREE * i)[0])
    has_velocities = orbit.K1 is not None or orbit.K2 is not None
    found = _from_velocities(orbit, sin_i, given) if has_velocities else {}
    if orbit.a0 is not None:
        au = orbit.a0 / jnp.maximum(orbit.parallax, _LEAST_PARALLAX)
        found["mass_function"] = au**3 / orbit.P**2
        if not has_velocities:
            found |= _single_lined(orbit, found["mass_function"], jnp.ones(()), given)
        elif orbit.K1 is not None:
            found[LIGHT_RATIO] = au * sin_i / projected_axis(orbit, orbit.K1)
    found |= given
    # With no inclination a planet counts at its least mass, which changes a by a third of its share at most.
    least = [found[name] for name in ("mass1", "mass2", "mass1_sin_i", "mass2_sin_i") if name in found]
    if "mass" in found or len(least) == 2:
        found["a_au"] = _cube_root(found.get("mass", sum(least)) * orbit.P**2)
    return found
