"""Least squares for a linear differential operator on tensor-product splines.

The normal matrix is built one axis at a time and is banded, so the cost is far below that of
the dense matrix of all points by all coefficients, which is never formed.
"""

import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

from lrpinn.family.splines import Axis, along_axes
from lrpinn.geometry.domain import Face
from lrpinn.network.jets import Orders

# Relative to the diagonal. The first that lets Cholesky through is used, as a preconditioner only.
_RIDGES = (1e-14, 1e-12, 1e-9)
# A basis with fewer entries than this costs less to multiply than to make sparse.
_MOST_DENSE = 8000
# Each axis's number of coefficients, degree and periodicity.
_Shape = tuple[tuple[int, int, bool], ...]


class Rows(NamedTuple):
    """One equation at each point of a grid: Σ slopes[field, orders] · Dᵒʳᵈᵉʳˢ e_field = target."""

    face: Face | None
    slopes: Mapping[tuple[int, Orders], np.ndarray]
    target: np.ndarray


def grid_of(axes: Sequence[Axis], face: Face | None) -> list[np.ndarray]:
    return [
        np.array([float(face.upper)]) if face and face.axis == n else axis.quadrature[0]
        for n, axis in enumerate(axes)
    ]


def measure_of(axes: Sequence[Axis], face: Face | None) -> np.ndarray:
    """The share of the box, or of the face, that each point of the grid stands for."""
    weights = [
        np.ones(1) if face and face.axis == n else axis.quadrature[1] for n, axis in enumerate(axes)
    ]
    return functools.reduce(np.multiply.outer, weights)


def _shape(axes: Sequence[Axis]) -> _Shape:
    return tuple((axis.size, axis.degree, axis.periodic) for axis in axes)


def _slowest_first(shape: _Shape) -> list[int]:
    """The band is narrowest when the longest axis that does not wrap varies slowest."""
    return sorted(range(len(shape)), key=lambda n: (shape[n][2], -shape[n][0]))


def factoring_cost(axes: Sequence[Axis], fields: int) -> float:
    """The number of operations in the Cholesky factorisation, roughly."""
    shape = _shape(axes)
    unknowns = fields * math.prod(size for size, _, _ in shape)
    size, degree, periodic = shape[_slowest_first(shape)[0]]
    band = unknowns * (1 if periodic else min(1, (degree + 0.5) / size))
    return unknowns * band**2 * (1 - 2 * band / (3 * unknowns))


@functools.lru_cache(maxsize=256)
def _overlaps(shape: _Shape, axis: int) -> tuple[np.ndarray, ...]:
    """The pairs of B-splines along an axis that overlap; one triangle on the slowest axis."""
    size, degree, periodic = shape[axis]
    gap = np.subtract.outer(np.arange(size), np.arange(size))
    distance = np.minimum(np.abs(gap), size - np.abs(gap)) if periodic else np.abs(gap)
    return np.nonzero((distance <= degree) & ((gap >= 0) | (axis != _slowest_first(shape)[0])))


@functools.lru_cache(maxsize=8)
def _band_places(shape: _Shape) -> tuple[np.ndarray, np.ndarray]:
    """For each product of overlapping pairs, its column and its distance below the diagonal."""
    row = column = np.zeros((), np.int32)
    for axis in _slowest_first(shape):
        first, second = (index.astype(np.int32) for index in _overlaps(shape, axis))
        row = np.add.outer(row * shape[axis][0], first)
        column = np.add.outer(column * shape[axis][0], second)
    return column.ravel(), (row - column).ravel()


