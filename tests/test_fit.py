import json
from dataclasses import replace

import jax.numpy as jnp
import numpy as np
import pytest
import twin
from conftest import ROOT, cases
from scipy import stats

import jaxorbit as jo

SIMULATED = ROOT / "tests/data/simulated"
REFERENCE = json.loads((SIMULATED / "reference.json").read_text())
ANSWERED = [name for name, case in REFERENCE.items() if "chi2_min" in case and "flipped_rows" not in case]
MODEL = SIMULATED / "model_binary.csv"


def codes(result):
    return {warning.code for warning in result.warnings}


def worst_miss(result, expected, kind):
    """The largest error of an end, as a share of its interval's width."""
    worst = 0.0
    for name, levels in expected.items():
        for level, ends in levels.items():
            found, ends = np.array(getattr(result.elements[name], kind)[level], float), np.array(ends, float)
            known = np.isfinite(ends)
            assert np.isfinite(found[known]).all(), f"an end of {name} is open, and the reference has it"
            if known.any():
                width = np.ptp(ends if known.all() else found)
                worst = np.max([worst, *(np.abs(found - ends)[known] / width)])
    return worst


def check_against(result, case):
    assert result.n_obs == case["n_obs"]
    assert result.chi2_min == pytest.approx(case["chi2_min"], abs=0.01)
    miss = worst_miss(result, {name: x["confidence"] for name, x in case["elements"].items()}, "confidence")
    print(f"χ² off by {result.chi2_min - case['chi2_min']:.1e}, confidence ends by {miss:.2%}")
    assert miss < 0.02
    json.dumps(result.to_dict(), allow_nan=False)


@pytest.fixture(scope="module")
def simulated_fits():
    return dict(zip(ANSWERED, jo.fit_many([SIMULATED / name for name in ANSWERED]), strict=True))


@pytest.fixture(scope="module")
def model():
    return jo.fit(MODEL)


@pytest.mark.parametrize("name", ANSWERED)
def test_simulated_cases_match_the_reference(simulated_fits, name):
    check_against(simulated_fits[name], REFERENCE[name])


def test_warnings_fire_only_where_they_should(simulated_fits):
    expected = {
        "circular.csv": {"near_circular", "open_interval"},
        "face_on.csv": {"near_face_on", "open_interval"},
    }
    assert {name: codes(fit) for name, fit in simulated_fits.items() if fit.warnings} == expected
    assert simulated_fits["circular.csv"].elements["e"].confidence["1"][0] == 0
    assert simulated_fits["circular.csv"].elements["omega"].confidence["1"] == (None, None)
    assert simulated_fits["face_on.csv"].elements["i"].confidence["1"][0] == 0


@pytest.mark.parametrize("prior", ["campbell", "thiele-innes"])
def test_credible_intervals_match_the_reference(prior):
    names = [name for name in ANSWERED if "credible" in REFERENCE[name]]
    fits = jo.fit_many([SIMULATED / name for name in ANSWERED if name in names or "high" in name], prior=prior)
    for result in (fit for fit in fits if fit.n_obs < 60):
        miss = worst_miss(
            result, REFERENCE[result.measurements.source.file.rsplit("/")[-1]]["credible"][prior], "credible"
        )
        print(f"credible ends off by {miss:.2%}")
        assert miss < 0.035 and result.ess > 4000


def test_a_float32_scan_changes_nothing(simulated_fits):
    narrow = jo.fit_many([SIMULATED / name for name in ANSWERED], precision="float32")
    for wide, result in zip(simulated_fits.values(), narrow, strict=True):
        assert result.chi2_min == pytest.approx(wide.chi2_min, abs=1e-6)
        for name, x in wide.elements.items():
            assert (None in result.elements[name].confidence["2"]) == (None in x.confidence["2"])
        assert worst_miss(result, {name: x.confidence for name, x in wide.elements.items()}, "confidence") < 0.002


def test_padding_changes_nothing(simulated_fits, model):
    padded = simulated_fits["model_binary.csv"]
    assert worst_miss(padded, {name: x.confidence for name, x in model.elements.items()}, "confidence") < 1e-4


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("orbitize/betaPic.csv", {}),
        ("s2/astrometry_NACO.csv", {"columns": "epoch,west,west_err,north,north_err"}),
        ("s2/S2_relAST_unprocessed.txt", {}),
        ("spinos/relative_astrometry.txt", {}),
        ("orbit_inp/GL765_Test1.inp", {}),
    ],
)
def test_real_files_match_the_reference(real, name, options):
    check_against(jo.fit(real / name, **options), json.loads((real / "reference.json").read_text())[name])


