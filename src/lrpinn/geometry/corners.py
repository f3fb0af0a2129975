"""Where two surfaces meet: corners in a plane, and points along edges in space."""

import itertools
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import Symbol
from lrpinn.geometry.quadrature import Sides
from lrpinn.geometry.region import OUTSIDE, Region
from lrpinn.geometry.surfaces import Surface

_RAYS = 360
# The radius of the circle that looks round a corner, in hairs.
_LOOK = 2e4
_SEEDS = 48


class Corner(NamedTuple):
    """A solution goes there as the distance to the power `exponent`, or more smoothly.

    Attributes:
        across: The axes along which the corner stays put: both in a plane, fewer on an edge.
        opening: The angle that the region fills, and `bisector` its middle direction.
    """

    point: np.ndarray
    across: np.ndarray
    exponent: float
    opening: float
    bisector: np.ndarray


def corners(region: Region, seeds: Sides, reach: np.ndarray) -> list[Corner]:
    """Follows each surface from the seeds on it to any other within `reach` along each axis."""
    if len(region.names) < 2:
        return []
    surfaces = [(curve, seeds.curves == number) for number, curve in enumerate(region.curves)]
    for axis, positions in enumerate(region.planes):
        for position in positions:
            own = (seeds.curves == -1 - axis) & (seeds.points[:, axis] == position)
            surfaces.append((region.surface(Symbol(region.names[axis]) - position), own))
    with np.errstate(all="ignore"):
        near = [
            np.abs(surface(seeds.points)) < np.abs(surface.gradient(seeds.points)) @ reach
            for surface, _ in surfaces
        ]
    found: dict[bytes, Corner] = {}
    for i, j in itertools.combinations(range(len(surfaces)), 2):
        (one, on_one), (other, on_other) = surfaces[i], surfaces[j]
        starts = seeds.points[(on_one & near[j]) | (on_other & near[i])]
        if len(starts) and len({*one.axes, *other.axes}) > 1:
            with np.errstate(all="ignore"):
                points = _meetings(region, one, other, starts[:: 1 + len(starts) // _SEEDS])
            for corner in _classified(region, one, other, points):
                key = _rounded(region, corner.point).tobytes()
                if key not in found or corner.exponent < found[key].exponent:
                    found[key] = corner
    return list(found.values())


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
        points, settled = (points - step)[kept], (np.abs(step) < region.hair).all(axis=1)[kept]
        if settled.all():
            break
    slack = 10 * region.hair
    points = points[
        settled & ((points > region.low - slack) & (points < region.high + slack)).all(1)
    ]
    return points[np.unique(_rounded(region, points), axis=0, return_index=True)[1]]


def _classified(region: Region, one: Surface, other: Surface, points: np.ndarray) -> list[Corner]:
    if not len(points):
        return []
    normals = [_unit(surface.gradient(points)) for surface in (one, other)]
    cosine = (normals[0] * normals[1]).sum(axis=1, keepdims=True)
    tangents = [_unit(normals[1 - n] - cosine * normals[n]) for n in (0, 1)]
    radius = _LOOK * np.linalg.norm(region.hair)
    angles = 2 * np.pi * (np.arange(_RAYS) + 0.5) / _RAYS
    rays = np.cos(angles)[:, None, None] * normals[0] + np.sin(angles)[:, None, None] * tangents[0]
    labels = region.label(points + radius * rays)

    # Which pieces the boundary belongs to, a little way along each surface in each direction.
    along = np.concatenate([points + s * radius * t for t in tangents for s in (1, -1)])
    facing = np.concatenate([normal for normal in normals for _ in range(2)])
    behind, ahead = map(region.contains, region.sides(along, facing))
    facing = np.where(behind[:, None], facing, -facing)
    keys = np.array([region.selects(piece, along, facing) for piece in region.domain.pieces], bool)
    keys = keys.reshape(-1, 4, len(points))
    bounding = (behind != ahead).reshape(4, -1)
    changes = ((keys & bounding).any(axis=1) & (~keys & bounding).any(axis=1)).any(axis=0)

    # The part of each axis that lies in the plane across the edge.
    across = normals[0] ** 2 + tangents[0] ** 2 > 1 - 1e-10
    found = []
    for n, point in enumerate(points):
        sectors = _sectors(labels[:, n])
        plain = len(sectors) < 2 or (len(sectors) == 2 and abs(sectors[0] - np.pi) < 0.02)
        if plain and not changes[n]:
            continue
        inside = labels[:, n] != OUTSIDE
        exponent = _exponent(region.material_of(labels[:, n]), bool(changes[n]))
        bisector = rays[inside, n].sum(axis=0) if not inside.all() else normals[0][n]
        found.append(Corner(point, across[n], exponent, 2 * np.pi * inside.mean(), _unit(bisector)))
    return found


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
