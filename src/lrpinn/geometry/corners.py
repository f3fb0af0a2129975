"""Where two surfaces meet: corners in a plane, and points along edges in space."""

import functools
import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.geometry.rules import Sides
from lrpinn.geometry.surfaces import Surface, drawn_planes

_RAYS = 360
# The radius of the circle that looks round a corner, in geometric tolerances.
_LOOK = 2e4
_SEEDS, _DRAWN_SEEDS = 48, (0, 0, 2000, 150)


class Corner(NamedTuple):
    """A solution goes there as the distance to the power `exponent`, or more smoothly.

    Attributes:
        across: The axes along which the corner stays put: both in a plane, fewer on an edge.
        opening: The angle that the region fills.
    """

    point: np.ndarray
    across: np.ndarray
    exponent: float
    opening: float


def corners(region: Region, seeds: Sides, reach: np.ndarray) -> tuple[list[Corner], np.ndarray]:
    """Follows each surface from the seeds on it to any other within `reach` along each axis.

    Also returns the junctions: wherever a curve meets another surface on the boundary or an
    interface, even without a turn, as where a fillet ends.
    """
    if len(region.names) < 2:
        return [], seeds.points[:0]
    with np.errstate(all="ignore"):
        straight = list(_of_planes(region, seeds, reach))
        straight += [one.corners(region.low, region.high, reach) for one in region.drawings]
        meetings = [*straight, *_of_curves(region, seeds, reach)]
    points, *normals = map(np.concatenate, zip(*meetings, strict=True))
    if not len(points):
        return [], points
    classified, real = _classified(region, points, *normals)
    real[: sum(len(one[0]) for one in straight)] = False
    found: dict[bytes, Corner] = {}
    for corner in classified:
        key = _rounded(region, corner.point).tobytes()
        if key not in found or corner.exponent < found[key].exponent:
            found[key] = corner
    return list(found.values()), _distinct(region, points[real])


# Points, and the normals there of the two surfaces that meet.
_Meetings = tuple[np.ndarray, np.ndarray, np.ndarray]


def _of_planes(region: Region, seeds: Sides, reach: np.ndarray) -> Iterator[_Meetings]:
    for pair in itertools.combinations(range(len(region.names)), 2):
        found = []
        for own, other in (pair, pair[::-1]):
            points = seeds.points[seeds.curves == -1 - own]
            gaps = np.abs(points[:, other, None] - region.planes[other])
            rows, planes = np.nonzero(gaps < reach[other])
            found.append(points[rows])
            found[-1][:, other] = region.planes[other][planes]
        points = _distinct(region, np.concatenate(found))
        one, another = np.eye(len(region.names))[list(pair), None].repeat(len(points), axis=1)
        yield points, one, another


