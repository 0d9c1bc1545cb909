"""Refuse data that cannot support a fit, with the reason."""

import numpy as np

from jaxorbit._data.measurements import Measurements, group_names
from jaxorbit._errors import InputError
from jaxorbit._fit.searcher import MOST_POSITIONS
from jaxorbit._fit.settings import ANY_ORBIT, Settings, check_functions
from jaxorbit._fit.terms import FOCUS, Terms
from jaxorbit._fit.units import TIMES
from jaxorbit._search.adaptive import plan

FEWEST_TO_ESTIMATE = 5  # dates, to estimate errors from residuals
SPARE_TO_ESTIMATE = 3  # the numbers that those leave over
NO_VELOCITIES_TO_JITTER = "--rv-jitter is a scatter of velocities: add them with --rv or --joint, or leave it out"
NOT_DARK = "--dark ties the velocities of the primary alone to its scans: give both, or leave it out"

_MOST_GROUPS = 12  # with a scale and an angle each: the time to compile grows as the square of the parameters


def spare_numbers(measured: Measurements, terms: Terms) -> int:
    """How many more the distinct dates give than the fit needs. Below 0, no one orbit is best."""
    return 2 * len(np.unique(measured.epoch)) - terms.unknowns


def _counted(measured: Measurements) -> str:
    n, dates = len(measured), len(np.unique(measured.epoch))
    return f"{n} position{'s' * (n != 1)}" + f" on {dates} distinct date{'s' * (dates != 1)}" * (dates < n)


def _check_count(measured: Measurements, settings: Settings, terms: Terms) -> None:
    n, dates, spare = len(measured), len(np.unique(measured.epoch)), spare_numbers(measured, terms)
    counted, stated = _counted(measured), measured.has_error.all()
    a_mass_would_do = spare == -1 and stated and "mass" not in settings.known and dates > 1
    if dates < 2 or (spare < 0 and not (a_mass_would_do and settings.mass)):
        more = f", the frame has {2 * terms.frame}" * bool(terms.frame)
        more += f", --known gives {terms.constraints}" * bool(terms.constraints)
        remedy = ". With --mass and --parallax, these give a posterior; with --known mass, a fit" * bool(
            a_mass_would_do
        )
        raise InputError(
            f"{counted} give{'s' * (n == 1)} {2 * dates} independent numbers, and an orbit has 7 elements{more}, so a "
            f"fit needs positions on at least {max(-(-terms.unknowns // 2), 2)} dates{remedy}"
        )
    if spare < SPARE_TO_ESTIMATE and settings.jitter and stated:
        option = "--robust" if settings.robust else "--jitter"
        raise InputError(f"{counted} are too few to estimate errors from their residuals: leave out {option}")
    if spare < 0 and (settings.rescale or settings.calibrate or settings.flips):
        raise InputError(f"{counted} leave no degrees of freedom for --rescale, --calibrate or --flips")
    if spare < 1 and (settings.rescale or settings.flips):
        raise InputError(f"{counted} leave no degrees of freedom for --rescale or --flips")
    if spare < SPARE_TO_ESTIMATE and (settings.estimate_errors or not stated):
        remedy = "leave out --estimate-errors" if stated else "give the errors"
        raise InputError(f"{counted} are too few to estimate errors from their residuals: {remedy}")


def check_known_times(settings: Settings, is_dated: bool) -> None:
    for name in (name for name in TIMES if name in settings.known and name not in settings.derived):
        if is_dated and name in settings.in_own_days:
            raise InputError(f"nothing says what day --known {name} counts from: give a full JD, an MJD or a date")
        if not is_dated and name not in settings.in_own_days:
            raise InputError(
                f"--known {name} needs real dates: give --epoch-format, or the origin of the epochs; or give it in the "
                f"data's own days, as in {name}=2375.5d"
            )


def check_parallax_option(settings: Settings) -> None:
    """Only scans have the parallax as an element."""
    if "parallax" in settings.known:
        raise InputError("--known has no quantity 'parallax': give it with --parallax")


def check_known_period(settings: Settings) -> None:
    if (
        settings.period
        and "P" in settings.known
        and not settings.period[0] < settings.known["P"][0] < settings.period[1]
    ):
        raise InputError(f"--known P={settings.known['P'][0]:g} lies outside --period: leave out --period")


def check(measured: Measurements, settings: Settings, terms: Terms) -> None:
    if settings.trend:
        raise InputError("--trend is a steady change of velocities: add them with --joint or --rv, or leave it out")
    check_parallax_option(settings)
    check_known_times(settings, is_dated=True)
    if settings.rv_jitter:
        raise InputError(NO_VELOCITIES_TO_JITTER)
    if settings.dark:
        raise InputError(NOT_DARK)
    if others := [name for name in settings.known if name not in settings.reported]:
        raise InputError(
            f"--known has no quantity {others[0]!r} without velocities or scans: choose from "
            f"{', '.join(settings.reported)}"
        )
    check_functions(settings, ANY_ORBIT)
    if settings.mass and not settings.parallax_for(measured):
        raise InputError("--mass is a prior only together with a distance: add --parallax MAS[,ERR]")
    if "mass" in settings.known and not settings.parallax_for(measured):
        raise InputError("--known mass bears on the orbit only together with a distance: add --parallax MAS[,ERR]")
    if (n := len(measured)) > MOST_POSITIONS:
        raise InputError(f"{n:,} positions are more than a fit takes ({MOST_POSITIONS:,}): average those of a night")
    _check_count(measured, settings, terms)
    if np.ptp(measured.north) == 0 and np.ptp(measured.east) == 0:
        raise InputError("all the positions are the same, so there is no motion to fit: check the columns")
    if settings.systematics and (groups := len(set(group_names(measured.group)))) > _MOST_GROUPS:
        raise InputError(f"--systematics takes up to {_MOST_GROUPS} groups, and there are {groups}: join some of them")
    if clash := set(FOCUS[: 2 * terms.frame]) & set(settings.derived):
        raise InputError(f"derived quantity {clash.pop()!r} needs a name of its own")
    if settings.period:
        plan(measured.epoch, settings.period)  # it refuses a range of too many revolutions
    check_known_period(settings)
