"""Refuse velocities, scans and options that cannot support a fit, with the reason."""

import numpy as np

from jaxorbit._choices import DEFAULT_PRIOR
from jaxorbit._data.measurements import Scans, Velocities, group_names, velocities_of
from jaxorbit._errors import InputError
from jaxorbit._fit.binary.setup import Setup
from jaxorbit._fit.checks import (
    NO_VELOCITIES_TO_JITTER,
    NOT_DARK,
    SPARE_TO_ESTIMATE,
    check_known_period,
    check_known_times,
    check_parallax_option,
)
from jaxorbit._fit.searcher import MOST_POSITIONS
from jaxorbit._fit.settings import EVERY_GROUP, MOST_GAMMAS, check_functions
from jaxorbit._models.reporting import any_orbit
from jaxorbit._search.sweep import check_periods

MOST_VELOCITIES = 10_000
MOST_TRANSITS = 1920  # several times what Gaia gave any source

_FEWEST_TRANSITS = 13  # for twelve parameters and a degree of freedom
_LIGHT = 299_792.458  # km/s


def _check_options(setup: Setup) -> None:
    settings, has_positions, model = setup.settings, setup.is_visual, setup.model
    what = "a fit with " + ("scans" if model.has_scans else "velocities" + " and positions" * has_positions)
    of_positions = {
        "--robust": settings.robust and has_positions,
        "--flips": settings.flips and not settings.robust and not (model.is_double and model.kind == "velocities"),
        "--frame": settings.frame,
        "--systematics": settings.systematics,
    }
    for option in (option for option, given in of_positions.items() if given):
        how = "fit the positions alone with it, correct them as it finds, and " * has_positions
        what = "the velocities of one star" if option == "--flips" and model.kind == "velocities" else what
        raise InputError(f"{option} does not apply to {what}: {how}leave it out")
    if settings.prior != DEFAULT_PRIOR or settings.most_probable:
        option = "--most-probable" if settings.most_probable else f"--prior {settings.prior}"
        raise InputError(f"{option} does not apply to {what}: leave it out")
    if settings.dark and not (model.has_scans and model.stars == (1,)):
        raise InputError(NOT_DARK)
    if settings.trend and not model.stars:
        raise InputError("--trend is a steady change of velocities: add them with --rv, or leave it out")
    own_mass = "The star's own mass is --known mass1=MSUN,ERR"
    if model.kind == "velocities" and (settings.parallax or settings.mass):
        raise InputError(f"--parallax and --mass need positions: leave them out. {own_mass}")
    if model.has_scans and settings.mass:
        raise InputError(f"--mass does not apply to {what}: leave it out. {own_mass}")
    if settings.mass and "mass" not in setup.reported:
        raise InputError("--mass is a prior only together with a distance: add --parallax MAS[,ERR]")


def _check_quantities(setup: Setup) -> None:
    settings = setup.settings
    if not setup.model.has_scans:
        check_parallax_option(settings)
    for name in (name for name in settings.known if name not in setup.reported):
        raise InputError(f"--known has no quantity {name!r} in this fit: choose from {', '.join(setup.reported)}")
    if settings.known.keys() >= {"omega", "omega1"}:
        raise InputError("--known omega and omega1 are one quantity, 180° apart: leave out one")
    for name in (name for name in settings.derived if name in setup.own_quantities):
        raise InputError(f"derived quantity {name!r} needs a name of its own")
    check_known_times(settings, velocities_of(setup.measured).is_dated)
    further = setup.model.for_derived(dict.fromkeys((*setup.own_quantities, *setup.outside, "omega1"), 1.0))
    check_functions(settings, any_orbit(setup.model), further)


def _check_held_jitter(setup: Setup) -> None:
    groups = list(dict.fromkeys(group_names(velocities_of(setup.measured).group)))
    if setup.settings.rv_jitter and not groups:
        raise InputError(NO_VELOCITIES_TO_JITTER)
    for name in setup.settings.rv_jitter:
        if name != EVERY_GROUP and name.casefold() not in map(str.casefold, groups):
            raise InputError(f"--rv-jitter has no group {name!r}: choose from {', '.join(groups)}")


def _counted(count: int, one: str, many: str) -> str:
    return f"{count} {one if count == 1 else many}"


