"""Solves the splines' linear equations: as a band, by sparse elimination, or by iterating."""

import functools
import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy
from scipy import sparse
from scipy.linalg import get_lapack_funcs

from lrpinn.runtime.lapack import band_cholesky, band_lu
from lrpinn.solver.multifrontal import eliminated

# Measured on one core: an operation in a band, and an entry in one product with the matrix.
_BAND_SECONDS, _PRODUCT_SECONDS = 5e-11, 1.2e-9
# Sparse elimination takes about the first of these times the matrix's entries times its rows to
# the second: in a plane, and in space.
_SPARSE_COST = (7e-9, 0.5), (2.5e-9, 0.75)
# From so many entries on, dense fronts are the quicker way to do it.
_FOR_FRONTS = 4e5
# Numbers that a band may hold.
_LARGEST_BAND = 2e8
_RESIDUAL, _MOST_ITERATIONS, _MOST_SWEEPS = 1e-10, 20_000, 300

Inverse = Callable[[np.ndarray], np.ndarray]


class Layout(NamedTuple):
    """The true unknowns, in the order that gives the narrowest band.

    Attributes:
        spreading: Takes them to the coefficients, and `gathering` is its transpose.
        fields: The field of each.
        iterable: Whether iterating may beat elimination, as it does for few solves in space.
    """

    spreading: sparse.csr_array
    gathering: sparse.csr_array
    fields: np.ndarray
    iterable: bool


def narrowest(incidence: sparse.csr_array, places: np.ndarray, regular: bool) -> np.ndarray:
    """An order of the columns in which those of each row lie close. Each has a row of `places`."""
    axes = range(places.shape[1])
    orders = [
        np.lexsort([np.arange(len(places)), *places.T[list(one)]])
        for one in itertools.permutations(axes)
    ]
    if not regular:
        graph = sparse.csr_array(incidence.T @ incidence)
        orders.append(scipy.sparse.csgraph.reverse_cuthill_mckee(graph, symmetric_mode=True))

    def width(order: np.ndarray) -> int:
        ranks, starts = np.argsort(order)[incidence.indices], incidence.indptr[:-1]
        return (np.maximum.reduceat(ranks, starts) - np.minimum.reduceat(ranks, starts)).max()

    return min(orders, key=width) if len(orders) > 1 else orders[0]


