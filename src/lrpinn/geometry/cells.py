"""The cells of a grid that the region reaches, once for each material, and how they adjoin."""

import dataclasses
import itertools

import numpy as np

from lrpinn.geometry.quadrature import Grid, Volume
from lrpinn.geometry.region import Region

# Where on the face between two cells to look for the material that would join them.
_ON_FACE = (1e-4, 0.25, 0.5, 0.75, 1 - 1e-4)


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """Sorted by material, and then by place.

    Attributes:
        index: Each cell's place along each axis of the grid.
        following: The cell that it is joined to next along each axis, or -1.
    """

    grid: Grid
    materials: np.ndarray
    index: np.ndarray
    following: np.ndarray

    @classmethod
    def of(cls, region: Region, grid: Grid, volume: Volume) -> "Cells":
        index = _places(grid, volume.points)
        kinds = np.unique(volume.materials)
        first = np.unique(_keys(grid, kinds, volume.materials, index), return_index=True)[1]
        cells = cls(grid, volume.materials[first], index[first], np.full(index[first].shape, -1))
        beside = cells.following.copy()
        for axis in range(len(grid)):
            after = cells.index.copy()
            after[:, axis] += 1
            if region.periodic[axis]:
                after[:, axis] %= len(grid[axis]) - 1
            beside[:, axis] = cells._find(cells.materials, after)
            cells.following[:, axis] = np.where(cells._open(region, axis), beside[:, axis], -1)
        # A sliver may pass between the places that were looked at.
        joined = np.append((cells.following >= 0).any(axis=1), True)
        joined[cells.following.ravel()] = True
        stranded = ~joined[:-1, None] | ~joined[beside]
        cells.following[stranded] = beside[stranded]
        return cells

    def __len__(self) -> int:
        return len(self.materials)

    def corners(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = np.empty((2, *self.index.shape))
        for axis, edges in enumerate(self.grid):
            low[:, axis], high[:, axis] = edges[self.index[:, axis]], edges[self.index[:, axis] + 1]
        return low, high

    def locate(self, points: np.ndarray, materials: np.ndarray) -> np.ndarray:
        """The cell of each point. One in a sliver that has none gets its material's nearest."""
        index = _places(self.grid, points)
        found = self._find(materials, index)
        if (lost := np.flatnonzero(found < 0)).size:
            from scipy.spatial import KDTree

            def spaced(index: np.ndarray, materials: np.ndarray) -> np.ndarray:
                return np.column_stack([index, 1e4 * materials])

            tree = KDTree(spaced(self.index, self.materials))
            found[lost] = tree.query(spaced(index[lost], materials[lost]))[1]
        return found

    def _find(self, materials: np.ndarray, index: np.ndarray) -> np.ndarray:
        kinds = np.unique(self.materials)
        own = _keys(self.grid, kinds, self.materials, self.index)
        wanted = _keys(self.grid, kinds, materials, index)
        at = np.minimum(np.searchsorted(own, wanted), len(own) - 1)
        return np.where((own[at] == wanted) & (self.materials[at] == materials), at, -1)

    def _open(self, region: Region, axis: int) -> np.ndarray:
        low, high = self.corners()
        shares = [_ON_FACE if other != axis else (1.0,) for other in range(len(self.grid))]
        points = low + (high - low) * np.array(list(itertools.product(*shares)))[:, None]
        behind, ahead = region.sides(points, np.eye(len(self.grid))[axis])
        same = (region.material(side) == self.materials for side in (behind, ahead))
        return np.logical_and(*same).any(axis=0)


def _places(grid: Grid, points: np.ndarray) -> np.ndarray:
    index = np.empty(points.shape, np.int64)
    for axis, edges in enumerate(grid):
        index[:, axis] = np.searchsorted(edges[1:-1], points[:, axis])
    return index


def _keys(grid: Grid, kinds: np.ndarray, materials: np.ndarray, index: np.ndarray) -> np.ndarray:
    keys = np.searchsorted(kinds, materials)
    for axis, edges in enumerate(grid):
        keys = keys * len(edges) + index[:, axis]
    return keys


def components(size: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Numbers the connected groups of `size` items, in the order of their first members."""
    from scipy import sparse

    links = sparse.coo_array((np.ones(len(one), bool), (one, other)), shape=(size, size))
    labels = sparse.csgraph.connected_components(links, directed=False)[1]
    first = np.unique(labels, return_index=True)[1]
    return np.argsort(np.argsort(first))[labels]