def _check_dates(setup: Setup) -> None:
    """Of the velocities."""
    data, own, model = setup.measured, velocities_of(setup.measured), setup.model
    if len(own) > MOST_VELOCITIES or len(data) > MOST_POSITIONS:
        most = f"{MOST_VELOCITIES:,} velocities and {MOST_POSITIONS:,} positions"
        raise InputError(f"a fit takes up to {most}: average those of a night")
    if model.groups > MOST_GAMMAS:
        raise InputError(
            f"a fit takes up to {MOST_GAMMAS} groups of velocities, and there are {model.groups}: join some"
        )
    gammas = setup.fixed[:, : model.velocity_columns]
    if gammas.size and np.linalg.matrix_rank(gammas) < model.velocity_columns:
        raise InputError("the dates of the velocities cannot tell a trend from each group's γ: leave out --trend")
    needed = model.velocity_columns + (2 if model.kind == "velocities" else 1)
    if setup.velocity_dates < needed or np.ptp(data.every_epoch) == 0:
        takers = "each group's γ and the trend take" if model.trend else "each group's γ takes"
        raise InputError(
            f"{_counted(len(own), 'velocity', 'velocities')} cannot give an orbit: {takers} one, so a fit needs "
            f"velocities on at least {max(needed, 2)} dates"
        )


def _check_freedom(setup: Setup) -> None:
    data, own, settings, spare = setup.measured, velocities_of(setup.measured), setup.settings, setup.spare_numbers
    kinds = ((len(own), "velocity", "velocities"), (len(data), "position", "positions"))
    counted = " and ".join(_counted(*x) for x in (*kinds, (setup.counts[1], "transit", "transits")) if x[0])
    if spare < SPARE_TO_ESTIMATE and (settings.jitter or settings.estimate_errors):
        option = "--robust" if settings.robust else "--jitter" if settings.jitter else "--estimate-errors"
        raise InputError(f"{counted} are too few to estimate errors from their residuals: leave out {option}")
    if spare < SPARE_TO_ESTIMATE and not (data.has_error.all() and np.isfinite(setup.velocity_errors).all()):
        raise InputError(f"{counted} are too few to estimate errors from their residuals: give the errors")
    if (spare < 1 and settings.rescale) or (spare < 0 and settings.calibrate):
        option = "--rescale" if settings.rescale else "--calibrate"
        raise InputError(f"{counted} leave no degrees of freedom for {option}")


def _check_velocities(own: Velocities) -> None:
    if not np.isfinite([own.epoch, own.rv]).all() or (own.error <= 0).any() or np.isinf(own.error).any():
        raise InputError("every velocity needs a finite epoch and value, and an error that is positive or NaN")
    if (fastest := np.abs(own.rv).max()) > _LIGHT:
        raise InputError(f"a velocity of {fastest:.6g} km/s is faster than light: check the unit and columns")


def check_scans(scans: Scans) -> None:
    columns = (scans.epoch, scans.abscissa, scans.error, scans.angle, scans.parallax_factor)
    if not np.isfinite(columns).all() or (scans.error <= 0).any():
        raise InputError("every transit needs finite numbers, and a positive error")
    if (dates := len(np.unique(scans.epoch))) < _FEWEST_TRANSITS:
        raise InputError(
            f"an orbit and a single star have 12 parameters, so a fit needs transits on {_FEWEST_TRANSITS} dates or "
            f"more, and there are {dates}"
        )
    if len(scans) > MOST_TRANSITS:
        raise InputError(f"a fit takes up to {MOST_TRANSITS} transits, and there are {len(scans)}: is this one source?")
    if not scans.transits.sets_a_single_star():
        raise InputError(
            "the scan angles and parallax factors cannot tell position, motion and parallax apart: check those columns"
        )
    if np.ptp(scans.abscissa) == 0:
        raise InputError("all the abscissae are the same, so there is no motion to fit: check the columns")


def check(setup: Setup) -> None:
    data, own = setup.measured, velocities_of(setup.measured)
    if data.scans is not None:
        if len(data):
            raise InputError("scans and relative positions cannot be fitted together: leave out the positions")
        check_scans(data.scans)
    if own:
        _check_velocities(own)
    _check_options(setup)
    _check_quantities(setup)
    _check_held_jitter(setup)
    if own:
        _check_dates(setup)
    _check_freedom(setup)
    if setup.settings.period:
        check_periods(data.every_epoch, setup.settings.period)
    check_known_period(setup.settings)
    if len(own) > 1 and np.ptp(own.rv) == 0:
        raise InputError("all the velocities are the same, so there is no motion to fit: check the columns")
