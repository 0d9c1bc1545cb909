"""What depends on the device: precision and slab sizes."""

from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import jax
import jax.experimental
import numpy as np

from jaxorbit._choices import PRECISIONS
from jaxorbit._errors import InputError


class Tuning(NamedTuple):
    """How a scan suits its device. Static under jit."""

    dtype: str = "float64"
    slab: int = 170_000  # Kepler solves at a time: what fits in a CPU's cache, or in a GPU's memory
    blocked: bool = True  # whether long sums over epochs run a block at a time, as they do on a CPU


def memory_of(device: Any) -> int:
    """Bytes that an accelerator offers, or a cautious guess."""
    return int((device.memory_stats() or {}).get("bytes_limit", 4 << 30))


def tuning(precision: str = "auto", device: Any = None) -> Tuning:
    """Float64 in cache-sized slabs on a CPU; float32 and as much at once as memory allows elsewhere."""
    if precision not in PRECISIONS:
        raise InputError(f"precision must be one of {', '.join(PRECISIONS)}, not {precision!r}")
    device = device or jax.local_devices()[0]
    if device.platform == "cpu":
        return Tuning("float32", 2 * Tuning().slab) if precision == "float32" else Tuning()
    return Tuning("float64" if precision == "float64" else "float32", memory_of(device) // 128, False)


def float64() -> AbstractContextManager[Any]:
    """A context with 64-bit floats, whatever the caller's setting."""
    home: Any = jax if hasattr(jax, "enable_x64") else jax.experimental  # it moved in JAX 0.8
    return home.enable_x64(True)


def require_float64() -> None:
    if jax.dtypes.canonicalize_dtype(np.float64) != np.float64:
        raise InputError('this function needs 64-bit floats: call jax.config.update("jax_enable_x64", True) first')
