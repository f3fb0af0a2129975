"""Gauss rules for the region and its surfaces, on a grid that the surfaces cut.

A cut cell is halved until each surface in it is the graph of a smooth function. It is then
integrated one axis at a time, each line parted at its crossings, which keeps the rule's order
(Saye, "High-order quadrature methods for implicitly defined surfaces and volumes", 2015).
"""

import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

import numpy as np

from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.geometry.surfaces import Surface

# For each axis of space, the edges of its cells. One number alone makes a slice there.
Grid = Sequence[np.ndarray]

# The cosine of the most that a normal may turn between a box's centre and its corners.
_STRAIGHT = 0.95
_MOST_HALVINGS, _MOST_BOXES = 40, 20_000


class Volume(NamedTuple):
    points: np.ndarray
    weights: np.ndarray
    materials: np.ndarray


class Sides(NamedTuple):
    """Points on surfaces, with the material behind each normal and the one ahead of it.

    Attributes:
        curves: Which of `Region.curves` each point is on; -1 - axis on a plane.
    """

    points: np.ndarray
    weights: np.ndarray
    normals: np.ndarray
    inner: np.ndarray
    outer: np.ndarray
    curves: np.ndarray


class Quadrature(NamedTuple):
    """`marked` are the surfaces where only a mark changes. The boundary's normals point out."""

    volume: Volume
    boundary: Sides
    interfaces: Sides
    marked: Sides


class _Boxes(NamedTuple):
    low: np.ndarray
    high: np.ndarray
    # Of shape (boxes, curves): the axis along which a curve is a graph, or -1 if it is not here.
    heights: np.ndarray


_Table = TypeVar("_Table", Volume, Sides, _Boxes)


def taken(table: _Table, which: np.ndarray) -> _Table:
    return type(table)(*(column[which] for column in table))


def joined(tables: Sequence[_Table]) -> _Table:
    return type(tables[0])(*map(np.concatenate, zip(*tables, strict=True)))


