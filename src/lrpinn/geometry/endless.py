"""Coordinates without end, as finite ones that are stretched beyond the window.

Inside the window a point is where it says. At z scales beyond it, it stands for one that is
sinh z - z³/6 scales beyond. That joins with four derivatives, and then grows exponentially. The
stretched box ends after `Domain.reach` scales, and past that the fields are continued.
"""

import dataclasses
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import ONE, ZERO, Expression, Symbol, apply
from lrpinn.geometry.domain import Domain, Face

# The scale, as a share of the window.
_SCALE, _NEWTON_STEPS = 0.15, 7
# In scales beyond the window: about where attention has fallen to a half.
_HEEDED = 12.0
# Past the end, a field goes on growing by a power if its steps from one doubling of the distance
# to the next keep a ratio in this range, to within a share. They must be this share of its size.
_GROWING, _STEADY, _CLEARLY = (0.9, 9.0), 0.1, 0.02


def _far(z: Any, xp: Any) -> Any:
    return (xp.exp(z) - xp.exp(-z)) / 2 - z**3 / 6


def _rate(z: Any, xp: Any) -> Any:
    return (xp.exp(z) + xp.exp(-z)) / 2 - z**2 / 2


def _edge(domain: Domain, face: Face) -> tuple[Expression, Expression]:
    """Where the window ends, and the scale with the sign of the way out."""
    low, high = (domain.window or domain).bounds[face.axis]
    return (high, _SCALE * (high - low)) if face.upper else (low, _SCALE * (low - high))


def stretched_domain(domain: Domain, reach: float) -> Domain:
    bounds = list(map(list, domain.bounds))
    for face in domain.endless:
        edge, scale = _edge(domain, face)
        bounds[face.axis][face.upper] = edge + reach * scale
    ends = tuple((low, high) for low, high in bounds)
    return dataclasses.replace(domain, bounds=ends, window=domain, reach=reach)


def _beyond(domain: Domain, face: Face) -> Expression:
    edge, scale = _edge(domain, face)
    return apply("max", (Symbol(domain.coordinates[face.axis]) - edge) / scale, ZERO)


def stretches(domain: Domain) -> dict[int, tuple[Expression, Expression]]:
    """For each axis without end: the true coordinate, and its rate along the stretched one."""
    found: dict[int, tuple[Expression, Expression]] = {}
    for face in domain.endless:
        variable, z = Symbol(domain.coordinates[face.axis]), _beyond(domain, face)
        place, rate = found.get(face.axis, (variable, ONE))
        place += _edge(domain, face)[1] * (apply("sinh", z) - z - z**3 / 6)
        found[face.axis] = place, rate + (apply("cosh", z) - 1 - z**2 / 2)
    return found


def edges(domain: Domain, mu: Any, xp: ModuleType = np) -> list[tuple]:
    """Each face's axis, edge and scale. `mu` may have leading axes, and they then have one more."""
    known = {Symbol(p.name): mu[..., n, None] for n, p in enumerate(domain.parameters)}
    return [
        (face.axis, *evaluate_all(_edge(domain, face), known, domain.functions, xp))
        for face in domain.endless
    ]


def attention(
    domain: Domain, mu: np.ndarray, points: np.ndarray, heeded: float = _HEEDED
) -> np.ndarray:
    """A weight for points of space: one in the window, and falling as the distance squared."""
    weights = np.ones(points.shape[:-1])
    for axis, edge, scale in edges(domain, mu):
        z = np.maximum((points[..., domain.space.index(axis)] - edge) / scale, 0)
        weights /= 1 + ((_rate(z, np) - 1) / heeded) ** 2
    return weights


def in_window(domain: Domain, mu: np.ndarray, points: np.ndarray) -> np.ndarray:
    inside = np.ones(points.shape[:-1], bool)
    for axis, edge, scale in edges(domain, mu):
        inside &= (points[..., domain.space.index(axis)] - edge) / scale <= 0
    return inside


def reach_of(domain: Domain, mu: np.ndarray, grid: Sequence[np.ndarray]) -> float:
    """That of the stretched box which a grid in space fills."""
    (axis, edge, scale), face = edges(domain, mu)[0], domain.endless[0]
    end = grid[domain.space.index(axis)][-1 if face.upper else 0]
    return float(np.round((end - edge) / scale, 3).item())


def to_true(domain: Domain, mu: np.ndarray, points: np.ndarray) -> np.ndarray:
    found = points.copy()
    for axis, edge, scale in edges(domain, mu):
        z = np.maximum((points[..., axis] - edge) / scale, 0)
        found[..., axis] += scale * (_far(z, np) - z)
    return found


def to_stretched(domain: Domain, mu: Any, columns: list[Any], xp: ModuleType = np) -> list[Any]:
    """Takes true points, as an array along each coordinate, to the stretched ones."""
    found = list(columns)
    for axis, edge, scale in edges(domain, mu, xp):
        beyond = xp.maximum((columns[axis] - edge) / scale, 0)
        z = xp.minimum(beyond, xp.log(2 * beyond + 1) + 1)
        for _ in range(_NEWTON_STEPS):
            z = z - (_far(z, xp) - beyond) / _rate(z, xp)
        found[axis] = xp.where(beyond > 0, edge + scale * z, found[axis])
    return found


def continued(
    domain: Domain, mu: np.ndarray, read: Callable[[np.ndarray], np.ndarray], points: np.ndarray
) -> np.ndarray:
    """Values at true points, however far, from what `read` gives at stretched ones.

    `domain` is the stretched one. `points` are (..., points, coordinates), and values (parts, ...).
    """

    def along(faces: list[tuple], points: np.ndarray) -> np.ndarray:
        if not faces:
            return read(np.stack(to_stretched(domain, mu, list(np.moveaxis(points, -1, 0))), -1))
        (axis, edge, scale), *others = faces
        last = scale * _far(domain.reach, np) * (1 - 1e-7)
        shares = (points[..., axis] - edge) / last

        def at(share: float) -> np.ndarray:
            moved = points.copy()
            moved[..., axis] = np.where(shares > 1, edge + share * last, points[..., axis])
            return along(others, moved)

        if not (shares > 1).any():
            return at(1.0)
        start, *values = map(at, (0, 1 / 8, 1 / 4, 1 / 2, 1))
        steps, doublings = np.diff(values, axis=0), np.log2(np.maximum(shares, 1))
        with np.errstate(all="ignore"):
            before, ratio = steps[1:] / steps[:-1] + 1e-9
            grows = (_GROWING[0] < ratio) & (ratio < _GROWING[1])
            grows &= np.abs(ratio / before - 1) < _STEADY
            grows &= np.abs(steps[-1]) > _CLEARLY * np.abs(values[-1] - start) + 1e-6 * np.abs(
                start
            )
            # Most that grows does so by a whole power, which its error should not spoil.
            whole = 2 ** np.round(np.log2(ratio))
            ratio = np.where((np.abs(ratio / whole - 1) < 0.01) & (whole > 1), whole, ratio)
            more = steps[-1] * ratio * (ratio**doublings - 1) / (ratio - 1)
        return values[-1] + np.where(grows, more, 0)

    return along(edges(domain, mu), points)
