"""Tensor-product B-splines on the unit cube: the basis in which a solution's error is solved."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

import numpy as np
import scipy  # Loads `interpolate` on first use: it is slow, and only a correction needs it.

from lrpinn.expressions.expression import Orders

_GAUSS_PAIR = 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)


@dataclasses.dataclass(frozen=True, eq=False)
class Axis:
    """The B-splines of one degree on cells between `breaks`, which run from 0 to 1."""

    breaks: np.ndarray
    degree: int
    periodic: bool

    @property
    def size(self) -> int:
        return len(self.breaks) - 1 + (0 if self.periodic else self.degree)

    @functools.cached_property
    def knots(self) -> np.ndarray:
        breaks, degree = self.breaks, self.degree
        if self.periodic:
            return np.concatenate(
                [breaks[-degree - 1 : -1] - 1, breaks, breaks[1 : degree + 1] + 1]
            )
        return np.pad(breaks, degree, mode="edge")

    @property
    def unwrapped(self) -> np.ndarray:
        """For each B-spline on `knots`, which of the `size` coefficients it takes."""
        return np.arange(len(self.knots) - self.degree - 1) % self.size

    @functools.cached_property
    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Points and weights: two for each B-spline, so denser where those crowd at an end."""
        edges = self.breaks
        if not self.periodic:
            edges = np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")
        widths = np.diff(edges)
        return (edges[:-1, None] + np.outer(widths, _GAUSS_PAIR)).ravel(), np.repeat(widths / 2, 2)

    @functools.cached_property
    def points(self) -> np.ndarray:
        """Those of the quadrature, between both ends."""
        return np.concatenate([[0.0], self.quadrature[0], [1.0]])

    def matrix(self, points: np.ndarray, order: int) -> np.ndarray:
        """Returns the derivative of each basis function at each point, by de Boor's recurrence."""
        degree, cell = self.degree, np.searchsorted(self.breaks[1:-1], points, side="right")
        gaps = self.knots[np.arange(1, 2 * degree + 1)[:, None] + cell] - points
        local = np.zeros((degree + 1, len(points)))
        local[0] = order <= degree
        for k in range(1, degree + 1):
            behind, ahead = gaps[degree - k : degree], gaps[degree : degree + k]
            shares = local[:k] / (ahead - behind)
            behind, ahead = (-k, -k) if k > degree - order else (behind, ahead)
            local[:k] = ahead * shares
            local[1 : k + 1] -= behind * shares
        matrix = np.zeros((len(points), self.size))
        matrix[np.arange(len(points)), (np.arange(degree + 1)[:, None] + cell) % self.size] = local
        return matrix


def along_axes(matrices: Sequence[np.ndarray], tensor: np.ndarray) -> np.ndarray:
    """Multiplies each axis of a tensor by its own matrix."""
    for matrix in matrices:
        tensor = (tensor.reshape(len(tensor), -1).T @ matrix.T).reshape(*tensor.shape[1:], -1)
    return tensor


@dataclasses.dataclass(frozen=True, eq=False)
class Spline:
    """One spline for each field. `coefficients` has shape (fields, *sizes of the axes)."""

    axes: tuple[Axis, ...]
    coefficients: np.ndarray

    def on_grid(self, grid: Sequence[np.ndarray]) -> Callable[[int, Orders], np.ndarray]:
        """Returns a function of a field and a derivative's orders, which remembers its results."""
        basis = functools.cache(lambda n, order: self.axes[n].matrix(grid[n], order))

        @functools.cache
        def derivative(field: int, orders: Orders) -> np.ndarray:
            matrices = [basis(n, order) for n, order in enumerate(orders)]
            return along_axes(matrices, self.coefficients[field])

        return derivative

    def at(self, points: np.ndarray, field: int, orders: Orders) -> np.ndarray:
        coefficients = self.coefficients[field][np.ix_(*(axis.unwrapped for axis in self.axes))]
        knots, degrees = zip(*((axis.knots, axis.degree) for axis in self.axes), strict=True)
        return scipy.interpolate.NdBSpline(knots, coefficients, degrees)(points, nu=orders)

    def pack(self) -> np.ndarray:
        """In one row: each axis's degree, periodicity, count and breaks; then the coefficients."""
        axes = [[axis.degree, axis.periodic, len(axis.breaks), *axis.breaks] for axis in self.axes]
        return np.concatenate([*axes, self.coefficients.ravel()])

    @classmethod
    def unpack(cls, packed: np.ndarray, dimensions: int) -> "Spline":
        axes = []
        for _ in range(dimensions):
            end = 3 + int(packed[2])
            axes.append(Axis(packed[3:end], int(packed[0]), bool(packed[1])))
            packed = packed[end:]
        return cls(tuple(axes), packed.reshape(-1, *(axis.size for axis in axes)))
