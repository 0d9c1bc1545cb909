"""Fits with velocities, against reference answers and the NumPy twin."""

import json
from dataclasses import replace

import binaries
import jax
import numpy as np
import pytest
import twin
from conftest import ROOT, long, within
from scipy.optimize import brentq

import jaxorbit as jo
from jaxorbit._cli.main import main

V3 = ROOT / "tests" / "data" / "result_v3"
PLANET = {"P": 0.31, "e": 0.27, "T": 2021.52, "omega": 65.0, "K1": 0.048, "gamma": -12.41, "gamma_B": -12.385}
PAIR = {"P": 0.0342, "e": 0.18, "T": 2021.5, "omega": 290.0, "K1": 46.0, "K2": 57.5, "gamma": 8.3}


def codes(result):
    return {warning.code: warning.message for warning in result.warnings}


def table_of(data):
    own = data.velocities
    return {"epoch": own.epoch, "rv": own.rv, "rv_err": own.error, "star": own.star, "group": own.group_index}


def changed(kind, **arrays):
    data = jo.read(jo.example(kind))
    return replace(data, velocities=replace(data.velocities, **{k: f(data.velocities) for k, f in arrays.items()}))


def assert_ends_match_the_twin(result, names, fixed=(), extra=lambda orbit: []):
    """At each end, the twin's least χ² with that element held is above the minimum by the threshold."""
    free = ("P", "e", "T", "omega", "K1", "K2", "a", "i", "Omega")
    best = {n: x.best for n, x in result.elements.items() if n in free or n.startswith("gamma")}
    data, errors = result.measurements, np.sqrt(result.cov[:, [0, 1], [0, 1]]).T
    positions = {
        "epoch": data.epoch,
        "north": data.north,
        "east": data.east,
        "north_err": errors[0],
        "east_err": errors[1],
    }
    tables = table_of(data), positions | {"corr": result.cov[:, 0, 1] / errors.prod(0)} if len(data) else None
    assert binaries.local_fit(best, *tables, fixed, extra)[0] == pytest.approx(result.chi2_min, abs=1e-4)
    for name in names:
        for end in result.elements[name].confidence["2"]:
            chi2 = binaries.local_fit(best | {name: end}, *tables, (name, *fixed), extra)[0]
            assert chi2 - result.chi2_min == pytest.approx(4, abs=0.02), name


@pytest.fixture(scope="module")
def planet():
    return jo.fit(jo.example("single-lined"))


@pytest.fixture(scope="module")
def joint():
    return jo.fit(jo.example(), rv=jo.example("joint"))


@pytest.mark.parametrize(
    "name",
    ["HD 106252"]
    + [
        pytest.param(x, marks=long)
        for x in ("Gaia BH1", "51 Peg", "TIC 172900988", "HIP 111170", "GL 765.2", "HD 4747")
    ],
)
def test_the_shared_references_with_velocities(real, name, capsys, monkeypatch):
    monkeypatch.chdir(real.parent)
    reference = json.loads((real.parent / "joint_reference.json").read_text())["velocities"][name]
    one_mode = ["--period", "0.48", "0.53"] * (name == "Gaia BH1")  # see the next test
    assert main(["fit", *reference["arguments"], *one_mode, "--json"]) == 0
    found, worst = json.loads(capsys.readouterr().out), 0
    assert (found["n_obs"], found["n_velocities"]) == (reference["n_obs"], reference["n_velocities"])
    assert found["chi2_min"] == pytest.approx(reference["chi2_min"], abs=0.01) and found["false_alarm"] < 1e-9
    for element, values in reference["elements"].items():
        for level, ends in values["confidence"].items():
            worst = max(
                worst, np.abs(np.subtract(found["elements"][element]["confidence"][level], ends)).max() / np.ptp(ends)
            )
    print(name, found["chi2_min"] - reference["chi2_min"], worst, [each["code"] for each in found["warnings"]])
    assert worst < 0.03


@long
def test_gaia_bh1_has_a_second_mode_within_two_sigma(real):
    """The reference follows only the best valley, so its 2σ intervals are narrower than these."""
    result = jo.fit(real / "velocities/GaiaBH1.RV.rv", ess=1000)
    other = result.modes[1].elements
    start = {name: getattr(other, name) for name in ("P", "e", "T", "omega", "K1")} | {"gamma": other.gamma[0]}
    excess = binaries.local_fit(start, table_of(result.measurements))[0] - result.chi2_min
    print(f"P = {365.25 * other.P:.2f} d at Δχ² = {excess:.3f}")
    assert 1 < excess < 4 and result.elements["P"].confidence["2"][1] > other.P and "multiple_modes" in codes(result)


