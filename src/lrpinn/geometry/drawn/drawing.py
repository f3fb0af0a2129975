"""A drawing as a node of expressions, whose text is all that a run needs to store of it."""

import base64
import dataclasses
import functools
import io
import zlib
from types import ModuleType
from typing import Any

import numpy as np
import scipy

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Shape
from lrpinn.geometry.drawn.edges import Edges
from lrpinn.geometry.drawn.pieces import unit
from lrpinn.geometry.drawn.tree import Facets, Tree
from lrpinn.geometry.drawn.triangles import Triangles

# By the number of axes: samples across the drawing, and the most flats that are worth a plane.
_SAMPLES, _MOST_PLANES = (0, 0, 400, 80), (0, 0, 16, 8)
# As shares of the drawing: the least flat that is worth one, and the least gap between two.
_LEAST_FLAT, _LEAST_GAP = 0.02, 1e-3


def packed(facets: Facets) -> str:
    stream, arrays = io.BytesIO(), [facets.points.astype("<f8")]
    if isinstance(facets, Edges):
        arrays += [facets.following.astype("<i4"), facets.bulges.astype("<f8")]
    else:
        arrays.append(facets.faces.astype("<i4"))
    for array in arrays:
        np.save(stream, np.ascontiguousarray(array))
    return base64.b64encode(zlib.compress(stream.getvalue(), 1)).decode()


@functools.lru_cache(maxsize=8)
def drawing_of(text: str) -> "Drawing":
    """Undoes `packed`. The last few are kept, since a problem is parsed more than once."""
    drawing = Drawing((), text)
    try:
        _ = drawing.facets
    except (ValueError, IndexError, EOFError, zlib.error):
        raise LrpinnError("its stored geometry is damaged. Give the file again.") from None
    return drawing


@dataclasses.dataclass(frozen=True, eq=False)
class Drawing(Shape):
    """Points are in the drawing's own numbers."""

    text: str = dataclasses.field(repr=False)

    @functools.cached_property
    def facets(self) -> Facets:
        stream = io.BytesIO(zlib.decompress(base64.b64decode(self.text)))
        points, numbers = np.load(stream), np.load(stream).astype(int)
        if points.shape[1] == 3:
            return Triangles(points, numbers)
        return Edges(points, points[numbers], np.load(stream), numbers)

    @functools.cached_property
    def tree(self) -> Tree:
        return Tree(self.facets)

    @property
    def axes(self) -> int:
        return int(self.facets.points.shape[1])

    def side(self, xp: ModuleType, *point: Any) -> Any:
        if xp is not np:
            return xp.where(self.tree.traced(point, xp), -1.0, 1.0)
        points, shape = _rows(point)
        return np.where(self.tree.contains(points), -1.0, 1.0).reshape(shape)

    def side_bounds(self, low: list[Any], high: list[Any]) -> tuple[Any, Any]:
        both, shape = _rows([*low, *high])
        ends = self.facets.low.min(axis=0), self.facets.high.max(axis=0)
        far = ends[0] - self.tree.size, ends[1] + self.tree.size
        first = np.fmax(both[:, : self.axes], far[0]).clip(*far)
        last = np.fmin(both[:, self.axes :], far[1]).clip(*far)
        bounds = np.tile(np.where(self.tree.contains((first + last) / 2), -1.0, 1.0), (2, 1))
        bounds[:, self.tree.pairs(first, last, only_some=True)[0]] = [[-1], [1]]
        return bounds[0].reshape(shape), bounds[1].reshape(shape)

    def distance(self, xp: ModuleType, *point: Any) -> np.ndarray:
        points, shape = _rows(point)
        return self.nearest(points)[0].reshape(shape)

    def slope(self, xp: ModuleType, axis: float, *point: Any) -> np.ndarray:
        points, shape = _rows(point)
        return self.nearest(points)[1][:, int(axis)].reshape(shape)

    def nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The signed distance, its gradient and the facet: exact nearby, and close elsewhere."""
        # A value and its slopes are asked for one after another.
        last = vars(self).get("_last")
        if last is None or not np.array_equal(last[0], points):
            last = vars(self)["_last"] = points, self._nearest(np.nan_to_num(points))
        return last[1]

    def _nearest(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        owners, samples, spacing = self._samples
        facet = owners[samples.query(points, eps=0.1)[1]]
        gaps = np.linalg.norm(points - self.facets.nearest(facet, points)[0], axis=1)
        near = np.flatnonzero((gaps > 1e-10 * spacing) & (gaps < 2 * spacing))
        reach = gaps[near, None]
        rows, others = self.tree.pairs(points[near] - reach, points[near] + reach)
        rows, facet = np.append(np.arange(len(points)), near[rows]), np.append(facet, others)
        feet, normals = self.facets.nearest(facet, points[rows])
        gaps = np.linalg.norm(points[rows] - feet, axis=1)
        order = np.lexsort((gaps, rows))
        best = order[np.diff(rows[order], prepend=-1) > 0]
        signs = np.where(self.tree.contains(points), -1.0, 1.0)
        away = signs[:, None] * unit(points - feet[best])
        slopes = np.where(gaps[best, None] < 1e-5 * spacing, normals[best], away)
        return signs * gaps[best], slopes, facet[best]

    @functools.cached_property
    def _samples(self) -> tuple[np.ndarray, Any, float]:
        spacing = self.tree.size / _SAMPLES[self.axes]
        owners, points = self.facets.samples(spacing)
        return owners, scipy.spatial.cKDTree(points, balanced_tree=False), spacing

    @functools.cached_property
    def planes(self) -> list[list[float]]:
        """For each axis, where the largest flats lie across it."""
        facets, found = self.facets, []
        widths = facets.high.max(axis=0) - facets.low.min(axis=0)
        for axis, width in enumerate(widths):
            flat = facets.low[:, axis] == facets.high[:, axis]
            places, place = np.unique(facets.low[flat, axis], return_inverse=True)
            shares = np.bincount(place, facets.sizes[flat], len(places)) * width / widths.prod()
            # Flats that are alike in size are kept or left together.
            least = np.sort(np.append(shares, np.zeros(20)))[-1 - _MOST_PLANES[self.axes]]
            kept: list[float] = []
            for one in places[np.argsort(-shares)][
                : (shares > max(1.01 * least, _LEAST_FLAT)).sum()
            ]:
                if all(abs(one - other) > _LEAST_GAP * width for other in kept):
                    kept.append(float(one))
            found.append(kept)
        return found


def _rows(columns: Any) -> tuple[np.ndarray, tuple[int, ...]]:
    points = np.stack(np.broadcast_arrays(*columns), axis=-1).astype(float, copy=False)
    return points.reshape(-1, len(columns)), points.shape[:-1]
