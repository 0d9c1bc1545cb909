"""Jitter, outliers and flips, frames and systematics; alone and together."""

import json

import histories
import numpy as np
import pytest
import twin
from conftest import ROOT, cases, long
from scipy.optimize import least_squares, minimize
from test_fit import codes, worst_miss
from test_printed_coverage import PAIR, parallax_of, three_instruments
from test_saved import assert_same

import jaxorbit as jo


def two_groups(floors, seed=0):
    rng = np.random.default_rng(seed)
    stated, group = rng.uniform(5e-4, 1.5e-3, 30), np.arange(30) % 2
    table = twin.observe(PAIR, rng.uniform(1995, 2020, 30), np.hypot(stated, np.array(floors)[group]), rng)
    return table | {"north_err": stated, "east_err": stated, "instrument": np.array(["A", "B"])[group]}


def test_jitter_is_that_of_restricted_maximum_likelihood():
    table = two_groups((0.002, 0.006))
    result = jo.fit(table, jitter=True)
    orbit, steps = np.array(result.best), 1e-6 * np.eye(7)
    exact = twin.positions(orbit, table["epoch"])
    design = np.transpose([(twin.positions(orbit + step, table["epoch"]) - exact).ravel() / 1e-6 for step in steps])

    def cost(log_jitter):
        error = np.repeat(np.hypot(table["north_err"], np.exp(log_jitter)[np.arange(30) % 2]), 2)
        rows = design / error[:, None]
        misfit = np.linalg.lstsq(rows, result.residuals.ravel() / error)[1][0]
        return misfit + 2 * np.log(error).sum() + np.linalg.slogdet(rows.T @ rows)[1]

    expected = np.exp(minimize(cost, np.log([0.003, 0.003]), method="Nelder-Mead").x)
    assert result.to_dict()["jitter"] == pytest.approx(dict(zip("AB", expected, strict=True)), rel=0.01)
    assert result.p_value is None and 20 < result.error_dof < 53 and not result.warnings and "jitter" in str(result)


def test_a_jitter_of_zero_changes_nothing():
    table = two_groups((0, 0))
    table |= {"north_err": 1.4 * table["north_err"], "east_err": 1.4 * table["east_err"]}
    plain, result = jo.fit(table), jo.fit(table, jitter=True)
    assert result.jitter == {"A": 0, "B": 0} and result.error_dof is None
    assert worst_miss(result, {name: x.confidence for name, x in plain.elements.items()}, "confidence") < 1e-3
    wary = jo.fit(table, robust=True)
    assert not wary.flipped.any() and not wary.downweighted.any() and not wary.warnings
    assert worst_miss(wary, {name: x.confidence for name, x in plain.elements.items()}, "confidence") < 0.03


def test_jitter_does_not_hide_a_bad_row_or_a_lost_orbit():
    table = two_groups((0.001, 0.001))
    table["north"][6] += 0.05
    assert "position 7 stands out" in dict(jo.fit(table, jitter=True).warnings)["poor_fit"]
    assert jo.fit(table, robust=True).to_dict()["downweighted_rows"] == [7]
    table["epoch"] = np.random.default_rng(1).permutation(table["epoch"])
    assert "no orbit at all" in dict(jo.fit(table, jitter=True, ess=100).warnings)["poor_fit"]


def test_tight_errors_count_only_as_far_as_they_are_borne_out():
    result = jo.fit(ROOT / "tests/data/faults/tight_errors.txt", robust=True)
    assert histories.is_near((8.6, 0.42, None, 0.052), result.best.P, result.best.a, result.best.e)
    assert not result.flipped.any() and result.jitter["speckle"] > 0.002 and codes(result) == {"assumed_errors"}
    assert [rival.delta_chi2 > 20 for rival in result.rivals] == [False, True, True]


def test_a_flip_has_a_price():
    """A slow pair: turning half of its measures would fit a fast orbit by chance, and free flips would allow that."""
    rng = np.random.default_rng(4)
    table = twin.observe(PAIR, np.sort(rng.uniform(1980, 2020, 24)), 0.008, rng)
    for axis in ("north", "east"):
        table[axis][[3, 11, 12]] *= -1
    result = jo.fit(table, robust=True)
    assert result.flipped_rows == [4, 12, 13] and pytest.approx(20, rel=0.02) == result.best.P


