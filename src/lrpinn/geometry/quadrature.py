"""Gauss rules for the region and its surfaces, on cells that the surfaces cut.

A cut cell is halved until each surface in it is the graph of a smooth function. It is then
integrated one axis at a time, each line parted at its crossings, which keeps the rule's order
(Saye, "High-order quadrature methods for implicitly defined surfaces and volumes", 2015).
A drawing parts those lines likewise, and at its creases too, but brings its own surface rule.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.geometry.drawn.surface import DrawnSurface
from lrpinn.geometry.mesh import Grid, Mesh
from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.geometry.roots import runs
from lrpinn.geometry.rules import (
    Quadrature,
    Sides,
    Volume,
    by_kind,
    joined,
    lattice,
    sides_at,
    split,
    taken,
)
from lrpinn.geometry.surfaces import Surface

# The cosine of the most that a normal may turn between a box's centre and its corners.
_STRAIGHT = 0.95
_MOST_HALVINGS, _MOST_BOXES = 24, 20_000
# By the number of axes. Two curves of a drawing may meet so that no halving makes both graphs.
_MOST_DRAWN_HALVINGS = (0, 0, 4, 1)


class _Boxes(NamedTuple):
    """`owners` are cells, or for a face the axis that it lies across."""

    low: np.ndarray
    high: np.ndarray
    owners: np.ndarray


def quadrature(
    region: Region,
    cells: Mesh | Grid,
    order: int,
    planes: Grid | None = None,
    corners: np.ndarray | None = None,
    at: Mapping[int, float] | None = None,
) -> Quadrature:
    """Returns rules with `order` points a line.

    Args:
        planes: Where to part the cells, if not at all of the region's planes.
        corners: Points at which to part a cell too, since the rule is of low order there.
        at: Axes and where they are fixed, to make a slice.
    """
    mesh = cells if isinstance(cells, Mesh) else Mesh.of(cells)
    planes = region.planes if planes is None else planes
    boxes = _Boxes(mesh.low[mesh.leaves], mesh.high[mesh.leaves], mesh.leaves)
    for axis, place in (at or {}).items():
        boxes = taken(boxes, (boxes.low[:, axis] <= place) & (place < boxes.high[:, axis]))
        boxes.low[:, axis] = boxes.high[:, axis] = place
    near = region.tolerance / 4
    boxes = _at_corners(_at_planes(boxes, planes, near), corners, near)
    faces = _faces(region, mesh, boxes, planes)
    with np.errstate(all="ignore"):
        boxes, heights = _resolved(region, boxes)
        volume, on_curves = _filled(region, boxes, heights, order, with_surfaces=True)
        on_curves += [
            _on_drawing(region, n, boxes, order, planes) for n in range(len(region.drawings))
        ]
        points, weights, _, axes = _filled(region, *_resolved(region, faces), order, False)[0]
    on_planes, real = sides_at(region, points, weights, np.eye(len(planes))[axes], -1 - axes)
    return Quadrature(volume, *by_kind(region, joined([taken(on_planes, real), *on_curves])))


def in_each_part(
    region: Region, low: np.ndarray, high: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """A point in each part that surfaces cut some flat boxes into, and that point's box."""
    boxes = _at_planes(_Boxes(low, high, np.arange(len(low))), region.planes, region.tolerance / 4)
    with np.errstate(all="ignore"):
        found = _filled(region, *_resolved(region, boxes), 1, with_surfaces=False)[0]
    return found.points, found.cells


def _at_planes(boxes: _Boxes, planes: Grid, near: np.ndarray) -> _Boxes:
    for axis, places in enumerate(planes):
        first = np.searchsorted(places, boxes.low[:, axis] + near[axis])
        count = np.maximum(np.searchsorted(places, boxes.high[:, axis] - near[axis]) - first, 0)
        if count.any():
            rows, part = runs(count + 1)
            boxes, at, later = taken(boxes, rows), first[rows] + part, part < count[rows]
            boxes.low[part > 0, axis] = places[at[part > 0] - 1]
            boxes.high[later, axis] = places[at[later]]
    return boxes


