"""What the pictures of scans share: axes on the sky, and each transit along its own direction."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from jaxorbit._data.measurements import scans_of
from jaxorbit._fit.result import FitRecord
from jaxorbit._report.plots import style


def on_the_sky(axes: Axes) -> None:
    """North up, and east to the left."""
    axes.set(xlabel=r"$\Delta\alpha\cos\delta$ (mas)", ylabel=r"$\Delta\delta$ (mas)")
    axes.set_aspect("equal", "datalim")
    axes.invert_xaxis()


def transits(axes: Axes, fit: FitRecord, model: np.ndarray) -> None:
    """From where the best orbit puts each (2, N), a mark at its residual along the scan, and its error along it too."""
    found, angle = fit.scan_fit, np.radians(scans_of(fit.measurements).angle)
    assert found is not None
    along = np.stack([np.cos(angle), np.sin(angle)])
    seen, error = model + found.residuals * along, np.where(found.downweighted, 0, found.error) * along
    for ends, colour, width in (((model, seen), style.GUIDE, 0.5), ((seen - error, seen + error), style.DATA, 1.2)):
        segments = np.transpose(ends, (2, 0, 1))[..., ::-1]
        axes.add_collection(LineCollection(list(segments), colors=colour, linewidths=width, zorder=4))
    axes.plot(*seen[::-1], "o", color=style.DATA, markersize=2.5, zorder=5, label="transits, along each scan")