def within_two_sigma(result, name, value, error, factor=1.0):
    best, own = factor * result.elements[name].best, factor * np.ptp(result.elements[name].confidence["1"]) / 2
    print(f"{name} {best:.6g} ± {own:.2g}, published {value} ± {error}")
    return abs(best - value) < 2 * np.hypot(own, error)


@long
def test_published_orbits(real):
    folder = real / "velocities"
    star = jo.fit(folder / "164922_fixed.txt", jitter=True)
    giant = jo.fit(folder / "2M05215658_TRES.txt", unit="km/s", columns="epoch[JD-2450000],rv,rv_err")
    both = {"unit": "km/s", "epoch_format": "rjd", "rv_unit": "km/s", "rv_epoch_format": "rjd"}
    pair = jo.fit(folder / "cfa.dat", rv=folder / "keck.dat", jitter=True, **both)
    print(star.jitter, pair.jitter, *map(list, map(codes, (star, giant, pair))))
    assert within_two_sigma(star, "P", 1201, 6, 365.25) & within_two_sigma(star, "K1", 7.15, 0.31, 1e3)
    assert within_two_sigma(giant, "P", 83.205, 0.064, 365.25)
    published = (("P", 34.879, 0.0005, 365.25), ("e", 0.631, 0.007), ("K1", 23.3, 0.05), ("K2", 27.7, 0.05))
    assert all([within_two_sigma(pair, *each) for each in published])


def test_a_planet(planet):
    assert not planet.warnings and planet.n_obs == 0 and planet.dof == 32 - 7 and planet.period_range[0] < 0.2 / 365.25
    assert_ends_match_the_twin(planet, PLANET)
    elements = planet.elements
    assert elements["omega1"].best == pytest.approx(elements["omega"].best + 180)
    P, e, K = 365.25 * planet.best.P, planet.best.e, planet.best.K1
    assert elements["mass_function"].best == pytest.approx(1.0361e-7 * (1 - e * e) ** 1.5 * K**3 * P, rel=2e-4)
    assert np.allclose(
        elements["K1"].credible["1"], elements["K1"].confidence["1"], atol=0.1 * np.ptp(elements["K1"].confidence["1"])
    )
    assert all(word in str(planet) for word in (" m/s ", " d ", " JD ", "gamma_B")) and "$K_1$ (m/s)" in planet.latex()
    assert planet.profile("K1", elements["K1"].confidence["2"]).delta_chi2 == pytest.approx([4, 4], abs=0.02)


def test_both_masses_and_the_parallax(joint):
    assert not joint.warnings and (joint.n_obs, joint.n_velocities, joint.dof) == (16, 32, 64 - 10)
    assert_ends_match_the_twin(joint, ("i", "Omega", "K2", "T"))
    for name, value in binaries.masses(joint.best._asdict()).items():
        assert joint.elements[name].best == pytest.approx(value, rel=1e-9)
        assert np.allclose(
            *(getattr(joint.elements[name], kind)["1"] for kind in ("credible", "confidence")), rtol=0.005
        )
    data = jo.read(jo.example(), rv=jo.example("joint"))
    receding = jo.fit(replace(data, velocities=replace(data.velocities, rv=-data.velocities.rv), parallax=(30.0, 0.2)))
    assert (receding.best.Omega - joint.best.Omega) % 360 == pytest.approx(180) and set(codes(receding)) == {
        "parallax_conflict"
    }


def test_a_single_position_leaves_the_inclination_free():
    result = jo.fit(jo.read(jo.example()).only([7]), rv=jo.example("joint"), ess=2000)
    assert result.elements["i"].confidence["1"] == (None, None) and result.elements["mass"].confidence["1"][1] is None
    assert None not in result.elements["K2"].confidence["2"] and "open_interval" in codes(result)
    assert result.samples["weight"] @ (result.samples["i"] < 90) == pytest.approx(0.5, abs=0.05)


