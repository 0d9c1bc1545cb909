"""With flips: the choices of signs that enter the intervals, and the rivals at other periods."""

from dataclasses import replace

import numpy as np

from jaxorbit._data.measurements import quadratic
from jaxorbit._engine.search.survey import descend
from jaxorbit._fit.errors.outcome import Pattern
from jaxorbit._fit.errors.student.candidates import Candidates, Groups, Lanes, misfits, signs_towards
from jaxorbit._fit.likelihood import best_on_host, least_chi2
from jaxorbit._orbits.elements import Elements
from jaxorbit._orbits.search.adaptive import ARC_STARTS

_REACH = 12.0  # Δχ² within which another choice of signs enters the intervals
_MOST_PATTERNS = 6
_DOUBTFUL = 16  # positions whose sign is also tried the other way, one at a time
_ROUNDS, _STEPS_A_ROUND = 4, 12
_SAME_ORBIT = 0.1  # χ² between two models, below which they are one
_RIVAL_BAND, _RIVAL_STEPS = 0.15, 15  # the half-width of a rival's periods, as a share; and enough steps to rank it


def _pattern(lanes: Lanes, sign: np.ndarray, starts: np.ndarray, iterations: int = 300) -> Pattern:
    data = lanes.data.turned(sign)
    return Pattern(sign, data, descend(lanes.system.problem(data, lanes.period), starts, iterations))


def _further_tries(lanes: Lanes, found: Candidates) -> tuple[np.ndarray, np.ndarray, int]:
    """The candidates' nodes and signs with the poorest replaced, and how many at the end must keep their signs."""
    data, (shortest, longest), node, sign = lanes.data, lanes.period, found.node.copy(), found.sign.copy()
    # The last lanes try the best orbit with its most doubtful signs turned, one each.
    doubt = np.abs(np.einsum("npq,nq,np->n", data.weight, data.position, found.model[..., 0]))
    doubtful = np.argsort(doubt)[:_DOUBTFUL]
    for lane, row in enumerate(doubtful, 1):
        node[:, -lane], sign[:, -lane] = node[:, 0], sign[:, 0]
        sign[row, -lane] *= -1
    # Others take the positions as measured, whatever the search made of them.
    plain = slice(-len(doubtful) - ARC_STARTS, -len(doubtful))
    slow = (min(max(shortest, np.ptp(data.epoch) / 2), 0.5 * (shortest + longest)), longest)
    node[:, plain], sign[:, plain] = lanes.system.starts(data, slow)[:, -ARC_STARTS:], 1
    return node, sign, len(doubtful)


def patterns(lanes: Lanes, found: Candidates) -> list[Pattern]:
    """The choices of signs, with errors now fixed, that fit nearly best and give different orbits. The best first."""
    data, (node, sign, held) = lanes.data, _further_tries(lanes, found)
    for k in range(_ROUNDS):
        node, _, model = lanes.refined(node, sign, np.ones_like(sign), _STEPS_A_ROUND)
        if k < _ROUNDS - 1:
            sign[:, :-held] = signs_towards(data, model)[:, :-held]
    chi2 = misfits(data, sign, model).sum(0)

    reach = _REACH * max(chi2.min() / (2 * len(data) - len(Elements._fields)), 1)
    kept: list[int] = []
    for lane in np.argsort(chi2):
        if chi2[lane] > chi2.min() + reach or len(kept) == _MOST_PATTERNS:
            break
        # All signs turned is the same fit with ω + 180°. Take the one that leaves most positions as measured.
        if (sign[:, lane] * (sign[:, kept[0]] if kept else 1)).sum() < 0:
            sign[:, lane] *= -1
            model[..., lane] *= -1
        apart = quadratic(data.weight, model[..., kept] - model[..., lane, None]).sum(0)
        if (apart > _SAME_ORBIT).all() and not (sign[:, kept] == sign[:, lane, None]).all(0).any():
            kept.append(lane)
    return sorted((_pattern(lanes, sign[:, k], node) for k in kept), key=lambda pattern: least_chi2(pattern.survey))


def rivals(lanes: Lanes, best: Pattern) -> dict[str, Pattern]:
    """The best orbits near twice and half the period, which flips can mimic."""
    data, system, n = lanes.data, lanes.system, len(lanes.data)
    P = float(best_on_host(system.problem(best.data, lanes.period), best.survey).elements.P)
    found = {}
    for label, centre in (("twice the period", 2 * P), ("half the period", P / 2)):
        width = min(_RIVAL_BAND, 0.5 * centre / np.ptp(data.epoch))
        band = replace(lanes, period=(centre * (1 - width), centre * (1 + width)))
        starts = system.starts(data, band.period, signless=True)
        candidates = band.polish(Groups(np.zeros(n), np.ones(n, bool)), starts, np.ones(n), flips=True)
        sign = candidates.sign[:, 0] * (1 if candidates.sign[:, 0].sum() >= 0 else -1)
        found[label] = _pattern(band, sign, candidates.node, _RIVAL_STEPS)
    return found
