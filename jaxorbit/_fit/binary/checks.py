"""Refuse velocities and options that cannot support a fit, with the reason."""

import numpy as np

from jaxorbit._choices import DEFAULT_PRIOR
from jaxorbit._errors import InputError
from jaxorbit._fit.binary.setup import Setup, velocities_of
from jaxorbit._fit.searcher import MOST_POSITIONS
from jaxorbit._fit.settings import MOST_GAMMAS, check_functions
from jaxorbit._models.velocities.reporting import any_orbit
from jaxorbit._search.sweep import check_periods

MOST_VELOCITIES = 10_000

_SPARE_TO_ESTIMATE = 3  # numbers left over, to estimate errors from residuals
_LIGHT = 299_792.458  # km/s


def _check_options(setup: Setup) -> None:
    settings, has_positions = setup.settings, setup.is_visual
    of_positions = {
        "--robust": settings.robust and has_positions,
        "--flips": settings.flips and not settings.robust,
        "--frame": settings.frame,
        "--systematics": settings.systematics,
        f"--prior {settings.prior}": settings.prior != DEFAULT_PRIOR,
    }
    for option in (option for option, given in of_positions.items() if given):
        how = "fit the positions alone with it, correct them as it finds, and " * (
            has_positions and "prior" not in option
        )
        raise InputError(
            f"{option} does not apply to a fit with velocities{' and positions' * has_positions}: {how}leave it out"
        )
    if settings.most_probable:
        raise InputError("--most-probable does not apply to a fit with velocities: leave it out")
    if not has_positions and (settings.parallax or settings.mass):
        raise InputError(
            "--parallax and --mass need positions: leave them out. The star's own mass is --known mass1=MSUN,ERR"
        )
    if settings.mass and "mass" not in setup.reported:
        raise InputError("--mass is a prior only together with a distance: add --parallax MAS[,ERR]")
    for name in (name for name in settings.known if name not in setup.reported):
        raise InputError(f"--known has no quantity {name!r} in this fit: choose from {', '.join(setup.reported)}")
    if settings.known.keys() >= {"omega", "omega1"}:
        raise InputError("--known omega and omega1 are one quantity, 180° apart: leave out one")
    for name in (name for name in settings.derived if name in setup.own_quantities):
        raise InputError(f"derived quantity {name!r} needs a name of its own")
    if "T" in settings.known and not velocities_of(setup.measured).is_dated:
        raise InputError("--known T needs real dates: give --epoch-format, or the origin of the epochs")
    check_functions(settings, any_orbit(setup.model))


def _check_periods(setup: Setup) -> None:
    if (period := setup.settings.period) is None:
        return
    check_periods(setup.measured.every_epoch, period)
    if "P" in setup.settings.known and not period[0] < setup.settings.known["P"][0] < period[1]:
        raise InputError(f"--known P={setup.settings.known['P'][0]:g} lies outside --period: leave out --period")


def _check_count(setup: Setup) -> None:
    data, own, settings, spare = setup.measured, velocities_of(setup.measured), setup.settings, setup.spare_numbers
    counted = f"{len(own)} velocit{'y' if len(own) == 1 else 'ies'}"
    if len(own) > MOST_VELOCITIES or len(data) > MOST_POSITIONS:
        raise InputError(
            f"a fit takes up to {MOST_VELOCITIES:,} velocities and {MOST_POSITIONS:,} positions: average those of a "
            "night"
        )
    if setup.model.groups > MOST_GAMMAS:
        raise InputError(
            f"a fit takes up to {MOST_GAMMAS} groups of velocities, and there are {setup.model.groups}: join some"
        )
    fixed = setup.fixed(data)
    if fixed.size and np.linalg.matrix_rank(fixed) < fixed.shape[1]:
        raise InputError("the dates of the velocities cannot tell a trend from each group's γ: leave out --trend")
    dates, needed = (
        spare + setup.unknowns - 2 * len(np.unique(data.epoch)),
        fixed.shape[1] + (1 if setup.is_visual else 2),
    )
    if dates < needed or np.ptp(data.every_epoch) == 0:
        raise InputError(
            f"{counted} cannot give an orbit: each group's γ{' and the trend' * settings.trend} "
            f"take{'s' * (not settings.trend)} "
            f"one, so a fit needs velocities on at least {max(needed, 2)} dates"
        )
    counted += f" and {len(data)} position{'s' * (len(data) > 1)}" * setup.is_visual
    if spare < _SPARE_TO_ESTIMATE and (settings.jitter or settings.estimate_errors):
        option = "--robust" if settings.robust else "--jitter" if settings.jitter else "--estimate-errors"
        raise InputError(f"{counted} are too few to estimate errors from their residuals: leave out {option}")
    if spare < _SPARE_TO_ESTIMATE and not (data.has_error.all() and np.isfinite(own.error).all()):
        raise InputError(f"{counted} are too few to estimate errors from their residuals: give the errors")
    if (spare < 1 and settings.rescale) or (spare < 0 and settings.calibrate):
        raise InputError(
            f"{counted} leave no degrees of freedom for {'--rescale' if settings.rescale else '--calibrate'}"
        )


def check(setup: Setup) -> None:
    own = velocities_of(setup.measured)
    if (
        not (np.isfinite(own.epoch).all() and np.isfinite(own.rv).all())
        or (own.error <= 0).any()
        or np.isinf(own.error).any()
    ):
        raise InputError("every velocity needs a finite epoch and value, and an error that is positive or NaN")
    if np.abs(own.rv).max() > _LIGHT:
        raise InputError(
            f"a velocity of {np.abs(own.rv).max():.6g} km/s is faster than light: check the unit and columns"
        )
    _check_options(setup)
    _check_count(setup)
    _check_periods(setup)
    if len(own) > 1 and np.ptp(own.rv) == 0:
        raise InputError("all the velocities are the same, so there is no motion to fit: check the columns")
