"""Trained weights on disk, so that a run resumes and studies share their models."""

import dataclasses
import hashlib
import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import jax
import numpy as np

from lrpinn.family.family import Family
from lrpinn.runtime.atomic import whole_file

T = TypeVar("T")


def _fingerprint(leaf: Any) -> bytes:
    if isinstance(leaf, np.ndarray | jax.Array):
        return repr(leaf.shape).encode() + np.asarray(leaf).tobytes()
    if isinstance(leaf, Family):
        # The formulation follows from the problem and the recipe.
        leaf = (type(leaf).__name__, leaf.formulation.problem, leaf.recipe, leaf.module)
    return repr(leaf).encode()


@dataclasses.dataclass(frozen=True)
class Cache:
    """Keyed by settings and not by code: empty the folder after changing how training works."""

    folder: Path

    def path(self, kind: str, settings: Any) -> Path:
        digest = hashlib.sha256(b"\0".join(map(_fingerprint, jax.tree.leaves(settings))))
        return self.folder / f"{kind}-{digest.hexdigest()[:24]}.pickle"

    def get(self, kind: str, settings: Any, compute: Callable[[], T]) -> T:
        path = self.path(kind, settings)
        if path.exists():
            return pickle.loads(path.read_bytes())
        value = jax.device_get(compute())
        with whole_file(path) as draft:
            draft.write_bytes(pickle.dumps(value))
        return value

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        """Remembers a pure function of arrays, families and plain values."""
        return self.get(function.__name__.strip("_"), arguments, lambda: function(*arguments))
