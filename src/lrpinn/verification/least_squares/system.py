"""Least squares for a linear differential operator on tensor-product splines."""

import collections
import functools
import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from lrpinn.expressions.expression import Orders
from lrpinn.family.splines import Axis, along_axes
from lrpinn.geometry.domain import Face
from lrpinn.runtime.lapack import band_cholesky
from lrpinn.verification.least_squares.normal_matrix import NormalMatrix

# Relative to the diagonal. The first that lets Cholesky through is used, as a preconditioner only.
_RIDGES = (1e-14, 1e-12, 1e-9)
# Conjugate gradients end when a step could explain only this share of what is left unexplained.
_NEGLIGIBLE, _MOST_STEPS = 1e-4, 8


class Rows(NamedTuple):
    """One equation at each point of a grid: Σ slopes[field, orders] · Dᵒʳᵈᵉʳˢ e_field = target."""

    face: Face | None
    slopes: Mapping[tuple[int, Orders], np.ndarray]
    target: np.ndarray


def grid_of(axes: Sequence[Axis], face: Face | None) -> list[np.ndarray]:
    return [axis.points[span] for axis, span in zip(axes, span_of(len(axes), face), strict=True)]


@functools.cache
def span_of(dimensions: int, face: Face | None) -> tuple[slice, ...]:
    """Where the inside, or a face, lies in the grid of the axes' `points`."""
    end = slice(-1, None) if face and face.upper else slice(1)
    return tuple(end if face and face.axis == n else slice(1, -1) for n in range(dimensions))


def measure_of(axes: Sequence[Axis], face: Face | None) -> np.ndarray:
    """The share of the box, or of the face, that each point of the grid stands for."""
    weights = [
        np.ones(1) if face and face.axis == n else axis.quadrature[1] for n, axis in enumerate(axes)
    ]
    return functools.reduce(np.multiply.outer, weights)


class LeastSquares:
    """Factors the normal equations once. Coefficients have shape (fields, *sizes of the axes)."""

    def __init__(self, axes: Sequence[Axis], fields: int, rows: Sequence[Rows]):
        self.axes, self.rows = axes, rows
        self.shape = (fields, *(axis.size for axis in axes))
        self._grid = tuple(len(axis.points) for axis in axes)
        self._basis = basis = functools.cache(
            lambda n, order: axes[n].matrix(axes[n].points, order)
        )
        self._inside = [basis(n, 0)[1:-1] for n in range(len(axes))]
        normal = NormalMatrix(axes, basis)
        self._permutation = [*(axis + 1 for axis in normal.order), 0]
        self._factor = self._cholesky(normal)

    def apply(self, coefficients: np.ndarray) -> list[np.ndarray]:
        @functools.cache
        def derivative(field: int, orders: Orders) -> np.ndarray:
            return along_axes(self._matrices(orders), coefficients[field])

        return [
            sum(
                (slope * derivative(*key)[self._span(rows)] for key, slope in rows.slopes.items()),
                np.zeros_like(rows.target),
            )
            for rows in self.rows
        ]

    def values(self, coefficients: np.ndarray) -> np.ndarray:
        """Each field's values on the interior grid."""
        return np.stack([along_axes(self._inside, one) for one in coefficients])

    def solve(self) -> tuple[np.ndarray, list[np.ndarray]]:
        """Returns the coefficients that best meet the rows' targets, and what is left of those."""
        found, left = np.zeros(self.shape), [rows.target for rows in self.rows]
        direction, last_gain = np.zeros(self.shape), math.inf
        # Conjugate gradients win back the digits that squaring the matrix and the ridge lost.
        for _ in range(_MOST_STEPS):
            load = self._transposed(left)
            rough = self._inverse(load)
            gain = np.vdot(load, rough)
            if gain <= _NEGLIGIBLE**2 * _squared(left):
                break
            direction, last_gain = rough + gain / last_gain * direction, gain
            met = self.apply(direction)
            length = np.vdot(load, direction) / _squared(met)
            found += length * direction
            left = [before - length * part for before, part in zip(left, met, strict=True)]
        return found, left

    def weakest_mode(self) -> tuple[float, np.ndarray]:
        """Returns the largest ratio of a spline's size to its residual's, and that spline."""
        measure = measure_of(self.axes, None)
        transposes = [matrix.T for matrix in self._inside]
        values = 1 + np.random.default_rng(0).normal(size=(self.shape[0], *measure.shape))
        for _ in range(2):
            mode = self._inverse(np.stack([along_axes(transposes, v * measure) for v in values]))
            values = self.values(mode)
            size = np.sqrt((values**2 * measure).sum())
            mode, values = mode / size, values / size
        return 1 / max(math.sqrt(_squared(self.apply(mode))), 1e-300), values

    def _span(self, rows: Rows) -> tuple[slice, ...]:
        return span_of(len(self.axes), rows.face)

    def _matrices(self, orders: Orders) -> list[np.ndarray]:
        return [self._basis(axis, order) for axis, order in enumerate(orders)]

    def _on_the_grid(self) -> dict:
        return collections.defaultdict(functools.partial(np.zeros, self._grid))

    def _transposed(self, residuals: Sequence[np.ndarray]) -> np.ndarray:
        loads, total = self._on_the_grid(), np.zeros(self.shape)
        for rows, residual in zip(self.rows, residuals, strict=True):
            for key, slope in rows.slopes.items():
                loads[key][self._span(rows)] += slope * residual
        for (field, orders), load in loads.items():
            total[field] += along_axes([matrix.T for matrix in self._matrices(orders)], load)
        return total

    def _slope_products(self, *fields: int) -> dict[tuple[Orders, Orders], np.ndarray]:
        products = self._on_the_grid()
        for rows in self.rows:
            for ((f, a), one), ((g, b), other) in itertools.product(rows.slopes.items(), repeat=2):
                if (f, g) == fields:
                    products[a, b][self._span(rows)] += one * other
        return products

    def _cholesky(self, normal: NormalMatrix) -> np.ndarray:
        for ridge in _RIDGES:
            # Building the band again after a rare failure costs less than a copy every time.
            band = normal.band(self.shape[0], self._slope_products)
            band[0] = np.maximum(band[0], 1e-30 * band[0].max()) * (1 + ridge)
            if band_cholesky(band):
                return band
        raise np.linalg.LinAlgError("the normal matrix is not positive definite")

    def _inverse(self, load: np.ndarray) -> np.ndarray:
        banded = load.transpose(self._permutation)
        flat = scipy.linalg.lapack.dpbtrs(self._factor, banded.ravel(), lower=True)[0]
        return flat.reshape(banded.shape).transpose(np.argsort(self._permutation))


def _squared(parts: Sequence[np.ndarray]) -> float:
    return float(sum(np.vdot(part, part) for part in parts))