@long
def test_a_circular_orbit_and_the_least_mass_of_its_planet():
    result = jo.fit(jo.example("single-lined"), known={"e": 0, "mass1": (0.9, 0.05)}, ess=2000)
    assert result.dof == 32 - 5 and result.elements["omega1"].confidence["1"] == (180, 180)
    assert_ends_match_the_twin(result, ("T", "K1"), fixed=("e", "omega"))
    f, m = (result.elements[name].best for name in ("mass_function", "mass2_sin_i"))
    assert m == pytest.approx(brentq(lambda x: x**3 / (0.9 + x) ** 2 - f, 1e-9, 1, xtol=1e-15), rel=1e-9)
    K = result.elements["K1"]
    spread = np.hypot(np.ptp(K.confidence["1"]) / K.best, 2 / 3 * 0.1 / 0.9)
    assert np.ptp(result.elements["mass2_sin_i"].confidence["1"]) / m == pytest.approx(spread, rel=0.02)
    assert "known_conflict" in codes(result)


@long
def test_known_terms_a_trend_and_calibration_together():
    data = changed("double-lined", rv=lambda own: own.rv + 1.5 * (own.epoch - 2021))
    known = {"q": 0.8, "i": (85, 1), "mass1": (0.85, 0.05)}
    result = jo.fit(data, trend=True, known=known, rescale=True, calibrate=True, simulations=125, sigmas=(1,))
    assert result.dof == 28 - 8 + 2 and pytest.approx(0.8) == result.best.K1 / result.best.K2
    assert result.elements["trend"].best == pytest.approx(1.5, abs=0.3)
    for name in ("P", "K2", "mass2"):
        assert np.ptp(result.elements[name].calibrated["1"]) == pytest.approx(
            np.ptp(result.elements[name].confidence["1"]), rel=0.3
        )


def test_jitter_missing_errors_and_outliers(planet):
    noise = np.random.default_rng(1).normal(0, 0.012, 32) * (np.arange(32) < 16)
    result = jo.fit(changed("single-lined", rv=lambda own: own.rv + noise), jitter=True, ess=1000)
    assert result.jitter["A"] == pytest.approx(noise[:16].std(), rel=0.4) and result.jitter["B"] < 0.004
    assert result.p_value is None and result.false_alarm < 1e-6 and not result.warnings
    bare = jo.fit(changed("single-lined", error=lambda own: np.nan * own.error), ess=1000)
    assert bare.velocity_fit.scatter["A"] == pytest.approx(0.004, rel=0.4) and "assumed_errors" in codes(bare)
    wild = changed("single-lined", rv=lambda own: own.rv + 0.1 * (np.arange(32) == 9))
    robust, plain = jo.fit(wild, robust=True, ess=1000), jo.fit(wild, ess=1000)
    assert robust.to_dict()["velocities"]["downweighted_rows"] == [10] == plain.to_dict()["velocities"]["suspect_rows"]
    assert pytest.approx(planet.best.K1, abs=0.002) == robust.best.K1 and "line 12" in codes(plain)["poor_fit"]


def test_a_weak_signal_is_named_whatever_errors_are_stated(planet):
    own, rng = planet.measurements.velocities, np.random.default_rng(0)
    faint = binaries.observe(PLANET | {"K1": 0.01}, own.epoch, 0.004, rng, group=own.group_index)
    at_rest = sum(((rv := faint["rv"][own.group_index == k]) - rv.mean()) @ rv for k in (0, 1)) / 0.004**2
    result = jo.fit(faint, ess=100)
    gain = (at_rest - result.chi2_min) / max(result.chi2_min / result.dof, 1)
    assert f"gains only {gain:.0f} " in codes(result)["weak_signal"]
    assert "weak_signal" in codes(jo.fit(faint | {"rv_err": faint["rv_err"] / 3}, ess=100))


def test_swapped_stars_and_wrong_signs_are_named():
    swap = np.isin(np.arange(28), [6, 7, 20, 21])
    result = jo.fit(changed("double-lined", star=lambda own: np.where(swap, 3 - own.star, own.star)), ess=100)
    assert "lines 9, 10, 23, 24 " in codes(result)["swapped_stars"] and result.advice.quote == "nothing"
    result = jo.fit(changed("double-lined", rv=lambda own: np.where(own.star == 2, -own.rv, own.rv)), ess=100)
    assert "the companion" in codes(result)["wrong_sign"]
    result = jo.fit(changed("single-lined", rv=lambda own: np.where(own.group == "B", -own.rv, own.rv)), ess=100)
    assert "opposite sign" in codes(result)["wrong_sign"]
    assert (
        "m/s"
        in codes(jo.fit(changed("double-lined", rv=lambda x: 1e3 * x.rv, error=lambda x: 1e3 * x.error), ess=100))[
            "implausible"
        ]
    )
    assert not jo.fit(jo.example("double-lined"), ess=100).warnings


