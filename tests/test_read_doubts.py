"""Slips of unit or order raise a doubt, and healthy measures do not. The remedies are followed in another file."""

from collections import Counter

import numpy as np
import pytest
from conftest import cases
from reading import EPOCH, degrees, random_orbit

from jaxorbit import InputError, read


def series(rng, errors, period=None):
    """A pair of any size and speed that a star of a few suns allows, from 3 to 1000 pc."""
    epoch = np.sort(rng.uniform(2000, 2020, rng.integers(6, 30)))
    P = period or 10 ** rng.uniform(-0.5, 4)
    a = max(P ** (2 / 3) * 10 ** rng.uniform(-3, -0.5), 0.003)
    error = max(a * 10 ** rng.uniform(-3, -1.3), 1e-5)
    place = random_orbit(rng, epoch, P, a) + error * (rng.normal(size=len(epoch)) + 1j * rng.normal(size=len(epoch)))
    columns = {"epoch": epoch, "theta": degrees(place), "rho": abs(place)}
    if errors:
        columns |= {"theta_err": np.degrees(error / abs(place)) * 10 ** rng.uniform(-0.6, 0.6), "rho_err": error}
    return columns


def scaled(columns, role, factor):
    return {name: values * (factor if name.startswith(role) else 1) for name, values in columns.items()}


def swapped(columns):
    return {name.replace("theta", "T").replace("rho", "theta").replace("T", "rho"): x for name, x in columns.items()}


def doubt(columns, **options):
    try:
        return " ".join(read(columns, **options).source.doubts)
    except InputError:
        return "refused"


@pytest.mark.parametrize(("errors", "most"), [(True, 0.002), (False, 0.005)])
def test_healthy_pairs(errors, most):
    rng, trials = np.random.default_rng(2), cases(500)
    found = Counter()
    for _ in range(trials):
        columns = series(rng, errors)
        found[(doubt(columns) or doubt(scaled(columns, "rho", 1000), unit="mas"))[:40]] += 1
    print(found)
    assert trials - found[""] <= most * trials


@pytest.mark.parametrize(
    ("slip", "errors", "words", "least"),
    [
        (lambda c: scaled(c, "theta", np.pi / 180), True, "radians", 0.95),
        (lambda c: scaled(c, "theta", np.pi / 180), False, "radians", 0.95),
        (lambda c: scaled(c, "theta", 1 / 15), True, "angles all lie", 0.6),
        (lambda c: scaled(c, "theta_err", np.pi / 180), True, "errors of theta", 0.6),
        (lambda c: scaled(c, "rho", 1000), True, "look like mas", 0.8),
        (lambda c: scaled(c, "rho", 1000), False, "look like mas", 0.8),
        (swapped, True, "swapped", 0.7),
        (swapped, False, "swapped", 0.7),
    ],
)
def test_slips_are_named(slip, errors, words, least):
    rng, trials = np.random.default_rng(3), cases(100)
    found = [doubt(slip(series(rng, errors, period=rng.uniform(10, 200)))) for _ in range(trials)]
    print(words, errors, Counter(words if words in text else text[:30] for text in found))
    assert sum(words in text for text in found) >= least * trials


def test_a_true_arc_near_north():
    arc = {"epoch": EPOCH, "theta": np.linspace(0.5, 6, 10), "rho": np.full(10, 2.0)}
    assert doubt(arc | {"theta_err": 0.1, "rho_err": 0.004}) == ""
    assert "radians" in doubt(arc | {"theta_err": 0.002, "rho_err": 0.004})
    assert "radians" in doubt(arc)
    assert doubt({"theta (deg)" if name == "theta" else name: values for name, values in arc.items()}) == ""


def test_shared_files_raise_no_doubt(real, simulated):
    files = [*simulated.glob("*.csv"), *(real / "orbitize").iterdir(), *(real / "orbit_inp").iterdir()]
    files += [*real.glob("*/*relAST*"), *real.glob("wds/[vw]*"), *(real / "spinos").iterdir()]
    assert {file.name: doubt(file) for file in files if doubt(file) not in ("", "refused")} == {}
