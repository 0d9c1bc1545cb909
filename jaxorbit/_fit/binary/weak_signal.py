"""An orbit that is surely there may still be too faint for a fixed Δχ² to give the stated coverage."""

from jaxorbit._fit.review.common import Warnings

# The gain in χ² over no orbit. Plain intervals fail at gains of 60 to 110, and hold from about here: docs/coverage.md.
_STRONG = 150.0


def weak_signal(gain: float, chi2: float, dof: int, advice: str) -> Warnings:
    """`chi2` and `dof` are the orbit's, with the same errors as `gain`."""
    gain /= max(chi2 / dof, 1)  # errors that are too small exaggerate every Δχ²
    if gain < _STRONG:
        yield (
            "weak_signal",
            f"The orbit gains only {gain:.0f} in χ². Below about {_STRONG:.0f}, plain confidence intervals are too "
            f"narrow: a 1σ one may hold the truth only half of the time, or less. {advice}",
        )
