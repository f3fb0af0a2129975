"""Settings that make the tests cheap. Compiling would otherwise take most of their time."""

import gc
import os
import sys
from pathlib import Path

import jax

CACHE = str(Path(__file__).parent.parent / ".pytest_cache" / "jax")
# Together these compile four times as fast, to code that takes three times as long.
_HASTY = ["--xla_backend_optimization_level=0", "--xla_cpu_parallel_codegen_split_count=1"]
# XLA stops at a flag that it does not know, and later versions may drop this one.
if jax.__version_info__ < (0, 11):
    _HASTY.append("--xla_cpu_use_fusion_emitters=false")


def set_up():
    """Workers and subprocesses inherit all of it, and share what is compiled."""
    os.environ.setdefault("XLA_FLAGS", " ".join(_HASTY))
    # The workers fill the cores already.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ["JAX_COMPILATION_CACHE_DIR"] = CACHE
    jax.config.update("jax_compilation_cache_dir", CACHE)
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.1)
    # Noting where each operation came from is a tenth of lowering.
    os.environ["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
    jax.config.update("jax_traceback_in_locations_limit", 0)
    # Many containers forbid bytecode, and then every subprocess compiles the package again.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    sys.dont_write_bytecode = False
    gc.set_threshold(50_000)


def make_room():
    """Compiled code takes memory maps, of which Linux allows a process 65,530 by default."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > 40_000:
        jax.clear_caches()
        gc.collect()


def users_environment():
    """For a subprocess that is to compile as a user's does."""
    return {name: value for name, value in os.environ.items() if name != "XLA_FLAGS"}
