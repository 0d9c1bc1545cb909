"""A comparison with another checkout runs that checkout, and a cold process finds no cache."""

import subprocess
import sys

from conftest import ROOT

# Stands in for a checkout. It notes each use, and whether the cache held the mark of an earlier one.
OTHER = """
import os, pathlib
mark = pathlib.Path(os.environ["XDG_CACHE_HOME"], "mark")
assert not {"JAXORBIT_CACHE_DIR", "JAX_COMPILATION_CACHE_DIR"} & set(os.environ)
with open(pathlib.Path(__file__).parents[1] / "uses", "a") as uses:
    print(mark.exists(), file=uses)
mark.touch()
eccentric_anomaly = lambda M, e: M
"""
COMPARE = """
import sys
from pathlib import Path
from scripts.benchmarks import against, processes
from scripts.benchmarks.checkout import Checkout
against._SECONDS = 0
processes.FITS = {name: processes.Process(("-c", "import jaxorbit"), name == "warm") for name in ("cold", "warm")}
against.WORKLOADS["fit"] = against.WORKLOADS["kepler"]
against.compare(Checkout(Path()), Checkout(Path(sys.argv[1])), ["fit"], 1, None)
"""


def test_the_other_checkout_is_run_with_its_own_cache(tmp_path):
    (tmp_path / "jaxorbit").mkdir()
    (tmp_path / "jaxorbit/__init__.py").write_text(OTHER)
    done = subprocess.run([sys.executable, "-c", COMPARE, tmp_path], cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert [line.split()[0] for line in done.stdout.splitlines()[2:]] == ["Kepler,", "cold", "warm"]
    # The worker, two cold turns, the run that fills the cache, and two warm turns.
    assert (tmp_path / "uses").read_text().split() == ["False"] * 4 + ["True"] * 2
