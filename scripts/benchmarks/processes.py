"""Whole processes: start-up, a fit, and the paper's experiments."""

import json
import tempfile
from pathlib import Path
from statistics import median
from typing import NamedTuple

import jaxorbit
from scripts.benchmarks.checkout import Checkout
from scripts.benchmarks.workloads import MODEL_BINARY, SIZES, fastest, random_fit, write_random_epochs

_ROUNDS = 5
_JAX_ALONE = ("-c", "import jax.numpy; jax.numpy.zeros(1).block_until_ready()")
_EXAMPLE = ("-m", "jaxorbit", "fit", "--example")
_FROM_PYTHON = ("-c", "import jaxorbit; print(jaxorbit.fit(jaxorbit.example()))")


class Process(NamedTuple):
    arguments: tuple[str, ...]
    repeated: bool = False  # with the cache that an earlier run filled, and not an empty one


def fit_command(*more: str, path: Path = MODEL_BINARY) -> tuple[str, ...]:
    return "-m", "jaxorbit", "fit", str(path), "--json", *more


STARTUP = {
    "--help": Process(("-m", "jaxorbit", "--help"), True),
    "fit --help": Process(("-m", "jaxorbit", "fit", "--help"), True),
    "fit --example, repeated": Process(_EXAMPLE, True),
    "jaxorbit.fit in a new process, repeated": Process(_FROM_PYTHON, True),
    "fit --example --flips, repeated": Process((*_EXAMPLE, "--flips"), True),
    "fit --example, the first ever": Process(_EXAMPLE),
}
FITS = {
    "fit, cold process": Process(fit_command()),
    "fit, process with the cache filled": Process(fit_command(), True),
    "fit, --calibrate, cold process": Process(fit_command("--calibrate")),
}


def experiments(n: int) -> dict[str, Process]:
    command = ("-m", "jaxorbit", "coverage", "--trials", str(n), "--json", "--config")
    return {f"{name}, {n:,} trials, cold process": Process((*command, name)) for name in ("expt1", "expt2", "expt3")}


def startup(here: Checkout) -> None:
    """Each round times J and then every command, so that a drift of the machine's speed falls on all alike."""
    times: dict[str, list[float]] = {name: [] for name in ("J", *STARTUP)}
    with tempfile.TemporaryDirectory() as cache:
        for arguments, repeated in STARTUP.values():
            if repeated:
                here.timed(*arguments, cache=cache)
        for _ in range(_ROUNDS):
            times["J"].append(here.timed(*_JAX_ALONE).seconds)
            for name, (arguments, repeated) in STARTUP.items():
                times[name].append(here.timed(*arguments, cache=cache if repeated else None).seconds)
    J = median(times.pop("J"))
    print(f"J, a process that imports JAX and makes one array: {J:.2f} s; medians of {_ROUNDS}")
    for name, each in times.items():
        print(f"{name}: {median(each):.2f} s = {median(each) / J:.2f} J", flush=True)


def fit(here: Checkout, B: float) -> None:
    with tempfile.TemporaryDirectory() as cache:
        here.timed(*fit_command(), cache=cache)
        for name, (arguments, repeated) in FITS.items():
            run = here.timed(*arguments, cache=cache if repeated else None)
            print(f"{name}: {run.seconds:.1f} s = {run.seconds / B:.1f} B; {run.gigabytes:.2f} GB", flush=True)
    seconds, ess = fastest(lambda: jaxorbit.fit(MODEL_BINARY)), jaxorbit.fit(MODEL_BINARY).ess
    print(f"fit, once compiled: {seconds:.3f} s = {seconds / B:.2f} B; {ess:.0f} effective samples", flush=True)
    for n in SIZES:
        seconds = fastest(random_fit(n), 2)
        print(f"fit, {n} random epochs: {seconds:.2f} s, {1e3 * seconds / n:.1f} ms an epoch", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        run = here.timed(*fit_command(path=write_random_epochs(folder, SIZES[-1])))
    print(f"fit, {SIZES[-1]} random epochs, cold process: {run.gigabytes:.2f} GB", flush=True)


def trials(here: Checkout, B: float, n: int) -> None:
    for name, process in experiments(n).items():
        run = here.timed(*process.arguments)
        print(
            f"{name}: {run.seconds:.1f} s, {n / run.seconds:.0f} trials/s, "
            f"{2 * B * n / run.seconds:.0f}x the plain procedure; {run.gigabytes:.2f} GB; "
            f"{json.loads(run.output)['failed']} failed",
            flush=True,
        )
