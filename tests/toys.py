"""Two models of other sizes than an orbit's, which the engine has never seen."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

from jaxorbit._engine.model import Axis, Model, Problem
from jaxorbit._engine.terms import Limits, Outside, fixed_columns


class Series(NamedTuple):
    time: Any
    value: Any
    error: Any


class OfSeries(Model):
    def measured(self, data):
        return data.value / data.error

    def remeasured(self, data, rows):
        return data._replace(value=rows * data.error)


class DecayElements(NamedTuple):
    rate: Any
    height: Any


@dataclass(frozen=True)
class Decay(OfSeries):
    """height × exp(−rate × t): one coordinate and one column."""

    axes = (Axis(("rate",), widening=1.0, floor=0.0),)
    linear_size = 1

    def columns(self, data, node):
        return (jnp.exp(-node[0] * data.time) / data.error)[:, None]

    def elements(self, problem, node, linear, fixed):
        return DecayElements(node[0], linear[0])

    def parameters(self, problem, elements):
        return jnp.stack([elements.rate]), jnp.stack([elements.height])


def decay(data):
    return Problem(Decay(), Series(*(x[:, None] for x in data)), Limits(np.array([[0.0]]), np.array([[5.0]])))


class PulseElements(NamedTuple):
    centre: Any
    width: Any
    frequency: Any
    phase: Any
    height: Any
    ripple: Any
    level: Any
    slope: Any


def pulse_shapes(time, centre, width, frequency, phase, xp=jnp):
    return xp.exp(-0.5 * ((time - centre) / width) ** 2), xp.exp(xp.cos(frequency * time + phase))


@dataclass(frozen=True)
class Pulse(OfSeries):
    """A pulse and a ripple on a sloping level: four coordinates, one an angle; two columns, and two fixed ones.

    The flux is the pulse's area times a gain that was measured elsewhere.
    """

    axes = tuple(Axis((name,), widening=0.1) for name in PulseElements._fields[:3])
    angles = 1
    linear_size = 2

    def columns(self, data, node):
        return jnp.stack(pulse_shapes(data.time, *node), 1) / data.error[:, None]

    def elements(self, problem, node, linear, fixed):
        return PulseElements(*node, *linear, *fixed)

    def parameters(self, problem, elements):
        return jnp.stack(elements[:4]), jnp.stack(elements[4:6])

    def fixed_parameters(self, problem, elements):
        return jnp.stack(elements[6:])

    def quantities(self, problem, elements, centre, outside):
        return elements._asdict() | {"flux": outside["gain"] * elements.height * elements.width}


def pulse(data, gain, flux=None):
    """`gain` and `flux` are (value, error)."""
    limits = Limits(np.array([[-2.0], [0.3], [1.0]]), np.array([[2.0], [2.0], [4.0]]))
    fixed = fixed_columns(np.stack([data.time**0, data.time], 1) / data.error[:, None])
    outside, known = (Outside("gain", *gain),), (Outside("flux", *flux),) if flux else ()
    return Problem(Pulse(), Series(*(x[:, None] for x in data)), limits, fixed=fixed, outside=outside, known=known)