def test_bad_histories_are_recovered():
    seeds = range(cases(0)) or [s for s in range(40) if 16 < len(histories.history(s)[1]["epoch"]) <= 32][:5]
    lost, warned, covered = [], 0, []
    for seed in seeds:
        orbit, table = histories.history(seed)
        result = jo.fit(table, robust=True, ess=100)
        low, high = np.array(result.elements["P"].confidence["1"], float)
        covered.append(low < orbit[0] < high)
        warned += "poor_fit" in codes(result)
        if not histories.is_recovered(orbit, result):
            lost.append((seed, len(table["epoch"]), sorted(codes(result))))
    print(f"{len(lost)} of {len(seeds)} lost: {lost}; {warned} poor; P within 1σ in {np.mean(covered):.0%}")
    assert len(lost) <= 0.05 * len(seeds)


def test_systematics_match_the_exact_model():
    table, options = three_instruments(np.random.default_rng(0))
    result, group = jo.fit(table, **options), np.arange(30) // 10

    def residuals(x):
        factor = (1 + x[7:10]) * np.exp(1j * np.radians(x[10:]))
        miss = table["north"] + 1j * table["east"] - twin.positions(x[:7], table["epoch"]) @ [1, 1j] * factor[group]
        return np.concatenate([miss.real / 5e-4, miss.imag / 5e-4, x[7:10] / 0.005, x[10:] / 0.3])

    exact = least_squares(residuals, [*PAIR, *np.zeros(6)], x_scale="jac")
    errors = np.sqrt(np.diag(np.linalg.inv(exact.jac.T @ exact.jac)))
    fitted = np.array([result.systematics[name][kind] for kind in ("scale", "angle") for name in "ABC"])
    assert result.dof == 53 and result.chi2_min == pytest.approx(2 * exact.cost, abs=0.2) and not result.warnings
    assert (np.abs(np.append(result.best, fitted[:, 0]) - exact.x) < 0.05 * errors).all()
    half_widths = [np.ptp(result.elements[name].confidence["1"]) / 2 for name in twin.NAMES]
    np.testing.assert_allclose(np.append(half_widths, fitted[:, 1]), errors, rtol=0.04)
    assert result.to_dict()["systematics"]["B"]["angle"]["best"] == fitted[4, 0] and "angle of B" in str(result)


@long
def test_all_the_options_together(tmp_path):
    """An offset far beyond the errors, with flips, an outlier, missing errors, three instruments and a known mass."""
    table, options = three_instruments(np.random.default_rng(1))
    table["north"] += 0.03
    table["east"][5] += 0.04
    for axis in ("north", "east"):
        table[axis][[2, 17]] *= -1
        table[f"{axis}_err"] = np.where(np.arange(30) < 20, 5e-4, np.nan)
    del table["corr"]
    options |= {"robust": True, "frame": "offset", "known": {"mass": (1, 0.01)}, "parallax": parallax_of(PAIR)}
    result = jo.fit(table, ess=1000, **options)
    assert result.flipped_rows == [3, 18] and result.to_dict()["downweighted_rows"] == [6]
    assert result.frame["focus_north"].best == pytest.approx(0.03, abs=3 * result.frame["focus_north"].error)
    assert result.best[:4] == pytest.approx(PAIR[:4], abs=0.1) and result.best.a == pytest.approx(PAIR[3], rel=0.01)
    json.dumps(result.to_dict(), allow_nan=False)

    result.save(tmp_path)
    loaded = jo.load(tmp_path)
    assert_same(result, loaded)
    ahead = loaded.predict(2021.0).north
    assert ahead.best == pytest.approx(twin.positions(PAIR, 2021.0)[0] + 0.03, abs=0.003)
    assert ahead.credible["1"][0, 0] < ahead.best < ahead.credible["1"][0, 1]
    assert 2021 <= loaded.best_epoch(2021, 2030) <= 2030 and loaded.plot("orbit").axes and loaded.plot("time").axes
    outcome = jo.coverage(loaded, trials=4)
    assert outcome.failed == 0 and np.mean([x["2"] for x in outcome.coverage.values()]) > 0.7


@long
def test_calibration_under_systematics_and_a_held_period_is_near_the_fixed_thresholds():
    table, options = three_instruments(np.random.default_rng(2))
    table = {name: x[::2] for name, x in table.items() if name != "instrument"}
    result = jo.fit(table, known={"P": 20}, calibrate=True, sigmas=(1,), simulations=500, ess=100, **options)
    ratio = [np.ptp(x.calibrated["1"]) / np.ptp(x.confidence["1"]) for x in map(result.elements.get, result.varying)]
    assert np.abs(np.log(ratio)).max() < 0.15 and result.elements["P"].calibrated["1"] == (20, 20)
