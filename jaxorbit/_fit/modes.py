"""The distinct minima of χ², and each one's share of the posterior."""

import numpy as np

from jaxorbit._fit.result import Mode
from jaxorbit._fit.tasks import to_host
from jaxorbit._models.elements import Elements
from jaxorbit._numerics.stages import stage
from jaxorbit._search.nodes import Problem, node_elements
from jaxorbit._search.survey import Survey

REACH = 25.0  # Δχ² up to which a mode is listed; more when χ²/dof is above 1
_MOST = 20

orbits_of = stage(kind="glue")(node_elements)


def _distance(a: Elements, b: Elements, baseline: float, middle: float) -> np.ndarray:
    """How unlike two orbits are: in revolutions over the data, and then in their shape in time."""

    def vector(orbit: Elements) -> np.ndarray:
        return orbit.e * np.exp(2j * np.pi * (orbit.T - middle) / orbit.P)

    return np.abs(1 / a.P - 1 / b.P) * baseline + 0.2 * np.abs(vector(a) - vector(b))


def distinct(task: Problem, survey: Survey, least: float, dof: int) -> list[Mode]:
    """One mode for each valley. Minima along the long-period valley of a short arc count as one."""
    minima = to_host(survey.minima)
    orbits = to_host(orbits_of(task.middle, minima.z, minima.fit.psi))
    revolutions = float(task.baseline) / orbits.P
    kept: list[int] = []
    for k in np.argsort(minima.fit.chi2):
        if not minima.fit.chi2[k] < least + REACH * max(least / max(dof, 1), 1) or len(kept) == _MOST:
            break
        d = minima.z[:, kept] - minima.z[:, k, None]
        d[2] = (d[2] + np.pi) % (2 * np.pi) - np.pi
        # A barrier stands between two minima if each one's curvature puts the other far above it.
        barrier = np.minimum(
            np.einsum("il,ij,jl->l", d, minima.hessian[..., k], d),
            np.einsum("il,ijl,jl->l", d, minima.hessian[..., kept], d),
        )
        slow = np.maximum(revolutions[kept], revolutions[k]) < 0.5
        if (~slow & ((np.abs(revolutions[kept] - revolutions[k]) > 0.5) | (barrier > 16))).all():
            kept.append(k)
    return [
        Mode(Elements(*(float(x[k]) for x in orbits)), max(float(minima.fit.chi2[k]) - least, 0.0), None) for k in kept
    ]


def weighted(modes: list[Mode], task: Problem, draws: Elements, weight: np.ndarray) -> list[Mode]:
    """Give each mode the weight of the draws that are nearest to it."""
    if len(modes) < 2:
        return [mode._replace(weight=float(weight.sum())) for mode in modes]
    nearest = np.argmin([_distance(m.elements, draws, float(task.baseline), float(task.middle)) for m in modes], 0)
    return [mode._replace(weight=float(weight[nearest == k].sum())) for k, mode in enumerate(modes)]


def merged(modes: list[Mode], task: Problem) -> list[Mode]:
    """Best first, with modes that differ only by the sign of a doubtful position joined."""
    kept: list[Mode] = []
    for mode in sorted(modes, key=lambda m: m.delta_chi2):
        apart = [_distance(m.elements, mode.elements, float(task.baseline), float(task.middle)) for m in kept]
        if kept and min(apart) < 0.02:
            k = int(np.argmin(apart))
            kept[k] = kept[k]._replace(weight=(kept[k].weight or 0) + (mode.weight or 0))
        else:
            kept.append(mode)
    return kept[:_MOST]
