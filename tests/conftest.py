import os
from pathlib import Path

import jax
import pytest

jax.config.update("jax_enable_x64", True)

ROOT = Path(__file__).resolve().parents[1]


@pytest.fixture(scope="session")
def real():
    """The folder of public measurements, which is kept outside the repository."""
    folder = ROOT.parent / "shared" / "data" / "real"
    if not folder.is_dir():
        reason = "../shared/data/real is absent"
        if os.environ.get("CI") == "true":
            pytest.fail(reason)
        pytest.skip(reason)
    return folder


@pytest.fixture(scope="session")
def simulated():
    return ROOT / "tests" / "data" / "simulated"
