"""The lines and arcs of closed outlines in a plane.

An edge is the curve a + (t u + n k u²/2) / (1 + k²u²/4) for u from zero to its `span`, where t and
n are its tangent and left normal at a, and k its curvature. That holds for a line too, and keeps
its form under any affine map.
"""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.geometry.drawn.pieces import CORNER, Creases, Pieces, gauss, unit
from lrpinn.geometry.roots import runs

# A vertex that turns by less than this is no corner, even if it stands alone.
_SLIGHT = np.radians(5)


def left_of(vectors: np.ndarray) -> np.ndarray:
    return vectors[..., ::-1] * [-1, 1]


class Arcs(NamedTuple):
    start: np.ndarray
    tangent: np.ndarray
    normal: np.ndarray
    bend: np.ndarray
    span: np.ndarray

    @classmethod
    def between(cls, starts: np.ndarray, ends: np.ndarray, bulges: np.ndarray) -> "Arcs":
        """A bulge is the tangent of a quarter of the angle, which is less than half a turn."""
        lengths, half = np.linalg.norm(ends - starts, axis=1), 2 * np.arctan(bulges)
        along = unit(ends - starts)
        tangent = np.cos(half)[:, None] * along - np.sin(half)[:, None] * left_of(along)
        bend = 2 * np.sin(half) / (lengths + 1e-300)
        return cls(starts, tangent, left_of(tangent), bend, lengths / np.cos(half))

    def only(self, which: np.ndarray) -> "Arcs":
        return Arcs(*(column[which] for column in self))

    def at(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point on each, and its velocity."""
        u, half = places[:, None], (self.bend * places / 2)[:, None]
        below = 1 + half**2
        velocity = (self.tangent * (1 - half**2) + 2 * self.normal * half) / below**2
        return self.start + u * (self.tangent + self.normal * half) / below, velocity

    def meeting(self, across: np.ndarray, through: np.ndarray) -> np.ndarray:
        """The two places where each meets a line, as (2, arcs). They need not be finite."""
        gap, slope, rise = (
            (across * one).sum(axis=-1) for one in (through - self.start, self.tangent, self.normal)
        )
        square = self.bend * (rise / 2 - gap * self.bend / 4)
        with np.errstate(all="ignore"):
            root = slope + np.copysign(np.sqrt(slope**2 + 4 * square * gap), slope)
            return np.stack([2 * gap / root, -root / (2 * square)])

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The place on each that is nearest to a point. Not for arcs that were mapped."""
        along, aside = (((points - self.start) * one).sum(axis=1) for one in self[1:3])
        depth = 1 - self.bend * aside
        return np.clip(
            2 * along / (np.hypot(self.bend * along, depth) + depth + 1e-300), 0, self.span
        )

    def placed(self, matrix: np.ndarray, shift: np.ndarray) -> "Arcs":
        start, tangent, normal = (one @ matrix.T for one in self[:3])
        return Arcs(start + shift, tangent, normal, self.bend, self.span)

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> Pieces:
        """Of each with its own segment."""
        spans = ends - starts
        places = self.meeting(left_of(spans), starts)
        # An arc that leaves the segment at a tangent has a double root, which rounding may lose.
        for end in (0 * self.span, self.span):
            gaps = ((self.at(end)[0] - starts) * unit(left_of(spans))).sum(axis=1)
            places = np.vstack([places, np.where(np.abs(gaps) < 1e-9 * self.span, end, np.nan)])
        root, rows = np.nonzero(np.abs(places / self.span - 0.5) <= 0.5 + 1e-9)
        points, velocity = self.only(rows).at(places[root, rows])
        shares = ((points - starts[rows]) * spans[rows]).sum(1) / (spans[rows] ** 2).sum(1)
        points = starts[rows] + shares[:, None] * spans[rows]
        found = Pieces(rows, points, np.ones(len(rows)), -unit(left_of(velocity)))
        return found.only(np.abs(shares - 0.5) <= 0.5)

    def rule(self, low: np.ndarray, high: np.ndarray, order: int, near: np.ndarray) -> Pieces:
        """For the part of each that lies in its own box."""
        roots = [self.meeting(across, end) for across in np.eye(2) for end in (low, high)]
        cuts = np.vstack([np.nan_to_num(np.vstack(roots)), 0 * self.span, self.span])
        cuts = np.sort(cuts.clip(0, self.span), axis=0)
        part, rows = np.nonzero(np.diff(cuts, axis=0) > 1e-12 * self.span)
        first, lengths = cuts[part, rows], cuts[part + 1, rows] - cuts[part, rows]
        middles, velocity = self.only(rows).at(first + lengths / 2)
        inside = ((middles > low[rows] - near) & (middles < high[rows] + near)).all(axis=1)
        short = 8 * lengths * np.linalg.norm(velocity, axis=1) < (high - low).min(axis=1)[rows]
        found = []
        for chosen, count in ((inside & ~short, order), (inside & short, min(order, 2))):
            (nodes, shares), own = gauss(count), rows[chosen].repeat(count)
            places = first[chosen, None] + lengths[chosen, None] * nodes
            points, velocity = self.only(own).at(places.ravel())
            weights = np.outer(lengths[chosen], shares).ravel() * np.linalg.norm(velocity, axis=1)
            found.append(Pieces(own, points, weights, -unit(left_of(velocity))))
        return Pieces.joined(found)


class Edges:
    """Once they are closed, each has the inside on its left, and a `following` one.

    No arc passes the top, the bottom or a side of its circle, so its ends bound it.
    """

    def __init__(
        self, points: np.ndarray, ends: np.ndarray, bulges: np.ndarray, following: np.ndarray | None
    ):
        self.points, self.ends, self.bulges = points, ends, bulges
        self.following = np.arange(len(points)) if following is None else following
        self.low, self.high = np.minimum(points, ends), np.maximum(points, ends)
        self.forms = Arcs.between(points, ends, bulges)
        self.sizes = np.linalg.norm(ends - points, axis=1)
        self.normals = -left_of(unit(ends - points))
        self.table = np.vstack([points.T, ends.T, 2 * bulges / (1 - bulges**2)])
        rise = bulges * self.sizes / 4
        middles = (self.normals * points).sum(axis=1) + rise
        self.slabs = self.normals[:, None], middles[:, None], np.abs(rise)[:, None]

    @staticmethod
    def crossed(table: Any, one: Sequence[Any], other: Sequence[Any], xp: ModuleType) -> Any:
        """Whether the way between two points crosses an edge an odd number of times.

        That is so if it crosses the chord, or else has one end between the chord and the arc.
        """
        ax, ay, bx, by, slope = table
        sides, lenses = [], []
        for x, y in (one, other):
            area = (bx - ax) * (y - ay) - (by - ay) * (x - ax)
            power = ((x - ax) * (x - bx) + (y - ay) * (y - by)) * xp.abs(slope) + xp.abs(area)
            sides.append(area > 0)
            lenses.append((power < 0) & (sides[-1] == (slope < 0)))
        dx, dy = other[0] - one[0], other[1] - one[1]
        start, end = (dx * (y - one[1]) > dy * (x - one[0]) for x, y in ((ax, ay), (bx, by)))
        return ((sides[0] != sides[1]) & (start != end)) != (lenses[0] != lenses[1])

    def nearest(self, edge: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The nearest point on each point's own edge, and the outward normal there."""
        own = self.forms.only(edge)
        feet, velocity = own.at(own.nearest(points))
        return feet, -unit(left_of(velocity))

    def samples(self, spacing: float) -> tuple[np.ndarray, np.ndarray]:
        """Points all along the edges, each after its edge."""
        counts = np.ceil(self.sizes / spacing).astype(int)
        edge, place = runs(counts)
        return edge, self.forms.only(edge).at((place + 0.5) * (self.forms.span / counts)[edge])[0]

    @functools.cached_property
    def _joints(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """At each vertex: the edge that arrives, its tangent, and the turn to the left."""
        before = np.argsort(self.following)
        arriving, leaving = unit(self.forms.at(self.forms.span)[1])[before], self.forms.tangent
        turns = np.arctan2((left_of(arriving) * leaving).sum(1), (arriving * leaving).sum(1))
        return before, arriving, turns

    @functools.cached_property
    def faceted(self) -> np.ndarray:
        """The vertices that only stand for a curve: each turns a little, as a neighbour does."""
        before, _, turns = self._joints
        gentle = (np.abs(turns) < CORNER) & (np.abs(turns) > 1e-5)
        gentle &= (self.bulges == 0) & (self.bulges[before] == 0)
        return gentle & (gentle[before] | gentle[self.following])

    @functools.cached_property
    def curvatures(self) -> np.ndarray:
        """Of each arc, or of the curve that a facet stands for."""
        before, _, turns = self._joints
        bends = self.faceted * np.abs(turns) / np.maximum(self.sizes, self.sizes[before])
        return np.maximum(np.abs(self.forms.bend), np.minimum(bends, bends[self.following]))

    @functools.cached_property
    def creases(self) -> Creases:
        """The vertices. An arc's own turning counts, so that no rule spans much of a circle."""
        before, arriving, turns = self._joints
        angles = np.abs(turns) + 2 * np.abs(self.bulges) + 2 * np.abs(self.bulges[before])
        return Creases(
            np.arange(len(turns))[:, None],
            np.stack([self.points] * 2, axis=1),
            angles,
            np.stack([angles, 0 * angles], axis=1),
            -left_of(np.stack([arriving, self.forms.tangent], axis=1)),
            (np.abs(turns) > _SLIGHT) & ~self.faceted,
        )
