"""Exact confidence intervals: the extremes of each quantity over all orbits with χ² ≤ χ²min + Δ."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._inference.constrained import Goal, Solution, optimise
from jaxorbit._inference.points import to_normal, uniforms
from jaxorbit._inference.quantities import Frame, Quantity, evaluate, is_named
from jaxorbit._models.elements import Elements
from jaxorbit._models.linear import LinearFit
from jaxorbit._numerics.lanes import add_all, dot, stored
from jaxorbit._numerics.stages import stage
from jaxorbit._numerics.trig import wrap
from jaxorbit._search.nodes import Problem, node_elements, solve_nodes
from jaxorbit._search.step import advance, damped_root, through_zero
from jaxorbit._search.survey import Survey, spread_out

PARENTS, CHILDREN = 40, 100  # the samples of a fit
STARTS = 4  # for each end


class Surface(NamedTuple):
    """Samples on the surfaces χ² = χ²min + Δ (Sect. 3.3), for several Δ, from shared nodes and directions."""

    z: Array  # (3, n)
    fit: LinearFit
    direction: Array  # (5, n) unit vectors in (ζ, ξ)


@stage("parents", "children", kind="glue")
def sample_surface(task: Problem, survey: Survey, widest: Array, parents: int, children: int) -> Surface:
    """Scatter nodes over the Δχ² ≤ `widest` ellipsoids of nodes spread through the survey.

    The first child of each parent is the parent, and the first parent is the best fit.
    """
    seeds = spread_out(survey, widest, parents)
    room = seeds.fit.chi2[0] + widest - seeds.fit.chi2
    parent = np.repeat(np.arange(parents), children)
    u = uniforms(None, parents * children)
    normal = to_normal(u[:8])
    radius = jnp.sqrt(jnp.maximum(room[parent], 0) / dot(normal[:3], normal[:3])) * u[8]
    radius *= jnp.arange(parents * children) % children > 0
    step = stored(radius * dot(damped_root(seeds.hessian, 4 * widest)[..., parent], normal[:3, None]))
    z = advance(task, seeds.z[:, parent], step, through_zero(task))
    z = z.at[1].max(task.lower[1])
    return Surface(z, solve_nodes(task, z), normal[3:] / jnp.sqrt(dot(normal[3:], normal[3:])))


@stage("quantities", "starts", kind="glue")
def extreme_samples(
    surface: Surface, quantities: tuple[Quantity, ...], frame: Frame, levels: Array, starts: int
) -> tuple[Goal, Array]:
    """For each end, the most extreme sample in each of `starts` shares of the surface.

    `levels` is (levels, quantities, 2): the χ² of each end. Lanes are in that order, and then by start.
    """

    def at_level(level: Array) -> Array:
        room = level.mean() - surface.fit.chi2
        x = jnp.concatenate([surface.z, surface.direction * jnp.sqrt(jnp.maximum(room, 0))])
        orbits = node_elements(frame.middle, surface.z, surface.fit.psi_at(x[3:7]))
        signed = stored(evaluate(quantities, orbits, frame, x[7]))[:, None] * jnp.array([-1.0, 1.0])[:, None]
        usable = (surface.fit.chi2 <= level[..., None]) & ~jnp.isnan(signed)
        signed = jnp.where(usable, signed, -jnp.inf).reshape(len(quantities), 2, starts, -1)
        pick = signed.argmax(-1)
        # A share with nothing under the level starts from the best fit.
        found = jnp.take_along_axis(signed, pick[..., None], -1)[..., 0] > -jnp.inf
        pick = jnp.where(found, pick + jnp.arange(starts) * signed.shape[-1], 0)
        radius = jnp.sqrt(jnp.maximum(level[..., None] - surface.fit.chi2[pick], 0))
        return jnp.concatenate([surface.z[:, pick], surface.direction[:, pick] * radius])

    _, index, upper, _ = np.indices((*levels.shape, starts))
    goal = Goal(jnp.asarray(index.ravel()), jnp.asarray(2.0 * upper.ravel() - 1), jnp.repeat(levels.ravel(), starts))
    return goal, lax.map(at_level, levels).swapaxes(0, 1).reshape(8, -1)


def _exchange(found: Solution, quantities: tuple[Quantity, ...], frame: Frame, goal: Goal, starts: int) -> Array:
    """Restart each end's last lane from the most extreme point that any lane found under its level."""
    values = evaluate(quantities, node_elements(frame.middle, found.x[:3], found.psi), frame, found.x[7])
    signed = goal.sign[:, None] * values[goal.quantity]
    usable = (found.chi2 <= goal.target[:, None] + 1e-3) & ~jnp.isnan(signed)
    pick = jnp.where(usable, signed, -jnp.inf).argmax(1)
    lane = jnp.arange(len(pick))
    return found.x[:, jnp.where(lane % starts == starts - 1, pick, lane)]