def _at_corners(boxes: _Boxes, corners: np.ndarray | None, near: np.ndarray) -> _Boxes:
    done = []
    while corners is not None and len(corners):
        room = np.minimum(corners - boxes.low[:, None], boxes.high[:, None] - corners)
        holds = (room > -near).all(axis=2) & (room > near).any(axis=2)
        if not (cut := holds.any(axis=1)).any():
            break
        done.append(taken(boxes, ~cut))
        boxes, places = taken(boxes, cut), corners[holds[cut].argmax(axis=1)]
        parted = np.minimum(places - boxes.low, boxes.high - places) > near
        boxes = split(boxes, parted, places)[0]
    return joined([*done, boxes]) if done else boxes


def _faces(region: Region, mesh: Mesh, boxes: _Boxes, planes: Grid) -> _Boxes:
    """The faces that lie on planes. Of two that coincide, the deeper cell's is kept."""
    parts, rows, outward = [taken(boxes, boxes.owners[:0])], [boxes.owners[:0]], [boxes.low[:0]]
    for axis, places in enumerate(planes):
        near, thick = region.tolerance[axis] / 4, boxes.high[:, axis] > boxes.low[:, axis]
        ends = np.concatenate([boxes.low[:, axis], boxes.high[:, axis]])
        nearest = places.take(np.searchsorted(places, ends - near), mode="clip")
        upper, own = np.nonzero((np.abs(nearest - ends) <= near).reshape(2, -1) & thick)
        low, high = boxes.low[own], boxes.high[own]
        low[:, axis] = high[:, axis] = nearest.reshape(2, -1)[upper, own]
        parts.append(_Boxes(low, high, np.full(len(own), axis)))
        rows.append(own)
        outward.append(np.outer(2 * upper - 1, np.eye(len(planes))[axis]))
    faces, signs = joined(parts), np.concatenate(outward)
    across = region.wrapped((faces.low + faces.high) / 2 + signs * region.tolerance)
    ends = np.reshape([edges[[0, -1]] for edges in mesh.grid], (-1, 2)).T
    alone = ((across < ends[0]) | (across > ends[1])).any(axis=1)
    own, other = mesh.depth[boxes.owners[np.concatenate(rows)]], mesh.depth[mesh.locate(across)]
    return taken(faces, alone | (own + (signs.sum(axis=1) > 0) > other))


def _filled(
    region: Region, boxes: _Boxes, heights: np.ndarray, order: int, with_surfaces: bool
) -> tuple[Volume, list[Sides]]:
    """Faces are filled on both sides of the boundary, and get neither materials nor surfaces."""
    parts: list[Volume] = []
    surfaces: list[Sides] = []
    plain = heights.max(axis=1, initial=-1) < 0
    if not plain.all():
        rows = np.flatnonzero(~plain)
        volume, surfaces, crossed = _cut(
            region, taken(boxes, rows), heights[rows], order, with_surfaces
        )
        parts, plain[rows[~crossed]] = [volume], True
    boxes = taken(boxes, plain)
    middles = (boxes.low + boxes.high) / 2
    materials = region.material(middles) if with_surfaces else np.zeros(len(middles), int)
    widths, axes = boxes.high - boxes.low, boxes.low.shape[1]
    kinds = np.where(materials == OUTSIDE, -1, (widths > 0) @ (1 << np.arange(axes)))
    for kind in sorted(set(kinds.tolist()) - {-1}) or [0]:
        free, rows = np.flatnonzero(kind >> np.arange(axes) & 1), np.flatnonzero(kinds == kind)
        places, (nodes, shares) = lattice(len(free), order), gauss(order)
        unit, count = np.zeros((len(places), axes)), len(rows) * len(places)
        unit[:, free] = nodes[places]
        points = (boxes.low[rows, None] + widths[rows, None] * unit).reshape(count, axes)
        weights = np.outer(widths[rows][:, free].prod(axis=1), shares[places].prod(axis=1)).ravel()
        each = (column[rows].repeat(len(places)) for column in (materials, boxes.owners))
        parts.append(Volume(points, weights, *each))
    return joined(parts) if len(parts) > 1 else parts[0], surfaces


