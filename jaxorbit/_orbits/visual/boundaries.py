"""Circular and face-on orbits, where intervals end on a physical boundary and angles lose their meaning."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxorbit._engine.model import Problem, Reach, Verdict
from jaxorbit._engine.quantities import known_residuals
from jaxorbit._numerics.lanes import dot
from jaxorbit._numerics.linear import LinearFit
from jaxorbit._numerics.trig import wrap
from jaxorbit._orbits.branches import CIRCULAR, FAR_SIDE, LEAST_PARALLAX, shift_into_gap
from jaxorbit._orbits.elements import MAS, Elements, on_branch
from jaxorbit._orbits.keplerian import ECCENTRICITY


def _to_face_on(fit: LinearFit) -> Array:
    """(linear, 2, lanes): the least ζ at each node that gives i = 0 (z₋ = 0), and i = 180° (z₊ = 0)."""
    sense = jnp.array([-1.0, 1.0])[:, None]
    (A, B, F, G), (dA, dB, dF, dG) = fit.psi[-4:], fit.factor[-4:, :, None]
    u, v, du, dv = A + sense * G, B - sense * F, dA + sense * dG, dB - sense * dF
    uu, uv, vv = dot(du, du), dot(du, dv), dot(dv, dv)
    return (du * (uv * v - vv * u) + dv * (uv * u - uu * v)) / (uu * vv - uv * uv)


def _known_chi2(problem: Problem, node: Array, psi: Array) -> Array:
    """What the known quantities add at this ψ, when the parallax gives way as far as it should."""
    xi = jnp.zeros_like(node[:1])
    miss, slope = jax.jvp(lambda xi: known_residuals(problem, node, psi, xi), (xi,), (jnp.ones_like(xi),))
    return dot(miss, miss) - dot(miss, slope) ** 2 / (1 + dot(slope, slope))


def face_on_chi2(problem: Problem, node: Array, fit: LinearFit) -> Array:
    """(2,) the least χ² seen with i = 0 and with i = 180°."""
    zeta = _to_face_on(fit)
    chi2 = fit.chi2 + dot(zeta, zeta)
    if problem.known:
        # A face-on orbit has no node, so it can take any ω or Ω that was measured.
        rest = problem._replace(known=tuple(k for k in problem.known if k.quantity not in ("omega", "omega1", "Omega")))
        for side in range(2 if rest.known else 0):
            chi2 = chi2.at[side].add(_known_chi2(rest, node, fit.psi_at(zeta[:, side])))
    return jnp.nan_to_num(chi2, nan=jnp.inf).min(1)


def _turns_from_centre(problem: Problem, reach: Reach[Elements], centre: Elements) -> Array:
    """How far each end of an angle or a phase lies from the centre of its branch."""
    orbit = reach.elements
    phase = (orbit.T - problem.middle) / orbit.P - (centre.T - problem.middle) / centre.P
    turns = jnp.where(reach.named("T"), phase, reach.value - centre.T / centre.P % 1)
    turns = jnp.where(reach.named("omega"), (reach.value - centre.omega) / 360, turns)
    return wrap(jnp.where(reach.named("Omega"), (reach.value - centre.Omega) / 180, turns), 1.0)


def settle_angles(problem: Problem, reach: Reach[Any], centre: Any, from_node: bool) -> Verdict:
    """An angle is free if it reaches the far side of its branch, or if the orbit may be circular or face-on.

    With `from_node` the orbit is held circular and T is a passage of the node.
    """
    named = reach.named

    def at_that_level(flag: Array) -> Array:
        return flag.any((1, 2), keepdims=True)

    circular = reach.node[ECCENTRICITY] < CIRCULAR
    face_on = face_on_chi2(problem, reach.visited, reach.fit)
    boundary = jnp.where(named("e") & circular, 0.0, jnp.nan)
    boundary = jnp.where(named("i") & (face_on <= reach.level), jnp.array([0.0, 180.0]), boundary)

    far_side = (jnp.abs(_turns_from_centre(problem, reach, centre)) > FAR_SIDE).any(2, keepdims=True)
    round_about = far_side & named("T", "tau", "omega", "Omega")
    no_node = (face_on.min() <= reach.level) | at_that_level(round_about & named("Omega"))
    no_periastron = at_that_level(circular & (problem.limits.lower[ECCENTRICITY] == 0))
    if from_node:
        free = round_about | (no_node & named("Omega", "T", "tau"))
    else:
        free = round_about | (no_node & named("omega", "Omega")) | (no_periastron & named("omega", "T", "tau"))
    return Verdict(boundary, free, {"face_on": face_on.min()})


def settle(problem: Problem, reach: Reach[Elements], centre: Elements, from_node: bool) -> Verdict:
    """The same, where a parallax that may be 0 leaves the mass no upper end."""
    verdict = settle_angles(problem, reach, centre, from_node)
    log_parallax = jnp.log10(MAS * reach.elements.a) - (reach.value + 2 * jnp.log10(reach.elements.P)) / 3
    vanishes = log_parallax < jnp.log10(LEAST_PARALLAX**0.5 * problem.outside[0].value)
    return verdict._replace(free=(reach.named("log_M") & vanishes) | verdict.free)


def recentred(problem: Problem, centre: Elements, orbits: Elements, inside: Array) -> Elements:
    """An interval may reach over half a turn to one side of the best orbit, and still not close on itself."""
    phase = (orbits.T - problem.middle) / orbits.P - (centre.T - problem.middle) / centre.P
    centre = centre._replace(
        T=centre.T + centre.P * shift_into_gap(phase, inside),
        Omega=centre.Omega + 180 * shift_into_gap((orbits.Omega - centre.Omega) / 180, inside),
    )
    omega = on_branch(orbits, centre, problem.middle).omega
    return centre._replace(omega=centre.omega + 360 * shift_into_gap((omega - centre.omega) / 360, inside))
