"""Interpolates over the unit cube of μ by distances, which cannot swing far beyond the data."""

from types import ModuleType
from typing import Any

import numpy as np


class Interpolant:
    """Passes through `values`, which have a row for each row of `unit`.

    `misses` are by how much each value exceeds its interpolation from the others (Rippa's rule).
    """

    def __init__(self, unit: np.ndarray, values: np.ndarray):
        system = np.pad(distances(unit, unit), (0, 1), constant_values=1)
        system[-1, -1] = 0
        inverse = np.linalg.pinv(system)
        self._unit, self._weights = unit, inverse[:, :-1] @ values
        self.misses = np.zeros_like(values)
        if len(unit) > 1:
            self.misses = (self._weights[:-1].T / np.diag(inverse)[:-1]).T

    def __call__(self, unit: Any, xp: ModuleType = np) -> Any:
        return distances(unit, self._unit, xp) @ self._weights[:-1] + self._weights[-1]


def smooth_misses(unit: np.ndarray, values: np.ndarray) -> np.ndarray:
    """As `Interpolant.misses`, by cubes of distances and a plane, which follow a steady rise."""
    plane, count = np.insert(unit, 0, 1, axis=1), len(unit)
    corner = np.zeros((plane.shape[1],) * 2)
    inverse = np.linalg.pinv(np.block([[distances(unit, unit) ** 3, plane], [plane.T, corner]]))
    return inverse[:count, :count] @ values / np.diag(inverse)[:count]


def distances(these: Any, those: np.ndarray, xp: ModuleType = np) -> Any:
    """An axis at a time: NumPy is slow to sum along a short last one."""
    squares = ((these[..., axis, None] - column) ** 2 for axis, column in enumerate(those.T))
    return xp.sqrt(sum(squares, xp.zeros((*these.shape[:-1], len(those)), np.float32)))


def logarithms(sizes: np.ndarray, least_share: float) -> np.ndarray:
    """What is not finite counts as the largest of its column.

    One size that happens to vanish must not drag its neighbours down, so none is taken for less
    than a share of its column's median. That leaves out zeros, which an output such as an excess
    over a limit has for most μ.
    """
    known = np.isfinite(sizes)
    sizes = np.where(known, sizes, sizes.max(axis=0, where=known, initial=0))
    usual = np.ma.filled(np.ma.median(np.ma.masked_equal(sizes, 0), axis=0), 0)
    return np.log(np.maximum(sizes, least_share * usual + 1e-300))