def _resolved(region: Region, boxes: _Boxes) -> tuple[_Boxes, np.ndarray]:
    """Halves each box until the curves in it are nearly straight.

    Also returns (boxes, curves): the axis along which a curve is a graph, or -1 if it is not there.
    """
    possible, found = np.ones((len(boxes.low), len(region.curves)), bool), []
    done: list[_Boxes] = []
    for halving in range(_MOST_HALVINGS + 1):
        heights, halve = np.full(possible.shape, -1), np.zeros(boxes.low.shape, bool)
        widths = boxes.high - boxes.low
        for number in np.flatnonzero(possible.any(axis=0)):
            curve, rows = region.curves[number], np.flatnonzero(possible[:, number])
            if isinstance(curve, DrawnSurface):
                heights[rows, number], bent = curve.heights(boxes.low[rows], boxes.high[rows])
                bent &= halving < _MOST_DRAWN_HALVINGS[widths.shape[1]]
            else:
                reaches, passes = curve.may_cross(boxes.low[rows], boxes.high[rows])
                if not len(rows := rows[reaches]):
                    continue
                heights[rows, number], bent = _heights(curve, boxes.low[rows], widths[rows])
                bent &= passes[reaches]
            sizes = widths[rows[bent]] * curve.varies
            halve[rows[bent]] |= sizes > 0.5 * sizes.max(axis=1, keepdims=True)
        free = widths > 0
        # Where two curves meet, the rule is of low order. In a plane, corners are parted at.
        if not halving:
            halve |= free & ((free.sum(axis=1) > 2) & ((heights >= 0).sum(axis=1) > 1))[:, None]
        rest = halve.any(axis=1) & (free.sum(axis=1) > 1)
        rest &= halving < _MOST_HALVINGS and rest.sum() < _MOST_BOXES
        if not done and not rest.any():
            return boxes, heights
        done.append(taken(boxes, ~rest))
        found.append(heights[~rest])
        if not rest.any():
            break
        boxes = taken(boxes, rest)
        boxes, rows = split(boxes, halve[rest], (boxes.low + boxes.high) / 2)
        possible = heights[rest][rows] >= 0
    return joined(done), np.concatenate(found)