@stage("quantities", "starts")
def _two_passes(
    task: Problem,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    goal: Goal,
    x: Array,
    starts: int,
    iterations: int,
    tolerance: float,
) -> Solution:
    def one_pass(x: Array, _: None) -> tuple[Array, Solution]:
        found = optimise(task, quantities, frame, goal, x, iterations=iterations, tolerance=tolerance)
        return _exchange(found, quantities, frame, goal, starts), found

    return jax.tree.map(lambda both: both[1], lax.scan(one_pass, x, length=2)[1])


def face_on_chi2(fit: LinearFit) -> Array:
    """(2, lanes): the least χ² at each node with i = 0 (z₋ = 0), and with i = 180° (z₊ = 0)."""
    sense = jnp.array([-1.0, 1.0])[:, None]
    u, v = fit.psi[0] + sense * fit.psi[3], fit.psi[1] - sense * fit.psi[2]
    du = fit.factor[0][:, None] + sense * fit.factor[3][:, None]
    dv = fit.factor[1][:, None] - sense * fit.factor[2][:, None]
    uu, uv, vv = dot(du, du), dot(du, dv), dot(dv, dv)
    return fit.chi2 + add_all([vv * u * u, -2 * uv * u * v, uu * v * v]) / (uu * vv - uv * uv)


class Ends(NamedTuple):
    """Each field is (levels, quantities, 2), with the lower end first; x has its 8 before that."""

    value: Any  # ±∞ where the data do not set the end, NaN where no point was found
    x: Any  # where the end was found, or where the search stopped
    reached: Any  # the quantity there
    face_on: Any  # (2,) the least χ² seen for an orbit with i = 0, and with i = 180°


@stage("quantities", "starts", kind="glue")
def collect(
    task: Problem, found: Solution, quantities: tuple[Quantity, ...], frame: Frame, goal: Goal, starts: int
) -> Ends:
    """Take the furthest lane of each end, and decide which ends are open or on a physical boundary."""
    shape = (-1, len(quantities), 2, starts)
    value, escape = found.value.reshape(shape), found.escape.reshape(shape)
    index, sign, level = (x.reshape(shape)[..., 0] for x in goal)
    pick = value.argmax(-1) + starts * jnp.arange(value.size // starts).reshape(value.shape[:-1])
    furthest, x = value.max(-1), found.x[:, pick]
    reached = sign * furthest

    def named(*names: str) -> Array:
        return is_named(quantities, index, *names)

    def anywhere(flag: Array) -> Array:
        return flag.any((1, 2), keepdims=True)

    def either(flag: Array) -> Array:
        return flag.any(2, keepdims=True)

    # Beyond a bound Q converges like a power of P or 1 − e, if at all, which adds some 1.5 e-folds' worth.
    width = jnp.maximum(furthest.sum(-1, keepdims=True), 0)
    unset = (value + 1.5 * escape).max(-1) > furthest + 0.005 * width
    unset |= named("log_M") & (sign > 0) & (frame.parallax + frame.parallax_err * x[7] < 1e-3 * frame.parallax)

    circular = x[1] < 1e-6
    face_on = face_on_chi2(solve_nodes(task, found.x[:3])).min(1)
    faces = face_on <= level
    end = jnp.where(named("e") & circular, 0.0, reached)
    end = jnp.where(named("i") & faces, jnp.array([0.0, 180.0]), end)

    # An angle is free if it reaches the far side of its branch, or if the orbit may be circular or face-on.
    centre: Elements = frame.centre
    orbit = node_elements(frame.middle, found.x[:3], found.psi)
    phase = ((orbit.T - frame.middle) / orbit.P - (centre.T - frame.middle) / centre.P)[pick]
    turn = jnp.where(named("T"), phase, reached - centre.T / centre.P % 1)
    turn = jnp.where(named("omega"), (reached - centre.omega) / 360, turn)
    turn = jnp.where(named("Omega"), (reached - centre.Omega) / 180, turn)
    round_about = either(jnp.abs(wrap(turn, 1.0)) > 0.49) & named("T", "tau", "omega", "Omega")
    no_node = (face_on.min() <= level) | anywhere(round_about & named("Omega"))
    no_periastron = anywhere(circular & (x[1] >= 0) & (task.lower[1] == 0))
    free = round_about | (no_node & named("omega", "Omega")) | (no_periastron & named("omega", "T", "tau"))

    settled = (named("e") & circular) | (named("i") & faces)
    end = jnp.where((unset & ~settled) | free, sign * jnp.inf, end)
    # Levels rise, so each interval holds those before it.
    end = sign * lax.cummax(jnp.where(furthest > -jnp.inf, sign * end, -jnp.inf), 0)
    return Ends(jnp.where(furthest > -jnp.inf, end, jnp.nan), x, reached, face_on)


def exact_ends(
    task: Problem,
    surface: Surface,
    quantities: tuple[Quantity, ...],
    frame: Frame,
    levels: Array,
    starts: int = STARTS,
    iterations: int = 200,
    tolerance: float = 1e-6,
) -> Ends:
    """The ends at the χ² in `levels` (levels, quantities, 2), each from `starts` extreme samples."""
    goal, x = extreme_samples(surface, quantities, frame, levels, starts)
    found = _two_passes(task, quantities, frame, goal, x, starts, iterations, tolerance)
    return collect(task, found, quantities, frame, goal, starts)
