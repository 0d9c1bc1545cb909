"""Which strategy settles the errors of a fit, and the common scale that may follow any of them."""

import math

from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit.errors import jitters, quadrants
from jaxorbit._fit.errors.historical import settling as historical
from jaxorbit._fit.errors.outcome import Pattern, Settled
from jaxorbit._fit.errors.student import settling as student
from jaxorbit._fit.errors.table import Refit, Table
from jaxorbit._fit.errors.variances import common_scale
from jaxorbit._fit.likelihood import least_chi2
from jaxorbit._fit.system.base import System
from jaxorbit._fit.system.visual import VisualSystem
from jaxorbit._orbits.keplerian import Period

_NO_SCATTER = 1e-6  # of the stated errors: an exact fit, as of simulated data without noise


def settle(table: Table, first: Measurements | None = None) -> Settled:
    """`first` has a guess at the errors that is better than the table's own."""
    system, settings = table.system, table.system.settings
    if isinstance(system, VisualSystem) and (settings.flips or not table.is_stated.all()):
        return historical.settle(system, table) if settings.is_extended else student.settle(system)
    if settings.flips and len(system.measured):
        return quadrants.settle(table)
    return jitters.settle(table, table.first_errors() if first is None else first)


def _scale(system: System, best: Pattern, period: Period) -> tuple[float, float]:
    """The factor that fits all the errors to the scatter, and its degrees of freedom."""
    if not (system.beyond.known or any(system.widths)):
        return math.sqrt(least_chi2(best.survey) / system.dof), system.dof
    return common_scale(Refit(system, best.data, period, best.survey.best_node(), best.about), system.cov(best.data))


def rescaled(system: System, settled: Settled) -> Settled:
    scale, dof = _scale(system, settled.patterns[0], settled.period)
    if scale < _NO_SCATTER:
        raise InputError("the orbit passes through every measure, so --rescale has no scatter to go by")

    def scaled(pattern: Pattern) -> Pattern:
        data = system.with_cov(pattern.data, system.cov(pattern.data) * scale**2)
        return pattern._replace(
            data=data, survey=system.revised(data, settled.period, pattern.survey, pattern.about).survey
        )

    free = None if settled.free_chi2 is None else settled.free_chi2 / scale**2
    return settled._replace(patterns=list(map(scaled, settled.patterns)), free_chi2=free, scale=scale, scale_dof=dof)