class LeastSquares:
    """Factors the normal equations once. Coefficients have shape (fields, *sizes of the axes)."""

    def __init__(self, axes: Sequence[Axis], fields: int, rows: Sequence[Rows]):
        self.axes, self.rows, self.layout = axes, rows, _shape(axes)
        self.shape = (fields, *(axis.size for axis in axes))
        self.order = _slowest_first(self.layout)
        self._bases: dict[tuple, np.ndarray] = {}
        self._pairs: dict[tuple, np.ndarray] = {}
        self._factor = self._cholesky(self._normal_band())

    def apply(self, coefficients: np.ndarray) -> list[np.ndarray]:
        return [
            sum(
                slope * along_axes(self._matrices(rows.face, orders), coefficients[field])
                for (field, orders), slope in rows.slopes.items()
            )
            + np.zeros_like(rows.target)
            for rows in self.rows
        ]

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Each field's values on the interior grid."""
        matrices = self._matrices(None, (0,) * len(self.axes))
        return np.stack([along_axes(matrices, one) for one in coefficients])

    def solve(self) -> np.ndarray:
        """Returns the coefficients that best meet the rows' targets."""
        size = math.prod(self.shape)

        def normal(flat: np.ndarray) -> np.ndarray:
            return self._transposed(self.apply(flat.reshape(self.shape))).ravel()

        def rough_inverse(flat: np.ndarray) -> np.ndarray:
            return self._inverse(flat.reshape(self.shape)).ravel()

        operator, inverse = (
            scipy.sparse.linalg.LinearOperator((size, size), product, dtype=float)
            for product in (normal, rough_inverse)
        )
        # Conjugate gradients win back the digits that squaring the matrix and the ridge lost.
        load = self._transposed([rows.target for rows in self.rows]).ravel()
        found = scipy.sparse.linalg.cg(operator, load, M=inverse, rtol=1e-11, maxiter=8)[0]
        return found.reshape(self.shape)

    def weakest_mode(self) -> tuple[float, np.ndarray]:
        """Returns the largest ratio of a spline's size to its residual's, and that spline."""
        measure = measure_of(self.axes, None)
        transposes = [matrix.T for matrix in self._matrices(None, (0,) * len(self.axes))]
        values = 1 + np.random.default_rng(0).normal(size=(self.shape[0], *measure.shape))
        for _ in range(2):
            mode = self._inverse(np.stack([along_axes(transposes, v * measure) for v in values]))
            values = self.values(mode)
            size = np.sqrt((values**2 * measure).sum())
            mode, values = mode / size, values / size
        residual = math.sqrt(sum((part**2).sum() for part in self.apply(mode)))
        return 1 / max(residual, 1e-300), values

    def _basis(self, face: Face | None, axis: int, order: int) -> np.ndarray:
        key = (face if face and face.axis == axis else None, axis, order)
        if key not in self._bases:
            self._bases[key] = self.axes[axis].matrix(grid_of(self.axes, face)[axis], order)
        return self._bases[key]

    def _matrices(self, face: Face | None, orders: Orders) -> list[np.ndarray]:
        return [self._basis(face, axis, order) for axis, order in enumerate(orders)]

    def _products(self, face: Face | None, axis: int, orders: tuple[int, int]) -> np.ndarray:
        """Products of the derivatives of overlapping B-splines, of shape (pairs, points)."""
        key = (face if face and face.axis == axis else None, axis, orders)
        if key not in self._pairs:
            one, other = (self._basis(face, axis, order).T for order in orders)
            if one.size > _MOST_DENSE:
                one, other = map(scipy.sparse.csr_array, (one, other))
            first, second = _overlaps(self.layout, axis)
            self._pairs[key] = one[first] * other[second]
        return self._pairs[key]

    def _transposed(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        total = np.zeros(self.shape)
        for rows, residual in zip(self.rows, residuals, strict=True):
            for (field, orders), slope in rows.slopes.items():
                transposes = [matrix.T for matrix in self._matrices(rows.face, orders)]
                total[field] += along_axes(transposes, slope * residual)
        return total

    def _block(self, fields: tuple[int, int]) -> np.ndarray | None:
        """The normal matrix between two fields, with an axis of overlapping pairs for each axis."""
        # Keyed by the face and the pair of orders along each axis that is still to be summed.
        parts: dict[tuple, np.ndarray] = {}
        for rows in self.rows:
            for ((f, a), one), ((g, b), other) in itertools.product(rows.slopes.items(), repeat=2):
                if (f, g) == fields:
                    key = (rows.face, *((a[n], b[n]) for n in self.order))
                    parts[key] = parts.get(key, 0) + (one * other).transpose(self.order)
        for axis in reversed(self.order):
            summed: dict[tuple, np.ndarray] = {}
            for (face, *rest, orders), part in parts.items():
                flat = self._products(face, axis, orders) @ part.reshape(-1, part.shape[-1]).T
                key = (face, *rest) if rest else ()
                if key in summed:
                    summed[key] += flat.reshape(-1, *part.shape[:-1])
                else:
                    summed[key] = flat.reshape(-1, *part.shape[:-1])
            parts = summed
        return parts.get(())

    def _normal_band(self) -> np.ndarray:
        count = self.shape[0]
        column, depth = _band_places(self.layout)
        band = np.zeros((math.prod(self.shape), (depth.max() + 1) * count))
        for f, g in itertools.product(range(count), repeat=2):
            block = self._block((f, g))
            if block is not None:
                below = depth * count + (f - g)
                kept = below >= 0
                band[column[kept] * count + g, below[kept]] = block.ravel()[kept]
        return band.T

    @staticmethod
    def _cholesky(band: np.ndarray) -> np.ndarray:
        diagonal = np.maximum(band[0], 1e-30 * band[0].max())
        for ridge in _RIDGES:
            band[0] = diagonal * (1 + ridge)
            try:
                return scipy.linalg.cholesky_banded(band, lower=True, check_finite=False)
            except np.linalg.LinAlgError:
                continue
        raise np.linalg.LinAlgError("the normal matrix is not positive definite")

    def _inverse(self, load: np.ndarray) -> np.ndarray:
        permutation = [*(axis + 1 for axis in self.order), 0]
        banded = load.transpose(permutation)
        flat = scipy.linalg.cho_solve_banded(
            (self._factor, True), banded.ravel(), check_finite=False
        )
        return flat.reshape(banded.shape).transpose(np.argsort(permutation))
