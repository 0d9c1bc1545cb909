"""Profile curves and two-dimensional confidence regions of a finished fit."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxorbit._errors import InputError
from jaxorbit._fit.likelihood import Likelihood, internal, natural, restored, thresholds
from jaxorbit._fit.result import FitRecord
from jaxorbit._fit.tasks import to_host
from jaxorbit._inference.confidence import Surface
from jaxorbit._inference.constrained import Anchor, Goal, optimise
from jaxorbit._inference.quantities import Frame, Quantity, evaluate
from jaxorbit._numerics.device import float64
from jaxorbit._numerics.stages import stage
from jaxorbit._search.nodes import node_elements

_POINTS, _STARTS = 41, 4
_optimise = stage("quantities", "hold")(optimise)


class Profile(NamedTuple):
    """The least χ² at each value of a quantity, above the minimum, with the errors that the intervals use."""

    value: np.ndarray
    delta_chi2: np.ndarray


class Region(NamedTuple):
    """The outline of a joint confidence region, as a closed polygon. It bridges any gap between modes."""

    x: np.ndarray
    y: np.ndarray
    delta_chi2: float
    closed: bool  # False where the limit of the search, not the data, ends the region


@stage("quantities", kind="glue")
def _filled(
    surface: Surface, quantities: tuple[Quantity, ...], frame: Frame, level: Array
) -> tuple[Array, Array, Array]:
    """Points that fill the volume under χ² = level, their quantities and their χ²."""
    share = jnp.arange(len(surface.fit.chi2)) * 0.618034 % 1
    room = jnp.maximum(level - surface.fit.chi2, 0) * share
    x = jnp.concatenate([surface.z, surface.direction * jnp.sqrt(room)])
    orbits = node_elements(frame.middle, surface.z, surface.fit.psi_at(x[3:7]))
    return x, evaluate(quantities, orbits, frame, x[7]), surface.fit.chi2 + room


def _pool(likelihood: Likelihood, delta: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    args = (likelihood.surfaces[0], likelihood.quantities, likelihood.frame, likelihood.least + delta)
    return to_host(_filled(*args))


def profile(fit: FitRecord, name: str, values: np.ndarray | None = None) -> Profile:
    with float64():
        widest = float(thresholds((max(3.0, *fit.settings.sigmas),), fit.error_dof)[0])
        likelihood = restored(fit, (name,), widest)
        row = likelihood.rows[name]
        if values is None:
            ends = likelihood.ends(np.full((2, 1, 1), widest))[0].reached[0, row]
            marks = np.array([getattr(m.elements, name, fit.elements[name].best) for m in fit.modes])
            marks = np.clip(internal(name, marks), *ends)
            targets = np.sort(np.concatenate([np.linspace(ends[0], ends[1], _POINTS - len(marks)), marks]))
        else:
            with np.errstate(all="ignore"):
                targets = internal(name, np.atleast_1d(np.asarray(values, float)))
            if targets.ndim != 1 or not np.isfinite(targets).all():
                raise InputError(f"values must be a list of finite numbers that {name} can take")
        x, quantities, chi2 = _pool(likelihood, widest)
        step = np.nanstd(quantities[row][chi2 <= likelihood.least + widest]) / 8 + 1e-300
        cost = np.nan_to_num(chi2 + ((quantities[row] - targets[:, None]) / step) ** 2, nan=np.inf)
        pick = cost.reshape(len(targets), _STARTS, -1).argmin(2) + np.arange(_STARTS) * (len(chi2) // _STARTS)
        goal = Goal(np.full(pick.size, row), np.ones(pick.size), np.repeat(targets, _STARTS))
        task, frame = likelihood.tasks[0], likelihood.frame
        found = _optimise(task, likelihood.quantities, frame, goal, x[:, pick.ravel()], True, None, 300, 1e-6)
        least = np.asarray(found.chi2).reshape(-1, _STARTS).min(1)
        return Profile(natural(name, targets), np.maximum(least - likelihood.least, 0))


def region(fit: FitRecord, x_name: str, y_name: str, sigma: float = 1.0) -> Region:
    if x_name == y_name or not 0 < sigma <= 5:
        raise InputError("a region needs two different quantities, and a level between 0 and 5σ")
    with float64():
        delta = float(thresholds((sigma,), fit.error_dof, parameters=2)[0])
        likelihood = restored(fit, (x_name, y_name), delta)
        rows = [likelihood.rows[x_name], likelihood.rows[y_name]]
        ends = likelihood.ends(np.full((2, 1, 1), delta))[0]
        low, high = ends.reached[0, rows[0]]
        # Slices of x, closer together towards the tips; on each, the two extremes of y.
        slices = low + (high - low) * (1 - np.cos(np.linspace(0, np.pi, _POINTS))) / 2
        slack = (high - low) / 200 + 1e-300
        x, quantities, chi2 = _pool(likelihood, delta)
        x = np.concatenate([x, ends.x[:, 0, rows[0]]], 1)
        across, along = (
            np.append(quantities[k], extra) for k, extra in zip(rows, ([low, high], [np.nan] * 2), strict=True)
        )
        inside = np.append(chi2 <= likelihood.least + delta, [True, True])
        near = np.where(inside, np.abs(across - slices[:, None]), np.inf).argsort(1)[:, :12]
        middling = np.nan_to_num(along, nan=np.nanmedian(along))[near]
        pick = np.take_along_axis(near, np.stack([middling.argmin(1), middling.argmax(1)], 1), 1).T
        pick = np.concatenate([pick, np.tile(near[:, 0], (2, 1))]).ravel()
        lanes = np.ones(len(pick))
        goal = Goal(
            rows[1] * lanes.astype(int),
            np.tile(np.repeat([-1.0, 1.0], _POINTS), 2),
            (likelihood.least + delta) * lanes,
        )
        anchor = Anchor(rows[0] * lanes.astype(int), np.tile(slices, 4), slack * lanes)
        task, frame = likelihood.tasks[0], likelihood.frame
        found = _optimise(task, likelihood.quantities, frame, goal, x[:, pick], False, anchor, 300, 1e-6)
        points = np.asarray(_quantities_at(likelihood.quantities, frame, found.x, found.psi))[rows]
        value = np.asarray(found.value).reshape(2, -1)
        points = np.where(value[0] >= value[1], *points.reshape(2, 2, -1).swapaxes(0, 1))
        order = np.concatenate([np.arange(_POINTS), np.arange(2 * _POINTS - 1, _POINTS - 1, -1)])
        order = order[np.isfinite(value.max(0))[order]]
        outline = points[:, np.append(order, order[:1])]
        closed = bool(np.isfinite(ends.value[0, rows]).all())
        return Region(natural(x_name, outline[0]), natural(y_name, outline[1]), delta, closed)


@stage("quantities", kind="glue")
def _quantities_at(quantities: tuple[Quantity, ...], frame: Frame, x: Array, psi: Array) -> Array:
    return evaluate(quantities, node_elements(frame.middle, x[:3], psi), frame, x[7])