def test_random_orbits_reach_the_minimum_near_the_truth():
    made = [twin.random_case(seed) for seed in range(cases(12))]
    misses = []
    for seed, ((truth, table), fit) in enumerate(zip(made, jo.fit_many([t for _, t in made], ess=100), strict=True)):
        assert twin.chi2(fit.best, table) == pytest.approx(fit.chi2_min, abs=1e-4)
        if fit.chi2_min > twin.local_fit(truth, table)[0] + 1e-3:
            misses.append((seed, truth, fit.chi2_min))
    print(f"{len(misses)} misses in {len(made)}: {misses}")
    assert len(misses) <= 0.005 * len(made)


def test_a_short_arc_has_an_open_period_and_a_true_lower_limit():
    result = jo.fit(SIMULATED / "short_arc.csv")
    low, high = result.elements["P"].confidence["1"]
    assert high is None and {"open_interval", "short_arc", "prior_dominated"} <= codes(result)
    table = twin.load(SIMULATED / "short_arc.csv")
    rng = np.random.default_rng(0)
    starts = [(low, e, 2010 + low * rng.uniform(), 2, *twin.random_orientation(rng)) for e in (0.5, 0.8, 0.95) * 2]
    assert min(twin.local_fit(x, table, ["P"])[0] for x in starts) == pytest.approx(result.chi2_min + 1, abs=0.02)


def test_an_end_at_its_own_limit_is_open_and_others_there_are_limited():
    result = jo.fit(MODEL, period=(50, 110))
    assert result.elements["P"].confidence["2"] == (pytest.approx(90.3037, abs=1e-3), None)
    assert result.elements["e"].limited == {"1": (False, False), "2": (False, True)}
    assert None not in result.elements["P"].confidence["1"]


def test_aliases_are_listed_weighed_and_spanned():
    result = jo.fit(MODEL, period=(3, 1000))
    periods = sorted(mode.elements.P for mode in result.modes if mode.delta_chi2 < 1e-3)
    expected = sorted(1 / abs(k * 14 / 60 + 1 / 100.49032) for k in (-1, 0, 1))
    np.testing.assert_allclose(periods, expected, rtol=1e-4)
    assert "multiple_modes" in codes(result)
    low, high = result.elements["P"].confidence["1"]
    assert low < expected[0] and high == pytest.approx(107.264, abs=0.01)
    # Exact aliases have equal evidence for each unit of frequency, and the prior is even in ln P.
    weights = [m.weight for m in sorted(result.modes[:3], key=lambda m: m.elements.P)]
    np.testing.assert_allclose(weights, np.array(expected) / sum(expected), atol=0.01)


def test_a_period_below_the_default_range_is_still_found():
    rng = np.random.default_rng(5)
    table = twin.observe((0.05, 0.3, 2000, 0.1, 50, 30, 70), np.sort(rng.uniform(1995, 2015, 16)), 2e-4, rng)
    assert pytest.approx(0.05, rel=1e-4) == jo.fit(table).best.P


def test_mass_and_derived_quantities_get_profile_intervals():
    result = jo.fit(MODEL, parallax=(50, 2), derived={"periastron": lambda orbit: orbit.a * (1 - orbit.e)})
    table = twin.load(MODEL)

    def profile(orbit_of, extra=lambda x: []):
        from scipy.optimize import least_squares

        start = np.array([*result.best, 50.0])
        return 2 * least_squares(lambda x: [*twin.residuals(orbit_of(x), table), *extra(x)], start, x_scale="jac").cost

    for q in result.elements["periastron"].confidence["2"]:
        found = profile(lambda x, q=q: (*x[:3], q / (1 - x[1]), *x[4:7]))
        assert found == pytest.approx(result.chi2_min + 4, abs=1e-3)
    for m in result.elements["mass"].confidence["1"]:
        found = profile(
            lambda x, m=m: (*x[:3], x[7] / 1e3 * (m * x[0] ** 2) ** (1 / 3), *x[4:7]),
            lambda x: [(x[7] - 50) / 2],
        )
        assert found == pytest.approx(result.chi2_min + 1, abs=1e-3)


