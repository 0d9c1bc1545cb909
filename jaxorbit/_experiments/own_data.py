"""Coverage for a user's own data: simulate at their epochs and errors, and call the fit itself on each trial."""

import hashlib
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._experiments import tally
from jaxorbit._experiments.judging import Outcome
from jaxorbit._experiments.runner import accumulate, starting_point
from jaxorbit._experiments.summary import Coverage, summarise
from jaxorbit._fit import pipeline
from jaxorbit._fit.bayes import likeliest_draw, values_of
from jaxorbit._fit.calibration import LANES, accepts
from jaxorbit._fit.result import FitRecord, reported_by
from jaxorbit._fit.settings import Settings
from jaxorbit._fit.terms import Terms
from jaxorbit._numerics.device import float64
from jaxorbit._questions.predict import best_values, in_frame, visual_orbits
from jaxorbit._questions.restored import require_known_functions

TRIALS = 400
ESS = 2000  # enough to place the truth in or out of a credible interval
# The settings that identify a checkpoint. The later ones count only when they are set, so that an older one resumes.
_FIRST_SETTINGS = (
    *("period", "prior", "parallax", "mass", "flips", "rescale", "estimate_errors"),
    *("calibrate", "simulations", "sigmas", "ess", "seed", "precision"),
)
_LATER_SETTINGS = ("known", "jitter", "robust", "systematics", "frame", "most_probable", "trend", "dark", "rv_jitter")


def _truth(fit: FitRecord) -> tuple[dict[str, float], float | None]:
    """The best orbit with its frame and parallax; under a mass prior, the most probable draw, which respects it."""
    if fit.settings.mass is not None:
        k = likeliest_draw(fit.samples, fit.settings.mass)[0]
        return {name: float(values[k]) for name, values in fit.samples.items()}, float(fit.samples["parallax"][k])
    if "mass" in fit.settings.known:
        return best_values(fit), 1e3 * fit.best.a / (fit.elements["mass"].best * fit.best.P**2) ** (1 / 3)
    parallax = fit.settings.parallax_for(fit.measurements)
    return best_values(fit), parallax[0] if parallax else None


def _simulate(
    fit: FitRecord, exact: np.ndarray, values: dict[str, np.ndarray], parallax: float | None, rng: np.random.Generator
) -> tuple[Measurements, Settings]:
    """The errors are those that the fit adopted; what the file stated, lacked or flipped stays as it was.

    The parallax and the known quantities are measured anew, and each group gets a new scale and angle.
    """
    position = exact + (np.linalg.cholesky(fit.cov) @ rng.standard_normal((fit.n_obs, 2, 1)))[..., 0]
    settings = replace(fit.settings, calibrate=False, most_probable=False, ess=ESS, seed=int(rng.integers(2**32)))
    if measured := fit.settings.parallax_for(fit.measurements):
        settings = replace(settings, parallax=(abs(rng.normal(parallax or 0, measured[1])), measured[1]))
    known = {}
    for name, (value, error) in settings.known.items():
        value = rng.normal(float(values[name]), error) if error else value
        known[name] = (abs(value) if name in ("P", "a", "mass") else value, error)
    terms = Terms.of(fit.measurements, settings)
    amounts = rng.normal(0, [column.width for column in terms.calibrations])
    position += terms.columns(fit.measurements, exact)[..., 2 * terms.frame :] @ amounts
    position *= np.where(fit.flipped, -1, 1)[:, None]
    return replace(fit.measurements, north=position[:, 0], east=position[:, 1]), replace(settings, known=known)


def _holds(interval: tuple[float | None, float | None], value: float) -> bool:
    low, high = interval
    return (low is None or low <= value) and (high is None or value <= high)


class Refits(NamedTuple):
    """How one kind of fit is simulated and made again."""

    solved: Callable[[np.random.Generator], Any]  # a fit of new data, with its `record`, `likelihood` and `simulations`
    true_values: Callable[[Any], Mapping[str, Any]]  # by name, on the branch of these elements
    truth: Any  # the elements
    outside: tuple[float, ...] | None
    arrays: tuple[np.ndarray, ...]  # that identify the experiment


def tested(fit: FitRecord, refits: Refits, trials: int, seed: int, out: Path | None, progress: bool) -> Coverage:
    methods = ("confidence",) * (fit.has_confidence) + ("credible",) + ("calibrated",) * fit.settings.calibrate
    names = tuple(name for name in fit.varying if name in reported_by(fit))
    shape = (len(methods), len(fit.settings.sigmas), len(names))

    def true_values(centre: Any) -> np.ndarray:
        values = refits.true_values(centre)
        return np.array([values[name] for name in names])

    def covered(solved: Any, method: str) -> np.ndarray:
        """(levels, names)."""
        refit, likelihood = solved.record, solved.likelihood
        if method == "calibrated":
            accepted = accepts(likelihood, solved.simulations(LANES), fit.settings.sigmas, refits.truth, refits.outside)
            return accepted[:, [likelihood.index(name) for name in names]]
        values = true_values(refit.medians if method == "credible" else refit.best)
        intervals = (getattr(refit.elements[name], method).values() for name in names)
        return np.array([[_holds(ends, x) for ends in levels] for levels, x in zip(intervals, values, strict=True)]).T

    def trial(index: int) -> Outcome:
        try:
            solved = refits.solved(np.random.default_rng([seed, index]))
        except InputError:
            return Outcome(np.zeros(shape, bool), np.zeros(len(names)), np.True_, np.zeros(()))
        residual = np.array([solved.record.elements[name].best for name in names]) - true_values(solved.record.best)
        return Outcome(np.array([covered(solved, method) for method in methods]), residual, np.False_, np.zeros(()))

    def step(index: np.ndarray) -> Outcome:
        return Outcome(*(np.asarray(x)[None] for x in trial(int(index[jax.process_index()]))))

    options = {name: getattr(fit.settings, name) for name in (*_FIRST_SETTINGS, *_LATER_SETTINGS)}
    options = {name: value for name, value in options.items() if value or name in _FIRST_SETTINGS}
    digest = hashlib.sha256(b"".join(x.tobytes() for x in refits.arrays)).hexdigest()
    identity = {"fit": digest, "settings": options, "quantities": names, "trials": trials, "seed": seed}
    with float64():
        state = starting_point(out, identity, tally.empty(shape))
        state = accumulate(step, jax.process_count(), trials, state, out, identity, progress)
    return summarise(state, methods, fit.settings.sigmas, names, seed)


def run(fit: FitRecord, trials: int, seed: int, out: Path | None = None, progress: bool = False) -> Coverage:
    """For a fit of positions."""
    require_known_functions(fit)
    (drawn, parallax), data = _truth(fit), fit.measurements
    truth, exact, model = visual_orbits(drawn), in_frame(fit, drawn, data.epoch).T, Terms.of(data, fit.settings).model
    refits = Refits(
        lambda rng: pipeline.solve(*_simulate(fit, exact, values_of(truth, parallax, fit.settings), parallax, rng)),
        lambda centre: values_of(model.nearest(truth, centre, data.middle, np), parallax, fit.settings),
        truth,
        (parallax / 1e3,) if parallax else None,
        (data.epoch, data.cov, fit.cov, fit.flipped, np.array(truth)),
    )
    return tested(fit, refits, trials, seed, out, progress)
