"""The global search of a messy history: scans choose the starts, and `mixture` takes each to its own errors."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._fit.errors.historical.mixture import Candidates, History, polish
from jaxorbit._fit.errors.labels import Labels
from jaxorbit._fit.errors.student.candidates import wildness
from jaxorbit._fit.errors.variances import LEAST_ERROR, Classes
from jaxorbit._fit.system.visual import MOST_SCANNED, VisualSystem
from jaxorbit._numerics.lanes import joined, take, to_host
from jaxorbit._orbits.keplerian import PERIOD, Period
from jaxorbit._orbits.search.adaptive import ARC_STARTS

LANES = 66  # at a time: a quarter of a scan's starts
RIVAL_BAND = 0.15  # the half-width of a rival's periods, as a share

_ROUNDS_ON_SAMPLE, _ROUNDS_ON_ALL = 7, 10
_SLOTS = 8  # classes and groups are padded to a multiple of this, so that histories share programs
_FIRST_ERROR = 0.1  # of the typical separation
_FEWER_LANES = 22  # on all the rows of a long history, where few candidates stay in the running
_CARRIED = 0.2  # of the lanes, from one pass into the next
_UNEVEN = 4.0  # between the classes' variances: with less, even weights have already served
_APART = 0.02  # of the typical separation: the root mean square between two models that count as two


class Found(NamedTuple):
    candidates: Candidates  # on the host, of all the positions, the most probable first
    labels: Labels
    period: Period

    @property
    def best(self) -> Candidates:
        return take(self.candidates, 0)

    def near(self, P: float) -> np.ndarray:
        """The candidates in the band of a rival at this period."""
        return np.flatnonzero(np.abs(np.exp(self.candidates.node[PERIOD]) / P - 1) < RIVAL_BAND)


def signs_of(found: Candidates) -> np.ndarray:
    return np.where(found.pull < 0, -1.0, 1.0)


def _lanes(rows: int) -> int:
    return LANES if rows <= MOST_SCANNED else _FEWER_LANES


def _sample(epoch: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The rows to scan: spread through time, and the more of a technique the better it is."""
    if len(epoch) <= MOST_SCANNED:
        return np.arange(len(epoch))
    order = np.argsort(epoch, kind="stable")
    worth = np.sqrt(weight[order]) * (np.gradient(epoch[order]) / np.ptp(epoch) + 1 / len(epoch)) ** 0.5
    share, wanted = np.zeros(len(epoch)), MOST_SCANNED - 2
    while (rest := wanted - share.sum()) > 0.5:  # no row can be taken twice, so what it cannot use goes to the others
        share = np.minimum(share + rest * worth / worth[share < 1].sum(), 1)
    taken = np.flatnonzero(np.diff(np.floor(np.cumsum(share) + 0.5), prepend=0))
    return order[np.union1d(taken, [0, len(epoch) - 1])]


def _distinct(found: Candidates, typical: float) -> np.ndarray:
    """The lanes in order of cost, with those that repeat a better one, or its mirror, last."""
    order = np.argsort(found.cost)
    model = np.nan_to_num(found.model[..., order]).reshape(-1, len(order)) / typical
    overlap = np.abs(model.T @ model) / len(found.model)
    repeats = np.tril(np.diag(overlap) + np.diag(overlap)[:, None] - 2 * overlap < _APART**2, -1).any(1)
    return order[np.argsort(repeats, kind="stable")]


