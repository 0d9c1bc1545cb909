"""Settle the signs, the errors and the period range, so that what follows is an ordinary least-squares problem."""

import math
from typing import NamedTuple

import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit import robust, scatter
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.tasks import Data, quadratic, to_host
from jaxorbit._numerics.device import Tuning
from jaxorbit._search.adaptive import ARC_STARTS, default_periods
from jaxorbit._search.survey import Survey, best_orbit, descend

_DEEPER = 8  # how much further into short periods the search goes when nothing fits
_RIVAL_REACH = 12.0  # Δχ² within which another choice of signs enters the intervals
_MOST_PATTERNS = 6


class Pattern(NamedTuple):
    """One choice of signs, with its global search."""

    sign: np.ndarray  # (N,)
    data: Data
    survey: Survey


class Cleaned(NamedTuple):
    patterns: list[Pattern]  # the best first; more than one only with flips
    period: tuple[float, float]
    estimated: scatter.Scatter | None
    rivals: dict[str, Pattern]  # with flips: the best orbits near twice and half the period
    likely_flips: int  # without flips: how many positions a search with them would turn


def least_chi2(survey: Survey) -> float:
    return float(np.asarray(survey.minima.fit.chi2).min())


def model_of(data: Data, period: tuple[float, float], survey: Survey) -> np.ndarray:
    """(N, 2) positions on the best orbit."""
    minima = to_host(survey.minima)
    k = minima.fit.chi2.argmin()
    return robust.basis_at(data, period, minima.z)[..., k] @ minima.fit.psi[:, k].reshape(2, 2)


def _signed(data: Data, sign: np.ndarray) -> Data:
    return data._replace(position=data.position * sign[:, None])


def _patterns(data: Data, period: tuple[float, float], tuning: Tuning, found: robust.Candidates) -> list[Pattern]:
    """The choices of signs, with errors now fixed, that fit nearly best and give different orbits."""
    z, sign = found.z.copy(), found.sign.copy()
    # The last lanes try the best orbit with its most doubtful signs turned, one each.
    doubt = np.abs(np.einsum("npq,nq,np->n", data.weight, data.position, found.model[..., 0]))
    doubtful = np.argsort(doubt)[:16]
    for lane, row in enumerate(doubtful, 1):
        z[:, -lane], sign[:, -lane] = z[:, 0], sign[:, 0]
        sign[row, -lane] *= -1
    # Others take the positions as measured, whatever the search made of them.
    plain = slice(-len(doubtful) - ARC_STARTS, -len(doubtful))
    slow = (min(max(period[0], np.ptp(data.epoch) / 2), 0.5 * (period[0] + period[1])), period[1])
    z[:, plain], sign[:, plain] = np.asarray(data.starts(slow, tuning))[:, -ARC_STARTS:], 1
    for k in range(4):
        z, model = robust.step(data, period, z, sign, np.ones_like(sign), 12)
        if k < 3:
            sign[:, : -len(doubtful)] = robust.signs_towards(data, model)[:, : -len(doubtful)]
    chi2 = quadratic(data.weight, data.position[..., None] * sign[:, None] - model).sum(0)

    reach = _RIVAL_REACH * max(chi2.min() / (2 * len(sign) - 7), 1)
    kept: list[int] = []
    for lane in np.argsort(chi2):
        if chi2[lane] > chi2.min() + reach or len(kept) == _MOST_PATTERNS:
            break
        # All signs turned is the same fit with ω + 180°. Take the one that leaves most positions as measured.
        if (sign[:, lane] * (sign[:, kept[0]] if kept else 1)).sum() < 0:
            sign[:, lane] *= -1
            model[..., lane] *= -1
        apart = quadratic(data.weight, model[..., kept] - model[..., lane, None]).sum(0)
        if (apart > 0.1).all() and not (sign[:, kept] == sign[:, lane, None]).all(0).any():
            kept.append(lane)
    return [Pattern(sign[:, k], own := _signed(data, sign[:, k]), descend(own.task(period), z)) for k in kept]


