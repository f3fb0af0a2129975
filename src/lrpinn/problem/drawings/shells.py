"""Joins loose triangles into closed surfaces, or says where they do not close."""

from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.cells import components
from lrpinn.geometry.drawn.tree import Tree
from lrpinn.geometry.drawn.triangles import Corners, Triangles, paired_sides
from lrpinn.problem.drawings.parts import ROUNDINGS, Parts, fault, levelled, welded

_OPEN = "the surface has a hole at {}. Close it, and save the body as a solid."
_CROSSES = (
    "the surface crosses itself near {}. Unite the bodies that overlap, and save them as one."
)
# As shares of the whole: the step to either side of a triangle, and that between places tried.
_ASIDE, _SPACING = 3e-6, 1 / 50


def closed_shells(
    corners: np.ndarray, containing: Sequence[float] | None, factor: float
) -> tuple[Triangles, Parts]:
    """`corners` are (triangles, 3, 3). `containing` is in their numbers times `factor`."""
    every = corners.reshape(-1, 3)
    if not np.isfinite(every).all():
        raise LrpinnError("some of its numbers are not finite. Save the file again.")
    if not np.ptp(every, axis=0).all():
        raise LrpinnError("it is flat, and encloses nothing. Save a solid, or an outline as DXF.")
    size = float(np.ptp(every, axis=0).max())
    # Files hold seven digits, so 0.3 comes as 0.30000001 and would miss a plane at 0.3.
    digits = 1.3e-6 * min(np.abs(every).max(), 100 * size)
    points, faces = _closed(every, size)
    points = levelled(points, faces, max(2 * ROUNDINGS[0] * size, digits / 5), digits)
    tree = Tree(Triangles(points, faces))
    faces = np.where(_inward(tree, faces)[:, None], faces[:, ::-1], faces)
    groups = components(len(points), faces[:, :2].ravel(), faces[:, 1:].ravel())[faces[:, 0]]
    parts = Parts(tree, np.unique(groups, return_inverse=True)[1])
    if containing is not None:
        faces = faces[parts.chosen(containing, factor)]
    used, numbers = np.unique(faces, return_inverse=True)
    return Triangles(points[used], numbers.reshape(-1, 3)), parts


def _closed(every: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray]:
    fewest = None
    for gap in size * np.array([1e-9, *ROUNDINGS]):
        if not (found := welded(every, gap)):
            break
        points, faces = found[0], found[1].reshape(-1, 3)
        faces = faces[(faces != np.roll(faces, 1, axis=1)).all(axis=1)]
        keys = np.sort(faces)
        order = np.lexsort(keys.T)
        single = faces[np.sort(order[np.append(True, np.diff(keys[order], axis=0).any(axis=1))])]
        # A triangle comes twice by mistake, or where two bodies touch.
        for tried in (single, faces)[: 1 + (len(single) < len(faces))]:
            rims = _rims(tried)
            patches, wide = _patches(points, rims, max(gap, ROUNDINGS[0] * size))
            if not wide.any():
                return points, np.concatenate([tried, patches])
            if fewest is None or wide.sum() < len(fewest):
                fewest = points[rims[wide]].mean(axis=1)
    if fewest is None:
        raise LrpinnError("its triangles are too small for its size. Simplify it.")
    raise fault(_OPEN, every.reshape(-1, 3, 3)[:, [0, 1, 2, 0]], fewest)


def _rims(faces: np.ndarray) -> np.ndarray:
    """The sides that have an odd number of triangles."""
    ends = paired_sides(faces)[1]
    starts = np.flatnonzero(np.diff(ends, axis=0, prepend=-1).any(axis=1))
    return ends[starts[np.diff(starts, append=len(ends)) % 2 > 0]]


def _patches(points: np.ndarray, rims: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """A fan over each hole, and which rims are of holes with a width.

    One with none is only a seam, where a vertex lies on another triangle's side.
    """
    hole = components(len(points), *rims.T)[rims[:, 0]]
    _, first, hole = np.unique(hole, return_index=True, return_inverse=True)
    fans = np.column_stack([rims[first[hole], 0], rims])
    areas = np.linalg.norm(Corners(points[fans]).areas, axis=1)
    wide = areas > gap * np.ptp(points[fans], axis=1).max(axis=1)
    return fans[(fans[:, :1] != rims).all(axis=1)], np.bincount(hole, wide)[hole] > 0


def _inward(tree: Tree, faces: np.ndarray) -> np.ndarray:
    """Which triangles face in. Where the surface crosses itself, neighbours disagree on that."""
    facets = tree.facets
    assert isinstance(facets, Triangles)
    face, spots = facets.samples(_SPACING * tree.size)
    step = _ASIDE * tree.size * facets.normals[face]
    ahead, behind = tree.contains(spots + step), tree.contains(spots - step)
    # A sliver's step may pass its neighbour, so it has no say.
    widths = facets.sizes / np.linalg.norm(facets.high - facets.low, axis=1)
    inward, outward = (np.bincount(face, one) > 0 for one in (ahead > behind, ahead < behind))
    heard = (inward | outward) & (widths > 30 * _ASIDE * tree.size)
    order, ends = paired_sides(faces)
    starts = np.flatnonzero(np.diff(ends, axis=0, prepend=-1).any(axis=1))
    sides = order[starts[np.diff(starts, append=len(ends)) == 2] + [[0], [1]]]
    turned = np.not_equal(*faces.ravel()[sides]) == np.not_equal(*inward[sides // 3])
    both = np.flatnonzero(inward & outward & heard)
    wrong = np.union1d(both, sides[0, turned & heard[sides // 3].all(axis=0)] // 3)
    if len(wrong):
        corners = facets.forms.points
        raise fault(_CROSSES, corners[:, [0, 1, 2, 0]], corners[wrong].mean(axis=1))
    if not heard.any():
        raise LrpinnError("it encloses nothing. Save the body as a solid.")
    return inward