@dataclass(frozen=True)
class _Search:
    system: VisualSystem  # without the groups' scales and angles, which are too small to mislead it
    data: Measurements
    period: Period
    flips: bool

    def _history(self, system: VisualSystem, rows: np.ndarray, labels: Labels, weight: np.ndarray) -> History:
        data, classes = self.data.only(rows), labels.classes(jitter=True, wary=True)
        groups = labels.group[rows] == np.unique(labels.group)[:, None]
        spare = -len(classes.stated) % _SLOTS

        def slots(member: np.ndarray) -> np.ndarray:
            return np.pad(1.0 * member, ((0, -len(member) % _SLOTS), (0, system.size - len(rows))))

        stated = np.where(labels.stated[rows], np.trace(data.cov, axis1=1, axis2=2) / 2, 0.0)
        peers, with_errors = np.pad(classes.peers, (0, spare)), np.pad(classes.stated, (0, spare))
        history = History(
            system.padded(data.position[..., None]),
            system.padded(stated[:, None]),
            system.padded(weight[rows, None]),
            Classes(slots(classes.member[:, rows]), peers, with_errors),
            slots(groups),
            system.padded(system.fixed(data)),
            np.bool_(self.flips),
            np.float64((LEAST_ERROR * wildness(self.data)[0]) ** 2),
        )
        return jax.device_put(history)

    def _polished(
        self, rows: np.ndarray, labels: Labels, weight: np.ndarray, node: np.ndarray, sign: np.ndarray, rounds: int
    ) -> Candidates:
        """A lane whose signs are all 0 guesses them."""
        system = self.system if len(rows) == len(self.data) else self.system.for_a_sample()
        problem = system.problem(self.data.only(rows), self.period).whole._replace(fixed=None)
        history, sign = self._history(system, rows, labels, weight), system.padded(sign)
        lanes = _lanes(len(rows))
        chunks = np.resize(np.arange(node.shape[1]), (-(-node.shape[1] // lanes), lanes))
        parts = [polish(problem, history, node[:, k], sign[:, k], ~sign[:, k].any(0), rounds) for k in chunks]
        found = joined(*to_host(parts))
        return found._replace(**{name: getattr(found, name)[: len(rows)] for name in ("model", "pull", "weight")})

    def one_pass(
        self, labels: Labels, weight: np.ndarray, scans: list[tuple[Period, bool]], earlier: Candidates | None
    ) -> Candidates:
        """Scan each band, of the squares or not; polish every start on a sample; and the best of them on all rows."""
        rows, typical = _sample(self.data.epoch, weight), wildness(self.data)[0]
        scanned = replace(self.data, cov=np.eye(2) / weight[:, None, None]).only(rows)
        starts = []
        for band, signless in scans:
            node = self.system.starts(scanned, band, signless)
            # A narrow band has few dips, and its best cell in each share of eccentricity and phase is start enough.
            node = node if band[1] > 2 * band[0] else node[:, np.r_[0, -ARC_STARTS:0]]
            starts.append((node, np.full((len(rows), node.shape[1]), 0.0 if signless else 1.0)))
        found = self._polished(rows, labels, weight, *joined(*starts), _ROUNDS_ON_SAMPLE)

        lanes = _lanes(len(self.data))
        carried = 0 if earlier is None else int(_CARRIED * lanes)
        found = take(found, _distinct(found, typical)[: lanes - carried])
        node, sign = found.node, self._signs_everywhere(rows, found)
        if earlier is not None:
            node, sign = joined(take((earlier.node, signs_of(earlier)), slice(carried)), (node, sign))
        found = self._polished(np.arange(len(self.data)), labels, weight, node, sign, _ROUNDS_ON_ALL)
        return take(found, _distinct(found, typical))

    def _signs_everywhere(self, rows: np.ndarray, found: Candidates) -> np.ndarray:
        """The sample's own, and 0 for the other rows: those then count for nothing until a first model turns them."""
        sign = np.zeros((len(self.data), len(found.cost)))
        sign[rows] = signs_of(found)
        return sign


def _rival_bands(P: float, baseline: float, period: Period) -> list[Period]:
    centres = [centre for centre in (2 * P, P / 2) if period[0] < centre < period[1]]
    widths = (min(RIVAL_BAND, 0.5 * centre / baseline) for centre in centres)
    return [(centre * (1 - width), centre * (1 + width)) for centre, width in zip(centres, widths, strict=True)]


def search(system: VisualSystem, data: Measurements, labels: Labels, period: Period, flips: bool) -> Found:
    """With even weights; again with the scatters that this gives; and with flips, at twice and half the period.

    `data` has a stand-in for each missing error.
    """
    system = replace(system, settings=replace(system.settings, systematics=None))
    job, (typical, wild), bands = _Search(system, data, period, flips), wildness(data), system.bands(data, period)
    if system.model.frame:  # the origin is then no guide to what is wild
        typical, wild = wildness(
            replace(data, north=data.north - np.median(data.north), east=data.east - np.median(data.east))
        )
    scans = [(band, signless) for band in bands for signless in sorted({False, flips})]
    found = job.one_pass(labels, 1 / (_FIRST_ERROR * typical) ** 2 / wild, scans, None)

    best = take(found, 0)
    residual = data.position * signs_of(best)[:, None] - best.model
    first, labels = labels, labels.in_eras(data.epoch, (residual**2).sum(1))
    # Only the classes' scatters carry over. One orbit's outliers may be another's best points.
    member = labels.classes(jitter=True, wary=True).member
    scatter = np.array([np.median((residual[rows] ** 2).sum(1)) for rows in member]) @ member
    scatter += (_APART * typical) ** 2
    weight, again = 1 / scatter / wild, scatter.max() > _UNEVEN * scatter.min()
    if again or (labels.name != first.name).any():
        found = job.one_pass(labels, weight, [(band, flips) for band in bands], found)

    if flips and (rivals := _rival_bands(np.exp(found.node[PERIOD, 0]), np.ptp(data.epoch), period)):
        more = job.one_pass(labels, weight, [(band, signless) for band in rivals for signless in (False, True)], found)
        found = joined(found, more)
        found = take(found, _distinct(found, typical))
    return Found(found, labels, period)
