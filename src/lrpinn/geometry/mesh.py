"""A grid whose cells are halved where something is small, and nowhere else.

Each depth has a grid of its own, which adds the middles of some intervals to the grid before. A
cell at any depth is a cell of that depth's grid.
"""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.roots import runs

# For each axis of space, the edges of its cells. One number alone makes a slice there.
Grid = Sequence[np.ndarray]

_DEEPEST = 26


class Demands(NamedTuple):
    """Boxes, and the largest cell that each can bear along each axis. All are (boxes, axes)."""

    low: np.ndarray
    high: np.ndarray
    sizes: np.ndarray

    @classmethod
    def none(cls, axes: int) -> "Demands":
        return cls(*np.zeros((3, 0, axes)))


@dataclasses.dataclass(frozen=True, eq=False)
class Mesh:
    """All cells of the tree, in order of depth. The first are those of `grids[0]`, row by row.

    Attributes:
        grids: The grid of each depth.
        index: Each cell's place in the grid of its depth.
        marks: Zero for a leaf. Otherwise one, and a higher bit for each axis that it asked to part.
        children: By a bit for each axis, which is set above `middle`; -1 if there is none.
    """

    grids: Sequence[Grid]
    depth: np.ndarray
    index: np.ndarray
    low: np.ndarray
    high: np.ndarray
    marks: np.ndarray
    middle: np.ndarray
    children: np.ndarray

    @classmethod
    def of(cls, grid: Grid, marks: np.ndarray | None = None) -> "Mesh":
        """The grid alone, or the mesh that had these marks."""
        if marks is None:
            return _grown(grid, lambda grid, index, first: np.zeros(len(index), int))
        return _grown(grid, lambda grid, index, first: marks[first : first + len(index)])

    @classmethod
    def meeting(
        cls, grid: Grid, demands: Demands, reach: int, periodic: np.ndarray, most: float = np.inf
    ) -> "Mesh":
        """Halves the cells within `reach` cells of each demand, until there are `most`."""

        def marks(grid: Grid, index: np.ndarray, first: int) -> np.ndarray:
            nonlocal demands
            if not len(demands.low) or first > most:
                return np.zeros(len(index), int)
            found, demands = _marked(grid, index, demands, reach, periodic)
            return found

        return _grown(grid, marks)

    @property
    def grid(self) -> Grid:
        return self.grids[0]

    @functools.cached_property
    def leaves(self) -> np.ndarray:
        return np.flatnonzero(self.marks == 0)

    def locate(self, points: np.ndarray, depth: np.ndarray | None = None) -> np.ndarray:
        """The leaf of each point, or the cell that holds it at a depth if the leaf lies deeper."""
        cell = np.zeros(len(points), int)
        for edges, column in zip(self.grid, points.T, strict=True):
            cell = cell * (len(edges) - 1) + np.searchsorted(edges[1:-1], column, "right")
        rows, bits = np.arange(len(points)), 1 << np.arange(points.shape[1])
        for level in range(len(self.grids) - 1):
            onward = self.marks[cell[rows]] > 0
            rows = rows[onward if depth is None else onward & (depth[rows] > level)]
            if not len(rows):
                break
            at = cell[rows]
            cell[rows] = self.children[at, (points[rows] >= self.middle[at]) @ bits]
        return cell

    def beside(self, cells: np.ndarray, periodic: np.ndarray) -> np.ndarray:
        """Across each face, the cell of the same depth or else a larger leaf; -1 if there is none.

        The result has the axes (cells, axes, low and high).
        """
        axes, low, high = len(self.grid), self.low[cells], self.high[cells]
        points = np.tile((low + high) / 2, (axes, 2, 1, 1))
        beyond = np.zeros((axes, 2, len(cells)), bool)
        for axis, edges in enumerate(self.grid):
            beyond[axis] = low[:, axis] == edges[0], high[:, axis] == edges[-1]
            places = np.stack([np.nextafter(low[:, axis], -np.inf), high[:, axis]])
            points[axis, ..., axis] = np.where(beyond[axis], edges[[-1, 0], None], places)
        flat = points.reshape(beyond.size, axes)
        found = self.locate(flat, np.tile(self.depth[cells], 2 * axes)).reshape(beyond.shape)
        return np.where(beyond & ~periodic[:, None, None], -1, found).transpose(2, 0, 1)


