"""Settings of the whole process, which the program may change but the library may not."""

import _thread
import atexit
import gc
import importlib.util
import io
import logging
import os
import re
import sys
import time
import warnings
from pathlib import Path
from typing import Any

from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.runtime import caches


def set_up() -> None:
    """Must run before JAX is imported, which is when it reads the environment."""
    for stream in (sys.stdout, sys.stderr):
        # A console that cannot show μ should not end the program.
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    # Orbax logs, from each of its threads, a failure that it also raises.
    for library in ("absl", "orbax"):
        logging.getLogger(library).setLevel(logging.CRITICAL)
    # On many CPUs XLA logs a false error about machine features whenever it loads cached code.
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    # JAX would take three quarters of a GPU's memory at once, however little it needs.
    os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")
    # Importing makes millions of lasting objects, which the collector would visit again and again.
    gc.set_threshold(50_000)
    atexit.register(gc.freeze)  # Nor need it take them all apart on the way out.
    sys.unraisablehook = _pass_on_interrupt
    switch_on_compilation_cache()
    _keep_traces_beside_it()
    _put_off_numpys_tools()


def _put_off_numpys_tools() -> None:
    """SciPy imports all that NumPy has, and these two are slow to load and never used."""
    import numpy

    for name in ("f2py", "testing"):
        spec = importlib.util.find_spec(f"numpy.{name}")
        if spec and spec.loader and spec.name not in sys.modules:
            spec.loader = importlib.util.LazyLoader(spec.loader)
            module = sys.modules[spec.name] = importlib.util.module_from_spec(spec)
            spec.loader.exec_module(module)
            setattr(numpy, name, module)


def switch_on_compilation_cache() -> None:
    os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0.05")
    # On a GPU XLA would keep its autotuning there too, and stop at any failure to write it.
    os.environ.setdefault("JAX_PERSISTENT_CACHE_ENABLE_XLA_CACHES", "none")
    warnings.filterwarnings("always", caches.TROUBLE)
    warnings.showwarning = show_warning
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    try:
        cache = _user_cache() / "lrpinn" / "jax"
    except RuntimeError:  # There is no home directory.
        return
    os.environ["JAX_COMPILATION_CACHE_DIR"] = str(cache)
    # A folder that the user chose may serve other programs too, so only this one is trimmed.
    caches.trim(cache, caches.COMPILED, caches.MOST_COMPILED_BYTES)


def show_warning(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
    """Prints a warning on one line. Trouble with the compilation cache is mended instead."""
    if not re.match(caches.TROUBLE, str(message)):
        kind = "warning" if issubclass(category, LrpinnWarning) else category.__name__
        print(f"{kind}: {message}", file=sys.stderr)
    elif cache := os.environ.get("JAX_COMPILATION_CACHE_DIR"):
        caches.discard_unreadable(Path(cache), str(message))


def _keep_traces_beside_it() -> None:
    cache = os.environ.get("JAX_COMPILATION_CACHE_DIR")
    # JAX also takes the address of a bucket.
    if cache and "://" not in cache:
        os.environ.setdefault("LRPINN_TRACE_CACHE_DIR", str(Path(cache) / "traces"))


def _pass_on_interrupt(unraisable: "sys.UnraisableHookArgs") -> None:
    """Repeats a Ctrl-C that fell in JAX's garbage-collection callback, where Python drops it."""

    def again() -> None:
        time.sleep(0.01)
        _thread.interrupt_main()

    if issubclass(unraisable.exc_type, KeyboardInterrupt):
        # Not `threading`, whose locks the interrupted code may hold.
        _thread.start_new_thread(again, ())
    # TensorStore says that of each write which outlasts a failed save.
    elif str(unraisable.exc_value) != "Event loop is closed":
        sys.__unraisablehook__(unraisable)


def _user_cache() -> Path:
    if named := os.environ.get("LOCALAPPDATA" if os.name == "nt" else "XDG_CACHE_HOME"):
        return Path(named)
    return Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