def _rivals(data: Data, best: Pattern, period: tuple[float, float], tuning: Tuning) -> dict[str, Pattern]:
    P = float(best_orbit(best.data.task(period), best.survey)[0].P)
    n, rivals = len(data.epoch), {}
    for label, centre in (("twice the period", 2 * P), ("half the period", P / 2)):
        width = min(0.15, 0.5 * centre / np.ptp(data.epoch))
        band = (centre * (1 - width), centre * (1 + width))
        z = np.array(data.starts(band, tuning, True))
        found = robust.polish(data, np.zeros(n), np.ones(n), band, z, np.ones(n), True)
        sign = found.sign[:, 0] * (1 if found.sign[:, 0].sum() >= 0 else -1)
        own = _signed(data, sign)
        rivals[label] = Pattern(sign, own, descend(own.task(band), found.z, 15))
    return rivals


def _looks_lost(data: Data, residual: np.ndarray) -> bool:
    """Whether the residuals are both far above the errors and a good part of the motion itself."""
    motion = data.position - data.position.mean(0)
    misfit = quadratic(data.weight, residual).sum()
    return misfit > 5 * residual.size and misfit > 0.02 * quadratic(data.weight, motion).sum()


def clean(measured: Measurements, settings: Settings, size: int, tuning: Tuning) -> Cleaned:
    n = len(measured)
    unknown = ~measured.has_error | settings.estimate_errors
    nominal = np.linalg.inv(np.where(unknown[:, None, None], np.eye(2), measured.cov))
    raw = Data(measured.epoch, np.stack([measured.north, measured.east], 1), nominal, size)
    label = scatter.labels(measured.group, unknown)
    group, least = np.unique(label, return_inverse=True)[1], 1.0 * ~unknown
    period = settings.period or default_periods(raw.epoch)
    deeper = settings.period or default_periods(raw.epoch, _DEEPER)

    found, estimated, data = None, None, raw
    if unknown.any() or settings.flips:
        found = robust.search(raw, group, least, period, tuning, settings.flips)
        residual = raw.position * found.sign[:, :1] - found.model[..., 0]
        if deeper[0] < period[0] and np.median(np.hypot(*residual.T)) > 0.25 * np.median(np.hypot(*raw.position.T)):
            again = robust.search(raw, group, least, deeper, tuning, settings.flips)
            if again.cost[0] < found.cost[0] - max(n, 25):
                found, period = again, deeper
    if found is not None and unknown.any():
        estimated = scatter.estimate(raw, label, period, found.z, found.sign[:, 0], found.weight[:, 0], settings.flips)
        data = raw._replace(weight=raw.weight / estimated.variance[:, None, None])
        found.z[:, 0], found.sign[:, 0] = estimated.z, estimated.sign
    if found is not None and settings.flips:
        patterns = sorted(_patterns(data, period, tuning, found), key=lambda p: least_chi2(p.survey))
        return Cleaned(patterns, period, estimated, _rivals(data, patterns[0], period, tuning), 0)

    survey = data.survey(period, tuning, None if found is None else found.z[:, :4])
    if not math.isfinite(least_chi2(survey)):
        raise InputError("no orbit gives a finite χ²: check the units of the positions and their errors")
    residual = data.position - model_of(data, period, survey)
    if found is None and deeper[0] < period[0] and _looks_lost(data, residual):
        second = data.survey(deeper, tuning)
        if least_chi2(second) < 0.25 * least_chi2(survey):
            survey, period = second, deeper
            residual = data.position - model_of(data, period, survey)

    # A flipped position leaves a residual as large as itself, far beyond any real error.
    large = np.hypot(*residual.T) > 0.7 * np.hypot(*data.position.T)
    likely = 0
    if (large & (unknown | (quadratic(data.weight, residual) > 25))).any():
        plain = found or robust.search(raw, group, least, period, tuning, False)
        turned = robust.search(raw, group, least, period, tuning, True)
        count = int(min((turned.sign[:, 0] < 0).sum(), (turned.sign[:, 0] > 0).sum()))
        likely = count if turned.cost[0] < plain.cost[0] - 10 - 3 * count else 0
    return Cleaned([Pattern(np.ones(n), data, survey)], period, estimated, {}, likely)
