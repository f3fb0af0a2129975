"""A drawing as it lies for one μ: one surface, however many facets it has.

Its own rule comes from clipping the facets to the boxes. An outline in space is drawn out along
the third axis.
"""

import functools
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.geometry.drawn.drawing import Drawing
from lrpinn.geometry.drawn.pieces import Pieces, gauss, unit
from lrpinn.geometry.roots import runs
from lrpinn.geometry.surfaces import Surface

# By the number of a box's free axes: the least crease at which its rule is parted, how many
# times at most, and the least share of a curved facet's normal that may lie along the sweep.
_KINK, _MOST_KINKS, _GRAZING = (0, 0, 0.02, 0.26), (0, 0, 48, 10), (0, 0, 0.5, 0.3)
# Past so many points, those that share one of this many parts along each side of a box are merged.
_MOST_POINTS, _PARTS = 60_000, 4


class DrawnSurface(Surface):
    """`source` is the signed distance from a drawing, at the drawing's own coordinates."""

    def __init__(self, *arguments: Any):
        super().__init__(*arguments)
        drawing, *local = self.source.children
        assert isinstance(drawing, Drawing)
        self.drawing, self._size = drawing, len(local)
        slopes = [partial(one, symbol) for one in local for symbol in self._symbols[: len(local)]]
        found = self._at([*local, *slopes], np.zeros(len(self._symbols)))
        self._offset, self._matrix = (
            found[: len(local)],
            found[len(local) :].reshape(len(local), -1),
        )
        self._inverse = np.linalg.inv(self._matrix)
        self._scale = abs(np.linalg.det(self._matrix)) ** (1 / len(local))
        ends = np.abs(
            [drawing.facets.low.min(axis=0), drawing.facets.high.max(axis=0), self._offset]
        )
        self._near = np.abs(self._inverse) @ np.maximum(
            1e-12 * drawing.tree.size, 1e-14 * ends.max(0)
        )

    def _local(self, points: np.ndarray) -> np.ndarray:
        return points[..., : self._size] @ self._matrix.T + self._offset

    def _placed(self, points: np.ndarray) -> np.ndarray:
        return (points - self._offset) @ self._inverse.T

    @functools.cached_property
    def _forms(self) -> Any:
        return self.drawing.facets.forms.placed(self._inverse, -self._inverse @ self._offset)

    def _padded(self, rows: np.ndarray, rest: np.ndarray | None = None) -> np.ndarray:
        """Adds the axis along which an outline is drawn out."""
        if rest is None:
            rest = np.zeros((*rows.shape[:-1], len(self._symbols)))
        return np.concatenate([rows, rest[..., self._size :]], axis=-1)

    def _pairs(self, low: np.ndarray, high: np.ndarray, only_some: bool = False) -> tuple:
        middles = self._local((low + high) / 2)
        halves = ((high - low)[:, : self._size] / 2 + 4 * self._near) @ np.abs(self._matrix).T
        return self.drawing.tree.pairs(middles - halves, middles + halves, only_some)

    def extent(self, axis: int) -> np.ndarray:
        """Nearly its two ends."""
        if axis >= self._size:
            return np.array([-np.inf, np.inf])
        places = self._placed(self.drawing.facets.points)[:, axis]
        return np.array([places.min(), places.max()])

    def signs(self, points: np.ndarray) -> np.ndarray:
        return self.drawing.side(np, *np.moveaxis(self._local(points), -1, 0))

    def curvature(self, points: np.ndarray) -> np.ndarray:
        facet = self.drawing.nearest(self._local(points))[2]
        return self.drawing.facets.curvatures[facet] * self._scale

    def may_cross(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        reaches = np.zeros(len(low), bool)
        reaches[self._pairs(low, high, only_some=True)[0]] = True
        return reaches, reaches

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """One at a vertex or a side may come twice."""
        lines, facet = self._pairs(np.minimum(starts, ends), np.maximum(starts, ends))
        with np.errstate(all="ignore"):
            own = (one[lines, : self._size] for one in (starts, ends))
            found = self._forms.only(facet).crossings(*own)
        return lines[found.rows], self._padded(found.points, starts[lines[found.rows]])

    def _pieces(self, low: np.ndarray, high: np.ndarray, order: int) -> tuple[Pieces, np.ndarray]:
        """In the drawing's own axes, and with each point's facet."""
        box, facet = self._pairs(low, high)
        low, high = low[box, : self._size], high[box, : self._size]
        free, parts = (high > low).sum(axis=1), []
        for rows, across in ((np.flatnonzero(free == 1), True), (np.flatnonzero(free > 1), False)):
            forms, ends = self._forms.only(facet[rows]), (low[rows], high[rows])
            found = forms.crossings(*ends) if across else forms.rule(*ends, order, self._near)
            parts.append(found._replace(rows=rows[found.rows]))
        found = Pieces.joined(parts)
        return found._replace(rows=box[found.rows]), facet[found.rows]

    def _upon(self, found: Pieces, ends: np.ndarray) -> np.ndarray:
        """Which points are of facets that lie in the given faces of their boxes."""
        gaps = np.abs(found.points - ends[found.rows, : self._size])
        return ((gaps < 2 * self._near) & (np.abs(found.normals) > 1 - 1e-12)).any(axis=1)

    def heights(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each box, the axis to sweep along, or -1; and whether a curve still grazes that.

        Flat facets are integrated exactly along any axis, so the curved ones choose.
        """
        found, facet = self._pieces(low, high, 1)
        free = (high > low)[:, : self._size]
        kept = ~((self._upon(found, low) | self._upon(found, high)) & free[found.rows].all(axis=1))
        found, curved = found.only(kept), self.drawing.facets.curvatures[facet[kept]] > 0
        shares = unit((np.abs(found.normals) + 1e-9) * free[found.rows])
        weights = found.weights * np.where(curved, 30, 1)
        votes = np.array([np.bincount(found.rows, weights * one, len(low)) for one in shares.T])
        heights = np.where(votes.any(axis=0), votes.argmax(axis=0), -1)
        least = np.take(_GRAZING, free.sum(axis=1))[found.rows]
        grazes = curved & (shares[np.arange(len(shares)), heights[found.rows]] < least)
        return heights, np.bincount(found.rows[grazes], minlength=len(low)) > 0

    def rule(self, low: np.ndarray, high: np.ndarray, order: int) -> Pieces:
        """A facet between two boxes is the upper one's."""
        found = self._pieces(low, high, order + (self._size == 2 and order > 2))[0]
        found = found.only(~self._upon(found, high))
        if not (high > low)[:, : self._size].all():
            # A slice through a vertex or along a side meets the facets on either hand.
            tops = high[found.rows, : self._size]
            inner = (tops > low[found.rows, : self._size]) & (
                tops < high.max(axis=0, initial=-np.inf)[: self._size]
            )
            found = found.only(~(inner & (found.points > tops - 2 * self._near)).any(axis=1))
            keys = self._padded(np.rint(found.points / (1e3 * self._near) + 0.123), low[found.rows])
            found = found.only(np.unique(keys, axis=0, return_index=True)[1])
        if len(found.rows) > _MOST_POINTS and self._size == 3:
            found = _merged(found, low, high)
        if self._size < len(self._symbols):
            depths = (high - low)[found.rows, -1]
            nodes, shares = gauss(order if depths.any() else 1)
            found = found.only(np.arange(len(depths)).repeat(len(nodes)))
            points = self._padded(found.points, low[found.rows])
            points[:, -1] += np.outer(depths, nodes).ravel()
            weights = found.weights * np.outer(np.where(depths > 0, depths, 1), shares).ravel()
            found = Pieces(found.rows, points, weights, self._padded(found.normals))
        return found

    def kinks(self, low: np.ndarray, high: np.ndarray, free: int) -> tuple[np.ndarray, np.ndarray]:
        """Where creases end, turn or leave each box: the boxes' numbers, and the points.

        `free` counts the axes of the rule that is being made, of whose boxes these may be slices.
        """
        creases, (box, facet) = self.drawing.facets.creases, self._pairs(low, high)
        own, count = creases.of_facets[facet], len(creases.angles)
        pair, side = np.nonzero((own >= 0) & (creases.angles[own] > _KINK[free]))
        box, crease = np.divmod(np.unique(box[pair] * count + own[pair, side]), count)
        start, end = self._placed(creases.ends[crease]).swapaxes(0, 1)
        spans = np.where(np.abs(end - start) < self._near, 0, end - start)
        bounds = np.stack(
            [low[box, : self._size] - self._near, high[box, : self._size] + self._near]
        )
        with np.errstate(all="ignore"):
            first, last = np.sort((bounds - start) / spans, axis=0)
        shares = np.stack([first.max(axis=1, initial=0), last.min(axis=1, initial=1)], axis=1)
        turns = np.where(shares == [0, 1], creases.turns[crease], creases.angles[crease, None])
        rows, tip = np.nonzero((np.diff(shares) >= [0, 1e-6]) & (turns > _KINK[free]))
        order = np.lexsort((-turns[rows, tip], box[rows]))
        order = order[runs(np.bincount(box[rows], minlength=1))[1] < _MOST_KINKS[free]]
        rows, tip = rows[order], tip[order]
        points = self._padded(start[rows] + shares[rows, tip, None] * spans[rows], low[box[rows]])
        return box[rows], points.clip(low[box[rows]], high[box[rows]])

    def corners(
        self, low: np.ndarray, high: np.ndarray, reach: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points on the true corners within a box, and then the two normals there."""
        creases = self.drawing.facets.creases
        ends = self._padded(self._placed(creases.ends[creases.sharp]))
        ends[..., self._size :] = np.stack([low, high])[:, self._size :]
        lengths = np.linalg.norm((ends[:, 1] - ends[:, 0]) / reach, axis=1)
        counts = np.maximum(np.ceil(lengths), 1).astype(int)
        rows, step = runs(counts)
        points = (
            ends[rows, 0] + ((step + 0.5) / counts[rows])[:, None] * np.diff(ends, axis=1)[rows, 0]
        )
        normals = self._padded(unit(creases.normals[creases.sharp] @ self._matrix))[rows]
        kept = (np.abs(2 * points - low - high) < (high - low) * (1 + 1e-10)).all(axis=1)
        if len(low) == 3:
            # Of a finely drawn edge, one point to a cell says all that there is.
            cells = np.column_stack([np.floor(2 * points / reach), np.rint(normals.sum(axis=1))])
            kept &= np.isin(np.arange(len(rows)), np.unique(cells, axis=0, return_index=True)[1])
        return points[kept], normals[kept, 0], normals[kept, 1]


def _merged(found: Pieces, low: np.ndarray, high: np.ndarray) -> Pieces:
    """In crowded boxes, the point nearest the middle of each patch takes the patch's weight."""
    shares = (found.points - low[found.rows]) / (high - low + 1e-300)[found.rows]
    keys = found.rows
    for column in (*(shares * _PARTS).clip(0, _PARTS - 1).T, *np.rint(1.6 * found.normals.T) + 2):
        keys = keys * 8 + column.astype(int)
    crowded = np.bincount(found.rows)[found.rows] > 3 * _PARTS**2
    patch = np.unique(np.where(crowded, keys, -1 - np.arange(len(keys))), return_inverse=True)[1]
    weights = np.bincount(patch, found.weights)
    gaps: Any = sum(
        (one - (np.bincount(patch, one * found.weights) / weights)[patch]) ** 2
        for one in (*shares.T, *found.normals.T)
    )
    order = np.lexsort((gaps, patch))
    return found.only(order[np.diff(patch[order], prepend=-1) > 0])._replace(weights=weights)
