"""The posterior against the prior (simulation-based calibration) and against orbitize!."""

import jax.numpy as jnp
import numpy as np
import pytest
import twin
from conftest import cases, long
from scipy import stats

import jaxorbit as jo
from jaxorbit._data.observations import with_lanes
from jaxorbit._orbits.keplerian import node_at
from jaxorbit._orbits.visual.priors import OBSERVABLE, observable_weight


def three_decades(orbit):
    return jnp.where((orbit.a > 1) & (orbit.a < 1000), 0.0, -jnp.inf)


@pytest.mark.parametrize(
    ("span", "period", "massive"),
    [
        (60, (20, 100), False),
        pytest.param(12, (40, 2000), False, marks=long),
        pytest.param(3, (50, 2000), True, marks=long),
    ],
)
def test_ranks_of_truths_drawn_from_the_prior_are_uniform(span, period, massive):
    rng, ranks, sizes = np.random.default_rng(span), [], []
    for seed in range(cases(40)):
        P, options = np.exp(rng.uniform(*np.log(period))), {"log_prior": three_decades}
        a = 10 ** rng.uniform(0, 3)
        if massive:
            a = rng.normal(0.05, 0.001) * (rng.normal(1, 0.08) * P * P) ** (1 / 3)
            options = {"mass": (1, 0.08), "parallax": (50, 1)}
        truth = (
            P,
            rng.uniform(0, 0.999),
            2000 + P * rng.uniform(-0.5, 0.5),
            a,
            *twin.random_orientation(rng),
        )
        epoch = 2000 + span * np.concatenate([[-0.5, 0.5], rng.uniform(-0.5, 0.5, 8)])
        fit = jo.fit(twin.observe(truth, epoch, 0.01, rng), period=period, ess=1000, seed=seed, **options)
        draws = fit.samples
        phase = ((draws["T"] - 2000) / draws["P"] + 0.5) % 1 - 0.5
        node = draws["Omega"] % 180
        values = draws | {"T": phase, "Omega": node, "omega": (draws["omega"] + node - draws["Omega"]) % 360}
        exact = dict(zip(twin.NAMES, truth, strict=True)) | {"T": (truth[2] - 2000) / P}
        ranks.append([draws["weight"] @ (values[name] < exact[name]) for name in twin.NAMES])
        sizes.append(fit.ess)
    p = [stats.kstest(column, "uniform").pvalue for column in np.transpose(ranks)]
    print(f"Kolmogorov-Smirnov p: {np.round(p, 3)}; least effective size {min(sizes):.0f}")
    assert min(p) > 0.001


def test_gj504_agrees_with_ofti(real):
    """OFTI draws its orbits through one position, and then counts that position's χ² again. So does this fit."""
    orbitize = pytest.importorskip("orbitize.driver")
    path, n = real / "orbitize/GJ504.csv", cases(300)
    np.random.seed(0)  # orbitize! draws from the global generator
    sampler = orbitize.Driver(str(path), "OFTI", 1, 1.22, 56.95, mass_err=0.08, plx_err=0.26).sampler
    # The constant density of the node's prior only makes it reject five orbits in six.
    sampler.system.sys_priors[sampler.system.param_idx["pan1"]].compute_lnprob = np.zeros_like
    theirs, data = sampler.run_sampler(n, num_cores=1), jo.read(path)
    data = data.with_variance(np.where(np.arange(len(data)) == sampler.epoch_idx[0], 0.5, 1))
    fit = jo.fit(data, mass=(1.22, 0.08), parallax=(56.95, 0.26), ess=max(10 * n, 10_000))
    ours = {
        "a": 1e3 * fit.samples["a"] / fit.samples["parallax"],
        "e": fit.samples["e"],
        "i": np.radians(fit.samples["i"]),
    }
    levels = np.array([0.025, 0.16, 0.5, 0.84, 0.975])
    error = np.sqrt(levels * (1 - levels) * (1 / n + 1 / fit.ess))
    for k, (name, values) in enumerate(ours.items()):
        below = [fit.samples["weight"] @ (values < q) for q in np.quantile(theirs[:, k], levels)]
        print(name, "misses in standard errors:", np.round((below - levels) / error, 1))
        assert (np.abs(below - levels) < 4 * error).all()


def test_the_observable_prior_is_that_of_orbitize():
    priors = pytest.importorskip("orbitize.priors")
    rng = np.random.default_rng(0)
    epoch, errors = np.sort(rng.uniform(2005, 2020, 7)), rng.uniform(1, 5, (2, 7))
    P, e, T = rng.uniform([[5], [0], [1950]], [[300], [0.95], [2050]], (3, 30))
    theirs, mjd = priors.ObsPrior(51544.5 + 365.25 * (epoch - 2000), *errors, 1.0), 51544.5 + 365.25 * (T - 2000)
    expected = [sum(theirs.compute_lnprob(x) for x in each) for each in zip(P, e, mjd, strict=True)]
    obs = with_lanes(jo.observations(epoch - 2010, epoch, epoch, *errors))
    # Theirs is a density over P, e and T; ours over ln P, e and τ.
    ours = observable_weight(OBSERVABLE["observable"], obs, node_at(P, e, (2010 - T) / P)) - 2 * np.log(P)
    assert np.ptp(ours - np.array(expected)) < 0.01 < 5 < np.ptp(expected)


def test_the_observable_priors_weigh_draws_by_the_jacobian_of_the_orbit():
    """By finite differences of (X, Y), with the mass fixed and each epoch counted from its own periastron."""
    rng = np.random.default_rng(1)
    table = twin.observe((100, 0.5, 2040, 1, 60, 250, 120), np.linspace(2000, 2045, 9), 0.05, rng)
    options = {"mass": (1, 0.1), "parallax": 46.4, "period": (30, 400)}
    draws = jo.fit(table, ess=40_000, **options).samples
    P, e = draws["P"][:, None], draws["e"][:, None]

    def plane(P, e, since):
        E = twin.anomaly(2 * np.pi * since / P, e)
        return P ** (2 / 3) * np.array([np.cos(E) - e, np.sqrt(1 - e * e) * np.sin(E)])

    for prior, power, first in (("observable", -2, 0.0), ("observable-flat", 1, -0.5)):
        since = P * (((table["epoch"] - draws["T"][:, None]) / P - first) % 1 + first)
        by_P, by_e = (plane(*moved, since) - plane(P, e, since) for moved in ((P + 1e-5, e), (P, e + 1e-7)))
        jacobian = np.abs(by_P[0] * by_e[1] - by_P[1] * by_e[0]).sum(1)
        weight, found = draws["weight"] * jacobian**power * draws["P"] ** 2, jo.fit(table, prior=prior, **options)
        for name in ("P", "e"):
            ends = found.elements[name].credible["1"]
            assert [weight @ (draws[name] < x) / weight.sum() for x in ends] == pytest.approx([0.159, 0.841], abs=0.02)
        assert abs(draws["weight"] @ (draws["P"] < found.elements["P"].median) - 0.5) > 0.03
