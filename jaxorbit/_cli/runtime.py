"""Settings that the command line may change for its own process, and the library never does."""

import os
from pathlib import Path

import jax


def cache_compilation() -> None:
    """Keep compiled programs on disk, where JAX_COMPILATION_CACHE_DIR says or in the user's cache folder."""
    if not jax.config.jax_compilation_cache_dir:
        try:
            folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxorbit"
            folder.mkdir(parents=True, exist_ok=True)
        except (OSError, RuntimeError):
            return
        if not os.access(folder, os.W_OK):
            return
        jax.config.update("jax_compilation_cache_dir", str(folder))
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