@functools.cache
def gauss(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on [0, 1]."""
    nodes, weights = np.polynomial.legendre.leggauss(order)
    return (nodes + 1) / 2, weights / 2


def quadrature(region: Region, grid: Grid, order: int) -> Quadrature:
    """Returns rules with `order` points a line. The grid must hold each plane that matters."""
    free = [axis for axis, edges in enumerate(grid) if len(edges) > 1]
    with np.errstate(all="ignore"):
        boxes = _resolved(region, grid, free)
        surfaces = [_no_sides(len(grid)), *_on_planes(region, grid, free, order)]
        for number in range(len(region.curves)):
            surfaces += _on_curve(region, boxes, number, free, order + (2 if len(free) == 2 else 0))
        points, weights = _within(region, boxes, free, order)
    materials = region.material(points)
    sides = joined(surfaces)
    inner, outer = region.material_of(sides.inner), region.material_of(sides.outer)
    sides = sides._replace(inner=inner, outer=outer)
    return Quadrature(
        taken(Volume(points, weights, materials), materials != OUTSIDE),
        taken(sides, outer == OUTSIDE),
        taken(sides, (outer != OUTSIDE) & (outer != inner)),
        taken(sides, outer == inner),
    )


def _no_sides(size: int) -> Sides:
    vectors, whole = np.zeros((0, size)), np.zeros(0, np.int64)
    return Sides(vectors, np.zeros(0), vectors, whole, whole, whole)


def _resolved(region: Region, grid: Grid, free: list[int]) -> _Boxes:
    """The cells, each halved until the curves in it are nearly straight."""
    spans = [(edges[:-1], edges[1:]) if len(edges) > 1 else (edges, edges) for edges in grid]
    counts = [len(span[0]) for span in spans]
    index = np.indices(counts).reshape(len(grid), int(np.prod(counts)))
    low, high = (np.empty(index.shape[::-1]) for _ in range(2))
    for axis, (starts, ends) in enumerate(spans):
        low[:, axis], high[:, axis] = starts[index[axis]], ends[index[axis]]
    possible, done = np.ones((len(low), len(region.curves)), bool), []
    for halving in range(_MOST_HALVINGS + 1):
        heights, halve = np.full(possible.shape, -1), np.zeros(low.shape, bool)
        for number, curve in enumerate(region.curves):
            rows = np.flatnonzero(possible[:, number])
            heights[rows, number], bent = _heights(curve, low[rows], high[rows], free)
            sizes = (high - low)[rows[bent]] * np.isin(range(len(grid)), curve.axes)
            halve[rows[bent]] |= sizes > 0.5 * sizes.max(axis=1, keepdims=True, initial=0)
        # Where two curves meet, the rule is of low order. In a plane, the grid has such points.
        if len(free) > 2 and halving < 1:
            halve[np.ix_((heights >= 0).sum(axis=1) > 1, free)] = True
        last = halving == _MOST_HALVINGS or halve.any(axis=1).sum() > _MOST_BOXES
        rest = np.logical_and(halve.any(axis=1), not last)
        done.append(taken(_Boxes(low, high, heights), ~rest))
        if not rest.any():
            break
        low, high, possible, halve = low[rest], high[rest], heights[rest] >= 0, halve[rest]
        for axis in free:
            rows = np.flatnonzero(halve[:, axis])
            middle = (low[rows, axis] + high[rows, axis]) / 2
            low, high, possible, halve = (
                np.concatenate([part, part[rows]]) for part in (low, high, possible, halve)
            )
            high[rows, axis] = low[len(low) - len(rows) :, axis] = middle
    return joined(done)


def _heights(
    curve: Surface, low: np.ndarray, high: np.ndarray, free: list[int]
) -> tuple[np.ndarray, np.ndarray]:
    """For each box, the axis that a curve is steepest along, and whether it bends too much."""
    used = [axis for axis in free if axis in curve.axes]
    corners = np.full((1 + 2 ** len(used), 1, low.shape[1]), 0.5)
    corners[1:, 0, used] = list(itertools.product((0, 1), repeat=len(used)))
    points = low + (high - low) * corners
    gradient = curve.gradient(points) * np.isin(range(low.shape[1]), used)
    reach = (np.fmax.reduce(np.abs(gradient)) * (high - low)).sum(axis=1) * 0.55
    values = curve(points)
    changes = (values > 0).any(axis=0) & (values < 0).any(axis=0)
    near = changes | (np.abs(values[0]) < reach)
    normals = gradient / np.linalg.norm(gradient, axis=-1, keepdims=True)
    mean = np.nansum(normals, axis=0)
    turned = (normals * mean).sum(axis=-1) < _STRAIGHT * np.linalg.norm(mean, axis=-1) + 1e-9
    return np.where(near, np.abs(mean).argmax(axis=1), -1), near & turned.any(axis=0)


def _lines(
    region: Region, boxes: _Boxes, axes: list[int], levels: int, order: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Spreads points along the first `levels` of `axes`. Returns them, weights and their boxes."""
    points, weights, box = boxes.low, np.ones(len(boxes.low)), np.arange(len(boxes.low))
    nodes, shares = gauss(order)
    for level, axis in enumerate(axes[:levels]):
        lines = np.arange(len(box))
        cuts = [(lines, boxes.low[box, axis]), (lines, boxes.high[box, axis])]
        for number in np.flatnonzero((boxes.heights >= 0).any(axis=0)):
            curve = region.curves[number]
            if axis not in curve.axes:
                continue
            # The integrand has a kink where the curve leaves through a side of what is left.
            rows = np.flatnonzero(boxes.heights[box, number] >= 0)
            starts = points[rows]
            for other in set(axes[level + 1 :]) & set(curve.axes):
                starts, rows = np.concatenate([starts, starts]), np.concatenate([rows, rows])
                upper = slice(len(rows) // 2, None)
                starts[upper, other] = boxes.high[box[rows[upper]], other]
            crossed, positions = curve.crossings(starts, axis, boxes.high[box[rows], axis])
            cuts.append((rows[crossed], positions))
        lines, positions = map(np.concatenate, zip(*cuts, strict=True))
        if len(cuts) > 2:
            ordered = np.lexsort((positions, lines))
            lines, positions = lines[ordered], positions[ordered]
            lengths = np.diff(positions)
            kept = np.flatnonzero((np.diff(lines) == 0) & (lengths > region.hair[axis] / 8))
            lines, starts, lengths = lines[kept], positions[kept], lengths[kept]
        else:
            lines, starts, lengths = cuts[0][0], cuts[0][1], cuts[1][1] - cuts[0][1]
        points, box = points[lines].repeat(order, axis=0), box[lines].repeat(order)
        points[:, axis] = (starts[:, None] + lengths[:, None] * nodes).ravel()
        weights = np.outer(weights[lines] * lengths, shares).ravel()
    return points, weights, box


def _within(
    region: Region, boxes: _Boxes, free: list[int], order: int
) -> tuple[np.ndarray, np.ndarray]:
    height, parts = boxes.heights.max(axis=1, initial=-1), []
    for last in np.unique(height):
        axes = sorted(free, key=lambda axis, last=last: axis == last)  # type: ignore[misc]
        parts.append(_lines(region, taken(boxes, height == last), axes, len(axes), order)[:2])
    points, weights = map(np.concatenate, zip(*parts, strict=True))
    return points, weights


def _on_planes(region: Region, grid: Grid, free: list[int], order: int) -> Iterator[Sides]:
    for axis in free:
        # The two ends of a periodic axis are one plane.
        planes = region.planes[axis][: -1 if region.periodic[axis] else None]
        others = [other for other in free if other != axis]
        for position in planes[(planes >= grid[axis][0]) & (planes <= grid[axis][-1])]:
            face = [*grid[:axis], np.array([position]), *grid[axis + 1 :]]
            points, weights = _within(region, _resolved(region, face, others), others, order)
            normals = np.broadcast_to(np.eye(len(grid))[axis], points.shape)
            yield _real(region, points, weights, normals, -1 - axis)[0]


def _on_curve(
    region: Region, boxes: _Boxes, number: int, free: list[int], order: int
) -> Iterator[Sides]:
    """Also strikes the curve from the boxes in which nothing changes across it."""
    curve, heights = region.curves[number], boxes.heights[:, number].copy()
    for height in set(np.unique(heights)) & set(free):
        rows = np.flatnonzero(heights == height)
        own, axes = taken(boxes, rows), [*(axis for axis in free if axis != height), height]
        starts, weights, box = _lines(region, own, axes, len(axes) - 1, order)
        lines, positions = curve.crossings(starts, height, own.high[box, height])
        points, box = starts[lines], box[lines]
        points[:, height] = positions
        gradient = curve.gradient(points)
        stretch = np.linalg.norm(gradient[:, free], axis=1) / np.abs(gradient[:, height])
        normals = gradient / np.linalg.norm(gradient, axis=1, keepdims=True)
        fresh = np.isfinite(stretch)
        behind, ahead = region.sides(points, normals)
        # The same surface may be written twice, as where two shapes touch.
        for earlier in np.flatnonzero((own.heights[:, :number] >= 0).any(axis=0)):
            fresh &= region.curves[earlier](behind) * region.curves[earlier](ahead) > 0
        weights = weights[lines] * stretch
        sides, real = _real(region, points[fresh], weights[fresh], normals[fresh], number)
        boxes.heights[np.setdiff1d(rows, rows[box[fresh][real]]), number] = -1
        yield sides


def _real(
    region: Region, points: np.ndarray, weights: np.ndarray, normals: np.ndarray, curve: int
) -> tuple[Sides, np.ndarray]:
    """Keeps the points at which the label changes, and turns their normals towards the lower."""
    behind, ahead = map(region.label, region.sides(points, normals))
    normals = np.where((behind < ahead)[:, None], -normals, normals)
    labels = np.maximum(behind, ahead), np.minimum(behind, ahead)
    sides = Sides(points, weights, normals, *labels, np.full(len(points), curve))
    return taken(sides, behind != ahead), behind != ahead
