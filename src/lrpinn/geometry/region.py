"""The region of a μ: what lies inside, in which material, and on which piece of the boundary."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import ONE, Expression, Symbol
from lrpinn.expressions.intervals import Interval
from lrpinn.geometry.domain import Domain, Face, Piece
from lrpinn.geometry.drawn.surface import DrawnSurface
from lrpinn.geometry.surfaces import Surface, is_drawn, level_sets, unrolled

OUTSIDE = -1
# As shares of the box: the step to either side of a surface, and planes that count as one.
_TOLERANCE, _SAME_PLANE = 1e-11, 1e-9
# A point this near the region is in it. The last allows for coordinates typed with six digits.
ROUNDINGS = (1e-9, 3e-6)
_POSITION = Symbol("plane.position")
# A material's number is stored as a float.
_LABEL_BITS, _MATERIAL_BITS = 62, 52


def _coded(tests: Sequence[Any], bits: int) -> Any:
    """A bit for each test. More tests than bits are hashed, so that any one changes the code."""
    code: Any = 0
    for place, holds in enumerate(tests):
        weight = 1 << place if len(tests) <= bits else pow(0x9E3779B97F4A7C15, place + 1, 1 << bits)
        code = code + np.asarray(holds, np.int64) * weight
        code = code if len(tests) <= bits else code % (1 << bits)
    return code


def material_weights(domain: Domain) -> np.ndarray:
    """What each test adds to a material's number."""
    return _coded(list(np.eye(len(domain.materials), dtype=int)), _MATERIAL_BITS)


