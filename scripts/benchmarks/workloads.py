"""What is timed once compiled. It uses only public names of the first release, so it runs on any checkout.

As a program, it reads the name of a workload from each line of standard input, and answers with the seconds of one run.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

import jaxorbit

MODEL_BINARY = Path(__file__).resolve().parents[2] / "tests/data/simulated/model_binary.csv"
GJ504 = {"mass": (1.22, 0.08), "parallax": (56.95, 0.26)}
SIZES = (15, 150, 1500)  # of the fits to random epochs

# The scan of the unit B.
_MIDDLE = (np.arange(100) + 0.5) / 100
AXES = (10 ** (1 + 3 * _MIDDLE), _MIDDLE, _MIDDLE)
EPOCH = np.linspace(0, 60, 15)
POSITION = np.stack([np.cos(EPOCH / 20), np.sin(EPOCH / 20)])

Work = Callable[[], Any]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    jax.block_until_ready(work())
    return time.perf_counter() - start


def fastest(work: Work, repeats: int = 7) -> float:
    """Seconds, once compiled."""
    return min([seconds(work) for _ in range(repeats + 1)][1:])


def anomalies() -> tuple[np.ndarray, np.ndarray]:
    """A million mean anomalies and eccentricities."""
    rng = np.random.default_rng(0)
    return rng.uniform(0, 2 * np.pi, 10**6), rng.uniform(0, 0.99, 10**6)


def kepler() -> Work:
    return partial(jax.jit(jaxorbit.eccentric_anomaly), *map(jax.numpy.asarray, anomalies()))


def scan(precision: str) -> Work:
    return partial(jaxorbit.paper.scan, jaxorbit.observations(EPOCH, *POSITION, 1.0, 1.0), *AXES, precision)


def write_random_epochs(folder: str, n: int) -> Path:
    rng, truth = np.random.default_rng(n), jaxorbit.Elements(100, 0.5, 1990, 1, 60, 250, 120)
    epoch = np.sort(rng.uniform(1950, 2010, n))
    position = rng.normal(jax.jit(jaxorbit.positions)(truth, epoch), 0.05)
    path, header = Path(folder) / "positions.csv", "epoch,north,east,north_err,east_err"
    np.savetxt(path, np.transpose([epoch, *position, *np.full((2, n), 0.05)]), "%.8f", ",", header=header, comments="")
    return path


def random_fit(n: int) -> Work:
    with tempfile.TemporaryDirectory() as folder:
        return partial(jaxorbit.fit, jaxorbit.read(write_random_epochs(folder, n)))


def gj504_fit(path: str) -> Work:
    return partial(jaxorbit.fit, path, **GJ504)


WORKLOADS: dict[str, dict[str, Callable[..., Work]]] = {
    "kepler": {"Kepler, a million solves": kepler},
    "scan": {f"scan, {precision}": partial(scan, precision) for precision in ("float64", "float32")},
    "fit": {
        "fit, once compiled": lambda: partial(jaxorbit.fit, MODEL_BINARY),
        **{f"fit, {n} random epochs": partial(random_fit, n) for n in SIZES},
    },
    "samplers": {"GJ 504 b, once compiled": gj504_fit},
}


@cache
def _compiled(line: str) -> Work:
    name, *arguments = line.split("\t")
    (make,) = (group[name] for group in WORKLOADS.values() if name in group)
    work = make(*arguments)
    seconds(work)
    return work


if __name__ == "__main__":
    jax.config.update("jax_enable_x64", True)
    for line in sys.stdin:
        print(seconds(_compiled(line.rstrip("\n"))), flush=True)
