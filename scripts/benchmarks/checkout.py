"""New processes that run one checkout of jaxorbit, with a cache that starts empty."""

import compileall
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

# A child's peak memory starts at its parent's, so a small process stands between.
_LAUNCHER = """
import resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], stderr=subprocess.PIPE, text=True)
if done.returncode:
    sys.exit(done.stderr)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss, file=sys.stderr)
"""
_CACHE_VARIABLES = ("JAXORBIT_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR")


class Run(NamedTuple):
    seconds: float
    gigabytes: float  # peak
    output: str


class Checkout:
    def __init__(self, root: Path) -> None:
        self.root = root.resolve()
        if not (self.root / "jaxorbit/__init__.py").is_file():
            raise SystemExit(f"{root} is not a checkout of jaxorbit: it has no jaxorbit/__init__.py")
        compileall.compile_dir(self.root / "jaxorbit", quiet=2)  # as pip does when it installs

    def _options(self, cache: str) -> dict:
        env = {name: value for name, value in os.environ.items() if name not in _CACHE_VARIABLES}
        return {"env": env | {"XDG_CACHE_HOME": cache, "PYTHONPATH": str(self.root)}, "cwd": self.root, "text": True}

    def timed(self, *arguments: str, cache: str | None = None) -> Run:
        """Python with these arguments. Runs that are given the same `cache` folder share their compiled programs."""
        command = [sys.executable, "-c", _LAUNCHER, sys.executable, *arguments]
        with tempfile.TemporaryDirectory() as empty:
            done = subprocess.run(command, capture_output=True, **self._options(cache or empty))
        if done.returncode:
            raise SystemExit(f"python {' '.join(arguments)} failed in {self.root}:\n{done.stderr}")
        seconds, peak = map(float, done.stderr.split())
        return Run(seconds, peak / (1e9 if sys.platform == "darwin" else 1e6), done.stdout)

    @contextmanager
    def worker(self) -> Iterator[Callable[..., float]]:
        """A function that times one run of a workload, in a process that stays."""
        command = [sys.executable, Path(__file__).with_name("workloads.py")]
        with (
            tempfile.TemporaryDirectory() as cache,
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **self._options(cache)) as process,
        ):

            def timed(*words: str) -> float:
                print(*words, sep="\t", file=process.stdin, flush=True)
                if not (answer := process.stdout.readline()):
                    raise SystemExit(f"{words[0]} failed in {self.root}")
                return float(answer)

            yield timed
