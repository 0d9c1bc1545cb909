"""What depends on the device: precision, slab sizes and compiler options."""

import inspect
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cache, wraps
from typing import Any, NamedTuple, TypeVar, cast

import jax
import jax.experimental
import numpy as np

from .._errors import InputError

Function = TypeVar("Function", bound=Callable[..., Any])
PRECISIONS = ("auto", "float64", "float32")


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


@cache
def compiler_options() -> dict[str, Any]:
    """The options below that this jaxlib knows. XLA uses 256-bit vectors unless it is asked."""
    known = {}
    probe = jax.jit(lambda x: x).lower(np.float32(0))
    for name, value in (("xla_cpu_prefer_vector_width", 512),):
        try:
            probe.compile({name: value})
        except jax.errors.JaxRuntimeError:
            continue
        known[name] = value
    return known


def stage(*static: str) -> Callable[[Function], Function]:
    """Like `jax.jit`, with `compiler_options` at the top level. JAX allows none inside another transformation."""

    def decorate(function: Function) -> Function:
        nested, signature = jax.jit(function, static_argnames=static), inspect.signature(function)

        @cache
        def tuned() -> Callable[..., Any]:
            return jax.jit(function, static_argnames=static, compiler_options=compiler_options())

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if _tracing(args, kwargs):
                return nested(*args, **kwargs)
            # Python numbers are weakly typed and NumPy's are not, which would compile the function twice.
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            return tuned()(
                *(x if k in static else jax.tree.map(_typed, x) for k, x in bound.arguments.items())
            )

        return cast(Function, call)

    return decorate


def _typed(x: Any) -> Any:
    return np.asarray(x) if isinstance(x, int | float) else x


def _tracing(*values: Any) -> bool:
    # Under jit even a constant comes back as a tracer, which catches calls that only have closed-over arguments.
    return any(isinstance(x, jax.core.Tracer) for x in (*jax.tree.leaves(values), jax.device_put(np.False_)))
