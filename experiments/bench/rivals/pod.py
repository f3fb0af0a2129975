"""Proper orthogonal decomposition, with each mode's weight interpolated over μ."""

import functools
from typing import NamedTuple

import numpy as np
from scipy.interpolate import RBFInterpolator

# A mode weaker than this share of the first is dropped.
_WEAKEST, _FOLDS = 1e-5, 8
_KERNELS = (
    {"kernel": "cubic"},
    *({"kernel": "quintic", "degree": degree} for degree in (2, 3)),
    *({"kernel": "gaussian", "epsilon": width, "degree": 1} for width in (0.5, 1, 2, 4, 8)),
    *({"kernel": "multiquadric", "epsilon": width, "degree": 1} for width in (0.5, 1, 2, 4, 8)),
)


class Pod(NamedTuple):
    modes: np.ndarray
    weights: RBFInterpolator

    def __call__(self, unit: np.ndarray) -> np.ndarray:
        """Values (μ, nodes), for μ as shares of their ranges."""
        return self.weights(unit) @ self.modes

    @property
    def size(self) -> int:
        return self.modes.size + self.weights.d.size + self.weights.y.size


def fit(unit: np.ndarray, snapshots: np.ndarray) -> Pod:
    """Takes the radial basis that cross-validation on the snapshots (μ, nodes) likes best."""
    _, strengths, modes = np.linalg.svd(snapshots, full_matrices=False)
    modes = modes[strengths > _WEAKEST * strengths[0]]
    weights = snapshots @ modes.T
    best = min(_KERNELS, key=functools.partial(_held_out_miss, unit, weights))
    return Pod(modes, RBFInterpolator(unit, weights, **best))


def _held_out_miss(unit: np.ndarray, weights: np.ndarray, kernel: dict) -> float:
    fold, total = np.arange(len(unit)) % _FOLDS, 0.0
    # A corner that is held out would test extrapolation, which no query needs.
    fold[np.isin(unit.round(9), (0, 1)).all(axis=1)] = -1
    for out in (fold == number for number in range(_FOLDS)):
        try:
            guess = RBFInterpolator(unit[~out], weights[~out], **kernel)(unit[out])
        except np.linalg.LinAlgError:
            return np.inf
        total += np.sum((guess - weights[out]) ** 2)
    return total
