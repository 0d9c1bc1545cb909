"""The time of `robust=True` on a long history."""

import numpy as np

import jaxorbit
from scripts.benchmarks.workloads import fastest

_ROWS = 750
_TECHNIQUES = np.array(["micrometer", "speckle", "adaptive optics"])
_ERRORS = np.array([0.04, 0.005, 0.002])  # arcsec


def history() -> dict[str, np.ndarray]:
    """140 years of a 26-year pair: a fifth of the rows flipped, one in twenty wild, and few with errors."""
    rng, truth = np.random.default_rng(0), jaxorbit.Elements(26, 0.45, 1990, 0.25, 65, 250, 120)
    epoch = np.sort(rng.uniform(1880, 2020, _ROWS))
    kind = np.digitize(epoch, [1976, 2008])
    scatter = np.where(rng.random(_ROWS) < 0.05, truth.a, _ERRORS[kind])
    north, east = rng.normal(jaxorbit.positions(truth, epoch), scatter) * np.where(rng.random(_ROWS) < 0.2, -1, 1)
    error = np.where((kind > 0) & (rng.random(_ROWS) < 0.4), _ERRORS[kind], np.nan)
    return {"epoch": epoch, "north": north, "east": east, "error": error, "technique": _TECHNIQUES[kind]}


def robust(B: float) -> None:
    data = jaxorbit.read(history())
    seconds = fastest(lambda: jaxorbit.fit(data, robust=True), 3)
    print(f"robust fit of {_ROWS} rows, once compiled: {seconds:.2f} s, {seconds / B:.1f} B", flush=True)
