"""Cells that show a region in a picture: a grid, cut where it crosses the boundary."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.domain import Domain
from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.geometry.survey import Survey

_SQUARE = [(0, 0), (1, 0), (1, 1), (0, 1)]
# By dimension, in VTK's order.
_CORNERS: dict[int, list] = {
    1: [(0,), (1,)],
    2: _SQUARE,
    3: [(*corner, k) for k in (0, 1) for corner in _SQUARE],
}
# As a share of the box: a point this near a material is in it.
_NEAR = 1e-8
_BISECTIONS, _AT_A_NODE = 24, 1e-4


class Mesh(NamedTuple):
    """`cells` has tables of the points' numbers: boxes of the grid, and then any simplices."""

    points: np.ndarray
    cells: list[np.ndarray]
    dimensions: int


def grid_mesh(lines: Sequence[np.ndarray]) -> Mesh:
    """The last axis varies fastest. One with a single position is a slice, and spans nothing."""
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1).reshape(-1, len(lines))
    shape = [len(line) for line in lines if len(line) > 1]
    first = np.arange(len(points)).reshape(shape)[(slice(-1),) * len(shape)].reshape(-1, 1)
    offsets = [np.ravel_multi_index(corner, shape) for corner in _CORNERS[len(shape)]]
    return Mesh(points, [first + offsets], len(shape))


def with_edges(domain: Domain, mu: np.ndarray, lines: Sequence[np.ndarray]) -> list[np.ndarray]:
    """Adds the region's planes and corners to a grid, so that they stay sharp however thin."""
    region, result = Region(domain, mu), list(lines)
    for axis, edges in zip(domain.space, Survey(region).fixed_edges, strict=True):
        if len(lines[axis]) > 1:
            gaps = np.abs(lines[axis][:, None] - edges).min(axis=1)
            result[axis] = np.union1d(edges, lines[axis][gaps > 1e-6 * np.ptp(edges)])
    return result


def region_mesh(
    domain: Domain, mu: np.ndarray, lines: Sequence[np.ndarray], material: int | None = None
) -> Mesh:
    """The part of a grid that is in the region, or in one of its materials."""
    region, space = Region(domain, mu), list(domain.space)
    nudges = _NEAR * region.width * list(itertools.product((1, -0.7), repeat=len(space)))

    def holds(points: np.ndarray) -> np.ndarray:
        found = (region.material(points[:, space] + nudge) for nudge in nudges)
        return np.any([m != OUTSIDE if material is None else m == material for m in found], axis=0)

    points, (boxes,), dimensions = grid_mesh(lines)
    inside = holds(points)
    counts = inside[boxes].sum(axis=1)
    cut = boxes[(counts > 0) & (counts < boxes.shape[1])]
    edges, simplices = _clipped(_simplices(cut, dimensions), inside)
    shares = _crossings(holds, points[edges[:, 0]], points[edges[:, 1]])
    numbers = np.where(shares < _AT_A_NODE, edges[:, 0], len(points) + np.arange(len(edges)))
    crossings = points[edges[:, 0]] + shares[:, None] * np.diff(points[edges], axis=1)[:, 0]
    points, simplices = np.concatenate([points, crossings]), numbers[simplices]

    spanned = [len(line) > 1 for line in lines]
    corners = points[simplices][..., spanned]
    turns = np.linalg.det(corners[:, 1:] - corners[:, :1])
    simplices[turns < 0, :2] = simplices[turns < 0, 1::-1]
    distinct = np.diff(np.sort(simplices), axis=1).all(axis=1)
    # A cell outside may have every corner on the boundary.
    cells = [boxes[counts == boxes.shape[1]], simplices[distinct & (turns != 0)]]
    cells = [one[holds(points[one].mean(axis=1))] for one in cells]
    used = np.unique(np.concatenate([one.ravel() for one in cells]))
    return Mesh(points[used], [np.searchsorted(used, one) for one in cells if len(one)], dimensions)


def _simplices(boxes: np.ndarray, dimensions: int) -> np.ndarray:
    """Kuhn's division, which neighbours agree on: each path from a box's first corner across."""
    paths = [
        [
            _CORNERS[dimensions].index(tuple(int(rank < step) for rank in order))
            for step in range(dimensions + 1)
        ]
        for order in itertools.permutations(range(dimensions))
    ]
    return boxes[:, paths].reshape(-1, dimensions + 1)


def _clipped(simplices: np.ndarray, inside: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Divides the inner parts of simplices into new ones.

    Their corners are numbers of edges, which run outwards from a point inside, or stay at it.
    """
    size = simplices.shape[1]
    simplices = np.take_along_axis(simplices, np.argsort(~inside[simplices], kind="stable"), 1)
    counts, pairs = inside[simplices].sum(axis=1), []
    for count in range(1, size + 1):
        # The inner part is a product of two simplices, which the staircases through it divide.
        for rises in itertools.combinations(range(size - 1), count - 1):
            inner = np.cumsum([0, *(step in rises for step in range(size - 1))])
            taken = np.arange(size) - inner
            outer = np.where(taken > 0, count - 1 + taken, inner)
            pairs.append(simplices[counts == count][:, np.column_stack([inner, outer])])
    edges, numbers = np.unique(np.concatenate(pairs).reshape(-1, 2), axis=0, return_inverse=True)
    return edges, numbers.reshape(-1, size)


def _crossings(
    holds: Callable[[np.ndarray], np.ndarray], inner: np.ndarray, outer: np.ndarray
) -> np.ndarray:
    """The share of each way out that is inside; 0 for a way of no length."""
    shares = np.zeros(len(inner))
    for step in 0.5 ** np.arange(1, _BISECTIONS + 1):
        shares += step * holds(inner + (shares + step)[:, None] * (outer - inner))
    return np.where((inner == outer).all(axis=1), 0.0, shares)


def outline(mesh: Mesh) -> np.ndarray:
    """The edges that only one cell of a flat mesh has, as (edges, 2, coordinates)."""
    sides = [np.stack([one, np.roll(one, 1, axis=1)], axis=-1).reshape(-1, 2) for one in mesh.cells]
    edges, counts = np.unique(np.sort(np.concatenate(sides)), axis=0, return_counts=True)
    return mesh.points[edges[counts == 1]]


def triangles(mesh: Mesh) -> np.ndarray:
    return np.concatenate([_simplices(one, 2) if one.shape[1] > 3 else one for one in mesh.cells])
