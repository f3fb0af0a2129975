"""Points in the box of each μ, and in the region within it.

`table` is (μ, parameters). Points are (μ, points, coordinates), or broadcast to that.
"""

import dataclasses
import itertools
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions.expression import ONE, Expression, symbols_in
from lrpinn.geometry.domain import Domain, Face
from lrpinn.geometry.region import Region
from lrpinn.geometry.sampling import spread_evenly

# A point this far outside the box, as a share of its size or its bounds, is on the face.
_ROUNDING_OF_WIDTH, _ROUNDING_OF_BOUND = 1e-6, 2e-7
_MOST_DRAWN, _TESTED_AT_ONCE = 2**21, 2**18
# As shares of the box: how far from a point the region is sought.
_DISTANCES = np.geomspace(1e-3, 1, 13)


def inside(domain: Domain, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Returns (μ, points): whether each is in the region, rounding and periodic axes allowed."""
    return placed(domain, table, points)[1]


def placed(domain: Domain, table: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Returns the points at which to evaluate, and which are `inside`.

    All are in the box. One on the boundary is moved to where coefficients have the inside's value.
    """
    if domain.endless:
        # Beyond the window, the region is as it is at the window's end.
        points, near = _far_and_near(domain, table, points)
        moved, known = placed(dataclasses.replace(domain, endless=()), table, near)
        return np.where(points == near, moved, points), known
    known = ~(_beyond(points, *_bounds(domain, table)) & ~_periodic(domain)).any(axis=-1)
    points = moved_into_box(domain, table, points)
    if _tests(domain):
        table, space = np.broadcast_to(table, (len(points), table.shape[1])), list(domain.space)
        each = max(1, _TESTED_AT_ONCE // max(1, points.shape[1]))
        for first in range(0, len(points), each):
            rows = slice(first, first + each)
            with np.errstate(all="ignore"):
                moved, held = Region(domain, table[rows, None]).inward(points[rows][..., space])
            points[rows, :, space] = moved
            known[rows] &= held
    return points, known


def _far_and_near(domain: Domain, table: np.ndarray, points: np.ndarray) -> list[np.ndarray]:
    """The points, and the same with those beyond the window brought back to its end."""
    (low, high), (down, up) = _bounds(domain, table), _endless(domain)
    near = np.clip(points, np.where(down, low, -np.inf), np.where(up, high, np.inf))
    return list(np.broadcast_arrays(points, near))


def beyond_window(domain: Domain, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Returns (μ, points)."""
    gaps = np.abs(np.subtract(*_far_and_near(domain, table, points)))
    return (gaps > _ROUNDING_OF_WIDTH * widths(domain, table)[:, None]).any(axis=-1)


def fills_box(domain: Domain) -> bool:
    return domain.region is ONE


def scattered_points(
    domain: Domain,
    table: np.ndarray,
    count: int,
    spread: Callable[[int, int], np.ndarray] = spread_evenly,
) -> np.ndarray:
    """Returns `count` points all over each μ's region. `spread` draws them in the unit cube.

    A μ whose region is empty gets points of its box.
    """
    axes = len(domain.coordinates)
    points = from_unit(domain, table, spread(count, axes))
    if fills_box(domain):
        return points
    todo, drawn = list(range(len(table))), 2 * count
    while todo:
        unit, is_last = spread(drawn, axes), 4 * drawn > _MOST_DRAWN
        for row in tuple(todo):
            tried = from_unit(domain, table[[row]], unit)[0]
            kept = tried[Region(domain, table[row]).contains(tried[:, list(domain.space)])]
            if len(kept) >= count or is_last:
                points[row] = np.resize(kept, (count, axes)) if len(kept) else points[row]
                todo.remove(row)
        drawn *= 4
    return points


def nearest_inside(
    domain: Domain, table: np.ndarray, points: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Moves points of the box into the region, along an axis or a diagonal.

    Also returns how far each went, as a share of the box; 1 if it found no region.
    """
    points, known = placed(domain, table, points)
    distances, space = np.zeros(known.shape), list(domain.space)
    if known.all() or fills_box(domain):
        return points, distances
    ways = np.array([way for way in itertools.product((0, 1, -1), repeat=len(space)) if any(way)])
    ways = ways / np.linalg.norm(ways, axis=1, keepdims=True)
    mu = np.broadcast_to(table[:, None], (*known.shape, table.shape[1]))[~known]
    found = points[~known]
    starts, near, far = found[:, space], np.zeros(len(mu)), np.full(len(mu), np.inf)

    def try_at(rows: np.ndarray, distance: np.ndarray) -> None:
        region = Region(domain, mu[rows, None])
        tried = starts[rows, None] + distance[:, None, None] * ways * region.width
        hits = region.contains(tried)
        met = hits.any(axis=1)
        near[rows[~met]], far[rows[met]] = distance[~met], distance[met]
        found[rows[met, None], space] = tried[met, hits[met].argmax(axis=1)]

    for distance in _DISTANCES:
        rows = np.flatnonzero(np.isinf(far))
        try_at(rows, np.full(len(rows), distance))
    rows = np.flatnonzero(np.isfinite(far))
    for _ in range(10):
        try_at(rows, (near[rows] + far[rows]) / 2)
    points[~known], distances[~known] = found, np.minimum(far, 1)
    return points, distances


def from_unit(domain: Domain, table: np.ndarray, unit: np.ndarray) -> np.ndarray:
    low, high = _bounds(domain, table)
    return low * (1 - unit) + high * unit


def to_unit(domain: Domain, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    low, high = _bounds(domain, table)
    return (points - low) / (high - low)


def widths(domain: Domain, table: np.ndarray) -> np.ndarray:
    """Returns (μ, coordinates)."""
    low, high = domain.box(table)
    return high - low


def grid_points(
    domain: Domain, table: np.ndarray, shape: tuple[int, ...], numbers: np.ndarray
) -> np.ndarray:
    """Returns some points of an even grid from face to face, whose last axis varies fastest."""
    low, high = _bounds(domain, table)
    indices, gaps = np.stack(np.unravel_index(numbers, shape), axis=-1), np.subtract(shape, 1)
    # Dividing last keeps round numbers round.
    return np.where(indices == gaps, high, low + (high - low) * indices / gaps)


def wrapped(domain: Domain, low: Any, high: Any, points: Any, xp: ModuleType = np) -> Any:
    """Brings periodic coordinates back between bounds, which may be traced."""
    beyond = _periodic(domain) & ((points < low) | (points > high))
    return xp.where(beyond, low + (points - low) % (high - low), points)


def moved_into_box(
    domain: Domain, table: np.ndarray, points: np.ndarray, reach: float = 0.0
) -> np.ndarray:
    """Wraps periodic coordinates, and clips the others to a share `reach` past the faces."""
    low, high = _bounds(domain, table)
    if domain.periodic:
        points = np.where(_beyond(points, low, high), wrapped(domain, low, high, points), points)
    margin = np.where(_periodic(domain), 0.0, reach) * (high - low)
    down, up = _endless(domain)
    return np.clip(
        points, np.where(down, -np.inf, low - margin), np.where(up, np.inf, high + margin)
    )


def overshoot(domain: Domain, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far points reach past the lower and upper faces, as a share of the box: (μ, 2, axes)."""
    low, high = _bounds(domain, table)
    least, most = points.min(axis=-2, keepdims=True), points.max(axis=-2, keepdims=True)
    past = np.concatenate([low - least, most - high], axis=1) / (high - low)
    return np.where(_periodic(domain) | _endless(domain), 0.0, np.maximum(past, 0.0))


def same_for_all(domain: Domain, table: np.ndarray) -> bool:
    """Whether every μ has the same box, region and materials."""
    return not np.ptp(_layouts(domain, table), axis=0).any()


def tightest(domain: Domain, table: np.ndarray) -> np.ndarray:
    """Returns rows of the table: a point that is in their regions is in every one."""
    if not fills_box(domain):
        return np.sort(np.unique(_layouts(domain, table), axis=0, return_index=True)[1])
    low, high = domain.box(table)
    return np.unique([low.argmax(axis=0), high.argmin(axis=0)])


def spell_range(domain: Domain, mu: np.ndarray, axis: int) -> str:
    low, high = np.where(_endless(domain)[:, None], [[[-np.inf]], [[np.inf]]], domain.box(mu[None]))
    return f"[{low[0, axis]:g}, {high[0, axis]:g}]{domain.unit_along(axis)}"


def _tests(domain: Domain) -> list[Expression]:
    return [test for test in (domain.region, *domain.materials, *domain.marks) if test is not ONE]


def _layouts(domain: Domain, table: np.ndarray) -> np.ndarray:
    """For each μ, the numbers that decide its geometry."""
    used = {name for test in _tests(domain) for name in symbols_in(test)}
    columns = [n for n, p in enumerate(domain.parameters) if p.name in used]
    return np.hstack([*domain.box(table), table[:, columns]])


def _bounds(domain: Domain, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = domain.box(table)
    return low[:, None], high[:, None]


def _periodic(domain: Domain) -> np.ndarray:
    return np.array([axis in domain.periodic for axis in range(len(domain.coordinates))])


def _endless(domain: Domain) -> np.ndarray:
    """Of shape (lower and upper, coordinates)."""
    axes = range(len(domain.coordinates))
    return np.array([[Face(axis, up) in domain.endless for axis in axes] for up in (False, True)])


def _beyond(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    slack = _ROUNDING_OF_WIDTH * (high - low) + _ROUNDING_OF_BOUND * np.maximum(-low, high)
    return (points < low - slack) | (points > high + slack)
