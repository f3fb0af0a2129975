"""The cells of a mesh that the region reaches, once for each material, and how they adjoin."""

import dataclasses
import functools

import numpy as np

from lrpinn.geometry.mesh import Mesh
from lrpinn.geometry.quadrature import in_each_part
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import Volume, lattice

# Where on the face between two cells to look for the material that would join them.
_ON_FACE = np.array([1e-4, 0.25, 0.5, 0.75, 1 - 1e-4])


@dataclasses.dataclass(frozen=True, eq=False)
class Cells:
    """The leaves come first, by material and then as in the mesh. Their ancestors follow.

    Attributes:
        places: Each cell's number in the mesh.
        following: The cell of the same depth that it is joined to next along each axis, or -1.
        borders: A row for each face that is open to a larger leaf: the cell, the axis, whether
            it is the upper face, and that leaf.
    """

    mesh: Mesh
    materials: np.ndarray
    places: np.ndarray
    following: np.ndarray
    borders: np.ndarray

    @classmethod
    def of(cls, region: Region, mesh: Mesh, volume: Volume) -> "Cells":
        kinds, kind = np.unique(volume.materials, return_inverse=True)
        size, axes = len(mesh.marks), len(mesh.grid)
        shares = np.bincount(kind * size + volume.cells, volume.weights, len(kinds) * size)
        shares = shares.reshape(len(kinds), size) / (mesh.high - mesh.low).prod(axis=1)
        present = np.pad(shares > 0, [(0, 0), (0, 1)])
        for depth in reversed(range(len(mesh.grids) - 1)):
            parents = np.flatnonzero((mesh.depth == depth) & (mesh.marks > 0))
            present[:, parents] = present[:, mesh.children[parents]].any(axis=2)
        is_leaf = np.append(mesh.marks == 0, False)
        _, kind, places = np.nonzero(np.stack([present & is_leaf, present & ~is_leaf]))
        numbers = np.full(present.shape, -1)
        numbers[kind, places] = np.arange(len(places))
        across = mesh.beside(places, region.periodic)
        beside = numbers[kind[:, None, None], across]
        larger = mesh.depth[across] < mesh.depth[places, None, None]
        # Between whole cells, or cells that are parted further, the material surely goes on.
        cut = np.minimum(shares[kind, places, None, None], shares[kind[:, None, None], across])
        doubtful = (beside >= 0) & (cut > 0) & (cut < 1 - 1e-9) & (larger | [False, True])
        cell, axis, upper = np.nonzero(doubtful)
        shut = ~_open(region, mesh, places[cell], axis, upper, kinds[kind[cell]])
        linked = (beside >= 0) & (larger | [False, True])
        linked[cell[shut], axis[shut], upper[shut]] = False
        # A sliver may pass between the places that were looked at.
        joined = linked.any(axis=(1, 2))
        joined[beside[linked]] = True
        linked |= doubtful & ~(joined[:, None, None] & joined[beside])
        following = np.where(linked & ~larger, beside, -1)[:, :, 1].reshape(len(places), axes)
        borders = np.column_stack([*np.nonzero(linked & larger), beside[linked & larger]])
        return cls(mesh, kinds[kind], places, following, borders)

    @functools.cached_property
    def leaves(self) -> int:
        return int((self.mesh.marks[self.places] == 0).sum())

    @functools.cached_property
    def _numbers(self) -> tuple[np.ndarray, np.ndarray]:
        """The materials, and for each of them the cell at each place in the mesh."""
        kinds, kind = np.unique(self.materials, return_inverse=True)
        numbers = np.full((len(kinds), len(self.mesh.marks)), -1)
        numbers[kind, self.places] = np.arange(len(kind))
        return kinds, numbers

    def at(self, places: np.ndarray, materials: np.ndarray) -> np.ndarray:
        """The cell of a material at places in the mesh, or -1."""
        kinds, numbers = self._numbers
        kind = np.minimum(np.searchsorted(kinds, materials), len(kinds) - 1)
        return np.where(kinds[kind] == materials, numbers[kind, places], -1)

    def locate(self, points: np.ndarray, materials: np.ndarray) -> np.ndarray:
        """The leaf of each point. One in a sliver that has none gets its material's nearest."""
        found = self.at(self.mesh.locate(points), materials)
        if len(lost := np.flatnonzero(found < 0)):
            leaves = self.places[: self.leaves]
            low, high = self.mesh.low[leaves], self.mesh.high[leaves]
            for rows in np.array_split(lost, 1 + len(lost) * len(leaves) // 2**21):
                gaps = np.maximum(low - points[rows, None], points[rows, None] - high)
                gaps = (np.maximum(gaps, 0) / (high.max(axis=0) - low.min(axis=0))).sum(axis=2)
                foreign = self.materials[: len(leaves)] != materials[rows, None]
                found[rows] = np.argmin(gaps + 10 * foreign, axis=1)
        return found


def _open(
    region: Region,
    mesh: Mesh,
    places: np.ndarray,
    axis: np.ndarray,
    upper: np.ndarray,
    materials: np.ndarray,
) -> np.ndarray:
    """Whether a material lies on both sides of some point of each face."""
    if not len(places):
        return np.zeros(0, bool)
    size = len(mesh.grid)
    spots = _ON_FACE[lattice(size - 1, len(_ON_FACE))]
    shares = np.stack([np.insert(spots, n, 0, axis=1) for n in range(size)])[axis]
    normals = np.eye(size)[axis, None]
    low, high = mesh.low[places, None], mesh.high[places, None]
    points = low + (high - low) * (shares + normals * upper[:, None, None])
    found = region.material(np.stack(region.sides(points, normals)))
    is_open = (found == materials[:, None]).all(axis=0).any(axis=1)
    if region.drawings and len(rest := np.flatnonzero(~is_open)):
        # A drawing's teeth and ribs may be finer than those spots.
        across = np.eye(size, dtype=bool)[axis[rest]]
        low, high = low[rest, 0], high[rest, 0]
        place = np.where(upper[rest, None], high, low)
        points, face = in_each_part(region, *(np.where(across, place, end) for end in (low, high)))
        found = region.material(np.stack(region.sides(points, 1.0 * across[face])))
        is_open[rest[face[(found == materials[rest[face]]).all(axis=0)]]] = True
    return is_open


def components(size: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Numbers the connected groups of `size` items, in the order of their first members."""
    first = np.arange(size)
    while len(one):
        np.minimum.at(first, np.maximum(one, other), np.minimum(one, other))
        while not np.array_equal(further := first[first], first):
            first = further
        one, other = first[one], first[other]
        one, other = one[one != other], other[one != other]
    return (np.cumsum(first == np.arange(size)) - 1)[first]
