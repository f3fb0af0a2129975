"""Keeps traced functions on disk. JAX's own cache spares compiling, but not tracing."""

import contextlib
import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import flax
import jax
import numpy as np

from lrpinn.runtime import caches, source
from lrpinn.runtime.digests import digest

_CHECKSUM_BYTES = 32


def call(jitted: Any, static: tuple, *arguments: Any, **compiler_options: Any) -> Any:
    """Returns `jitted(*static, *arguments)`.

    `compiler_options` are hints for speed: those that this XLA does not know are left out.
    """
    options = tuple(option for option in compiler_options.items() if _is_known(*option))
    # Only a lone CPU has been tried.
    if (folder := _folder()) and jax.device_count() == 1 and jax.default_backend() == "cpu":
        leaves, structure = jax.tree.flatten(arguments)
        shapes = tuple(jax.ShapeDtypeStruct(t.shape, t.dtype) for t in map(jax.typeof, leaves))
        signature = (jitted.__wrapped__, static, structure, shapes, jax.enable_x64.value)
        if traced := _traced(folder, signature, options):
            function, results = traced
            return results.unflatten(function(*leaves))
    return _with_options(jitted, len(static), options)(*static, *arguments)


def shapes_of(function: Callable, static: tuple, *shapes: jax.ShapeDtypeStruct) -> Any:
    """Returns the shapes and types of `function(*static, *shapes)`."""

    def trace() -> Any:
        return jax.jit(function, static_argnums=range(len(static))).eval_shape(*static, *shapes)

    folder, signature = _folder(), (function, "shapes", static, shapes, jax.enable_x64.value)
    stored = folder and _kept(folder, signature, lambda: pickle.dumps(trace()))
    return pickle.loads(stored) if stored else trace()


def _folder() -> Path | None:
    return Path(folder) if (folder := os.environ.get("LRPINN_TRACE_CACHE_DIR")) else None


@functools.cache
def _is_known(name: str, value: Any) -> bool:
    try:
        jax.jit(lambda: None).lower().compile({name: value})
    except jax.errors.JaxRuntimeError:
        return False
    return True


@functools.cache
def _with_options(jitted: Any, statics: int, options: tuple) -> Callable:
    if not options:
        return jitted
    return jax.jit(
        jitted.__wrapped__, static_argnums=range(statics), compiler_options=dict(options)
    )


@functools.lru_cache(maxsize=64)
def _traced(folder: Path, signature: tuple, options: tuple) -> tuple[Callable, Any] | None:
    """Returns a function of leaves and the structure of its results; None if no key would do."""
    if (stored := _kept(folder, signature, lambda: _trace(*signature[:4]))) is None:
        return None
    exported, results = pickle.loads(stored)
    return jax.jit(jax.export.deserialize(exported).call, compiler_options=dict(options)), results


def _kept(folder: Path, signature: tuple, trace: Callable[[], bytes]) -> bytes | None:
    function, *rest = signature
    code, settings = source.fingerprint(), repr(sorted(jax.config.values.items()))
    key = digest((code, _versions(), settings, function.__module__, function.__qualname__, rest))
    if code is None or key is None:
        return None
    if (stored := _read(folder / key)) is None:
        stored = trace()
        # Tracing may have imported more of the source.
        if source.fingerprint() == code:
            _write(folder / key, stored)
    return stored


@functools.cache
def _versions() -> list[str]:
    """Optax is slow to import, and only tuning and training need it."""
    return [*(one.__version__ for one in (jax, jax.lib, flax, np)), metadata.version("optax")]


def _trace(function: Callable, static: tuple, structure: Any, shapes: tuple) -> bytes:
    results = []

    def flat(*leaves: jax.Array) -> list[jax.Array]:
        found, tree = jax.tree.flatten(function(*static, *structure.unflatten(leaves)))
        results.append(tree)
        return found

    exported = jax.export.export(jax.jit(flat))(*shapes)
    return pickle.dumps((exported.serialize(), results[0]))


def _read(path: Path) -> bytes | None:
    """A file that is damaged, or still being written, counts as absent."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    checksum, stored = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
    return stored if hashlib.sha256(stored).digest() == checksum else None


def _write(path: Path, stored: bytes) -> None:
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(hashlib.sha256(stored).digest() + stored)
    caches.trim(path.parent, "[0-9a-f]" * len(path.name), caches.MOST_TRACED_BYTES)
