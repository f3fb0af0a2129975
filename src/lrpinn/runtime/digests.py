"""A digest of all that a value holds, the same in every process."""

import dataclasses
import hashlib
from collections.abc import Mapping
from typing import Any

import jax
import numpy as np

_TOLD_BY_REPR = (
    *(type(None), bool, int, float, complex, str, bytes, np.generic),
    *(jax.ShapeDtypeStruct, jax.sharding.Mesh, jax.tree_util.PyTreeDef),
)


def digest(value: Any) -> str | None:
    """Returns None if the value holds anything that is not plain data, such as a function."""
    # Without recursion and once for each object: trees may be very deep, and share their branches.
    done: dict[int, tuple[Any, str]] = {}
    stack: list[tuple[Any, tuple[str, list] | None]] = [(value, None)]
    while stack:
        item, opened = stack.pop()
        if opened is not None:
            label, parts = opened
            inner = [done[id(part)][1] for part in parts]
            text = repr((label, sorted(inner) if isinstance(item, frozenset) else inner))
            done[id(item)] = item, hashlib.sha256(text.encode()).hexdigest()
        elif id(item) not in done:
            if (opened := _opened(item)) is None:
                return None
            stack += [(item, opened), *((part, None) for part in opened[1])]
    return done[id(value)][1]


def _opened(value: Any) -> tuple[str, list] | None:
    """What a value is, and its parts."""
    kind = type(value)
    if isinstance(value, _TOLD_BY_REPR):
        return repr(value), []
    if isinstance(value, np.ndarray):
        return kind.__name__, [value.dtype.str, value.tolist()]
    if isinstance(value, tuple | list | frozenset):
        return kind.__qualname__, list(value)
    if isinstance(value, Mapping):
        return kind.__qualname__, list(value.items())
    # The methods of anyone else's class are code that no key covers.
    if not kind.__module__.startswith("lrpinn."):
        return None
    if kind.__reduce__ is not object.__reduce__:
        return kind.__qualname__, list(value.__reduce__()[1:])
    if dataclasses.is_dataclass(value):
        return kind.__qualname__, [getattr(value, f.name) for f in dataclasses.fields(value)]
    return None
