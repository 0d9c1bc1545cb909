"""Coverage for a user's own velocities or scans, with any positions."""

from dataclasses import replace
from pathlib import Path

import jax
import numpy as np

from jaxorbit._data.measurements import scans_of, velocities_of
from jaxorbit._experiments.own_data import ESS, Refits, tested
from jaxorbit._experiments.summary import Coverage
from jaxorbit._fit.binary import curves, pipeline, posterior
from jaxorbit._fit.binary.setup import Setup
from jaxorbit._fit.result import FitRecord
from jaxorbit._fit.sky import offsets
from jaxorbit._numerics.device import float64
from jaxorbit._questions.restored import require_known_functions


def run(fit: FitRecord, trials: int, seed: int, out: Path | None = None, progress: bool = False) -> Coverage:
    """The truth is the best orbit. The errors are those that the fit adopted. What is known is measured anew."""
    require_known_functions(fit)
    data, truth, setup = fit.adopted, fit.best, Setup(fit.measurements, fit.settings)
    own, best = velocities_of(data), {name: estimate.best for name, estimate in fit.elements.items()}
    if "parallax" in setup.outside:
        best["parallax"] = 1e3 * truth.a / (best["mass"] * truth.P**2) ** (1 / 3)
    measured = [setup.measurements[name] for name in setup.outside]
    outside = tuple(best[name] for name in setup.outside)
    xi = np.array([(x - value) / (error or np.inf) for x, (value, error) in zip(outside, measured, strict=True)])
    with float64():
        problem = setup.problem(data, fit.period_range)
    on_sky = offsets(truth.visual, data.epoch).T if fit.n_obs else data.position
    along, scans = curves.computed(truth, data) if own else own.rv, scans_of(data)
    abscissae = curves.abscissae(truth, scans) if scans else scans.abscissa

    def solved(rng: np.random.Generator) -> pipeline.Solved:
        north, east = (on_sky + (np.linalg.cholesky(fit.cov) @ rng.standard_normal((fit.n_obs, 2, 1)))[..., 0]).T
        again = replace(fit.measurements, north=north, east=east)
        if own:
            again = replace(again, velocities=replace(velocities_of(again), rv=rng.normal(along, own.error)))
        if scans:
            again = replace(again, scans=replace(scans_of(again), abscissa=rng.normal(abscissae, scans.error)))
        known = {
            name: (rng.normal(best[name], error) if error else value, error)
            for name, (value, error) in setup.measurements.items()
        }
        known |= {name: (abs(known[name][0]), known[name][1]) for name in setup.outside}
        options = {"parallax": known.pop("parallax", None), "known": known, "seed": int(rng.integers(2**32))}
        settings = replace(fit.settings, calibrate=False, ess=ESS, **options)  # type: ignore[arg-type]
        return pipeline.solve(again, settings)

    of_scans = (scans.error, scans.angle, scans.parallax_factor)
    arrays = (
        data.every_epoch,
        fit.cov,
        own.error,
        own.star,
        own.group_index,
        np.array(jax.tree.leaves(truth)),
        *of_scans,
    )
    refits = Refits(
        solved, lambda centre: posterior.one_orbit(setup, problem, truth, xi, centre), truth, outside or None, arrays
    )
    return tested(fit, refits, trials, seed, out, progress)
