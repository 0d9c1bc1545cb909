"""A program: one stage at one signature. It is loaded from the cache if it can be, and compiled if not."""

import os
import re
import threading
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import numpy as np
from jax.sharding import NamedSharding, Sharding
from jax.tree_util import PyTreeDef

from jaxorbit._numerics.cache.entries import entry_for
from jaxorbit._numerics.compiler import Kind, compiler_options
from jaxorbit._progress import waiting

# With any of these on, a call is more than the run of one executable.
_NEEDS_JIT = ("jax_disable_jit", "jax_debug_nans", "jax_debug_infs", "jax_enable_pgle")


class Signature(NamedTuple):
    """What sets the programs of one function apart."""

    static: tuple[tuple[str, Any], ...]  # the static arguments, by name
    tree: PyTreeDef  # of the others, in a dict
    arrays: tuple[tuple[tuple[int, ...], Any, bool, Sharding | None], ...]  # see `array_type`


def array_type(x: Any) -> tuple[tuple[int, ...], Any, bool, Sharding | None]:
    """The shape, the dtype, whether that is weak, and the place if the array is committed to one."""
    if isinstance(x, jax.Array):
        return x.shape, x.dtype, getattr(x, "weak_type", False), x.sharding if x.committed else None
    return np.shape(x), getattr(x, "dtype", None), False, None  # if it is no array, JAX will say so


class Program:
    """Called with the leaves of the signature's tree. Of several threads, one prepares it and the rest wait."""

    def __init__(self, function: Callable[..., Any], kind: Kind, signature: Signature) -> None:
        self._function, self._kind, self._signature = function, kind, signature
        self._label = re.sub(r"\W", "", getattr(function, "__name__", "stage"), flags=re.ASCII)
        self._lock = threading.Lock()
        self._run: Callable[..., Any] | None = None

    def __call__(self, leaves: Sequence[Any]) -> Any:
        if self._run is None:
            with self._lock:
                self._run = self._run or self._prepare(leaves)
        return self._run(*leaves)

    def _prepare(self, leaves: Sequence[Any]) -> Callable[..., Any]:
        settings, devices = jax.config.values, _devices(self._signature)
        if not devices or any(map(settings.get, _NEEDS_JIT)) or not jax.sharding.get_abstract_mesh().empty:
            return self._jitted(self._label)
        # The processes of a run on accelerators share out the tuning, so they must all compile, or none.
        together = devices[0].platform != "cpu" and len({device.process_index for device in devices}) > 1
        entry = None if together else entry_for(self._label, self._identity(), settings, devices)
        if entry and (loaded := entry.load()):
            return loaded
        keep = entry is not None and entry.writable
        # An executable out of JAX's own cache serialises without its machine code. A new name cannot be found there.
        name = f"{self._label}_{os.urandom(8).hex()}" if keep and settings["jax_compilation_cache_dir"] else self._label
        with waiting("compiling (later runs will not need to)" if keep else "compiling"):
            compiled = self._jitted(name).lower(*leaves).compile(compiler_options(self._kind, devices[0].platform))
            if entry and keep:
                entry.save(compiled)
        return compiled

    def _identity(self) -> tuple[Any, ...]:
        static, tree, arrays = self._signature
        types = [(shape, str(dtype), weak, place) for shape, dtype, weak, place in arrays]
        return self._function, self._kind, static, tree, types

    def _jitted(self, name: str) -> Any:
        def flat(*leaves: Any) -> Any:
            return self._function(**dict(self._signature.static), **self._signature.tree.unflatten(leaves))

        flat.__name__ = name
        return jax.jit(flat)


def _devices(signature: Signature) -> list[Any] | None:
    """Where JAX will run the program, or None if that is not plain."""
    places = {place for *_, place in signature.arrays if place is not None}
    if not places:
        chosen = jax.config.values["jax_default_device"]
        return [chosen if isinstance(chosen, jax.Device) else jax.local_devices(backend=chosen)[0]]
    found = {_devices_of(place) for place in places}
    devices = found.pop()
    return list(devices) if devices and not found else None


def _devices_of(place: Sharding) -> tuple[Any, ...]:
    if isinstance(place, NamedSharding):
        return tuple(place.mesh.devices.flat)
    return tuple(place.device_set) if len(place.device_set) == 1 else ()