class Region:
    """Points are rows of the coordinates of space, in the user's units.

    `mu` is one row of parameters. For `label`, `material`, `contains` and `inward` it may also
    have leading axes, which broadcast against those of the points.
    """

    def __init__(self, domain: Domain, mu: np.ndarray):
        self.domain, self.mu = domain, np.asarray(mu, float)
        self.names = tuple(domain.coordinates[axis] for axis in domain.space)
        self._symbols = tuple(map(Symbol, self.names))
        self.periodic = np.array([axis in domain.periodic for axis in domain.space], bool)
        self.parameters: dict[Expression, np.ndarray] = {
            Symbol(p.name): self.mu[..., n] for n, p in enumerate(domain.parameters)
        }
        ends = ([domain.bounds[axis][upper] for axis in domain.space] for upper in (0, 1))
        self.low, self.high = map(self.of_mu, ends)
        self.width = self.high - self.low
        # Far from the origin, rounding is wider than that step.
        self.tolerance = np.maximum(
            _TOLERANCE * self.width, 1e-13 * np.maximum(-self.low, self.high)
        )

    def of_mu(self, expressions: Sequence[Expression]) -> np.ndarray:
        """Evaluates expressions of the parameters, along a last axis."""
        result = np.empty((*self.mu.shape[:-1], len(expressions)))
        found = evaluate_all(expressions, self.parameters, self.domain.functions, np)
        for column, value in enumerate(found):
            result[..., column] = value
        return result

    def symbols_at(self, points: np.ndarray) -> dict[Expression, np.ndarray]:
        return self.parameters | {one: points[..., n] for n, one in enumerate(self._symbols)}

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
        tests = [domain.region, *domain.materials, *domain.marks]
        inside, *bits = evaluate_all(tests, self.symbols_at(points), domain.functions, np)
        inside = np.ones(points.shape[:-1], bool) & np.asarray(inside, bool)
        for n in range(len(self.names)):
            place = points[..., n]
            inside = inside & (place >= self.low[..., n]) & (place <= self.high[..., n])
        count, width = len(domain.materials), self._material_bits
        label = _coded(bits[:count], width) + (_coded(bits[count:], _LABEL_BITS - width) << width)
        return np.where(inside, label, OUTSIDE)

    @property
    def _material_bits(self) -> int:
        return min(len(self.domain.materials), _MATERIAL_BITS)

    def material_of(self, label: np.ndarray) -> np.ndarray:
        return np.where(label < 0, OUTSIDE, label & ((1 << self._material_bits) - 1))

    def material(self, points: np.ndarray) -> np.ndarray:
        return self.material_of(self.label(points))

    def contains(self, points: np.ndarray) -> np.ndarray:
        return self.label(points) != OUTSIDE

    def inward(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Moves points that are on the boundary, within rounding, to just inside it.

        There every coefficient has the region's own value. Also returns which points are inside.
        """
        size = points.shape[-1]
        reach = 2 * ROUNDINGS[0] / _TOLERANCE * self.tolerance
        clear = self.contains(points)
        for direction in (*np.eye(size), *-np.eye(size)):
            clear = clear & self.contains(points + direction * reach)
        if clear.all():
            return points, clear
        moved, doubtful = np.array(points), ~clear
        mu = np.broadcast_to(self.mu, (*clear.shape, self.mu.shape[-1]))
        # Uneven steps, so that none runs along a diagonal edge, or through the mouth of a wedge.
        steps = np.array(list(itertools.product((1, -1, 0.37, -0.37), repeat=size)))
        steps = np.concatenate([rounding * steps for rounding in ROUNDINGS])[:, None]
        for some in np.array_split(steps, min(len(steps), 1 + doubtful.sum() // 16)):
            rest = Region(self.domain, mu[doubtful])
            tried = rest.wrapped(moved[doubtful] + some * rest.width)
            inside: Any = rest.contains(tried)
            first = tried[inside.argmax(axis=0), np.arange(inside.shape[1])]
            moved[doubtful] = np.where(inside.any(axis=0)[:, None], first, moved[doubtful])
            doubtful[doubtful] = ~np.any(inside, axis=0)
            if not doubtful.any():
                break
        return moved, ~doubtful

    def sides(self, points: np.ndarray, normals: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points just behind and just ahead of those on a surface."""
        scaled = normals * self.tolerance
        step = scaled / np.sqrt((scaled**2).sum(axis=-1, keepdims=True)) * self.tolerance
        return self.wrapped(points - step), self.wrapped(points + step)

    def selects(self, piece: Piece, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        """Which of some points on the boundary, with their outward normals, lie on a piece."""
        return self.selector(points, normals)(piece)

    def selector(self, points: np.ndarray, normals: np.ndarray) -> Callable[[Piece], np.ndarray]:
        """As `selects`, for many pieces."""
        both = np.stack(self.sides(points, normals))

        @functools.cache
        def selects(piece: Piece) -> np.ndarray:
            chosen = np.zeros(len(points), bool)
            if piece.face is not None:
                chosen = self._on_face(piece.face, points, normals)
            elif piece.shape is not None:
                chosen = np.not_equal(*self.holds([piece.shape], both)[0])
            elif piece.besides is not None:
                taken = list(map(selects, piece.besides))
                taken += [self._on_face(face, points, normals) for face in self.domain.free_faces]
                chosen = ~functools.reduce(np.logical_or, taken, chosen)
            # On the surface itself, a test such as "y <= 0.1" on y = 0.1 would hang on rounding.
            return chosen if piece.test is ONE else chosen & self.holds([piece.test], both[0])[0]

        return selects

    def _on_face(self, face: Face, points: np.ndarray, normals: np.ndarray) -> np.ndarray:
        axis = self.domain.space.index(face.axis)
        gap = np.abs(points[:, axis] - (self.high if face.upper else self.low)[axis])
        return (gap <= 4 * self.tolerance[axis]) & (normals[:, axis] == (1 if face.upper else -1))

    def surface(self, level: Expression) -> Surface:
        kind = DrawnSurface if is_drawn(level) else Surface
        return kind(level, self.parameters, self.names, self.domain.functions)

    def plane(self, axis: int, position: float) -> Surface:
        level = self._symbols[axis] - _POSITION
        return Surface(level, {_POSITION: position}, self.names, self.domain.functions)

    @property
    def tests(self) -> list[Expression]:
        domain = self.domain
        keys = (test for piece in domain.pieces for test in (piece.shape, piece.test) if test)
        return [domain.region, *domain.materials, *domain.marks, *keys]

    @property
    def levels(self) -> tuple[Expression, ...]:
        """The smooth functions of space and μ at whose zeros some test may change."""
        domain, tests = self.domain, self.tests
        box = dict(zip(map(Symbol, self.names), map(Interval, self.low, self.high), strict=True))
        return level_sets(unrolled(tests, box, self.parameters, domain.functions), self.names)

    @property
    def planes(self) -> list[np.ndarray]:
        """For each axis, where a test may change on a plane across it. The faces are among them."""
        return self._surfaces[0]

    @property
    def curves(self) -> list[Surface]:
        """All other surfaces on which a test may change. The drawings come first."""
        return self._surfaces[1]

    @property
    def drawings(self) -> list[DrawnSurface]:
        return [curve for curve in self.curves if isinstance(curve, DrawnSurface)]

    @functools.cached_property
    def _surfaces(self) -> tuple[list[np.ndarray], list[Surface]]:
        trial = self.low + self.width * np.random.default_rng(0).random((16, len(self.names)))
        planes: list[list[float]] = [[] for _ in self.names]
        curves = [self.surface(level) for level in self.levels if is_drawn(level)]
        for surface in map(self.surface, itertools.filterfalse(is_drawn, self.levels)):
            if len(surface.axes) > 1:
                # An edge that this μ turns upright is a plane, though its formula does not say so.
                rise = np.fmax.reduce(np.abs(surface.gradient(trial))) * self.width
                surface.axes = [n for n in surface.axes if not rise[n] <= 1e-13 * rise.max()]
            if len(surface.axes) > 1:
                curves.append(surface)
            elif surface.axes:
                axis = surface.axes[0]
                ends = self.low[axis], self.high[axis]
                planes[axis] += list(surface.planes(self.low, axis, ends))
        return [self.with_faces(axis, found) for axis, found in enumerate(planes)], curves

    def with_faces(self, axis: int, positions: Sequence[float] | np.ndarray) -> np.ndarray:
        """Sorts positions along an axis between its two ends, and merges those that coincide."""
        low, high, near = self.low[axis], self.high[axis], _SAME_PLANE * self.width[axis]
        inner = np.sort(positions)
        edges = np.concatenate([[low], inner[(low + near < inner) & (inner < high - near)], [high]])
        return edges[np.append(True, edges[1:] - edges[:-1] > near)]

    def with_more(self, axis: int, edges: np.ndarray, more: np.ndarray) -> np.ndarray:
        """Adds positions to sorted edges, which stay exactly where they are."""
        if not len(more):
            return edges
        after = np.searchsorted(edges, more).clip(1, len(edges) - 1)
        gaps = np.minimum(more - edges[after - 1], edges[after] - more)
        return self.with_faces(
            axis, np.append(edges, more[gaps > 2 * _SAME_PLANE * self.width[axis]])
        )
