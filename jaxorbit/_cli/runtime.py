"""Settings that the command line may change for its own process, and the library never does."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

_MOST_DEVICES = 32


def one_device_a_core() -> None:
    """Make each core a JAX device, unless the user chose. Trials then run side by side, which beats threading."""
    import jax

    from jaxorbit._numerics.cache.environment import cores

    if jax.config.values["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    with suppress(RuntimeError):  # JAX is already running, in a program that calls main()
        jax.config.update("jax_num_cpu_devices", min(cores(), _MOST_DEVICES))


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