def _heights(curve: Surface, low: np.ndarray, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each box, the axis that a curve is steepest along, and whether it bends too much."""
    corners = np.vstack([lattice(low.shape[1], 2), np.full(low.shape[1], 0.5)])
    gradient = curve.gradient(low + widths * corners[:, None]) * (widths > 0)
    normals = gradient / np.sqrt((gradient**2).sum(axis=-1, keepdims=True))
    mean = np.where(np.isfinite(normals), normals, 0).sum(axis=0)
    turned = (normals * mean).sum(axis=-1) < _STRAIGHT * np.sqrt((mean**2).sum(axis=-1))
    steepest = (np.abs(mean) + (widths > 0)).argmax(axis=1)
    return steepest, turned.any(axis=0) | ~mean.any(axis=1)


def _cut(
    region: Region, boxes: _Boxes, heights: np.ndarray, order: int, with_surfaces: bool
) -> tuple[Volume, list[Sides], np.ndarray]:
    """Also returns the boxes in which anything changes. The volume is of those alone.

    A box is swept once for each axis along which some curve in it is a graph. Each sweep gives the
    surfaces of its own curves, and the one that grazes them least gives the volume.
    """
    size, free = boxes.low.shape[1], boxes.high > boxes.low
    box, height = np.nonzero((heights[:, :, None] == np.arange(size)).any(axis=1))
    count = int(free[0].sum())
    axes = np.argsort(free[box].astype(int) + (np.arange(size) == height[:, None]), axis=1)
    axes, (low, high, owners), heights = axes[:, size - count :], taken(boxes, box), heights[box]
    points, weights, sweep = low, np.ones(len(low)), np.arange(len(low))
    surfaces, stretch = [], np.full(len(box), float(not with_surfaces))
    drawn = len(region.drawings)
    stretch[(heights[:, :drawn] == height[:, None]).any(axis=1)] = 1
    for level in range(count):
        lines, axis, last = np.arange(len(sweep)), axes[sweep, level], level == count - 1
        cuts = [(lines, low[sweep, axis]), (lines, high[sweep, axis])]
        for number in np.flatnonzero((heights >= 0).any(axis=0)).tolist():
            rows = np.flatnonzero(heights[sweep, number] >= 0)
            starts = points[rows]
            if number < drawn and not last:
                tops = high[sweep[rows]]
                for earlier in axes.T[:level]:
                    tops = _moved(tops, earlier[sweep[rows]], starts)
                hit, places = region.drawings[number].kinks(starts, tops, count)
                cuts.append((rows[hit], places[np.arange(len(hit)), axis[rows[hit]]]))
            # The integrand has a kink where the curve leaves through a side of what is left.
            for later in axes.T[level + 1 :]:
                upper = _moved(starts, later[sweep[rows]], high[sweep[rows]])
                starts, rows = np.concatenate([starts, upper]), np.concatenate([rows, rows])
            ends = _moved(starts, axis[rows], high[sweep[rows]])
            hit, places = region.curves[number].crossings(starts, ends)
            rows = rows[hit]
            if last and with_surfaces and number >= drawn:
                around = heights[sweep[rows]]
                sides, real = _on_curve(region, number, places, axis[rows], free[0], around)
                np.maximum.at(stretch, sweep[rows[real]], sides.weights[real])
                sides = sides._replace(weights=sides.weights * weights[rows])
                surfaces.append(taken(sides, real & (around[:, number] == axis[rows])))
                rows, places = rows[real], places[real]
            cuts.append((rows, places[np.arange(len(rows)), axis[rows]]))
        lines, places = map(np.concatenate, zip(*cuts, strict=True))
        ordered = np.lexsort((places, lines))
        lines, places = lines[ordered], places[ordered]
        lengths = places[1:] - places[:-1]
        kept = (lines[1:] == lines[:-1]) & (lengths > region.tolerance[axis[lines[1:]]] / 8)
        if last:
            ranked = np.lexsort((np.where(stretch > 0, stretch, np.inf), box))
            best = ranked[np.append(True, box[1:] != box[:-1])]
            crossed = stretch[best] > 0
            kept &= (np.where(crossed, best, -1)[box] == np.arange(len(box)))[sweep[lines[1:]]]
        lines, starts, lengths = lines[:-1][kept], places[:-1][kept], lengths[kept]
        # Along a curve in a plane, the integrands have twice the degree.
        nodes, shares = gauss(order + (count == 2 and with_surfaces and not last))
        points, sweep = points[lines].repeat(len(nodes), axis=0), sweep[lines].repeat(len(nodes))
        along = (starts[:, None] + lengths[:, None] * nodes).ravel()
        points[np.arange(len(points)), axis[lines].repeat(len(nodes))] = along
        weights = np.outer(weights[lines] * lengths, shares).ravel()
    materials = np.zeros(len(points), int)
    if with_surfaces:
        materials = region.material(points[order // 2 :: order]).repeat(order)
    volume = Volume(points, weights, materials, owners[sweep])
    return taken(volume, materials != OUTSIDE), surfaces, crossed


def _moved(points: np.ndarray, axes: np.ndarray, to: np.ndarray) -> np.ndarray:
    return np.where(axes[:, None] == np.arange(points.shape[1]), to, points)


def _on_drawing(region: Region, number: int, boxes: _Boxes, order: int, planes: Grid) -> Sides:
    """But for its facets that lie in the planes, or in an earlier drawing."""
    _, points, weights, normals = region.drawings[number].rule(boxes.low, boxes.high, order)
    sides, real = sides_at(region, points, weights, normals, np.full(len(points), number))
    free = np.asarray((boxes.high > boxes.low).any(axis=0))
    for axis, places in enumerate(planes):
        # A slice may also meet a facet just where a plane does.
        sliced = free[axis] and not free.all()
        own = np.flatnonzero((np.abs(normals[:, axis]) > 1 - 1e-12) | sliced)
        near = region.tolerance[axis]
        first, last = np.searchsorted(places, points[own, axis] + [[-near], [near]])
        real[own] &= first == last
    for earlier in region.drawings[:number]:
        real &= np.equal(*earlier.signs(np.stack(region.sides(points, normals))))
    return taken(sides, real)


def _on_curve(
    region: Region,
    number: int,
    points: np.ndarray,
    axes: np.ndarray,
    free: np.ndarray,
    heights: np.ndarray,
) -> tuple[Sides, np.ndarray]:
    """The weights are how much the curve is longer than its shadow along `axes`."""
    gradient = region.curves[number].gradient(points)
    normals = gradient / np.sqrt((gradient**2).sum(axis=1, keepdims=True))
    within = np.sqrt(normals**2 @ free)
    stretch = within / np.abs(normals[np.arange(len(points)), axes])
    sides, real = sides_at(region, points, stretch, normals, np.full(len(points), number))
    # The same surface may be written twice, as where two shapes touch.
    for earlier in np.flatnonzero((heights[:, :number] >= 0).any(axis=0)):
        behind, ahead = region.curves[earlier].signs(np.stack(region.sides(points, normals)))
        real &= (behind * ahead > 0) | (heights[:, earlier] < 0)
    # A slice that only touches a curve has no boundary there.
    return sides, real & np.isfinite(stretch) & (within > 1e-6)
