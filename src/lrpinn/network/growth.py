"""Carries the weights of a `HyperLowRank` into a larger one, or over to other inputs."""

from typing import Any, NamedTuple

import jax
import numpy as np

# A new diagonal entry starts this far above zero, since one at zero has no gradient.
_NEW_ENTRY = 0.02


class Size(NamedTuple):
    width: int
    rank: int


def size_of(params: Any) -> Size:
    return Size(*params["params"]["left_0"].shape)


def grown(params: Any, fresh: Any) -> Any:
    """Places trained weights among the `fresh` ones of a larger network."""

    def placed(path: tuple, old: np.ndarray, new: np.ndarray) -> np.ndarray:
        name, new = jax.tree_util.keystr(path, simple=True, separator="."), np.array(new)
        if "diagonal" in name:
            new[...] = _NEW_ENTRY if name.endswith("bias") else 0
        elif "last_kernel" in name:
            new[...] = 0
        elif old.ndim == 2 and ("right" in name or "embedding" in name):
            # Rows are inputs here, and new units must not feed the old.
            new[:, : old.shape[1]] = 0
        new[tuple(map(slice, old.shape))] = old
        return new

    return jax.tree.map_with_path(placed, params, fresh)


def with_inputs(params: Any, old: np.ndarray, new: np.ndarray) -> Any:
    """Lets the hypernetwork take `new` in place of `old`, which have a row for each of some μ."""
    known = np.isfinite(old).all(axis=1)
    mapping = np.linalg.lstsq(np.pad(new, ((0, 0), (0, 1)), constant_values=1)[known], old[known])[
        0
    ]
    first = params["params"]["embedding_0"]
    both = (mapping @ first["kernel"]).astype(np.float32)
    layer = {"kernel": both[:-1], "bias": first["bias"] + both[-1]}
    return {"params": params["params"] | {"embedding_0": layer}}
