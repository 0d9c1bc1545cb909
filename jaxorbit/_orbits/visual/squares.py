"""A first model of positions whose signs are not known."""

from typing import Any

import numpy as np

from jaxorbit._numerics.lanes import TINY

_WILD = 3.0  # times the typical ρ², beyond which a position is probably a mistake
_RIDGE = 1e-12  # of the trace, for a singular normal matrix


def square_root_model(position: Any, basis: Any, weight: Any, xp: Any = np) -> Any:
    """(N, 2, lanes): fit the complex squares of the positions (N, 2), and take the root.

    `basis` is (N, 2, lanes), and `weight` (N,) is 0 on padding. `xp` is the array library: NumPy, or jax.numpy.
    """
    position = position[:, 0] + 1j * position[:, 1]
    rho2 = xp.abs(position) ** 2
    typical = xp.nanmedian(xp.where(weight > 0, rho2, xp.nan)) + TINY
    weight = weight / (rho2 + typical) / xp.maximum(rho2 / (_WILD * typical), 1)
    norm = xp.sqrt(xp.einsum("n,nkl->kl", weight, basis**2)) + TINY
    X, Y = (basis / norm).swapaxes(0, 1)
    design = xp.stack([X * X, 2 * X * Y, Y * Y])
    normal = xp.einsum("inl,jnl->lij", design * weight[:, None], design)
    normal += _RIDGE * xp.trace(normal, axis1=1, axis2=2)[:, None, None] * xp.eye(len(design))
    right = xp.einsum("inl,n->li", design, weight * position**2)
    xx, xy, yy = xp.linalg.solve(normal, right[..., None])[..., 0].T
    first = xp.abs(xx) > xp.abs(yy)
    root = xp.sqrt(xp.where(first, xx, yy)) + TINY
    model = xp.where(first, root * X + xy / root * Y, xy / root * X + root * Y)
    return xp.stack([model.real, model.imag], 1)