class Factored:
    """Raises `LinAlgError` for a matrix that is singular or not finite.

    `balance` has a factor for each equation, with which the matrix may be symmetric. One that is
    `reused` for many loads is always eliminated.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        layout: Layout,
        balance: np.ndarray | None = None,
        reused: bool = False,
    ):
        self._layout = layout
        matrix = layout.gathering @ matrix @ layout.spreading
        if not matrix.nnz or not np.isfinite(matrix.data).all():
            raise np.linalg.LinAlgError("the matrix is not finite")
        rows = np.arange(matrix.shape[0], dtype=np.int32).repeat(np.diff(matrix.indptr))
        scales = _symmetric(matrix, np.ones(()) if balance is None else balance[layout.fields])
        self._symmetric = scales is not None
        self._scales = _equilibrated(matrix, rows, layout.fields) if scales is None else scales
        matrix.data *= self._scales[0][rows]
        matrix.data *= self._scales[1][matrix.indices]
        self._matrix, self._width = matrix, int(np.abs(rows - matrix.indices).max())
        size, lanes = matrix.shape[0], 1 if self._symmetric else 3
        seconds, power = _SPARSE_COST[layout.iterable]
        self._seconds = {_sparse: seconds * matrix.nnz * size**power}
        if lanes * size * self._width < _LARGEST_BAND:
            self._seconds[_banded] = _BAND_SECONDS * lanes * size * self._width**2
        # Iterating goes on until it has cost as much as eliminating would.
        iterations = min(self._seconds.values()) / (_PRODUCT_SECONDS * matrix.nnz)
        self._iterations = int(min(iterations, _MOST_ITERATIONS))
        self._iterates = layout.iterable and not reused and iterations > 12 * size ** (1 / 3)
        if not self._iterates:
            self._inverse  # noqa: B018

    @property
    def is_symmetric(self) -> bool:
        return self._symmetric

    @functools.cached_property
    def _inverse(self) -> Inverse:
        method = min(self._seconds, key=lambda one: self._seconds[one])
        if self._layout.iterable and _banded not in self._seconds:
            raise np.linalg.LinAlgError("the equations are too many to eliminate")
        if method is _sparse and self._matrix.nnz > _FOR_FRONTS:
            nodes = np.cumsum(np.diff(self._layout.fields, prepend=-1) <= 0)
            if inverse := eliminated(self._matrix, nodes):
                return inverse
        return method(self._matrix, self._width, self._symmetric)

    def _scaled(self, load: np.ndarray) -> np.ndarray:
        if self._iterates and "_inverse" not in vars(self) and load.any():
            method = scipy.sparse.linalg.cg if self._symmetric else scipy.sparse.linalg.bicgstab
            size, most = np.linalg.norm(load), self._iterations // (2 - self._symmetric)
            found, failed = method(self._matrix, load / size, rtol=_RESIDUAL, maxiter=most)
            if not failed:
                return found * size
        return self._inverse(load) if load.any() else load

    def solve(self, load: np.ndarray) -> np.ndarray:
        found = self._scaled(self._layout.gathering @ load.ravel() * self._scales[0])
        return (self._layout.spreading @ (found * self._scales[1])).reshape(load.shape)

    def weakest_mode(self) -> tuple[float, np.ndarray]:
        """Roughly the condition number, and the coefficients that a residual then moves, unscaled.

        Equations that are iterated on are taken as sound: coarser ones were eliminated before.
        """
        mode = np.random.default_rng(0).normal(size=self._matrix.shape[0])
        for _ in range(0 if self._iterates else 2):
            mode = self._inverse(mode / np.linalg.norm(mode))
        return float(np.linalg.norm(mode)), self._layout.spreading @ mode


def negative_pivots(
    matrix: sparse.csr_array, layout: Layout, balance: np.ndarray, like: sparse.csr_array
) -> int:
    """How many eigenvalues of a symmetric matrix have the other sign than `like`'s diagonal.

    Returns -1 if that cannot be told.
    """
    matrix, like = (layout.gathering @ one @ layout.spreading for one in (matrix, like))
    diagonal = like.diagonal() * balance[layout.fields]
    columns = np.abs(diagonal) ** -0.5
    rows = columns * balance[layout.fields] * np.sign(np.median(diagonal))
    scaled = sparse.csc_array(sparse.diags_array(rows) @ matrix @ sparse.diags_array(columns))
    try:
        factors = scipy.sparse.linalg.splu(
            scaled, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:
        return -1
    return int((factors.U.diagonal() < 0).sum()) if (factors.perm_r == factors.perm_c).all() else -1


def _symmetric(matrix: sparse.csr_array, balance: np.ndarray) -> np.ndarray | None:
    """Factors for the rows and columns that make it symmetric with a unit diagonal, if any do."""
    if np.iscomplexobj(matrix.data):
        return None
    diagonal = matrix.diagonal() * balance
    if not ((diagonal > 0).all() or (diagonal < 0).all()):
        return None
    columns = np.abs(diagonal) ** -0.5
    rows, probe = columns * balance * np.sign(diagonal), np.cos(np.arange(len(columns)) ** 2.0)
    gap = rows * (matrix @ (columns * probe)) - columns * ((rows * probe) @ matrix)
    return np.stack([rows, columns]) if np.abs(gap).max() < 1e-12 else None


def _equilibrated(matrix: sparse.csr_array, rows: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Ruiz's scaling. Fields differ in units, and cells in size, by many decades."""
    scales, sizes = np.ones((2, matrix.shape[0])), np.abs(matrix.data)
    if (count := fields.max() + 1) > 1:
        pairs = (fields * count)[rows] + fields[matrix.indices]
        units = _units(np.bincount(pairs, sizes, count**2).reshape(count, count), fields)
        sizes, scales = sizes * np.outer(*units).ravel()[pairs], units[:, fields]
    for _ in range(3 - (count > 1)):
        largest = np.zeros_like(scales)
        np.maximum.at(largest[0], rows, sizes)
        np.maximum.at(largest[1], matrix.indices, sizes)
        step = np.where(largest > 0, largest, 1) ** -0.5
        sizes, scales = sizes * step[0][rows] * step[1][matrix.indices], scales * step
    return scales


def _units(blocks: np.ndarray, fields: np.ndarray) -> np.ndarray:
    """Sinkhorn's factors for whole equations and fields. Ruiz's may leave a field no equation."""
    blocks = blocks + np.diag(~(blocks.any(axis=0) & blocks.any(axis=1)))
    columns, counts = np.ones(len(blocks)), np.bincount(fields).clip(1)
    for _ in range(_MOST_SWEEPS):
        rows = counts / (blocks @ columns)
        columns = columns / (sums := rows @ blocks * columns / counts)
        if np.abs(sums - 1).sum() < 0.5:
            break
    return np.stack([rows, columns])


def _banded(matrix: sparse.csr_array, width: int, symmetric: bool) -> Inverse:
    size, columns = matrix.shape[0], matrix.indices.astype(np.intp)
    below = np.arange(size).repeat(np.diff(matrix.indptr)) - columns
    if symmetric:
        band, lower = np.zeros((size, width + 1)), below >= 0
        band.ravel()[(columns * (width + 1) + below)[lower]] = matrix.data[lower]
        if band_cholesky(band.T):
            definite = get_lapack_funcs("pbtrs", (band,))
            return lambda load: definite(band.T, load, lower=True)[0]
    band = np.zeros((size, 3 * width + 1), matrix.dtype)
    band.ravel()[columns * (3 * width + 1) + below + 2 * width] = matrix.data
    if (pivots := band_lu(band.T, width)) is None:
        raise np.linalg.LinAlgError("the matrix is singular")
    solve = get_lapack_funcs("gbtrs", (band,))
    return lambda load: solve(band.T, width, width, load, pivots)[0]


def _sparse(matrix: sparse.csr_array, width: int, symmetric: bool) -> Inverse:
    try:
        factors = scipy.sparse.linalg.splu(
            matrix.T, "MMD_AT_PLUS_A", diag_pivot_thresh=1e-3, options={"SymmetricMode": True}
        )
    except RuntimeError:
        raise np.linalg.LinAlgError("the matrix is singular") from None
    return functools.partial(factors.solve, trans="T")
