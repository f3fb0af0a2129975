"""The region of a μ: what lies inside, in which material, and on which piece of the boundary."""

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import ONE, Expression, Symbol
from lrpinn.geometry.domain import Domain, Face, Piece
from lrpinn.geometry.surfaces import Surface, level_sets

OUTSIDE = -1
# As shares of the box: the step to either side of a surface, and planes that count as one.
_HAIR, _SAME_PLANE = 1e-11, 1e-9
# A point this near the region is in it. The last allows for coordinates typed with six digits.
_ROUNDINGS = (1e-9, 3e-6)
_PLANE_SAMPLES = 1024


class Region:
    """Points are rows of the coordinates of space, in the user's units.

    `mu` is one row of parameters. For `label`, `material`, `contains` and `inward` it may also
    have leading axes, which broadcast against those of the points.
    """

    def __init__(self, domain: Domain, mu: np.ndarray):
        self.domain, self.mu = domain, np.asarray(mu, float)
        self.names = tuple(domain.coordinates[axis] for axis in domain.space)
        self.periodic = np.array([axis in domain.periodic for axis in domain.space], bool)
        self.parameters: dict[Expression, np.ndarray] = {
            Symbol(p.name): self.mu[..., n] for n, p in enumerate(domain.parameters)
        }
        ends = ([domain.bounds[axis][upper] for axis in domain.space] for upper in (0, 1))
        self.low, self.high = map(self.of_mu, ends)
        self.width = self.high - self.low
        # Far from the origin, rounding is wider than a hair.
        self.hair = np.maximum(_HAIR * self.width, 1e-13 * np.maximum(-self.low, self.high))

    def of_mu(self, expressions: Sequence[Expression]) -> np.ndarray:
        """Evaluates expressions of the parameters, along a last axis."""
        result = np.empty((*self.mu.shape[:-1], len(expressions)))
        found = evaluate_all(expressions, self.parameters, self.domain.functions, np)
        for column, value in enumerate(found):
            result[..., column] = value
        return result

    def symbols_at(self, points: np.ndarray) -> dict[Expression, np.ndarray]:
        columns = np.moveaxis(points, -1, 0)
        return self.parameters | dict(zip(map(Symbol, self.names), columns, strict=True))

    def holds(self, tests: Sequence[Expression], points: np.ndarray) -> list[np.ndarray]:
        found = evaluate_all(tests, self.symbols_at(points), self.domain.functions, np)
        return [np.broadcast_to(np.asarray(one, bool), points.shape[:-1]) for one in found]

    def wrapped(self, points: np.ndarray) -> np.ndarray:
        if not self.periodic.any():
            return points
        beyond = self.periodic & ((points < self.low) | (points > self.high))
        return np.where(beyond, self.low + (points - self.low) % self.width, points)

    def label(self, points: np.ndarray) -> np.ndarray:
        """`OUTSIDE`, or a bit for each material's test that holds, and then for each mark."""
        points, domain = self.wrapped(points), self.domain
        inside, *bits = self.holds([domain.region, *domain.materials, *domain.marks], points)
        inside = inside & ((points >= self.low) & (points <= self.high)).all(axis=-1)
        label = sum(bit.astype(np.int64) << place for place, bit in enumerate(bits))
        return np.where(inside, label, OUTSIDE)

    def material_of(self, label: np.ndarray) -> np.ndarray:
        return np.where(label < 0, OUTSIDE, label & ((1 << len(self.domain.materials)) - 1))

    def material(self, points: np.ndarray) -> np.ndarray:
        return self.material_of(self.label(points))

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.label(points) != OUTSIDE

    def inward(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Moves points that are on the boundary, within rounding, to just inside it.

        There every coefficient has the region's own value. Also returns which points are inside.
        """
        size = points.shape[-1]
        reach = 2 * _ROUNDINGS[0] / _HAIR * self.hair
        clear = self.contains(points)
        for direction in (*np.eye(size), *-np.eye(size)):
            clear = clear & self.contains(points + direction * reach)
        if clear.all():
            return points, clear
        moved, doubtful = np.array(points), ~clear
        mu = np.broadcast_to(self.mu, (*clear.shape, self.mu.shape[-1]))
        # Uneven steps, so that none runs along a diagonal edge, or through the mouth of a wedge.
        steps = np.array(list(itertools.product((1, -1, 0.37, -0.37), repeat=size)))
        for rounding, step in itertools.product(_ROUNDINGS, steps):
            rest = Region(self.domain, mu[doubtful])
            tried = moved[doubtful] + step * rounding * rest.width
            found = rest.contains(tried)
            moved[doubtful] = np.where(found[:, None], rest.wrapped(tried), moved[doubtful])
            doubtful[doubtful] = ~found
            if not doubtful.any():
                break
        return moved, ~doubtful

    def sides(self, points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points a hair behind and a hair ahead of those on a surface."""
        scaled = normals * self.hair
        step = scaled / np.linalg.norm(scaled, axis=-1, keepdims=True) * self.hair
        return self.wrapped(points - step), self.wrapped(points + step)

    def selects(self, piece: Piece, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Which of some points on the boundary, with their outward normals, lie on a piece."""
        inner, outer = self.sides(points, normals)
        chosen = np.zeros(len(points), bool)
        if piece.face is not None:
            chosen = self._on_face(piece.face, points, normals)
        elif piece.shape is not None:
            chosen = self.holds([piece.shape], inner)[0] != self.holds([piece.shape], outer)[0]
        elif piece.besides is not None:
            taken = [self.selects(other, points, normals) for other in piece.besides]
            taken += [self._on_face(face, points, normals) for face in self.domain.free_faces]
            chosen = ~functools.reduce(np.logical_or, taken, chosen)
        if piece.test is ONE:
            return chosen
        # On the surface itself, a test such as "y <= 0.1" for the face y = 0.1 hangs on rounding.
        return chosen & self.holds([piece.test], inner)[0]

    def _on_face(self, face: Face, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        axis = self.domain.space.index(face.axis)
        gap = np.abs(points[:, axis] - (self.high if face.upper else self.low)[axis])
        return (gap <= 4 * self.hair[axis]) & (normals[:, axis] == (1 if face.upper else -1))

    def surface(self, level: Expression) -> Surface:
        return Surface(level, self.parameters, self.names, self.domain.functions)

    @property
    def levels(self) -> tuple[Expression, ...]:
        """The smooth functions of space and μ at whose zeros some test may change."""
        domain = self.domain
        tests = [domain.region, *domain.materials, *domain.marks]
        tests += [test for piece in domain.pieces for test in (piece.shape, piece.test) if test]
        return level_sets(tuple(tests), self.names)

    @property
    def planes(self) -> list[np.ndarray]:
        """For each axis, where a test may change on a plane across it. The faces are among them."""
        return self._surfaces[0]

    @property
    def curves(self) -> list[Surface]:
        """All other surfaces on which a test may change."""
        return self._surfaces[1]

    @functools.cached_property
    def _surfaces(self) -> tuple[list[np.ndarray], list[Surface]]:
        trial = self.low + self.width * np.random.default_rng(0).random((16, len(self.names)))
        planes: list[list[float]] = [[] for _ in self.names]
        curves = []
        for surface in map(self.surface, self.levels):
            if len(surface.axes) > 1:
                # An edge that this μ turns upright is a plane, though its formula does not say so.
                rise = np.fmax.reduce(np.abs(surface.gradient(trial))) * self.width
                surface.axes = [n for n in surface.axes if not rise[n] <= 1e-13 * rise.max()]
            if len(surface.axes) > 1:
                curves.append(surface)
            elif surface.axes:
                axis = surface.axes[0]
                line = (self.low[None], axis, self.high[None, axis], _PLANE_SAMPLES)
                planes[axis] += list(surface.crossings(*line)[1])
        return [self.with_faces(axis, found) for axis, found in enumerate(planes)], curves

    def with_faces(self, axis: int, positions: Sequence[float] | np.ndarray) -> np.ndarray:
        """Sorts positions along an axis between its two ends, and merges those that coincide."""
        low, high, near = self.low[axis], self.high[axis], _SAME_PLANE * self.width[axis]
        inner = np.sort([place for place in positions if low + near < place < high - near])
        return np.array([low, *inner[np.diff(inner, prepend=low) > near], high])
