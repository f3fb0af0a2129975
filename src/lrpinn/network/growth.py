"""Carries the weights of a `HyperLowRank` into one of another size, or over to other inputs."""

from typing import Any, NamedTuple

import jax
import numpy as np

# A new diagonal entry starts well above zero, from where it could not come back. It adds little
# at first because its column of the left basis is short.
_NEW_ENTRY, _NEW_COLUMN = 0.5, 0.05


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
        elif "left" in name:
            new[:, old.shape[1] :] *= _NEW_COLUMN
        elif "last_kernel" in name:
            new[...] = 0
        elif old.ndim == 2 and ("right" in name or "embedding" in name):
            # Rows are inputs here, and new units must not feed the old.
            new[:, : old.shape[1]] = 0
        new[tuple(map(slice, old.shape))] = old
        return new

    return jax.tree.map_with_path(placed, params, fresh)


def pruned(params: Any, used: np.ndarray) -> Any:
    """Drops the columns that are not `used`, (layers, rank), as far as all layers can alike."""
    kept, found = max(used.sum(axis=1).max(), 1), dict(params["params"])
    for n, row in enumerate(used):
        columns = np.sort(np.argsort(~row, kind="stable")[:kept])
        for name in (f"left_{n}", f"right_{n}", f"diagonal_{n}"):
            found[name] = jax.tree.map(lambda leaf, c=columns: leaf[..., c], found[name])
    return {"params": found}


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
