"""Direct solution of the splines' equations, which are banded once their unknowns are in order."""

import itertools
from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.linalg import splu

from lrpinn.family.cut_splines import Space
from lrpinn.runtime.lapack import band_lu


def spline_index(space: Space) -> np.ndarray:
    """Each spline's place along each axis."""
    cells, axes = space.cells, len(space.cells.grid)
    local = np.indices([space.degree + 1] * axes).reshape(axes, space.numbers.shape[1]).T
    index = np.empty((space.size, axes), int)
    index[space.numbers] = cells.index[:, None] + local
    counts = np.array([len(edges) - 1 for edges in cells.grid], int)
    # A periodic axis is folded, so that its two ends lie side by side.
    return np.where(space.periodic, np.abs(4 * (index % counts) - 2 * counts + 1), index)


def band_order(space: Space, fields: int) -> tuple[np.ndarray, int]:
    """Returns each unknown's place in the order that gives the narrowest band, and its width."""
    index, axes = spline_index(space), len(space.cells.grid)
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
        self._place, self._type = place, data.dtype
        self._scaled = self._inverse(data, row, column)

    def _inverse(self, data: np.ndarray, row: np.ndarray, column: np.ndarray) -> Callable:
        width = int(np.abs(row - column).max())
        band = np.zeros((3 * width + 1, len(self._place)), data.dtype, order="F")
        band[2 * width + row - column, column] = data
        if (pivots := band_lu(band, width)) is None:
            raise np.linalg.LinAlgError("the matrix is singular")
        solve = get_lapack_funcs("gbtrs", (band,))
        return lambda load: solve(band, width, width, load, pivots)[0]

    def solve(self, load: np.ndarray) -> np.ndarray:
        ordered = np.empty(load.size, self._type)
        ordered[self._place] = load.ravel()
        found = self._scaled(ordered * self._scales[0]) * self._scales[1]
        return found[self._place].reshape(load.shape)

    def weakest_mode(self) -> tuple[float, np.ndarray]:
        """Roughly the condition number, and the unknowns that a residual then moves, unscaled."""
        mode = np.random.default_rng(0).normal(size=len(self._place))
        for _ in range(2):
            mode = self._scaled(mode / np.linalg.norm(mode))
        return float(np.linalg.norm(mode)), mode[self._place]


class Bordered(Factored):
    """For coefficients that are `spreading` times fewer unknowns, which leaves no band."""

    def __init__(self, matrix: sparse.csr_array, spreading: sparse.csr_array):
        self._spreading = spreading
        super().__init__(spreading.T @ matrix @ spreading, np.arange(spreading.shape[1]))

    def _inverse(self, data: np.ndarray, row: np.ndarray, column: np.ndarray) -> Callable:
        matrix = sparse.csc_array((data, (row, column)), (len(self._place),) * 2)
        try:
            return splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.01).solve
        except RuntimeError:
            raise np.linalg.LinAlgError("the matrix is singular") from None

    def solve(self, load: np.ndarray) -> np.ndarray:
        return (self._spreading @ super().solve(self._spreading.T @ load.ravel())).reshape(
            load.shape
        )

    def weakest_mode(self) -> tuple[float, np.ndarray]:
        condition, mode = super().weakest_mode()
        return condition, self._spreading @ mode