@long
def test_a_hot_jupiter_has_its_daily_alias_listed():
    rng = np.random.default_rng(2)
    epoch = 2020 + (np.sort(rng.choice(300, 32, replace=False)) + rng.normal(0, 0.004, 32)) / 366.25
    orbit = PLANET | {"P": 3.3 / 365.25, "e": 0.05}
    result = jo.fit(binaries.observe(orbit, epoch, 0.008, rng, group=np.arange(32) // 16), ess=1000)
    assert min(abs(365.25 * mode.elements.P - 3.3) for mode in result.modes) < 0.01
    assert "daily alias" in codes(result)["multiple_modes"] and "daily alias" in str(result)


def test_saved_results_and_predictions(joint, tmp_path, capsys):
    joint.save(tmp_path)
    again = jo.load(tmp_path)
    assert again.to_dict() == joint.to_dict() and str(again) == str(joint) and again.best == joint.best
    assert len((tmp_path / "rv_residuals.csv").read_text().splitlines()) == 33
    found, orbit = again.predict([2030.0, 2035.0]), joint.best._asdict() | {"gamma": joint.best.gamma[0]}
    assert found.rv2.best == pytest.approx(binaries.velocity(orbit, found.epoch, 2))
    assert found.north.best == pytest.approx(twin.positions(binaries.visual(orbit), found.epoch)[:, 0])
    assert (np.abs(found.rv1.median - found.rv1.best) < 0.1 * np.diff(found.rv1.credible["2"])[:, 0]).all()
    assert main(["predict", str(tmp_path), "--window", "2025", "2045", "--measure", "velocity", "--json"]) == 0
    chosen = json.loads(capsys.readouterr().out)["best_epoch"]
    assert chosen["measure"] == "velocity" and abs(chosen["epoch"] - joint.best.T - joint.best.P) < 3  # near periastron


def test_a_result_of_format_3_opens_whole():
    result = jo.load(V3)
    saved, now = json.loads((V3 / "summary.json").read_text()), json.loads(json.dumps(result.to_dict()))
    assert within(saved, now) == saved and result.n_velocities == 32


def test_pictures(planet, joint):
    for result, kinds in (
        (planet, ("orbit", "velocity", "periodogram", "corner")),
        (joint, ("orbit", "time", "phase")),
    ):
        for kind in kinds:
            assert result.plot(kind)._repr_png_().startswith(b"\x89PNG")
    period, chi2 = planet.plot("periodogram").axes[0].lines[1].get_data()
    assert period[chi2.argmin()] == pytest.approx(365.25 * planet.best.P, rel=0.005)
    residuals = np.concatenate([bars[0].get_ydata() for bars in planet.plot("phase").axes[1].containers])
    assert residuals.astype(float) == pytest.approx(1e3 * planet.velocity_fit.residuals)


def test_radvel_has_the_same_velocities(planet):
    kepler = pytest.importorskip("radvel.kepler")
    best, epoch = planet.best, np.linspace(2020, 2021, 50)
    theirs = kepler.rv_drive(epoch, [best.P, best.T, best.e, np.radians(planet.elements["omega1"].best), best.K1])
    assert np.asarray(jo.velocities(best, epoch)[0]) == pytest.approx(theirs, abs=1e-9)


def test_orbitize_gives_each_exported_draw_our_chi2(joint, tmp_path):
    results = pytest.importorskip("orbitize.results")
    joint.to_orbitize(tmp_path / "joint.hdf5")
    loaded = results.Results()
    loaded.load_results(str(tmp_path / "joint.hdf5"))
    table, rows = loaded.system.data_table, loaded.system.data_table["quant_type"] == "rv"
    assert loaded.labels[-2:] == ["m1", "m0"] and rows.sum() == 32
    draws = joint.draws(len(loaded.post), joint.settings.seed)
    for k in range(3):
        orbit, model = {name: x[k] for name, x in draws.items()}, loaded.system.compute_model(loaded.post[k])[0]
        own = joint.measurements.velocities
        assert model[rows, 0] == pytest.approx(binaries.velocity(orbit, own.epoch, own.star), abs=1e-3)
        assert model[~rows, ::-1] == pytest.approx(
            1e3 * twin.positions(binaries.visual(orbit), joint.measurements.epoch), abs=1e-3
        )
    assert table["quant1"][rows] == pytest.approx(own.rv)


def test_pure_functions_with_velocities(planet):
    table = table_of(planet.measurements)
    obs, search = jo.velocity_observations(**table), jo.plan_search(table["epoch"], (0.05, 50), velocities=True)
    both = np.stack([table["rv"], 2 * table["rv"]])
    orbits, chi2 = jax.jit(jax.vmap(lambda rv: jo.best_fit(obs.with_rv(rv), search)))(both)
    assert np.asarray(orbits.K1) == pytest.approx(planet.best.K1 * np.array([1, 2]), rel=1e-5)
    assert chi2[0] == pytest.approx(planet.chi2_min) == float(jo.chi2(planet.best, obs))
    assert abs(jax.grad(jo.chi2)(planet.best, obs).e) < 0.01


@long
def test_pure_intervals_and_draws_with_velocities(planet):
    table = table_of(planet.measurements)
    obs, search = jo.velocity_observations(**table), jo.plan_search(table["epoch"], (0.05, 50), velocities=True)
    for name, ends in jax.jit(jo.confidence_intervals)(obs, search).items():
        own = planet.elements[{"gamma0": "gamma", "gamma1": "gamma_B"}.get(name, name)].confidence["1"]
        assert np.asarray(ends) == pytest.approx(own, abs=0.01 * np.ptp(own))
    orbits, weight = jax.jit(jo.posterior_draws)(jax.random.key(0), obs, search)
    assert weight @ orbits.K1 == pytest.approx(planet.elements["K1"].mean, abs=1e-4)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"flips": True}, "--flips does not apply"),
        ({"parallax": 20}, "need positions"),
        ({"known": {"K2": 3}}, "no quantity 'K2' in this fit"),
        ({"known": {"mass2": (1, 0.1)}}, "no quantity 'mass2' in this fit"),
        ({"derived": {"K1": lambda orbit: orbit.P}}, "a name of its own"),
        ({"derived": {"x": lambda orbit: 2 * orbit.a}}, "JAX function"),
        ({"period": (1e-7, 1)}, "raise MIN"),
        ({"rv": jo.example("single-lined")}, "give each once"),
        ({"rv_unit": "m/s"}, "add one"),
    ],
)
def test_bad_options_with_velocities_are_refused(options, words):
    with pytest.raises(jo.InputError, match=words):
        jo.fit(jo.example("single-lined"), **options)