def _of_curves(region: Region, seeds: Sides, reach: np.ndarray) -> Iterator[_Meetings]:
    if not region.curves:
        return
    surfaces, own, near = list(region.curves), [], []
    for number, curve in enumerate(region.curves):
        own.append(seeds.curves == number)
        near.append(np.abs(curve(seeds.points)) < np.abs(curve.gradient(seeds.points)) @ reach)
    drawn, idle = len(region.drawings), [False] * len(surfaces)
    for axis, positions in enumerate(region.planes):
        cutting = _cutting_drawings(region, axis)
        for position in positions:
            idle.append(not (np.abs(cutting - position) < 1e-8 * region.width[axis]).any())
            surfaces.append(region.plane(axis, position))
            own.append((seeds.curves == -1 - axis) & (seeds.points[:, axis] == position))
            near.append(np.abs(seeds.points[:, axis] - position) < reach[axis])
    touching = np.array(own, np.float32) @ np.array(near, np.float32).T
    touching[:drawn, idle] = touching[idle, :drawn] = 0
    for i, j in np.argwhere(np.triu(touching + touching.T, 1)[: len(region.curves)]):
        one, other = surfaces[i], surfaces[j]
        starts = seeds.points[(own[i] & near[j]) | (own[j] & near[i])]
        most = _DRAWN_SEEDS[len(reach)] if i < drawn else _SEEDS
        points = _meetings(region, one, other, starts[:: 1 + len(starts) // most])
        yield points, _unit(one.gradient(points)), _unit(other.gradient(points))


def _cutting_drawings(region: Region, axis: int) -> np.ndarray:
    """The planes that may make new corners on a drawing, as the drawings' own do not."""
    if not region.drawings:
        return np.zeros(0)
    own = {level for one in region.drawings for level in drawn_planes(one.source, region.names)}
    stated = (region.surface(level) for level in region.levels if level not in own)
    ends = region.low[axis], region.high[axis]
    places = [one.planes(region.low, axis, ends) for one in stated if one.axes == [axis]]
    for one in region.drawings:
        first, last = one.extent(axis) + 10 * region.tolerance[axis] * np.array([1, -1])
        places.append(np.array([end for end in ends if first < end < last]))
    return np.concatenate(places)


def _distinct(region: Region, points: np.ndarray) -> np.ndarray:
    keys = _rounded(region, points)
    order = np.lexsort(keys.T[::-1])
    return points[order[np.diff(keys[order], axis=0, prepend=-1).any(axis=1)]]


def _rounded(region: Region, points: np.ndarray) -> np.ndarray:
    return np.rint((points - region.low) / region.width * 1e7 + 0.123).astype(np.int64)


def _meetings(region: Region, one: Surface, other: Surface, points: np.ndarray) -> np.ndarray:
    """Newton's method. It drops places where the surfaces only touch."""
    for _ in range(25):
        slopes = np.stack([one.gradient(points), other.gradient(points)], axis=1)
        lengths = np.linalg.norm(slopes, axis=2)
        normals, gaps = slopes / lengths[..., None], np.stack([one(points), other(points)], 1)
        cosine, gaps = (normals[:, 0] * normals[:, 1]).sum(axis=1, keepdims=True), gaps / lengths
        step = np.einsum("pk,pkd->pd", (gaps - cosine * gaps[:, ::-1]) / (1 - cosine**2), normals)
        kept = (1 - cosine[:, 0] ** 2 > 1e-6) & (np.abs(step) < region.width).all(axis=1)
        points, settled = (points - step)[kept], (np.abs(step) < region.tolerance).all(axis=1)[kept]
        if settled.all():
            break
    slack = 10 * region.tolerance
    points = points[
        settled & ((points > region.low - slack) & (points < region.high + slack)).all(1)
    ]
    return _distinct(region, points)


def _classified(
    region: Region, points: np.ndarray, *normals: np.ndarray
) -> tuple[list[Corner], np.ndarray]:
    """Also returns at which of the points anything changes."""
    cosine = (normals[0] * normals[1]).sum(axis=1, keepdims=True)
    tangents = [_unit(normals[1 - n] - cosine * normals[n]) for n in (0, 1)]
    radius = _LOOK * np.linalg.norm(region.tolerance)
    angles = 2 * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS
    rays = np.cos(angles)[:, None, None] * normals[0] + np.sin(angles)[:, None, None] * tangents[0]
    labels = region.label(points + radius * rays)

    # Which pieces the boundary belongs to, a little way along each surface in each direction.
    along = np.concatenate([points + s * radius * t for t in tangents for s in (1, -1)])
    facing = np.concatenate([normal for normal in normals for _ in range(2)])
    behind, ahead = map(region.contains, region.sides(along, facing))
    facing = np.where(behind[:, None], facing, -facing)
    keys = np.array(list(map(region.selector(along, facing), region.domain.pieces)), bool)
    keys = keys.reshape(-1, 4, len(points))
    bounding = (behind != ahead).reshape(4, -1)
    changes = ((keys & bounding).any(axis=1) & (~keys & bounding).any(axis=1)).any(axis=0)

    # The part of each axis that lies in the plane across the edge.
    across = normals[0] ** 2 + tangents[0] ** 2 > 1 - 1e-10
    turns = labels != np.roll(labels, 1, axis=0)
    first, last = turns.argmax(axis=0), _RAYS - 1 - turns[::-1].argmax(axis=0)
    straight = (turns.sum(axis=0) == 2) & (np.abs(last - first - _RAYS // 2) <= 1)
    inside, materials = labels != OUTSIDE, region.material_of(labels)
    openings = 2 * np.pi * inside.mean(axis=0)
    exponent = functools.cache(lambda ring, changed: _exponent(np.frombuffer(ring, int), changed))
    return [
        Corner(
            points[n],
            across[n],
            exponent(materials[:, n].tobytes(), bool(changes[n])),
            openings[n],
        )
        for n in np.flatnonzero(changes | (turns.any(axis=0) & ~straight))
    ], turns.any(axis=0)


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / (np.linalg.norm(vectors, axis=-1, keepdims=True) + 1e-300)


def _sectors(ring: np.ndarray) -> np.ndarray:
    """The angles between the places where the labels round a circle change."""
    changes = np.flatnonzero(ring != np.roll(ring, 1))
    return np.diff(changes, append=changes[:1] + _RAYS) * 2 * np.pi / _RAYS


def _exponent(ring: np.ndarray, key_changes: bool) -> float:
    """That of Laplace's equation; for materials, that of a contrast of about five."""
    opening, sectors = 2 * np.pi * np.mean(ring != OUTSIDE), _sectors(ring)
    if len(np.unique(ring[ring != OUTSIDE])) < 2:
        bounded = (ring == OUTSIDE).any() and opening > 0
        return float(np.pi / opening / (2 if key_changes else 1)) if bounded else np.inf
    if len(sectors) == 2:
        return float(max(np.pi / sectors.max(), 2 / 3))
    upright = len(sectors) == 3 and np.allclose(np.sort(sectors) / np.pi, [0.5, 0.5, 1], atol=0.02)
    return 1.0 if upright and opening < 4 and not key_changes else 0.5
