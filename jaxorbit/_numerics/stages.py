"""Stages: the functions that are compiled as programs of their own, and kept on disk."""

import inspect
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import lru_cache, wraps
from typing import Any, TypeVar

import jax
import numpy as np
from jax.ad_checkpoint import checkpoint_name

from jaxorbit._numerics.compiler import Kind
from jaxorbit._numerics.programs import Program, Signature, array_type

Out = TypeVar("Out")
_MOST_PROGRAMS = 128  # of one stage, in memory: a caller who passes a new lambda to each fit must not fill it


class _Loop(threading.local):
    programs: dict[Any, Program] | None = None


_loop = _Loop()


@contextmanager
def _knowing(programs: dict[Any, Program] | None) -> Iterator[None]:
    outer, _loop.programs = _loop.programs, programs
    try:
        yield
    finally:
        _loop.programs = outer


def in_a_loop() -> AbstractContextManager[None]:
    """Within a loop on the host nothing is traced and no setting changes, so each call need not ask. That would take
    longer than most programs run. The outermost loop keeps the programs that it has met.
    """
    return _knowing({} if _loop.programs is None else _loop.programs)


def stage(*static: str, kind: Kind = "loop") -> Callable[[Callable[..., Out]], Callable[..., Out]]:
    """Like `jax.jit`, with the compiler's options for this `kind`, and with its executables kept between processes.

    A stage takes NumPy arrays and Python numbers wherever its function takes JAX arrays. The function must depend
    on nothing but its arguments and the package's source. Under a transformation it is plain `jax.jit`.
    """

    def decorate(function: Callable[..., Out]) -> Callable[..., Out]:
        nested, parameters = jax.jit(function, static_argnames=static), inspect.signature(function)

        @lru_cache(_MOST_PROGRAMS)
        def program(signature: Signature, _context: tuple[Any, ...]) -> Program:
            return Program(function, kind, signature)

        @wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            bound = parameters.bind(*args, **kwargs)
            bound.apply_defaults()
            fixed = tuple((name, bound.arguments.pop(name)) for name in static)
            leaves, tree = jax.tree.flatten(bound.arguments)
            if _loop.programs is None and is_traced(leaves):
                return nested(*args, **kwargs)
            # Python numbers are weakly typed and NumPy's are not, which would compile the function twice.
            leaves = [np.asarray(x) if isinstance(x, int | float | complex) else x for x in leaves]
            if _loop.programs is None:
                return program_for(fixed, tree, leaves)(leaves)
            key = (function, fixed, tree, *((x.shape, x.dtype) for x in leaves))
            if (found := _loop.programs.get(key)) is None:
                found = _loop.programs[key] = program_for(fixed, tree, leaves)
            with _knowing(None):  # it may have to be traced
                return found(leaves)

        def program_for(fixed: tuple[tuple[str, Any], ...], tree: Any, leaves: list[Any]) -> Program:
            context: tuple[Any, ...] = (*(type(value) for _, value in fixed), *_settings())  # 1, 1.0 and True are equal
            return program(Signature(fixed, tree, tuple(map(array_type, leaves))), context)

        return call

    return decorate


def _settings() -> tuple[Any, ...]:
    """JAX's settings as this thread sees them. One may be a dict, which has no hash, and acts only as JAX starts."""
    values = jax.config.values
    values.pop("jax_pjrt_client_create_options", None)
    return jax.sharding.get_abstract_mesh(), *values.values()


def is_traced(*trees: Any) -> bool:
    # Under jit even a constant comes back from an operation as a tracer, which catches calls that only have
    # closed-over arguments. This operation is the cheapest: it does nothing.
    return any(isinstance(x, jax.core.Tracer) for x in (*jax.tree.leaves(trees), checkpoint_name(np.False_, "probe")))