def test_rescale_uses_the_f_distribution_and_forgets_the_stated_scale(model):
    table = twin.load(MODEL)
    small = jo.fit({**table, "north_err": table["north_err"] / 7, "east_err": table["east_err"] / 7}, rescale=True)
    assert small.chi2_min == pytest.approx(49 * model.chi2_min) and "poor_fit" in codes(small)
    rise = stats.f.ppf(2 * stats.norm.cdf(2) - 1, 1, 23) * model.chi2_min / 23
    end = small.elements["e"].confidence["2"][1]
    assert twin.local_fit(model.best._replace(e=end), table, ["e"])[0] == pytest.approx(model.chi2_min + rise, abs=1e-3)
    # For a nearly linear element, Student's t gives the credible interval the same ends.
    assert worst_miss(small, {"Omega": small.elements["Omega"].confidence}, "credible") < 0.015


def test_fit_quality(model):
    table = twin.load(MODEL)
    assert model.dof == 23 and model.p_value == pytest.approx(stats.chi2.sf(model.chi2_min, 23))
    np.testing.assert_allclose(model.point_chi2, (twin.residuals(model.best, table).reshape(-1, 2) ** 2).sum(1))


def test_profiles_and_regions_lie_on_the_chi2_surface(model):
    table = twin.load(MODEL)
    curve = model.profile("i", [57.0, 66.0])
    expected = [twin.local_fit(model.best._replace(i=i), table, ["i"])[0] - model.chi2_min for i in curve.value]
    np.testing.assert_allclose(curve.delta_chi2, expected, atol=1e-3)
    region = model.region("P", "e")
    assert region.closed and region.delta_chi2 == pytest.approx(2.2957, abs=1e-3)
    for P, e in zip(region.x[5::12], region.y[5::12], strict=True):
        rise = twin.local_fit(model.best._replace(P=P, e=e), table, ["P", "e"])[0] - model.chi2_min
        assert rise == pytest.approx(region.delta_chi2, abs=0.03)


def test_a_seed_repeats_and_a_log_prior_reweighs(model):
    assert jo.fit(MODEL).to_dict() == model.to_dict()
    other = jo.fit(MODEL, seed=2**40, log_prior=lambda orbit: jnp.where(orbit.e > 0.5, 0.0, -jnp.inf))
    assert other.elements["P"].confidence == model.elements["P"].confidence
    draws = model.draws(20_000)
    assert other.elements["P"].median == pytest.approx(np.median(draws["P"][draws["e"] > 0.5]), abs=0.4)


def test_three_positions_need_a_mass_prior():
    truth = (300, 0.3, 2080, 2.25, 40, 30, 60)
    table = twin.observe(truth, np.array([2010.0, 2012, 2015]), 0.002, np.random.default_rng(0))
    with pytest.raises(jo.InputError, match=r"6 independent numbers.*--mass"):
        jo.fit(table)
    result = jo.fit(table, mass=(1, 0.05), parallax=(50, 0.2))
    assert result.elements["P"].confidence["1"] == (None, None) and "prior_dominated" in codes(result)
    low, high = result.elements["a"].credible["2"]
    assert low < 2.25 < high
    assert result.elements["mass"].credible["1"] == pytest.approx((0.95, 1.05), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"period": (10, 5)}, "--period"),
        ({"period": (1e-6, 5)}, "revolutions"),
        ({"prior": "flat"}, "--prior"),
        ({"mass": (1, 0.1)}, "--parallax"),
        ({"mass": (1, 0), "parallax": 3}, "--mass"),
        ({"parallax": float("nan")}, "--parallax"),
        ({"seed": -1}, "--seed"),
        ({"derived": {"P": lambda orbit: orbit.P}}, "name of its own"),
        ({"derived": {"x": lambda orbit: np.sin(orbit.P)}}, "JAX function"),
        ({"calibrate": True, "sigmas": (3,)}, "--simulations"),
    ],
)
def test_bad_options_name_themselves(options, message):
    with pytest.raises(jo.InputError, match=message):
        jo.fit(MODEL, **options)


def test_one_bad_system_does_not_stop_the_rest(model):
    few = replace(model.measurements, epoch=np.repeat([1.0, 2, 3], 5))
    missing, repeated, good = jo.fit_many(["absent.csv", few, MODEL])
    assert isinstance(missing, jo.InputError) and "3 distinct dates" in str(repeated)
    assert good.chi2_min == model.chi2_min
