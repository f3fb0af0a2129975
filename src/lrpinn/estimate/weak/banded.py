"""Direct solution of the splines' equations, which are banded once their unknowns are in order."""

import itertools

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from lrpinn.family.cut_splines import Space


def band_order(space: Space, fields: int) -> tuple[np.ndarray, int]:
    """Returns each unknown's place in the order that gives the narrowest band, and its width."""
    cells, axes = space.cells, len(space.cells.grid)
    local = np.indices([space.degree + 1] * axes).reshape(axes, space.numbers.shape[1]).T
    index = np.empty((space.size, axes), int)
    index[space.numbers] = cells.index[:, None] + local
    for axis in np.flatnonzero(space.periodic).tolist():
        # Folded, so that the two ends lie side by side.
        count = len(cells.grid[axis]) - 1
        index[:, axis] = np.abs(2 * (index[:, axis] % count) - count + 0.5) * 2
    options = []
    for order in itertools.permutations(range(axes)):
        place = np.argsort(np.lexsort([np.arange(space.size), *index.T[list(order)]]))
        options.append((int(np.ptp(place[space.numbers], axis=1).max()), place))
    width, place = min(options, key=lambda option: option[0])
    return (place[:, None] * fields + np.arange(fields)).ravel(), (width + 1) * fields


class Factored:
    """Raises `LinAlgError` for a matrix that is singular or not finite."""

    def __init__(self, matrix: sparse.csr_array, place: np.ndarray):
        entries = matrix.tocoo()
        row, column, data = place[entries.row], place[entries.col], entries.data
        if not np.isfinite(data).all() or not len(data):
            raise np.linalg.LinAlgError("the matrix is not finite")
        # Fields differ in units, and cells in size, by many decades.
        self._scales = np.ones((2, len(place)))
        for _ in range(3):
            sizes, largest = np.abs(data), np.zeros_like(self._scales)
            np.maximum.at(largest[0], row, sizes)
            np.maximum.at(largest[1], column, sizes)
            step = np.where(largest > 0, largest, 1) ** -0.5
            data, self._scales = data * step[0, row] * step[1, column], self._scales * step
        self._place, self._width = place, int(np.abs(row - column).max())
        band = np.zeros((3 * self._width + 1, len(place)), data.dtype, order="F")
        band[2 * self._width + row - column, column] = data
        factor, self._solve = get_lapack_funcs(("gbtrf", "gbtrs"), (band,))
        self._band, self._pivots, failed = factor(band, self._width, self._width, overwrite_ab=True)
        if failed:
            raise np.linalg.LinAlgError("the matrix is singular")

    def _scaled(self, load: np.ndarray) -> np.ndarray:
        return self._solve(self._band, self._width, self._width, load, self._pivots)[0]

    def solve(self, load: np.ndarray) -> np.ndarray:
        ordered = np.empty(load.size, self._band.dtype)
        ordered[self._place] = load.ravel()
        found = self._scaled(ordered * self._scales[0]) * self._scales[1]
        return found[self._place].reshape(load.shape)

    def weakest_mode(self) -> tuple[float, np.ndarray]:
        """Roughly the condition number, and the unknowns that a residual then moves, unscaled."""
        mode = np.random.default_rng(0).normal(size=len(self._place))
        for _ in range(2):
            mode = self._scaled(mode / np.linalg.norm(mode))
        return float(np.linalg.norm(mode)), mode[self._place]
