"""Bases over space and time in few numbers, by the higher-order SVD (De Lathauwer et al., 2000)."""

from typing import NamedTuple

import numpy as np


class Factors(NamedTuple):
    """(nodes, a), (splines, b), and a core of (fields, a, b, rank)."""

    in_time: np.ndarray
    in_space: np.ndarray
    core: np.ndarray


def factored(modes: np.ndarray, weights: np.ndarray, negligible: float) -> Factors:
    """Factors `modes` of (nodes, splines, fields, rank).

    `weights` of (fields, rank) say how much each can count in an answer. With those applied, the
    shapes in time and in space whose singular values are `negligible` are left out.
    """
    weighted, kept = modes * weights, []
    for axis in (0, 1):
        unfolded = np.moveaxis(weighted, axis, 0).reshape(modes.shape[axis], -1)
        # The triangle has the same left singular vectors, and is far smaller.
        triangle = np.asarray(np.linalg.qr(unfolded.T, "r"))
        vectors, values, _ = np.linalg.svd(triangle.T, full_matrices=False)
        kept.append(vectors[:, : max(1, (values > negligible).sum())])
    core = np.einsum("ta,sb,tsfr->fabr", *kept, modes, optimize=True)
    return Factors(kept[0], kept[1], core)
