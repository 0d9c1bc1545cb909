"""The problem of velocities or scans that are already on the device, for the pure functions and experiments."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.linalg import block_diag
from jax.typing import ArrayLike

from jaxorbit._data.observations import middle_and_baseline as span_of_positions
from jaxorbit._data.observations import with_lanes
from jaxorbit._data.spectra import VelocityObservations, gamma_columns
from jaxorbit._data.transits import ScanObservations
from jaxorbit._models.elements import chi2 as chi2_of_positions
from jaxorbit._models.problem import HELD_TO, Outside, Problem, fixed_columns
from jaxorbit._models.scans import rows
from jaxorbit._models.scans.joint import ScannedJoint
from jaxorbit._models.scans.model import Astrometric
from jaxorbit._models.swept import Rows, Swept
from jaxorbit._models.velocities.elements import BinaryElements
from jaxorbit._models.velocities.elements import chi2 as chi2_of_velocities
from jaxorbit._models.velocities.joint import Joint
from jaxorbit._models.velocities.masses import LIGHT_RATIO
from jaxorbit._models.velocities.model import Spectroscopic
from jaxorbit._models.velocities.priors import Prior

SweptData = VelocityObservations | ScanObservations


def kind_of(has_velocities: bool, has_positions: bool, has_scans: bool) -> type[Swept]:
    if has_scans:
        return ScannedJoint if has_velocities else Astrometric
    return Joint if has_positions else Spectroscopic


def _parts(obs: SweptData) -> tuple[VelocityObservations | None, Rows]:
    own, transits = (obs.velocities, obs.transits) if isinstance(obs, ScanObservations) else (obs, None)
    return own, Rows(None, None, transits) if own is None else Rows(own.spectra, own.positions, transits)


def middle_and_baseline(data: Rows) -> tuple[Array, Array]:
    """The centre and the length of the span of all the epochs that count."""
    ends = [jnp.where(x.inverse_error > 0, x.epoch, jnp.nan) for x in (data.spectra, data.transits) if x is not None]
    if data.positions is not None:
        middle, baseline = span_of_positions(data.positions)
        ends.append(middle + baseline * jnp.array([-0.5, 0.5]))
    first, last = jnp.nanmin(jnp.concatenate(ends)), jnp.nanmax(jnp.concatenate(ends))
    return 0.5 * (first + last), last - first


def problem_of(obs: SweptData, period: tuple[ArrayLike, ArrayLike]) -> Problem:
    own, data = _parts(obs)
    (spectra, positions, transits), (middle, baseline) = data, middle_and_baseline(data)
    kind = kind_of(own is not None, positions is not None, transits is not None)
    model = kind() if own is None else kind(own.stars, own.groups, own.trend)
    on_sky, along = jnp.zeros((0 if positions is None else 2 * len(positions.epoch), 0)), jnp.zeros((0, 0))
    if transits is not None:
        on_sky = transits.single_star_columns() * transits.inverse_error[:, None]
    if own is not None:
        along = gamma_columns(own.spectra.epoch - middle, own.group, own.groups, own.trend)
        along *= own.spectra.inverse_error[:, None]
    columns = jnp.roll(block_diag(on_sky, along), model.velocity_columns, 1)

    def counted(part: Any) -> Any:
        return part and part._replace(epoch=part.epoch - middle)

    spectra, transits = jax.tree.map(lambda x: x[:, None], (counted(spectra), counted(transits)))
    data = Rows(spectra, positions and with_lanes(counted(positions)), transits)
    dark = isinstance(obs, ScanObservations) and obs.dark
    known = (Outside(LIGHT_RATIO, jnp.ones(()), jnp.asarray(HELD_TO)),) * dark
    return Problem(model, data, model.limits(period), middle, baseline, fixed_columns(columns), known=known)


def prior_of(data: Rows, xp: Any = jnp) -> Prior:
    """Each knee is the geometric mean of the errors. `xp` is the array library."""

    def typical(part: Any) -> Any:
        if part is None:
            return 1.0
        inverse = xp.asarray(part.inverse_error)
        return xp.exp(-xp.log(xp.where(inverse > 0, inverse, 1.0)).sum() / (inverse > 0).sum())

    return Prior(typical(data.spectra), scan_knee=typical(data.transits))


def chi2(elements: BinaryElements, obs: SweptData) -> Array:
    """Of one orbit, on all the data."""
    own, data = _parts(obs)
    total = rows.chi2(elements, obs) if isinstance(obs, ScanObservations) else jnp.zeros(())
    if own is not None:
        total += chi2_of_velocities(elements, own, middle_and_baseline(data)[0])
    return total if data.positions is None else total + chi2_of_positions(elements.visual, data.positions)
