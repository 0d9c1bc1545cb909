"""Stages: the functions that are compiled as programs of their own."""

import inspect
from collections.abc import Callable
from functools import cache, wraps
from typing import Any, Literal, TypeVar

import jax
import numpy as np

Out = TypeVar("Out")
Kind = Literal["scan", "loop", "glue"]


@cache
def _known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda x: x).lower(np.float32(0)).compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


def compiler_options(kind: Kind = "loop") -> dict[str, Any]:
    """The CPU options that suit this kind of program, among those that this jaxlib has.

    XLA uses 256-bit vectors unless it is asked. Its older emitters compile in half the time, and lose only on
    a "scan". A "glue" program runs for a millisecond however it is compiled, so it is not optimised.
    """
    if jax.default_backend() != "cpu":
        return {}
    options: dict[str, Any] = {"xla_cpu_prefer_vector_width": 512}
    if kind != "scan":
        options["xla_cpu_use_fusion_emitters"] = False
    if kind == "glue":
        options["xla_backend_optimization_level"] = 0
    return {name: value for name, value in options.items() if _known(name, value)}


def stage(*static: str, kind: Kind = "loop") -> Callable[[Callable[..., Out]], Callable[..., Out]]:
    """Like `jax.jit`, with `compiler_options` at the top level. JAX allows none inside another transformation.

    A stage takes NumPy arrays and Python numbers wherever its function takes JAX arrays.
    """

    def decorate(function: Callable[..., Out]) -> Callable[..., Out]:
        nested, signature = jax.jit(function, static_argnames=static), inspect.signature(function)

        @cache
        def tuned() -> Callable[..., Any]:
            return jax.jit(function, static_argnames=static, compiler_options=compiler_options(kind))

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            if _tracing(args, kwargs):
                return nested(*args, **kwargs)
            # Python numbers are weakly typed and NumPy's are not, which would compile the function twice.
            bound = signature.bind(*args, **kwargs)
            bound.apply_defaults()
            return tuned()(*(x if k in static else jax.tree.map(_typed, x) for k, x in bound.arguments.items()))

        return call

    return decorate


def _typed(x: Any) -> Any:
    return np.asarray(x) if isinstance(x, int | float) else x


def _tracing(*values: Any) -> bool:
    # Under jit even a constant comes back as a tracer, which catches calls that only have closed-over arguments.
    return any(isinstance(x, jax.core.Tracer) for x in (*jax.tree.leaves(values), jax.device_put(np.False_)))
