"""The global search that sizes itself from the epochs."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._data.observations import Observations
from jaxorbit._errors import InputError
from jaxorbit._numerics.device import Tuning
from jaxorbit._numerics.stages import stage
from jaxorbit._search.nodes import Problem, node_at
from jaxorbit._search.scan import cell_chi2, cells_per_slab

PEAKS = 199  # starts from the deepest dips in frequency
ARC_STARTS = 65  # starts spread over (e, phase), each at its best long period
LONGEST = 1e4  # the default longest period, in baselines
MOST_REVOLUTIONS = 30_000

_STEPS_PER_REVOLUTION = 8
_BLOCK = 64  # frequencies; the first block is the long periods
# Eccentricities with their numbers of phases, in four bands of 65 cells. Sizes here avoid powers of two,
# whose rows would fall on the same lines of a CPU's cache.
_RINGS = ((0.1, 8), (0.3, 16), (0.45, 17), (0.6, 24), (0.72, 28), (0.82, 37), (0.9, 65), (0.96, 65))
_ARC_RINGS = (0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.9, 0.96, 0.99, 0.998)


class Plan(NamedTuple):
    """The frequencies to scan. Arrays of one size share a compiled program."""

    period: np.ndarray  # (2,) years
    frequency: np.ndarray  # (capacity,)
    used: np.ndarray  # how many of them count


def alias_frequency(epoch: np.ndarray, below: float) -> float:
    """The lowest frequency under `below` at which all epochs share a phase, or infinity.

    On such a lattice f and f ± this frequency fit exactly alike, so the search stops at half of it.
    """
    t = np.unique(epoch)
    t = t[np.linspace(0, len(t) - 1, min(len(t), 200)).astype(int)] - t[0]
    if len(t) < 4:
        return math.inf
    # The first and last epoch share a phase only at whole numbers of cycles over the baseline.
    cycles = np.arange(1, int(below * t[-1]) + 1)
    coherent = np.abs(np.exp(2j * np.pi * np.outer(cycles, t / t[-1])).mean(1)) > 0.999
    # Two tight clusters are coherent too, but real lattices have at least four occupied points.
    occupied = (c for c in cycles[coherent] if len(np.unique(np.round(c * t / t[-1]))) >= 4)
    return next(occupied, math.inf) / t[-1]


def default_periods(epoch: np.ndarray, depth: int = 1) -> tuple[float, float]:
    """From 8 revolutions for each distinct epoch (240 at most, times `depth`) to 10,000 baselines."""
    baseline = float(np.ptp(epoch))
    highest = depth * min(8 * len(np.unique(epoch)), 240) / baseline
    return 1 / min(highest, 0.5 * alias_frequency(epoch, 2 * highest)), LONGEST * baseline


def plan(epoch: np.ndarray, period: tuple[float, float] | None = None) -> Plan:
    """Choose the frequencies for these epochs: even steps, and logarithmic ones for periods beyond the baseline."""
    epoch = np.asarray(epoch, float)
    baseline = float(np.ptp(epoch))
    if not baseline > 0:
        raise InputError("the epochs must be finite and span some time")
    shortest, longest = period or default_periods(epoch)
    if not 0 < shortest < longest < math.inf:
        raise InputError(f"--period needs 0 < MIN < MAX, both finite, not {shortest:g} and {longest:g}")
    low, high = 1 / longest, 1 / shortest
    if (high - low) * baseline > MOST_REVOLUTIONS:
        raise InputError(
            f"--period {shortest:g} {longest:g} spans {(high - low) * baseline:.3g} revolutions over these data, "
            f"and the limit is {MOST_REVOLUTIONS}: raise MIN"
        )
    slow = np.geomspace(low, min(high, max(2 / baseline, 2 * low)), _BLOCK)
    even = np.linspace(low, high, max(_BLOCK, math.ceil((high - low) * baseline * _STEPS_PER_REVOLUTION)))
    count = len(slow) + len(even)
    capacity = max(2048, 1 << (count - 1).bit_length())
    frequency = np.pad(np.concatenate([slow, even]), (0, capacity - count), mode="edge")
    return Plan(np.array([shortest, longest], float), frequency, np.array(count))


def _cells() -> tuple[np.ndarray, np.ndarray]:
    """e and phase, each (2, 260): even in eccentric anomaly for long periods, and even in time for the rest."""
    arc_e = np.repeat(_ARC_RINGS, 26)
    anomaly = np.tile(2 * np.pi * (np.arange(26) + 0.5) / 26, len(_ARC_RINGS))
    e = np.concatenate([np.full(n, value) for value, n in _RINGS])
    phase = np.concatenate([(np.arange(n) + 0.5) / n for _, n in _RINGS])
    return np.stack([arc_e, e]), np.stack([(anomaly - arc_e * np.sin(anomaly)) / (2 * np.pi), phase])


def _tempered(obs: Observations, dtype: str) -> Observations:
    """Cap the weights at what a coarse grid can resolve, so that no precise point decides the ranking alone."""
    live = obs.north_weight > 0

    def mean(x: Array) -> Array:
        return (live * x).sum(0) / live.sum(0)

    spread = mean((obs.north - mean(obs.north)) ** 2 + (obs.east - mean(obs.east)) ** 2)
    floor = 0.02**2 * spread + 10 * float(jnp.finfo(dtype).eps) * mean(obs.north**2 + obs.east**2)
    # (C + floor·I)⁻¹ in terms of W = C⁻¹.
    nn, ee = obs.north_weight, obs.east_weight
    ne = 0.0 if obs.cross_weight is None else obs.cross_weight
    extra = floor * (nn * ee - ne * ne)
    scale = 1 / (1 + floor * (nn + ee + extra))
    cross = None if obs.cross_weight is None else ne * scale
    return obs._replace(north_weight=(nn + extra) * scale, east_weight=(ee + extra) * scale, cross_weight=cross)


def _squares(obs: Observations) -> Observations:
    """The positions squared as complex numbers, which a turn of 180° leaves alone, with round errors."""
    live = obs.north_weight > 0
    rho2 = obs.north**2 + obs.east**2
    typical = jnp.exp((live * jnp.log(rho2 + 1e-3 * rho2.mean(0))).sum(0) / live.sum(0))
    # The error of a square grows as ρ. Beyond the typical ρ the weight falls faster, to tame wild measures.
    weight = (obs.north_weight + obs.east_weight) / (rho2 + typical) / jnp.maximum(rho2 / (3 * typical), 1)
    return Observations(obs.epoch, obs.north**2 - obs.east**2, 2 * obs.north * obs.east, weight, weight)


@stage("tuning", "flips", kind="scan")
def find_starts(task: Problem, search: Plan, tuning: Tuning, flips: bool = False) -> Array:
    """Scan the plan, and return PEAKS + ARC_STARTS nodes to refine. With `flips`, signs do not count."""
    obs = _tempered(task.obs, tuning.dtype)
    obs = _squares(obs) if flips else obs
    e, phase = (jnp.asarray(x) for x in _cells())
    e = jnp.clip(e, jnp.tanh(task.lower[1]), jnp.tanh(task.upper[1]))
    capacity, cells = len(search.frequency), e.shape[1]
    rows = min(capacity, 1 << max(cells_per_slab(tuning, len(obs.epoch)) // cells, 1).bit_length() - 1)

    def scan_rows(k: Array, table: Array) -> Array:
        frequency = lax.dynamic_slice_in_dim(search.frequency, k * rows, rows)
        even = (k * rows + jnp.arange(rows) >= _BLOCK)[:, None]
        cell_e, tau = (jnp.where(even, x[1], x[0]) for x in (e, -phase))
        chi2 = cell_chi2(obs, (obs.epoch * frequency)[..., None], cell_e, tau, tuning.dtype, flips)
        return lax.dynamic_update_slice_in_dim(table, chi2, k * rows, 0)

    table = lax.fori_loop(0, -(-search.used // rows), scan_rows, jnp.zeros((capacity, cells), tuning.dtype))

    bands = table[_BLOCK:].reshape(-1, 4, cells // 4)
    depth = jnp.where((_BLOCK + jnp.arange(len(bands)) < search.used)[:, None], bands.min(2), jnp.inf)
    around = jnp.pad(depth, ((1, 1), (0, 0)), constant_values=jnp.inf)
    dips = (depth <= around[:-2]) & (depth < around[2:])
    # Where there are too few dips, the lowest of the rest fill up.
    rank = jnp.log1p(jnp.abs(depth).astype(jnp.float32)) + 100 * ~dips
    row, band = jnp.divmod(lax.top_k(-rank.ravel(), PEAKS)[1], 4)
    peak_cell = band * (cells // 4) + bands[row, band].argmin(1)

    group = cells // ARC_STARTS
    arcs = table[:_BLOCK].reshape(_BLOCK, ARC_STARTS, group).swapaxes(0, 1).reshape(ARC_STARTS, -1)
    arc_row, member = jnp.divmod(arcs.argmin(1), group)

    cell = jnp.concatenate([cells + peak_cell, jnp.arange(ARC_STARTS) * group + member])
    frequency = search.frequency[jnp.concatenate([_BLOCK + row, arc_row])]
    return node_at(1 / frequency, e.ravel()[cell], phase.ravel()[cell])
