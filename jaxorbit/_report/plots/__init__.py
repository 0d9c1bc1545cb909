"""The pictures of a fit, one module for each kind. matplotlib is imported only when one is drawn."""

import importlib
import io
from typing import TYPE_CHECKING

from jaxorbit._choices import PLOT_KINDS
from jaxorbit._errors import InputError
from jaxorbit._fit.result import FitRecord

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def figure(fit: FitRecord, kind: str) -> "Figure":
    if kind not in PLOT_KINDS:
        raise InputError(f"there is no plot {kind!r}: choose from {', '.join(PLOT_KINDS)}")
    return importlib.import_module(f"{__name__}.{kind}").draw(fit)


def picture(fit: FitRecord, kind: str, file_type: str) -> bytes:
    content = io.BytesIO()
    figure(fit, kind).savefig(content, format=file_type, dpi=150)
    return content.getvalue()
