"""Whole processes, with an empty compilation cache: a fit, and the paper's experiments."""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import jax
import numpy as np

import jaxorbit

from .kernels import fastest

ROOT = Path(__file__).resolve().parents[2]
MODEL_BINARY = ROOT / "tests/data/simulated/model_binary.csv"


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # peak
    output: str


# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
subprocess.run(sys.argv[1:], check=True, stderr=subprocess.DEVNULL)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""


def timed(*arguments: str, cache: str | None = None) -> Run:
    with tempfile.TemporaryDirectory() as empty:
        env = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache or empty}
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
        done = subprocess.run(command, env=env, capture_output=True, text=True)
    if done.returncode:
        raise SystemExit(f"python {' '.join(arguments)} failed")
    seconds, peak = map(float, done.stderr.split())
    return Run(seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), done.stdout)


def cold_fit(*more: str, path: Path = MODEL_BINARY, cache: str | None = None) -> Run:
    return timed("-m", "jaxorbit", "fit", str(path), "--json", *more, cache=cache)


def fit(B: float) -> None:
    with tempfile.TemporaryDirectory() as cache:
        runs = {"cold process": cold_fit(cache=cache), "process with the cache filled": cold_fit(cache=cache)}
    runs["--calibrate, cold process"] = cold_fit("--calibrate")
    for name, run in runs.items():
        print(f"fit, {name}: {run.seconds:.1f} s = {run.seconds / B:.1f} B; {run.gigabytes:.2f} GB", flush=True)
    seconds, ess = fastest(lambda: jaxorbit.fit(MODEL_BINARY)), jaxorbit.fit(MODEL_BINARY).ess
    print(f"fit, once compiled: {seconds:.3f} s = {seconds / B:.2f} B; {ess:.0f} effective samples", flush=True)

    rng, truth = np.random.default_rng(0), jaxorbit.Elements(100, 0.5, 1990, 1, 60, 250, 120)
    for n in (15, 150, 1500):
        epoch = np.sort(rng.uniform(1950, 2010, n))
        position = rng.normal(jax.jit(jaxorbit.positions)(truth, epoch), 0.05)
        with tempfile.TemporaryDirectory() as folder:
            path, header = Path(folder) / "positions.csv", "epoch,north,east,north_err,east_err"
            np.savetxt(
                path,
                np.transpose([epoch, *position, *np.full((2, n), 0.05)]),
                "%.8f",
                ",",
                header=header,
                comments="",
            )
            seconds = fastest(lambda path=path: jaxorbit.fit(path), 2)
            memory = f"; {cold_fit(path=path).gigabytes:.2f} GB" if n == 1500 else ""
        print(
            f"fit, {n} random epochs: {seconds:.2f} s, {1e3 * seconds / n:.1f} ms an epoch{memory}",
            flush=True,
        )


def trials(B: float, n: int) -> None:
    for name in ("expt1", "expt2", "expt3"):
        run = timed(str(ROOT / "scripts/coverage.py"), "--config", name, "--trials", str(n), "--json")
        print(
            f"{name}, {n:,} trials, cold process: {run.seconds:.1f} s, {n / run.seconds:.0f} trials/s, "
            f"{2 * B * n / run.seconds:.0f}x the plain procedure; {run.gigabytes:.2f} GB; "
            f"{json.loads(run.output)['failed']} failed",
            flush=True,
        )
