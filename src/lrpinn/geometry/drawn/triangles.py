"""The triangles of closed surfaces."""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.geometry.drawn.pieces import CORNER, Creases, Pieces, gauss, unit
from lrpinn.geometry.roots import runs

# Two triangles at a smaller angle lie in one plane, but for rounding.
_FLAT = np.radians(0.2)


def _orbit(share: float) -> np.ndarray:
    return share + (1 - 3 * share) * np.eye(3)


# Barycentric points and weights, of degrees 1, 2 and 4 (Strang and Fix, 1973).
_RULES = (
    (np.full((1, 3), 1 / 3), np.ones(1)),
    (_orbit(1 / 6), np.full(3, 1 / 3)),
    (
        np.vstack([_orbit(0.445948490915965), _orbit(0.091576213509771)]),
        np.repeat([0.223381589678011, 0.109951743655322], 3),
    ),
)
# The share of its box that a triangle must span for the second rule, and for the third.
_SPANS = (0.12, 0.45)


def _dot(one: np.ndarray, other: np.ndarray) -> np.ndarray:
    return np.einsum("...a,...a->...", one, other)


class Corners(NamedTuple):
    """Of shape (triangles, 3, axes)."""

    points: np.ndarray

    def only(self, which: np.ndarray) -> "Corners":
        return Corners(self.points[which])

    def placed(self, matrix: np.ndarray, shift: np.ndarray) -> "Corners":
        return Corners(self.points @ matrix.T + shift)

    @property
    def areas(self) -> np.ndarray:
        """As vectors along the normals."""
        a, b, c = self.points.swapaxes(0, 1)
        return np.cross(b - a, c - a) / 2

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> Pieces:
        """Of each with its own segment. One through a side crosses both triangles there."""
        a, b, c = (self.points - starts[:, None]).swapaxes(0, 1)
        spans, first, second = ends - starts, b - a, c - a
        areas, turned = np.cross(first, second), np.cross(a, spans)
        with np.errstate(all="ignore"):
            rate = 1 / _dot(areas, spans)
            shares, u, v = (
                _dot(areas, a) * rate,
                _dot(turned, second) * rate,
                -_dot(turned, first) * rate,
            )
            hit = (np.minimum(np.minimum(u, v), 1 - u - v) > -1e-9) & (np.abs(shares - 0.5) <= 0.5)
        rows = np.flatnonzero(hit)
        points = starts[rows] + shares[rows, None] * spans[rows]
        return Pieces(rows, points, np.ones(len(rows)), unit(areas[rows]))

    def rule(self, low: np.ndarray, high: np.ndarray, order: int, near: np.ndarray) -> Pieces:
        """For the part of each that lies in its own box. In a flat box that is a segment."""
        points, rows = self._clipped(low, high, near)
        normals, widths = unit(self.areas), high - low
        starts = np.flatnonzero(np.diff(rows, prepend=-1))
        if not len(rows):
            return Pieces(rows, points, np.zeros(0), points)
        if not widths.all():
            own = rows[starts]
            along = np.cross(normals, widths == 0)
            places = _dot(points, unit(along)[rows])
            first = np.minimum.reduceat(places, starts) - places[starts]
            lengths = np.maximum.reduceat(places, starts) - places[starts] - first
            (nodes, shares), along = gauss(order), along[own]
            steps = (first[:, None] + lengths[:, None] * nodes)[..., None] * unit(along)[:, None]
            found = Pieces(
                own.repeat(order),
                (points[starts, None] + steps).reshape(-1, 3),
                np.outer(lengths, shares).ravel(),
                normals[own].repeat(order, axis=0),
            )
            return found.only(((lengths > near.max()) & (_dot(along, along) > 1e-12)).repeat(order))
        polygon, step = runs(np.maximum(np.diff(starts, append=len(rows)) - 2, 0))
        apex = starts[polygon]
        fans, rows = points[np.stack([apex, apex + step + 1, apex + step + 2], 1)], rows[apex]
        areas = _dot(Corners(fans).areas, normals[rows])
        spans = (np.ptp(fans, axis=1) / widths[rows]).max(axis=1)
        kinds = np.minimum(np.searchsorted(_SPANS, spans), order - 1)
        kinds[areas < near.max() * spans * widths.min(axis=1)[rows]] = -1
        parts = []
        for kind, (nodes, shares) in enumerate(_RULES):
            own, weights = (
                rows[kinds == kind].repeat(len(shares)),
                np.outer(areas[kinds == kind], shares),
            )
            inner = (nodes @ fans[kinds == kind]).reshape(-1, 3)
            parts.append(Pieces(own, inner, weights.ravel(), normals[own]))
        return Pieces.joined(parts)

    def _clipped(
        self, low: np.ndarray, high: np.ndarray, near: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The vertices of each polygon in turn, and its row (Sutherland and Hodgman, 1974)."""
        points, rows = self.points.reshape(-1, 3), np.arange(len(self.points)).repeat(3)
        for axis in range(3):
            for sign, ends in ((1, low), (-1, high)):
                gaps = sign * (points[:, axis] - ends[rows, axis])
                gaps[np.abs(gaps) < near[axis]] = 0
                starts, after = (
                    np.flatnonzero(np.diff(rows, prepend=-1)),
                    np.arange(1, len(rows) + 1),
                )
                after[np.roll(starts, -1) - 1] = starts
                cut = gaps * gaps[after] < 0
                shares = (gaps[cut] / (gaps[cut] - gaps[after[cut]]))[:, None]
                fresh = points[cut] + shares * (points[after[cut]] - points[cut])
                counts = (gaps >= 0).astype(int) + cut
                points, rows = points.repeat(counts, axis=0), rows.repeat(counts)
                points[np.cumsum(counts)[cut] - 1] = fresh
        return points, rows


def paired_sides(faces: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sides, numbered three to a face, so that like ones follow each other; and their ends."""
    ends = np.sort(np.stack([faces, np.roll(faces, -1, axis=1)], axis=-1).reshape(-1, 2))
    order = np.argsort(
        ends[:, 0].astype(np.int64) * (int(faces.max()) + 1) + ends[:, 1], kind="stable"
    )
    return order, ends[order]


class Triangles:
    """Every side belongs to an even number of `faces`, which are rows of numbers of `points`."""

    def __init__(self, points: np.ndarray, faces: np.ndarray):
        self.points, self.faces, self.forms = points, faces, Corners(points[faces])
        corners, areas = self.forms.points, self.forms.areas
        self.low, self.high = corners.min(axis=1), corners.max(axis=1)
        self.sizes, self.normals = np.linalg.norm(areas, axis=1), unit(areas)
        self.table = np.ascontiguousarray(corners.reshape(-1, 9).T)

    @functools.cached_property
    def slabs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Directions, and the middle and half the width of each triangle along them."""
        corners, normals = self.forms.points, self.normals[:, None]
        sides = unit(np.cross(normals, np.roll(corners, -1, axis=1) - corners))
        directions = np.concatenate([normals, sides], axis=1)
        a, b, c = (_dot(directions, corners[:, [n]]) for n in range(3))
        low, high = np.minimum(np.minimum(a, b), c), np.maximum(np.maximum(a, b), c)
        return directions, (low + high) / 2, (high - low) / 2

    @staticmethod
    def crossed(table: Any, one: Sequence[Any], other: Sequence[Any], xp: ModuleType) -> Any:
        """Whether the way between two points crosses a triangle.

        Two triangles compute the same number for the side that they share, so no way slips between.
        """

        def cross(p: Sequence[Any], q: Sequence[Any]) -> list[Any]:
            return [p[n - 2] * q[n - 1] - p[n - 1] * q[n - 2] for n in range(3)]

        def ahead(p: Sequence[Any], q: Sequence[Any]) -> Any:
            return p[0] * q[0] + p[1] * q[1] + p[2] * q[2] > 0

        def less(p: Sequence[Any], q: Sequence[Any]) -> list[Any]:
            return [p[n] - q[n] for n in range(3)]

        a, b, c = (less(table[n : n + 3], one) for n in (0, 3, 6))
        way, first = less(other, one), table[:3]
        normal = cross(less(table[3:6], first), less(table[6:], first))
        u, v, w = (ahead(cross(p, q), way) for p, q in ((a, b), (b, c), (c, a)))
        return (u == v) & (v == w) & (ahead(normal, a) != ahead(normal, less(first, other)))

    def nearest(self, face: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest point on each point's own triangle, and the outward normal there."""
        corners, normals = self.forms.points[face], self.normals[face]
        sides, offsets = np.roll(corners, -1, axis=1) - corners, points[:, None] - corners
        shares = (_dot(offsets, sides) / (_dot(sides, sides) + 1e-300)).clip(0, 1)
        gaps = offsets - shares[..., None] * sides
        gaps = gaps[np.arange(len(face)), _dot(gaps, gaps).argmin(axis=1)]
        above = _dot(self.slabs[0][face, 1:], offsets).min(axis=1) > 0
        heights = _dot(offsets[:, 0], normals)[:, None] * normals
        return points - np.where(above[:, None], heights, gaps), normals

    def samples(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Points all over the triangles, each after its triangle."""
        lengths = np.linalg.norm(self.high - self.low, axis=1)
        face, step = runs(1 + (self.sizes / spacing**2 + lengths / spacing / 2).astype(int))
        u, v = (0.3 + np.outer([0.7548776662, 0.5698402910], step)) % 1
        u, v = np.where(u + v > 1, [1 - u, 1 - v], [u, v])
        return face, np.einsum("kp,pka->pa", [1 - u - v, u, v], self.forms.points[face])

    @functools.cached_property
    def _joints(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Where the surface bends: the two sides, their ends, and the angle."""
        order, ends = paired_sides(self.faces)
        sides, ends = order.reshape(-1, 2), ends[::2]
        one, other = self.normals[sides.T // 3]
        angles = np.arccos(_dot(one, other).clip(-1, 1))
        bent = (angles > _FLAT) & (self.sizes[sides // 3] > 0).all(axis=1)
        return sides[bent], ends[bent], angles[bent]

    @property
    def faceted(self) -> np.ndarray:
        return self._joints[2] < CORNER

    @functools.cached_property
    def curvatures(self) -> np.ndarray:
        """Of the surface that each triangle stands for: a turn over the wider facet's width."""
        sides, ends, angles = (one[self.faceted] for one in self._joints)
        lengths = np.linalg.norm(np.subtract(*self.points[ends.T]), axis=1)
        bends = angles * lengths / (2 * self.sizes[sides // 3].max(axis=1, initial=0))
        found = np.zeros(len(self.faces))
        np.maximum.at(found, sides // 3, bends[:, None])
        return found

    @functools.cached_property
    def creases(self) -> Creases:
        sides, ends, angles = self._joints
        numbers, sharp = np.full(self.faces.size, -1), ~self.faceted
        numbers[sides] = np.arange(len(sides))[:, None]
        # Where two sharp creases go straight on through a vertex, their directions cancel.
        along, size = unit(np.subtract(*self.points[ends[sharp].T])), len(self.points)
        pulls = np.zeros((size, 3))
        np.add.at(pulls, ends[sharp], np.stack([along, -along], axis=1))
        turns = np.linalg.norm(pulls, axis=1) + (np.bincount(ends[sharp].ravel(), None, size) > 2)
        normals = self.normals[sides // 3]
        return Creases(
            numbers.reshape(-1, 3), self.points[ends], angles, turns[ends], normals, sharp
        )
