"""The pictures of a fit, one module for each kind. matplotlib is imported only when one is drawn."""

import importlib
import io
from typing import TYPE_CHECKING

from jaxorbit._choices import PLOT_KINDS
from jaxorbit._data.measurements import Measurements
from jaxorbit._errors import InputError
from jaxorbit._fit.result import FitRecord, on_the_sky

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_WITHOUT_POSITIONS = {"orbit": "phase", "time": "velocity"}  # what stands in for each picture of positions


def kinds_for(data: Measurements) -> list[str]:
    absent = ("orbit", "time") * (not len(data)) + ("phase", "velocity", "periodogram") * (data.velocities is None)
    return [kind for kind in PLOT_KINDS if kind not in absent]


def figure(fit: FitRecord, kind: str) -> "Figure":
    if not fit.n_obs:
        kind = _WITHOUT_POSITIONS.get(kind, kind)
    if kind not in (kinds := kinds_for(fit.measurements)):
        raise InputError(f"there is no plot {kind!r} of this fit: choose from {', '.join(kinds)}")
    return importlib.import_module(f"{__name__}.{kind}").draw(on_the_sky(fit) if kind in _WITHOUT_POSITIONS else fit)


def picture(fit: FitRecord, kind: str, file_type: str) -> bytes:
    content = io.BytesIO()
    figure(fit, kind).savefig(content, format=file_type, dpi=150)
    return content.getvalue()
