"""Many sources at a time, each with its own epochs, on every device of this process.

A source is padded to one of a few sizes, and goes through a program for that size. Nothing else in its batch reaches
it, and every device runs the same program by itself. So its row depends on neither its neighbours nor the number of
devices. With `shard_map` it would: XLA rounds differently for one device than for several.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache, partial
from itertools import cycle
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxorbit._blocks.scans.block import padded_transits
from jaxorbit._data.measurements import Scans
from jaxorbit._data.transits import ScanObservations, Transits
from jaxorbit._engine.least_squares import solve
from jaxorbit._engine.model import Problem
from jaxorbit._engine.search.survey import differences
from jaxorbit._fit.false_alarm import noise_key
from jaxorbit._fit.modes import APART, BARRIER
from jaxorbit._numerics.cache.environment import cores
from jaxorbit._numerics.device import Tuning, float64
from jaxorbit._numerics.lanes import dot, matvec, take, to_host
from jaxorbit._numerics.stages import stage
from jaxorbit._orbits.keplerian import PERIOD, Period
from jaxorbit._orbits.models.astrometric import Astrometric
from jaxorbit._orbits.models.swept import swept
from jaxorbit._orbits.problems import problem_from
from jaxorbit._orbits.reporting import quantities_of
from jaxorbit._orbits.search import shortlist
from jaxorbit._orbits.search.noise import NoiseGains, circular_gains
from jaxorbit._orbits.search.sweep import Cells
from jaxorbit._orbits.visual.boundaries import face_on_chi2

_CPU_BATCH, _LARGEST_BATCH = 8, 1024  # sources in one call
_MOST_THREADS = 8  # on a CPU: the one thread that reads cannot feed more
_SOLVES_A_SOURCE = 400_000  # the room that one takes on an accelerator, in the units of `Tuning.slab`
_LEAST_CAPACITY = 256  # blocks: enough for ten days in the 5.5 years of DR4


@cache
def elements() -> tuple[str, ...]:
    """Those of a row, in order."""
    return tuple(quantities_of(Astrometric(), ()))


class Task(NamedTuple):
    scans: Scans
    period: Period


class Packed(NamedTuple):
    """One source, or with a leading axis, a batch."""

    transits: Any  # (fields of Transits, padded size)
    period: Any  # (2,)
    extra: Any = None  # what one program needs besides

    @property
    def problem(self) -> Problem:
        return problem_from(ScanObservations(Transits(*self.transits)), (self.period[0], self.period[1]))


def _each(function: Callable[[Packed], Any], tuning: Tuning, batch: Packed) -> Any:
    """A CPU does best with one source in its cache, and with each descent no longer than that source needs."""
    return lax.map(function, batch) if tuning.blocked else jax.vmap(function)(batch)


@stage(kind="scan")
def _cells(source: Packed) -> Cells:
    """They are the same for every source."""
    problem = source.problem
    return Cells.of(swept(problem).series(problem), problem.limits)


@cache
def _cells_on(device: Any) -> Cells:
    with jax.default_device(device):
        return _cells(Packed(np.ones((len(Transits._fields), padded_transits(0))), np.array([1.0, 2.0])))


@stage("tuning", "capacity", "lanes", kind="scan")
def starts_batch(tuning: Tuning, capacity: int, lanes: int, cells: Cells, batch: Packed) -> Array:
    return _each(lambda source: shortlist.starts(source.problem, cells, capacity, lanes, tuning), tuning, batch)


class Found(NamedTuple):
    """What the search says of one source."""

    chi2: Any
    values: Any  # of `elements`
    curvature: Any  # (3, 3) of χ²/2 at the best node
    other_chi2: Any  # of the best minimum in another valley, or infinite
    other_P: Any
    face_on: Any  # the least χ² of a face-on orbit at any of the minima


@stage("tuning")
def best_batch(tuning: Tuning, batch: Packed) -> Found:
    def one(source: Packed) -> Found:
        problem = source.problem
        minima = shortlist.minima(problem, source.extra)
        best = take(minima, minima.chi2.argmin())
        orbit = problem.elements(best.node, best.psi)
        named, P = problem.model.quantities(problem, orbit, orbit, {}), jnp.exp(minima.node[PERIOD])
        step = jnp.stack(differences(problem.model, minima.node, best.node))
        barrier = jnp.minimum(dot(step, matvec(best.hessian[..., None], step)), dot(step, matvec(minima.hessian, step)))
        is_slow = problem.baseline / jnp.minimum(P, orbit.P) < APART
        is_apart = (jnp.abs(1 / P - 1 / orbit.P) * problem.baseline > APART) | ((barrier > BARRIER) & ~is_slow)
        elsewhere = jnp.where(is_apart, minima.chi2, jnp.inf)
        values = jnp.stack([named[name] for name in elements()])
        return Found(
            best.chi2,
            values,
            best.hessian,
            elsewhere.min(),
            P[elsewhere.argmin()],
            face_on_chi2(problem, minima.node, solve(problem, minima.node)).min(),
        )

    return _each(one, tuning, batch)


@stage("tuning", kind="scan")
def noise_batch(tuning: Tuning, is_scaled: Array, batch: Packed) -> NoiseGains:
    def one(source: Packed) -> NoiseGains:
        problem = source.problem
        return circular_gains(problem, problem.limits, source.extra, is_scaled)

    return _each(one, tuning, batch)


def _packed(task: Task, extra: Any = None) -> Packed:
    count = len(task.scans)
    transits = np.zeros((len(Transits._fields), padded_transits(count)))
    transits[:, :count] = task.scans.transits
    Transits(*transits).epoch[count:] = task.scans.epoch[0]
    return Packed(transits, np.array(task.period), extra)


def _capacity(task: Task) -> int:
    blocks = np.ptp(task.scans.epoch) / task.period[0] + 1
    return max(_LEAST_CAPACITY, 1 << int(blocks).bit_length())


class Devices:
    """Those of this process, with threads that feed them. A CPU runs as many programs at once as it has cores."""

    def __init__(self, tuning: Tuning) -> None:
        self._devices = jax.local_devices()
        fits = tuning.slab // _SOLVES_A_SOURCE
        self._batch = _CPU_BATCH if tuning.blocked else int(np.clip(fits, 1, _LARGEST_BATCH))
        self._tuning = tuning if tuning.blocked else tuning._replace(slab=tuning.slab // self._batch)
        self._threads = max(len(self._devices), min(cores(), _MOST_THREADS) * tuning.blocked)
        self.step = self._batch * self._threads  # sources that keep them all busy

    def each(self, function: Callable[[Any], Any], items: Iterable[Any]) -> list[Any]:
        """Side by side."""
        with ThreadPoolExecutor(self._threads) as pool:
            return list(pool.map(function, items))

    def _run(self, program: Callable[[Any, Packed], Any], sources: Sequence[Packed], kinds: Sequence[Any]) -> list[Any]:
        """`program(kind, batch)` for those of each kind and size."""
        alike = defaultdict(list)
        for k, (source, kind) in enumerate(zip(sources, kinds, strict=True)):
            alike[kind, source.transits.shape].append(k)
        batches = [own[k : k + self._batch] for own in alike.values() for k in range(0, len(own), self._batch)]

        def one(job: tuple[list[int], Any]) -> dict[int, Any]:
            members, device = job
            batch = jax.tree.map(lambda *x: np.stack(x), *(sources[k] for k in np.resize(members, self._batch)))
            with float64(), jax.default_device(device):
                leaves, tree = jax.tree.flatten(to_host(program(kinds[members[0]], batch)))
            return {k: jax.tree.unflatten(tree, [x[place] for x in leaves]) for place, k in enumerate(members)}

        found = {k: x for part in self.each(one, zip(batches, cycle(self._devices))) for k, x in part.items()}
        return [found[k] for k in range(len(sources))]

    def best_orbits(self, tasks: Sequence[Task]) -> list[Found]:
        def program(sizes: tuple[int, int], batch: Packed) -> Found:
            cells = _cells_on(jax.config.values["jax_default_device"])
            return best_batch(self._tuning, batch._replace(extra=starts_batch(self._tuning, *sizes, cells, batch)))

        sizes = [(_capacity(task), shortlist.lanes_for(len(task.scans))) for task in tasks]
        return self._run(program, [_packed(task) for task in tasks], sizes)

    def noise_gains(self, tasks: Sequence[Task], seed: int, is_scaled: bool) -> list[NoiseGains]:
        sources = [_packed(task, noise_key(task.scans, seed)) for task in tasks]
        return self._run(partial(noise_batch, self._tuning), sources, [is_scaled] * len(tasks))
