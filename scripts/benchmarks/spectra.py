"""Fits with velocities: against RadVel's MCMC, a joint fit in units of B, and the growth with the number of rows."""

import json
import multiprocessing
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np

import jaxorbit
from scripts.benchmarks.checkout import Checkout
from scripts.benchmarks.samplers import cores, report
from scripts.benchmarks.workloads import fastest

_WALKERS, _STEPS = 50, 2000  # RadVel's default number of walkers
_SIZES = (50, 500, 5000)


def _radvel_rate(path: Path, seed: int) -> float:
    """Effective samples a second of one ensemble, in RadVel's usual basis and with no jitter, as in our fit."""
    import emcee
    import radvel

    np.random.seed(seed)
    fit = jaxorbit.fit(path, unit="m/s", ess=1000)
    own, draws = fit.measurements.velocities, fit.draws(_WALKERS, seed)
    days, T, omega = (own.epoch - 2000) * 365.25, (draws["T"] - 2000) * 365.25, np.radians(draws["omega1"])
    conjunction = radvel.orbit.timeperi_to_timetrans(T, 365.25 * draws["P"], draws["e"], omega)
    start = {
        "per1": 365.25 * draws["P"],
        "tc1": conjunction,
        "secosw1": np.sqrt(draws["e"]) * np.cos(omega),
        "sesinw1": np.sqrt(draws["e"]) * np.sin(omega),
        "k1": 1e3 * draws["K1"],
    }
    parameters = radvel.Parameters(1, basis="per tc secosw sesinw k")
    for name, values in start.items():
        parameters[name] = radvel.Parameter(values[0])
    for name in ("dvdt", "curv"):
        parameters[name] = radvel.Parameter(0.0, vary=False)
    for group, name in zip(own.groups, (name for name in draws if name.startswith("gamma")), strict=True):
        start[f"gamma_{group}"] = 1e3 * draws[name]
        parameters[f"gamma_{group}"] = radvel.Parameter(start[f"gamma_{group}"][0])
        parameters[f"jit_{group}"] = radvel.Parameter(0.0, vary=False)
    model, parts = radvel.RVModel(parameters), []
    for group in own.groups:
        rows = own.group == group
        parts.append(
            radvel.likelihood.RVLikelihood(
                model, days[rows], 1e3 * own.rv[rows], 1e3 * own.error[rows], suffix=f"_{group}"
            )
        )
    posterior = radvel.posterior.Posterior(radvel.likelihood.CompositeLikelihood(parts))
    posterior.priors += [radvel.prior.EccentricityPrior(1), radvel.prior.PositiveKPrior(1)]
    walkers = np.transpose([start[name] for name in posterior.name_vary_params()])
    # What radvel.mcmc runs in each of its processes, without its checks of convergence.
    ensemble, began = emcee.EnsembleSampler(*walkers.shape, posterior.logprob_array), time.perf_counter()
    ensemble.run_mcmc(walkers, _STEPS)
    slowest = emcee.autocorr.integrated_time(ensemble.get_chain(), tol=0).max()
    return _WALKERS * _STEPS / slowest / (time.perf_counter() - began)


def _series(n: int) -> str:
    rng, truth = np.random.default_rng(n), jaxorbit.BinaryElements(0.31, 0.4, 2015, 65, K1=0.05)
    epoch = np.sort(rng.uniform(2010, 2020, n))
    rv = rng.normal(jaxorbit.velocities(truth, epoch)[0], 0.005)
    return "epoch,rv,rv_err\n" + "".join(f"{t:.7f},{v:.6f},0.005\n" for t, v in zip(epoch, rv, strict=True))


def _growth(here: Checkout) -> None:
    with tempfile.TemporaryDirectory() as folder:
        for n in _SIZES:
            (path := Path(folder) / f"{n}.csv").write_text(_series(n))
            run, data = here.timed("-m", "jaxorbit", "fit", str(path), "--json", cache=folder), jaxorbit.read(path)
            seconds = fastest(lambda data=data: jaxorbit.fit(data), 2)
            ess = json.loads(run.output)["ess"]
            print(
                f"{n} velocities: {seconds:.2f} s once compiled, {ess:.0f} samples, {run.gigabytes:.2f} GB", flush=True
            )


def compare(here: Checkout, B: float, data: Path | None) -> None:
    """`data` is a folder with velocities/HD106252_joined.txt and orbit_inp/HIP111170.in3."""
    _growth(here)
    if data is None or not data.is_dir():
        print("velocities: give --data for the fits of real files")
        return
    joint = jaxorbit.read(data / "orbit_inp/HIP111170.in3", joint=True)
    seconds = fastest(lambda: jaxorbit.fit(joint), 3)
    print(f"joint fit of HIP 111170, once compiled: {seconds:.2f} s, {seconds / B:.2f} B", flush=True)
    if not find_spec("radvel"):
        print("velocities: RadVel is not installed")
        return
    path = data / "velocities/HD106252_joined.txt"
    with multiprocessing.get_context("spawn").Pool(cores()) as pool:
        rate = sum(pool.starmap(_radvel_rate, [(path, seed) for seed in range(cores())]))
    planet, command = (
        jaxorbit.read(path, unit="m/s"),
        ("-m", "jaxorbit", "fit", str(path), "--unit=m/s", "--ess=1000", "--json"),
    )
    report(here, "RadVel MCMC on HD 106252", rate, lambda: jaxorbit.fit(planet, ess=1000), command)
