"""Settings that the command line may change for its own process, and the library never does."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import jax

_MOST_DEVICES = 32


def cache_compilation() -> None:
    """Keep compiled programs on disk, where JAX_COMPILATION_CACHE_DIR says or in the user's cache folder."""
    if not jax.config.values["jax_compilation_cache_dir"]:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxorbit"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)


def one_device_a_core() -> None:
    """Make each core a JAX device, unless the user chose. Trials then run side by side, which beats threading."""
    if jax.config.values["jax_num_cpu_devices"] > 0 or "host_platform_device_count" in os.environ.get("XLA_FLAGS", ""):
        return
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(RuntimeError):  # JAX is already running, in a program that calls main()
        jax.config.update("jax_num_cpu_devices", min(cores, _MOST_DEVICES))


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