def test_too_few_velocities_or_none_are_refused():
    data = jo.read(jo.example("single-lined"))
    for rows, options, words in ((2, {}, "at least 3 dates"), (7, {"jitter": True}, "leave out --jitter")):
        with pytest.raises(jo.InputError, match=words):
            jo.fit(replace(data, velocities=data.velocities.only(slice(rows))), **options)
    for options, words in (
        ({"joint": True}, "no velocities"),
        ({"trend": True}, "--rv"),
        ({"known": {"K1": 3}}, "without velocities"),
    ):
        with pytest.raises(jo.InputError, match=words):
            jo.fit(jo.example(), **options)


@long
def test_fewer_velocities_than_elements_give_a_posterior(tmp_path):
    data = jo.read(jo.example("single-lined"))
    result = jo.fit(replace(data, velocities=data.velocities.only(slice(4))), period=(0.05, 5), ess=300)
    assert not result.has_confidence and "prior_dominated" in codes(result) and result.chi2_min < 15
    result.save(tmp_path)
    assert "no confidence intervals" in str(jo.load(tmp_path))


@long
def test_orbitize_files_with_velocities(real):
    planet = jo.fit(real / "orbitize/betaPic.csv", joint=True, parallax=(51.44, 0.12), ess=1000)
    dwarf = jo.fit(
        real / "orbitize/HD4747.csv", joint=True, parallax=(53.05, 0.03), jitter=True, mass=(0.9, 0.05), ess=1000
    )
    print(planet, dwarf)
    # β Pic b was south-west of its star and approaching, so it recedes at the north-eastern node.
    assert planet.best.Omega == pytest.approx(32, abs=1) and "gamma" not in planet.elements
    assert dwarf.elements["mass2"].median == pytest.approx(0.065, abs=0.01) and len(dwarf.jitter) == 2
