"""The posterior against the prior (simulation-based calibration) and against orbitize!."""

import jax.numpy as jnp
import numpy as np
import pytest
import twin
from conftest import cases
from scipy import stats

import jaxorbit as jo


def three_decades(orbit):
    return jnp.where((orbit.a > 1) & (orbit.a < 1000), 0.0, -jnp.inf)


@pytest.mark.parametrize(
    ("span", "period", "massive"), [(60, (20, 100), False), (12, (40, 2000), False), (3, (50, 2000), True)]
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
    orbitize = pytest.importorskip("orbitize.driver")
    path, n = real / "orbitize/GJ504.csv", cases(100)
    np.random.seed(0)  # orbitize! draws from the global generator
    driver = orbitize.Driver(str(path), "OFTI", 1, 1.22, 56.95, mass_err=0.08, plx_err=0.26)
    theirs = driver.sampler.run_sampler(n, num_cores=1)
    fit = jo.fit(path, mass=(1.22, 0.08), parallax=(56.95, 0.26))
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
