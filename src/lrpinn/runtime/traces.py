"""Keeps traced functions on disk. JAX's own cache spares compiling, but not tracing."""

import contextlib
import dataclasses
import functools
import hashlib
import os
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any

import flax
import jax
import numpy as np
import optax

from lrpinn.expressions.expression import Expression, walk
from lrpinn.problem.problem import Problem

_CHECKSUM_BYTES = 32


def call(jitted: Any, static: tuple, *arguments: Any, **compiler_options: Any) -> Any:
    """Returns `jitted(*static, *arguments)`. The first of `static` is a `Family`.

    `compiler_options` are hints for speed: those that this XLA does not know are left out.
    """
    options = tuple(option for option in compiler_options.items() if _is_known(*option))
    folder, family = os.environ.get("LRPINN_TRACE_CACHE_DIR"), static[0]
    # The code of a user's functions is not part of the key, and only a lone CPU has been tried.
    plain = not family.formulation.problem.functions and jax.device_count() == 1
    if not (folder and plain and jax.default_backend() == "cpu"):
        return _with_options(jitted, len(static), options)(*static, *arguments)
    leaves, structure = jax.tree.flatten(arguments)
    shapes = tuple(jax.ShapeDtypeStruct(t.shape, t.dtype) for t in map(jax.typeof, leaves))
    signature = (jitted.__wrapped__, static, structure, shapes, jax.enable_x64.value)
    function, results = _traced(Path(folder), signature, options)
    return results.unflatten(function(*leaves))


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
def _traced(folder: Path, signature: tuple, options: tuple) -> tuple[Callable, Any]:
    """Returns a function of leaves, and the structure of its results."""
    path = folder / _digest(_software(), sorted(jax.config.values.items()), _plain(signature))
    if (stored := _read(path)) is None:
        stored = _trace(*signature[:4])
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            path.write_bytes(hashlib.sha256(stored).digest() + stored)
    exported, results = pickle.loads(stored)
    return jax.jit(jax.export.deserialize(exported).call, compiler_options=dict(options)), results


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


@functools.cache
def _software() -> str:
    sources = sorted(Path(__file__).parents[1].rglob("*.py"))
    versions = [library.__version__ for library in (jax, jax.lib, flax, optax, np)]
    return _digest(versions, [path.read_bytes() for path in sources])


def _plain(value: Any) -> Any:
    """All that a value holds, in a form whose `repr` is the same in every process."""
    if isinstance(value, Expression):
        places = {node: place for place, node in enumerate(walk(value))}
        return [_node(node, places) for node in places]
    if isinstance(value, Problem):
        return value.to_dict()
    if dataclasses.is_dataclass(value):
        fields = (getattr(value, field.name) for field in dataclasses.fields(value))
        return type(value).__qualname__, *map(_plain, fields)
    if isinstance(value, tuple):
        return tuple(map(_plain, value))
    return (value.__module__, value.__qualname__) if hasattr(value, "__code__") else value


def _node(node: Expression, places: dict[Expression, int]) -> tuple:
    """Arguments go by their place, since a shared one may be spelt out exponentially often."""
    own = (getattr(node, name) for name in node.__match_args__ if name != "arguments")
    return type(node).__name__, *own, [places[child] for child in node.children]


def _digest(*parts: Any) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()
