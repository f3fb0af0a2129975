"""Joins loose lines and arcs into closed loops, or says where they do not close."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.cells import components
from lrpinn.geometry.drawn.edges import Edges
from lrpinn.geometry.drawn.tree import Tree
from lrpinn.geometry.roots import runs
from lrpinn.problem.drawings.parts import ROUNDINGS, DrawingError, Parts, fault, levelled, welded

# Arcs are parted wherever they point along a multiple of this.
_STEP = np.pi / 8
_OPEN = "the outline is open at {}. Close it there, or remove the stray line."
_CROSSES = "the outline crosses or touches itself at {}. Redraw it there, or remove the stray line."


class Strokes(NamedTuple):
    """Points are complex. A bulge is the tangent of a quarter of an arc's angle."""

    starts: np.ndarray
    ends: np.ndarray
    bulges: np.ndarray

    @classmethod
    def through(cls, points: np.ndarray) -> "Strokes":
        """The closed polygon."""
        return cls(points @ [1, 1j], np.roll(points, -1, axis=0) @ [1, 1j], np.zeros(len(points)))

    def at(self, rows: np.ndarray, shares: np.ndarray) -> np.ndarray:
        half = 2 * np.arctan(self.bulges[rows])
        reach = shares * np.sinc(shares * half / np.pi) / np.sinc(half / np.pi)
        chords = (self.ends - self.starts)[rows]
        return self.starts[rows] + chords * reach * np.exp(1j * (shares - 1) * half)

    def parted(self, rows: np.ndarray, shares: np.ndarray, points: np.ndarray) -> "Strokes":
        """At points that lie so far along some of them."""
        own = np.append(np.arange(len(self.starts)), rows)
        order = np.lexsort((shares := np.append(np.zeros(len(self.starts)), shares), own))
        own, shares, starts = own[order], shares[order], np.append(self.starts, points)[order]
        last = np.diff(own, append=-1) != 0
        spans = np.where(last, 1, np.roll(shares, -1)) - shares
        ends = np.where(last, self.ends[own], np.roll(starts, -1))
        return Strokes(starts, ends, np.tan(spans * np.arctan(self.bulges[own])))

    def shortened(self, margin: float) -> "Strokes":
        """With arcs parted at every `_STEP`, but not within an angle of their ends."""
        angles = 4 * np.arctan(self.bulges)
        first = np.angle(self.ends - self.starts) - angles / 2
        low = np.ceil((first + np.minimum(angles, 0) + margin) / _STEP)
        high = np.floor((first + np.maximum(angles, 0) - margin) / _STEP)
        rows, step = runs(np.maximum(high - low + 1, 0).astype(int))
        shares = ((low[rows] + step) * _STEP - first[rows]) / angles[rows]
        return self.parted(rows, shares, self.at(rows, shares))

    def only(self, which: np.ndarray) -> "Strokes":
        return Strokes(*(column[which] for column in self))

    def edges(self, following: np.ndarray | None = None) -> Edges:
        return Edges(_rows(self.starts), _rows(self.ends), self.bulges, following)

    def fault(self, message: str, places: np.ndarray) -> DrawingError:
        lines = _rows(self.at(np.arange(len(self.starts))[:, None], np.linspace(0, 1, 4)))
        return fault(message, lines, places)


def _rows(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)


class Loops(NamedTuple):
    """`parts` are those of the whole drawing, and `gap` the widest that was closed."""

    edges: Edges
    parts: Parts
    gap: float


