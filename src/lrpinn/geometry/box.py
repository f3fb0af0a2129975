"""Points in the box of each μ.

`table` is (μ, parameters). Points are (μ, points, coordinates), or broadcast to that.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.geometry.domain import Domain
from lrpinn.geometry.sampling import spread_evenly

# A point this far outside the box, as a share of its size or its bounds, is on the face.
_ROUNDING_OF_WIDTH, _ROUNDING_OF_BOUND = 1e-6, 2e-7


def inside(domain: Domain, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Returns (μ, points): whether each is in the domain, rounding and periodic axes allowed."""
    return ~(_beyond(points, *_bounds(domain, table)) & ~_periodic(domain)).any(axis=-1)


def scattered_points(
    domain: Domain,
    table: np.ndarray,
    count: int,
    spread: Callable[[int, int], np.ndarray] = spread_evenly,
) -> np.ndarray:
    """Returns `count` points all over each μ's domain. `spread` draws them in the unit cube."""
    return from_unit(domain, table, spread(count, len(domain.coordinates)))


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
    return np.clip(points, low - margin, high + margin)


def overshoot(domain: Domain, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """How far points reach past the lower and upper faces, as a share of the box: (μ, 2, axes)."""
    low, high = _bounds(domain, table)
    least, most = points.min(axis=-2, keepdims=True), points.max(axis=-2, keepdims=True)
    past = np.concatenate([low - least, most - high], axis=1) / (high - low)
    return np.where(_periodic(domain), 0.0, np.maximum(past, 0.0))


def same_for_all(domain: Domain, table: np.ndarray) -> bool:
    return not np.ptp(np.hstack(domain.box(table)), axis=0).any()


def tightest(domain: Domain, table: np.ndarray) -> np.ndarray:
    """Returns a few rows of the table: a point that is in their boxes is in every box."""
    low, high = domain.box(table)
    return np.unique([low.argmax(axis=0), high.argmin(axis=0)])


def spell_range(domain: Domain, mu: np.ndarray, axis: int) -> str:
    low, high = domain.box(mu[None])
    return f"[{low[0, axis]:g}, {high[0, axis]:g}]"


def _bounds(domain: Domain, table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    low, high = domain.box(table)
    return low[:, None], high[:, None]


def _periodic(domain: Domain) -> np.ndarray:
    return np.array([axis in domain.periodic for axis in range(len(domain.coordinates))])


def _beyond(points: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    slack = _ROUNDING_OF_WIDTH * (high - low) + _ROUNDING_OF_BOUND * np.maximum(-low, high)
    return (points < low - slack) | (points > high + slack)
