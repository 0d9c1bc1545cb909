"""The conversion of elements, and the export, against orbitize! itself."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import twin

from jaxorbit import Elements, InputError
from jaxorbit._io.exchange import equal_draws
from jaxorbit._io.orbitize import elements_from_orbitize, elements_to_orbitize
from jaxorbit._result import load

YEARS = np.linspace(1950, 2050, 11)
MJD = 51544.5 + 365.25 * (YEARS - 2000)


@pytest.fixture(scope="module")
def result():
    return load(Path(__file__).parent / "data" / "result_v1")


@pytest.fixture(scope="module")
def orbits():
    low, high = [0.5, 0, 1900, 0.01, 0, -360, -180], [300, 0.95, 2100, 2, 180, 720, 360]
    return Elements(*np.random.default_rng(0).uniform(low, high, (200, 7)).T)


def test_the_conventions_are_orbitize_s():
    found = elements_to_orbitize(Elements(365.2568984 / 365.25, 0.1, 2020.25, 0.05, 90, 180, 45), 50)
    assert list(found) == ["sma", "ecc", "inc", "aop", "pan", "tau", "plx", "mtot"]
    expected = [1, 0.1, np.pi / 2, np.pi, np.pi / 4, 0.25 * 365.25 / 365.2568984 + 0.5 / 365.2568984, 50, 1]
    assert list(found.values()) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("reference", [58849, 50000])
def test_elements_convert_both_ways(orbits, reference):
    there = elements_to_orbitize(orbits, 31.0, tau_ref_epoch=reference)
    numbered = {name + "1" * (name not in ("plx", "mtot")): x for name, x in there.items()}
    for form in (there, numbered, np.stack(list(there.values()), 1)):
        back = elements_from_orbitize(form, tau_ref_epoch=reference)
        np.testing.assert_allclose(back.P, orbits.P, rtol=1e-13)
        np.testing.assert_allclose(*(twin.positions(x, YEARS[:, None]) for x in (back, orbits)), atol=1e-9)


def test_bad_parameters_are_refused(orbits):
    for parameters in ({"sma": 1}, np.ones((5, 9)), np.zeros(8)):
        with pytest.raises(InputError, match="sma, ecc"):
            elements_from_orbitize(parameters)
    with pytest.raises(InputError, match="parallax"):
        elements_to_orbitize(orbits, 0)


def test_orbitize_computes_the_same_positions_from_any_elements(orbits):
    kepler = pytest.importorskip("orbitize.kepler")
    east, north, _ = kepler.calc_orbit(MJD, **elements_to_orbitize(orbits, 31.0), tolerance=1e-13)
    np.testing.assert_allclose(np.stack([north, east], -1), 1e3 * twin.positions(orbits, YEARS[:, None]), atol=1e-6)


def test_orbitize_loads_the_export(result, tmp_path):
    pytest.importorskip("orbitize.system")
    theirs = pytest.importorskip("orbitize.results").Results()
    result.to_orbitize(tmp_path / "orbit.hdf5")
    theirs.load_results(str(tmp_path / "orbit.hdf5"))
    assert theirs.labels == ["sma1", "ecc1", "inc1", "aop1", "pan1", "tau1", "plx", "mtot"]
    east, north, *_ = theirs.system.compute_all_orbits(theirs.post.T, MJD)
    draws = equal_draws(result)
    ours = 1e3 * twin.positions([draws[name] for name in twin.NAMES], YEARS[:, None])
    np.testing.assert_allclose(np.stack([north[:, 1], east[:, 1]], -1), ours, rtol=0, atol=1e-6)

    # Its likelihood of the exported data checks their epochs, flips and covariances.
    data, model = theirs.data, theirs.system.compute_model(theirs.post.T)[0]
    pull = [(data[f"quant{k + 1}"].data - model[:, k].T) / data[f"quant{k + 1}_err"].data for k in (0, 1)]
    corr = data["quant12_corr"].data
    chi2 = ((pull[0] ** 2 + pull[1] ** 2 - 2 * corr * pull[0] * pull[1]) / (1 - corr**2)).sum(1)
    np.testing.assert_allclose(chi2, draws["chi2"], rtol=1e-6)
    area = 2 * np.pi * data["quant1_err"].data * data["quant2_err"].data * np.sqrt(1 - corr**2)
    np.testing.assert_allclose(theirs.lnlike, -chi2 / 2 - np.log(area).sum(), rtol=1e-6)


def test_the_export_replaces_nothing_unasked(result, tmp_path):
    pytest.importorskip("h5py")
    path = tmp_path / "orbit.hdf5"
    path.write_text("mine")
    with pytest.raises(InputError, match="exists"):
        result.to_orbitize(path)
    assert path.read_text() == "mine"
    result.to_orbitize(path, overwrite=True)
    assert path.read_bytes().startswith(b"\x89HDF")


def test_the_export_names_what_it_lacks(result, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="--parallax"):
        replace(result, measurements=replace(result.measurements, parallax=None)).to_orbitize(tmp_path / "x")
    monkeypatch.setitem(sys.modules, "h5py", None)
    with pytest.raises(InputError, match=r"pip install h5py"):
        result.to_orbitize(tmp_path / "x")
