"""Flips, missing errors and wild measures."""

import numpy as np
import pytest
import twin
from conftest import cases
from test_fit import REFERENCE, SIMULATED, check_against, codes

import jaxorbit as jo

FLIPS = SIMULATED / "quadrant_flips.csv"
TRUTH = (20, 0.4, 2001, 0.5, 55, 70, 130)


def test_flips_are_found_with_no_guess():
    result, case = jo.fit(FLIPS, flips=True), REFERENCE[FLIPS.name]
    assert result.to_dict()["flipped_rows"] == case["flipped_rows"]
    check_against(result, case)
    mirror, double, _ = result.rivals
    assert mirror.elements.omega == pytest.approx(result.best.omega - 180) and mirror.delta_chi2 == 0
    assert pytest.approx(2 * result.best.P, rel=0.15) == double.elements.P and double.delta_chi2 > 100


def test_likely_flips_give_a_warning():
    assert {"possible_flips", "poor_fit"} <= codes(jo.fit(FLIPS))


def test_wds_like_histories_are_recovered():
    """Recovered: the fitted orbit, or its mirror, stays within 3% of a (rms) of the true one, and P within 5σ."""
    seeds = range(cases(0)) or [s for s in range(100) if len(twin.wds_history(s)[2]) <= 64][:3]
    lost, covered = [], 0
    for seed in seeds:
        truth, table, _ = twin.wds_history(seed)
        result = jo.fit(table, flips=True, ess=100)
        exact, found = (twin.positions(orbit, table["epoch"]) for orbit in (truth, result.best))
        rms = min(np.sqrt(((exact - sign * found) ** 2).sum(1).mean()) for sign in (1, -1))
        low, high = np.array(result.elements["P"].confidence["1"], float)
        covered += low < truth[0] < high
        if not (rms < 0.03 * truth[3] and abs(result.best.P - truth[0]) < 2.5 * (high - low)):
            lost.append((seed, truth, result.best.P, rms))
    print(f"{len(lost)} of {len(seeds)} lost: {lost}; the 1σ interval of P held the truth {covered} times")
    assert len(lost) <= 0.05 * len(seeds)


def test_scatter_is_estimated_by_technique_and_a_wild_measure_is_set_aside():
    rng = np.random.default_rng(1)
    old = np.arange(60) < 30
    table = twin.observe(TRUTH, np.sort(rng.uniform(1960, 2020, 60)), np.where(old, 0.04, 0.004), rng)
    known = jo.fit(table)
    table["north"][4] += 2.0
    bare = {name: table[name] for name in ("epoch", "north", "east")}
    result = jo.fit({**bare, "technique": np.where(old, "eye", "speckle")})
    assert result.scatter == pytest.approx({"eye": 0.04, "speckle": 0.004}, rel=0.25)
    assert result.to_dict()["downweighted_rows"] == [5] and result.p_value is None
    assert "assumed_errors" in codes(result)
    for fit in (result, jo.fit(bare), jo.fit(table, estimate_errors=True)):
        low, high = known.elements["P"].confidence["1"]
        assert fit.elements["P"].confidence["1"] == pytest.approx((low, high), abs=0.3 * (high - low))


def test_stated_errors_are_never_down_weighted():
    rng = np.random.default_rng(2)
    table = twin.observe(TRUTH, np.sort(rng.uniform(1990, 2020, 40)), 0.004, rng)
    table["north"][9] += 0.06
    result = jo.fit(table)
    assert not result.downweighted.any() and result.suspect_rows == [10]
