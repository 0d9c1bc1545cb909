"""An orbit that is surely there may still be too faint for a fixed Δχ² to give the stated coverage."""

from jaxorbit._fit.review.common import Warnings

# The gain in χ² over no orbit. Nine in ten fits of the strongest signal whose plain intervals fail gain 130 to 210,
# and of the weakest whose intervals hold, 240 to 345: docs/coverage.md.
_STRONG = 225.0
# Calibrated 1σ intervals cover over 60% at a median gain of 76, and as little as 29% at 30. This lies between.
_TOO_FAINT_TO_CALIBRATE = 50.0


def weak_signal(gain: float, chi2: float, dof: int, advice: str) -> Warnings:
    """`chi2` and `dof` are the orbit's, with the same errors as `gain`."""
    gain /= max(chi2 / dof, 1)  # errors that are too small exaggerate every Δχ²
    if gain < _TOO_FAINT_TO_CALIBRATE:
        advice = "At this gain even those of --calibrate are far too narrow: treat the orbit as a candidate."
    if gain < _STRONG:
        yield (
            "weak_signal",
            f"The orbit gains only {gain:.0f} in χ². Below about {_STRONG:.0f}, plain confidence intervals are too "
            f"narrow, and the more so the weaker the signal. {advice}",
        )