def closed_loops(strokes: Strokes, containing: Sequence[float] | None, factor: float) -> Loops:
    """`containing` is in the drawing's numbers times `factor`."""
    if not all(np.isfinite(column).all() for column in strokes):
        raise LrpinnError("some of its numbers are not finite. Save the drawing again.")
    strokes = strokes.only(strokes.starts != strokes.ends).shortened(0.02)
    # The ends of lines come first, so that they stay where they are and arcs go to them.
    strokes = strokes.only(np.argsort(strokes.bulges != 0, kind="stable"))
    ends = _rows(np.append(strokes.starts, strokes.ends))
    if not len(ends) or not np.ptp(ends, axis=0).all():
        raise LrpinnError("it encloses no area. Draw a closed outline in the plane of x and y.")
    size, errors = float(np.ptp(ends, axis=0).max()), []
    for gap in size * np.array(ROUNDINGS):
        if not (joined := _joined(strokes, gap)):
            break
        tidy, nodes = joined
        if not (faults := _faults(tidy, nodes, gap)):
            return _loops(tidy, nodes, containing, factor, gap)
        errors.append((tidy, nodes, faults, gap))
    if not errors:
        raise LrpinnError("it has rows of edges shorter than a millionth of its size. Simplify it.")
    tidy, nodes, faults, gap = min(errors, key=lambda one: sum(len(f[1]) for f in one[2]))
    if containing is not None and (
        found := _beside_faults(tidy, nodes, faults, containing, factor, gap)
    ):
        return found
    raise tidy.fault(*faults[0][:2])


# A message, its places, and strokes there.
_Fault = tuple[str, np.ndarray, np.ndarray]


def _beside_faults(
    strokes: Strokes,
    nodes: np.ndarray,
    faults: list[_Fault],
    containing: Sequence[float],
    factor: float,
    gap: float,
) -> Loops | None:
    """The chosen part, if no faulty stroke comes near it or could have enclosed it."""
    groups = components(nodes.max() + 1, *nodes.T)[nodes[:, 0]]
    bad = np.isin(groups, groups[np.concatenate([one[2] for one in faults])])
    if bad.all():
        return None
    try:
        found = _loops(strokes.only(~bad), nodes[~bad], containing, factor, gap)
    except LrpinnError:
        return None
    every, kept = strokes.edges(), found.edges
    low, high = np.full((2, groups.max() + 1, 2), np.inf) * [[[1]], [[-1]]]
    np.minimum.at(low, groups[bad], every.low[bad])
    np.maximum.at(high, groups[bad], every.high[bad])
    near = ((low < kept.high.max(axis=0)) & (high > kept.low.min(axis=0))).all(axis=1)
    return None if near.any() else found


def _joined(strokes: Strokes, gap: float) -> tuple[Strokes, np.ndarray] | None:
    """Welds ends, and keeps one of any strokes that overlap. Also returns each one's two nodes."""
    for last in (False, True):
        if not (found := welded(_rows(np.stack(strokes[:2], axis=1)).reshape(-1, 2), gap)):
            return None
        points, nodes = found[0], found[1].reshape(-1, 2)
        points = levelled(points, nodes[strokes.bulges == 0], gap, 1e-3 * gap) @ [1, 1j]
        bulges, nodes = np.where(nodes[:, 0] < nodes[:, 1], 1, -1) * strokes.bulges, np.sort(nodes)
        rises = bulges * np.abs(np.subtract(*points[nodes.T])) / 2
        order = np.lexsort((rises, *nodes.T))
        fresh = np.diff(nodes[order], axis=0).any(axis=1) | (np.diff(rises[order]) > 2 * gap)
        kept = np.sort(order[np.append(True, fresh) & np.not_equal(*nodes[order].T)])
        nodes = nodes[kept]
        strokes = Strokes(points[nodes[:, 0]], points[nodes[:, 1]], bulges[kept])
        if last:
            break
        # A stroke is parted where another ends on it, so that their overlap shows as a double.
        edges, spots = strokes.edges(), _rows(points)
        node, edge = Tree(edges).pairs(spots - gap, spots + gap)
        arcs = edges.forms.only(edge)
        places = arcs.nearest(spots[node])
        on = np.linalg.norm(arcs.at(places)[0] - spots[node], axis=1) < gap
        on &= (places > 0) & (places < arcs.span) & (nodes[edge] != node[:, None]).all(axis=1)
        angles = np.arctan(
            np.stack([places, arcs.span])[:, on] * (np.abs(arcs.bend[on]) + 1e-100) / 2
        )
        strokes = strokes.parted(edge[on], angles[0] / angles[1], points[node[on]])
    return strokes, nodes


