"""Every speed beside that of another checkout. The two take turns, so that a drift of the machine falls on both."""

import tempfile
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from statistics import median

from scripts.benchmarks import processes, samplers
from scripts.benchmarks.checkout import Checkout
from scripts.benchmarks.processes import Process
from scripts.benchmarks.workloads import WORKLOADS

_LEAST_TURNS = 2  # one with each checkout going first
_SECONDS = 15  # more turns are taken until a comparison has lasted this long


def _compare(name: str, ours: Callable[[], float], theirs: Callable[[], float]) -> None:
    turns, deadline = [], time.monotonic() + _SECONDS
    while len(turns) < _LEAST_TURNS or time.monotonic() < deadline:
        turns.append((theirs(), ours())[::-1] if len(turns) % 2 else (ours(), theirs()))
    here, there = map(median, zip(*turns, strict=True))
    ratio = median(a / b for a, b in turns)
    print(f"{name:44} {here:9.4g} {there:9.4g} {ratio:11.2f} {len(turns):6}", flush=True)


def _compare_processes(name: str, process: Process, pair: Sequence[Checkout]) -> None:
    def timed(checkout: Checkout, cache: str) -> float:
        return checkout.timed(*process.arguments, cache=cache if process.repeated else None).seconds

    with tempfile.TemporaryDirectory() as first, tempfile.TemporaryDirectory() as second:
        runs = [partial(timed, *each) for each in zip(pair, (first, second), strict=True)]
        if process.repeated:
            for run in runs:
                run()
        _compare(name, *runs)


def compare(here: Checkout, there: Checkout, parts: Sequence[str], trials: int, gj504: Path | None) -> None:
    print(f"Against {there.root}, in medians. A ratio under 1 means that this checkout is faster.")
    print(f"{'':44} {'here, s':>9} {'there, s':>9} {'here/there':>11} {'turns':>6}")
    whole = {"startup": processes.STARTUP, "fit": processes.FITS, "trials": processes.experiments(trials)}
    if gj504:
        whole["samplers"] = {"GJ 504 b, cold process": Process(samplers.gj504_command(gj504))}
    for part in parts:
        if part == "samplers" and not gj504:
            print("GJ 504 b: install orbitize!, or give --gj504")
            continue
        with here.worker() as ours, there.worker() as theirs:
            for name in WORKLOADS.get(part, ()):
                words = (name, str(gj504)) if part == "samplers" else (name,)
                ours(*words), theirs(*words)  # they compile
                _compare(name, partial(ours, *words), partial(theirs, *words))
        for name, process in whole.get(part, {}).items():
            _compare_processes(name, process, (here, there))
