"""The normal matrix of least squares on tensor-product splines, as a band.

It is summed one axis at a time, so the cost is far below that of the dense matrix of all points
by all coefficients, which is never formed.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from lrpinn.expressions.expression import Orders
from lrpinn.family.splines import Axis

# Each axis's number of coefficients, degree and periodicity.
_Shape = tuple[tuple[int, int, bool], ...]
# The B-splines of a tile meet few points, so their products with all others fill a small matrix.
_SPLINES_IN_A_TILE = 10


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
def _overlaps(size: int, degree: int, periodic: bool, lower: bool) -> tuple[np.ndarray, ...]:
    """The pairs of B-splines along an axis that overlap, as columns in order and their rows."""
    gap = np.subtract.outer(np.arange(size), np.arange(size))
    distance = np.minimum(np.abs(gap), size - np.abs(gap)) if periodic else np.abs(gap)
    return np.nonzero((distance <= degree) & ((gap <= 0) | (not lower)))


class NormalMatrix:
    """Gathers products of slopes, and sums them against the products of B-splines.

    Args:
        basis: Gives a derivative of an axis's B-splines at its points, as (points, splines).
    """

    def __init__(self, axes: Sequence[Axis], basis: Callable[[int, int], np.ndarray]):
        shape = _shape(axes)
        self.order, self._basis = _slowest_first(shape), basis
        self._sizes = [size for size, _, _ in shape]
        self._pairs = [_overlaps(*one, n == self.order[0]) for n, one in enumerate(shape)]
        self._tiles = [list(self._tiled(n)) for n in range(len(axes))]
        self._products: dict[tuple, np.ndarray] = {}

    def band(
        self, fields: int, weights: Callable[[int, int], Mapping[tuple[Orders, Orders], np.ndarray]]
    ) -> np.ndarray:
        """Returns LAPACK's lower band. The fields vary fastest, and the axes as in `order`.

        `weights` gives, for two fields, the factor at each point of each pair of derivatives.
        """
        column: np.ndarray = np.zeros((), int)
        depth = column
        for axis in self.order[1:]:
            columns, rows = self._pairs[axis]
            column = np.add.outer(column * self._sizes[axis], columns)
            depth = np.add.outer(depth * self._sizes[axis], rows - columns)
        column, depth = column.ravel() * fields, depth.ravel() * fields
        columns, rows = self._pairs[self.order[0]]
        stride = fields * math.prod(self._sizes[axis] for axis in self.order[1:])
        width = (rows - columns).max() * stride + depth.max() + fields
        band = np.zeros(stride * self._sizes[self.order[0]] * width)
        starts, on_diagonal = (columns * width + rows - columns) * stride, rows == columns
        for f, g in itertools.product(range(fields), repeat=2):
            if parts := weights(f, g):
                block = self._summed(parts).reshape(len(starts), -1)
                places, lower = (column + g) * width + depth + f - g, depth + f - g >= 0
                band[starts[~on_diagonal, None] + places] = block[~on_diagonal]
                band[starts[on_diagonal, None] + places[lower]] = block[on_diagonal][:, lower]
        return band.reshape(-1, width).T

    def _summed(self, weights: Mapping[tuple[Orders, Orders], np.ndarray]) -> np.ndarray:
        """Has an axis of overlapping pairs for each axis, in `order`."""
        # Keyed by the pair of orders along each axis that is still to be summed.
        parts = {
            tuple((a[n], b[n]) for n in self.order): weight.transpose(self.order)
            for (a, b), weight in weights.items()
        }
        for axis in self.order:
            alike: dict[tuple, dict] = {}
            for (orders, *rest), part in parts.items():
                alike.setdefault(tuple(rest), {})[orders] = part
            parts = {rest: self._along(axis, group) for rest, group in alike.items()}
        return parts[()]

    def _along(self, axis: int, parts: Mapping[tuple[int, int], np.ndarray]) -> np.ndarray:
        """Sums over the parts and their first axis, and adds a last axis of pairs."""
        stacked = np.stack(list(parts.values()), axis=1)
        flat = stacked.reshape(*stacked.shape[:2], -1)
        total = np.empty((flat.shape[2], len(self._pairs[axis][0])))
        for number, (pairs, points) in enumerate(self._tiles[axis]):
            products = self._of_tile(axis, number, tuple(parts))
            np.matmul(flat[points].reshape(len(products), -1).T, products, out=total[:, pairs])
        return total.reshape(*stacked.shape[2:], -1)

    def _tiled(self, axis: int) -> Iterator[tuple[slice, slice | np.ndarray]]:
        """Yields the pairs of each tile, and the points that they meet."""
        meets, columns = self._basis(axis, 0) != 0, self._pairs[axis][0]
        # At an end, a B-spline that vanishes may still have a slope.
        meets[0] |= meets[1]
        meets[-1] |= meets[-2]
        for some in np.array_split(range(meets.shape[1]), -(-meets.shape[1] // _SPLINES_IN_A_TILE)):
            points = np.flatnonzero(meets[:, some].any(axis=1))
            in_a_row = points[-1] - points[0] < len(points)
            pairs = slice(*np.searchsorted(columns, [some[0], some[-1] + 1]))
            yield pairs, slice(points[0], points[-1] + 1) if in_a_row else points

    def _of_tile(self, axis: int, number: int, orders: tuple[tuple[int, int], ...]) -> np.ndarray:
        """Products of the derivatives of overlapping B-splines, as (points × orders, pairs)."""
        if (key := (axis, number, orders)) not in self._products:
            pairs, points = self._tiles[axis][number]
            columns, rows = (index[pairs] for index in self._pairs[axis])
            one, other = (
                np.stack([self._basis(axis, order)[points] for order in side], axis=1)
                for side in zip(*orders, strict=True)
            )
            self._products[key] = (one[..., rows] * other[..., columns]).reshape(-1, len(rows))
        return self._products[key]