def _faults(strokes: Strokes, nodes: np.ndarray, gap: float) -> list[_Fault]:
    counts, ends = np.bincount(nodes.ravel())[nodes], _rows(np.stack(strokes[:2], axis=1))
    found = [
        (message, np.unique(ends[wrong], axis=0), np.nonzero(wrong)[0])
        for message, wrong in ((_OPEN, counts == 1), (_CROSSES, counts > 2))
    ]
    found.append((_CROSSES, *_crossings(strokes.edges(), gap)))
    return [one for one in found if len(one[1])]


def _crossings(edges: Edges, gap: float) -> tuple[np.ndarray, np.ndarray]:
    """Two circles meet on a line, on which the difference of their equations vanishes."""
    pairs, bends = np.stack(Tree(edges).neighbours()), np.abs(edges.forms.bend)
    pairs = np.where(bends[pairs[0]] >= bends[pairs[1]], pairs, pairs[::-1])
    one, other = map(edges.forms.only, pairs)
    offset = one.start - other.start
    value = (offset * (other.bend[:, None] * offset / 2 - other.normal)).sum(axis=1)
    with np.errstate(all="ignore"):
        ratio = np.nan_to_num(other.bend / one.bend)
        slope = other.bend[:, None] * offset - other.normal + ratio[:, None] * one.normal
        places = one.meeting(slope, one.start - slope * (value / (slope**2).sum(axis=1))[:, None])
    root, rows = np.nonzero((places > 0) & (places < one.span))
    points, pairs = one.only(rows).at(places[root, rows])[0], pairs[:, rows]
    real = np.linalg.norm(edges.nearest(pairs[1], points)[0] - points, axis=1) < 1e-2 * gap
    for tips in (edges.points, edges.ends):
        real &= (np.linalg.norm(tips[pairs] - points, axis=2) > gap / 2).all(axis=0)
    return points[real], pairs[:, real].ravel()


def _loops(
    strokes: Strokes,
    nodes: np.ndarray,
    containing: Sequence[float] | None,
    factor: float,
    gap: float,
) -> Loops:
    groups = np.unique(components(nodes.max() + 1, *nodes.T)[nodes[:, 0]], return_inverse=True)[1]
    parts = Parts(Tree(strokes.edges()), groups)
    if containing is not None:
        kept = parts.chosen(containing, factor)
        strokes, nodes, groups = strokes.only(kept), nodes[kept], groups[kept]
    # From the end of a stroke to the other end that is at its node.
    order, onward = np.argsort(nodes.ravel()).reshape(-1, 2), np.empty(nodes.size, int)
    onward[order] = order[:, ::-1]
    path, steps = [], onward.tolist()
    for first in 2 * np.unique(groups, return_index=True)[1]:
        path.append(int(first))
        while (end := steps[path[-1] ^ 1]) != first:
            path.append(end)
    rows, backwards = np.divmod(path, 2)
    strokes, groups = _turned(strokes.only(rows), backwards > 0), groups[rows]
    origin = strokes.starts[0]
    areas = (np.conj(strokes.starts - origin) * (strokes.ends - origin)).imag / 2
    areas += strokes.bulges * np.abs(strokes.ends - strokes.starts) ** 2 / 3
    wrong = ((np.bincount(groups, areas)[groups]) > 0) == (parts.depths[groups] % 2 > 0)
    order = np.lexsort((np.where(wrong, -1, 1) * np.arange(len(wrong)), groups))
    strokes = _turned(strokes, wrong).only(order).shortened(1e-6)
    following = np.arange(1, len(strokes.starts) + 1)
    last = np.flatnonzero(strokes.ends != np.append(strokes.starts[1:], np.nan))
    following[last] = np.append(0, last[:-1] + 1)
    return Loops(strokes.edges(following), parts, gap)


def _turned(strokes: Strokes, which: np.ndarray) -> Strokes:
    starts, ends, bulges = strokes
    return Strokes(
        np.where(which, ends, starts),
        np.where(which, starts, ends),
        np.where(which, -bulges, bulges),
    )