def _grown(grid: Grid, marks_of: Callable[[Grid, np.ndarray, int], np.ndarray]) -> Mesh:
    """`marks_of` takes a depth's grid, its cells' places, and the number of the first of them."""
    grid = [edges if len(edges) > 1 else edges.repeat(2) for edges in grid]
    axes, counts = len(grid), [len(edges) - 1 for edges in grid]
    index = np.indices(counts).reshape(axes, int(np.prod(counts))).T
    codes = np.array(list(itertools.product((0, 1), repeat=axes)), int)[:, ::-1]
    grids, parts, first = [], [], 0
    for depth in range(_DEEPEST + 1):
        marks = marks_of(grid, index, first) * (depth < _DEEPEST)
        low, high, middle = np.full((3, *index.shape), np.inf)
        for axis, edges in enumerate(grid):
            low[:, axis], high[:, axis] = edges[index[:, axis]], edges[index[:, axis] + 1]
        children, first = np.full((len(index), len(codes)), -1), first + len(index)
        grids.append(grid)
        parts.append((np.full(len(index), depth), index, low, high, marks, middle, children))
        if not len(rows := np.flatnonzero(marks)):
            break
        starts, parted, finer = index[rows], np.zeros((len(rows), axes), int), []
        for axis, edges in enumerate(grid):
            halved = np.zeros(len(edges), int)
            halved[starts[marks[rows] & (2 << axis) > 0, axis]] = 1
            parted[:, axis], at = halved[starts[:, axis]], np.flatnonzero(halved)
            starts[:, axis] += (np.cumsum(halved) - halved)[starts[:, axis]]
            finer.append(np.sort(np.concatenate([edges, (edges[at] + edges[at + 1]) / 2])))
        middle[rows] = np.where(parted, (low[rows] + high[rows]) / 2, np.inf)
        parent, code = np.nonzero((codes <= parted[:, None]).all(axis=2))
        children[rows[parent], code] = first + np.arange(len(parent))
        grid, index = finer, starts[parent] + codes[code]
    return Mesh(grids, *map(np.concatenate, zip(*parts, strict=True)))


def _marked(
    grid: Grid, index: np.ndarray, demands: Demands, reach: int, periodic: np.ndarray
) -> tuple[np.ndarray, Demands]:
    """Returns the marks of a depth's cells, and the demands that this depth does not meet."""
    widths = [edges[1:] - edges[:-1] for edges in grid]
    first, last = np.empty((2, *demands.low.shape), int)
    unmet = np.zeros(len(first), bool)
    for axis, edges in enumerate(grid):
        places = np.arange(len(edges))
        first[:, axis] = np.interp(demands.low[:, axis], edges, places) + 0.5
        last[:, axis] = np.interp(demands.high[:, axis], edges, places) + 0.5
        core = np.stack([first[:, axis] - 1, (first + last)[:, axis] // 2, last[:, axis]])
        unmet |= widths[axis].take(core, mode="clip").max(axis=0) > demands.sizes[:, axis]
    demands = Demands(*(part[unmet] for part in demands))
    first, last, sizes = first[unmet] - reach, last[unmet] + reach, [len(one) for one in widths]
    first = np.where(periodic, first, np.maximum(first, 0))
    counts = np.where(periodic, last, np.minimum(last, sizes)) - first
    rows, left = runs(counts.prod(axis=1))
    keys, own, wishes = np.zeros(len(rows), int), np.zeros(len(index), int), []
    for axis, size in enumerate(sizes):
        left, offset = np.divmod(left, counts[rows, axis])
        place = (first[rows, axis] + offset) % size
        keys, own = keys * size + place, own * size + index[:, axis]
        wishes.append(widths[axis][place] > demands.sizes[rows, axis])
    order = np.argsort(own)
    cell = order[np.minimum(np.searchsorted(own[order], keys), len(own) - 1)]
    marks, present = np.zeros(len(index), int), own[cell] == keys
    marks[cell[present]] = 1
    for axis, wish in enumerate(wishes):
        marks[cell[present & wish]] |= 2 << axis
    return marks * (marks > 1).any(), demands
