"""Settings that the command line may change for its own process, and the library never does."""

import atexit
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MOST_DEVICES = 32
_SHORT_TURN = 2e-4  # seconds
_OBJECTS_BETWEEN_COLLECTIONS = 200_000  # some 30 MB; Python's default is a few thousand at most
_SHORTEST_SPIN = "4"  # OpenBLAS's idle threads spin for 2 to this power cycles; by default, 28


def shorten_start_and_exit() -> None:
    """Importing and tracing make many objects and little garbage, and BLAS's idle threads take cores from XLA."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # the system frees what the last collections would look through
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", _SHORTEST_SPIN)


def one_device_a_core() -> None:
    """Make each core a JAX device, unless the user chose. Trials then run side by side, which beats threading."""
    import jax

    from jaxorbit._numerics.cache.environment import cores

    if jax.config.values["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    with suppress(RuntimeError):  # JAX is already running, in a program that calls main()
        jax.config.update("jax_num_cpu_devices", min(cores(), _MOST_DEVICES))


@contextmanager
def switching_often() -> Iterator[None]:
    """While one thread reads, those that feed the devices would wait 5 ms for Python's lock at every call."""
    before = sys.getswitchinterval()
    sys.setswitchinterval(_SHORT_TURN)
    try:
        yield
    finally:
        sys.setswitchinterval(before)


@contextmanager
def quiet_stdout() -> Iterator[None]:
    """Send what compiled libraries print to standard error. Gloo announces its peers on standard output."""
    sys.stdout.flush()
    original = os.dup(1)
    os.dup2(2, 1)
    try:
        yield
    finally:
        os.dup2(original, 1)
        os.close(original)
