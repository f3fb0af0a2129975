"""A k-d tree over the facets of a closed outline or surface.

Each box knows whether one point in it, its anchor, is inside. Any other point is on the same side
unless the way there crosses an odd number of the box's facets, whichever way those face.
"""

import functools
from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from lrpinn.geometry.drawn.edges import Edges
from lrpinn.geometry.drawn.triangles import Triangles
from lrpinn.geometry.roots import runs

Facets = Edges | Triangles

# By the number of axes: the facets that a leaf may hold, and the least share that it may span.
_FEW, _FINEST = (0, 0, 4, 12), (0, 0, 2**-14, 2**-10)
_POINTS_AT_ONCE, _FACETS_AT_ONCE = 2**14, 8


class _Nodes(NamedTuple):
    """A leaf is its own `child`, and is parted beyond its end. `counts` are of facets."""

    low: np.ndarray
    high: np.ndarray
    anchor: np.ndarray
    inside: np.ndarray
    axis: np.ndarray
    middle: np.ndarray
    child: np.ndarray
    counts: np.ndarray


class Tree:
    def __init__(self, facets: Facets):
        self.facets, self.axes = facets, facets.low.shape[1]
        self.size = float((facets.high.max(axis=0) - facets.low.min(axis=0)).max())
        # Uneven margins keep the boxes' faces and anchors off the round numbers of a drawing.
        random = np.random.default_rng(0)
        margins = self.size * random.uniform(0.01, 0.03, (2, 1, self.axes))
        low, high = facets.low.min(axis=0) - margins[0], facets.high.max(axis=0) + margins[1]
        anchor, inside = low + margins[0] / 2, np.zeros(1, bool)
        facet = np.arange(len(facets.low))
        node, room, first, levels, held = 0 * facet, 8 * len(facet) + 200_000, 0, [], []
        while len(low):
            counts, middles = np.bincount(node, minlength=len(low)), (low + high) / 2
            parted = counts > _FEW[self.axes]
            parted &= ((high - low).max(axis=1) > _FINEST[self.axes] * self.size) & (
                len(facet) < room
            )
            held.append((first + node[~parted[node]], facet[~parted[node]]))
            node, facet, room = node[parted[node]], facet[parted[node]], room - len(held[-1][0])
            below, above = facets.low[facet] <= middles[node], facets.high[facet] >= middles[node]
            # Parting along a strip of long facets would only copy them.
            both = np.transpose([np.bincount(node, one, len(low)) for one in (below & above).T])
            axis = ((high - low) * (1.02 - both / np.maximum(counts, 1)[:, None])).argmax(axis=1)
            rows, number = np.arange(len(low)), 2 * (np.cumsum(parted) - 1)
            middle = np.where(parted, middles[rows, axis], high[rows, axis] + self.size)
            child = first + np.where(parted, len(low) + number, rows)
            levels.append(_Nodes(low, high, anchor, inside, axis, middle, child, counts))
            first += len(low)

            rows = rows[parted].repeat(2)
            low, high, old, inside = low[rows], high[rows], anchor[rows], inside[rows]
            lower = np.arange(0, len(rows), 2)
            high[lower, axis[parted]] = low[lower + 1, axis[parted]] = middle[parted]
            moved = ((old < low) | (old > high)).any(axis=1)
            fresh = low + (high - low) * random.uniform(0.2, 0.8, low.shape)
            anchor = np.where(moved[:, None], fresh, old)
            own = number[node] + moved[number[node] + 1]
            flips = facets.crossed(facets.table[:, facet], old[own].T, anchor[own].T, np)
            inside = inside ^ (np.bincount(own[flips], minlength=len(low)) % 2 > 0)

            sides = np.stack([one[np.arange(len(node)), axis[node]] for one in (below, above)])
            upper, pair = np.nonzero(sides)
            node, facet, kept = (
                number[node[pair]] + upper,
                facet[pair],
                (sides[0] != sides[1])[pair],
            )
            kept[~kept] = self._reaches(facet[~kept], low[node[~kept]], high[node[~kept]])
            node, facet = node[kept], facet[kept]
        self.depth, self._nodes = (
            len(levels) - 1,
            _Nodes(*map(np.concatenate, zip(*levels, strict=True))),
        )
        leaves, members = map(np.concatenate, zip(*held, strict=True))
        self._members = members[np.argsort(leaves, kind="stable")]
        self._held = np.bincount(leaves, minlength=first)
        self._starts = np.cumsum(self._held) - self._held

    def _reaches(self, facet: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
        """False only where a facet surely misses its box."""
        directions, middles, halves = (one[facet] for one in self.facets.slabs)
        gaps = np.abs(np.einsum("psa,pa->ps", directions, (low + high) / 2) - middles) - halves
        reach = np.einsum("psa,pa->ps", np.abs(directions), (high - low) / 2)
        return ~(gaps > reach + 1e-9 * self.size).any(axis=1)

    def contains(self, points: np.ndarray) -> np.ndarray:
        nodes, found = self._nodes, np.zeros(len(points), bool)
        within = np.flatnonzero(((points > nodes.low[0]) & (points < nodes.high[0])).all(axis=1))
        for first in range(0, len(within), _POINTS_AT_ONCE):
            own = points[some := within[first : first + _POINTS_AT_ONCE]]
            leaf, flat, starts = (
                np.zeros(len(own), int),
                own.ravel(),
                self.axes * np.arange(len(own)),
            )
            rows, at = np.arange(len(own)), leaf
            for level in range(self.depth):
                at = nodes.child[at] + (flat[starts + nodes.axis[at]] > nodes.middle[at])
                if level % 4 == 3:
                    leaf[rows], onward = at, nodes.child[at] != at
                    rows, at, starts = rows[onward], at[onward], starts[onward]
                    if not len(rows):
                        break
            leaf[rows] = at
            rows, facet = self._in_leaves(leaf)
            start, end = (list(one.T.take(rows, axis=1)) for one in (nodes.anchor[leaf], own))
            flips = self.facets.crossed(self.facets.table.take(facet, axis=1), start, end, np)
            found[some] = nodes.inside[leaf] ^ (
                np.bincount(rows[flips], minlength=len(own)) % 2 > 0
            )
        return found

    def _in_leaves(self, leaves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rows, offsets = runs(self._held[leaves])
        return rows, self._members[self._starts[leaves[rows]] + offsets]

    def neighbours(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of facets that share a leaf."""
        rows, other = self._in_leaves(runs(self._held)[0])
        one, count = self._members[rows], len(self.facets.low)
        return np.divmod(np.unique((one * count + other)[one < other]), count)

    def traced(self, point: Sequence[Any], xp: ModuleType) -> Any:
        """As `contains`, in JAX, and in the few operations that an export can hold."""
        from jax.lax import fori_loop

        nodes, (held, most) = self._nodes, self._traced_counts
        point = xp.broadcast_arrays(*point)
        within = functools.reduce(
            xp.logical_and,
            (
                (one > low) & (one < high)
                for one, low, high in zip(point, nodes.low[0], nodes.high[0], strict=True)
            ),
        )

        def table(array: np.ndarray) -> Any:
            # A new view, since JAX keeps for each array the precision that it first traced it in.
            return xp.asarray(array.view())

        def descend(_: Any, at: Any) -> Any:
            axis, place = table(nodes.axis)[at], point[0]
            for n in range(1, self.axes):
                place = xp.where(axis == n, point[n], place)
            onward = within & (place > table(nodes.middle)[at])
            return table(nodes.child)[at] + xp.where(onward, 1, 0)

        leaf = fori_loop(0, self.depth, descend, xp.zeros(within.shape, int))
        start, count = (table(one)[leaf][..., None] for one in (self._starts, held))
        ends = (
            [table(one)[leaf][..., None] for one in nodes.anchor.T],
            [one[..., None] for one in point],
        )

        def flip(step: Any, sign: Any) -> Any:
            places = _FACETS_AT_ONCE * step + np.arange(_FACETS_AT_ONCE)
            facet = table(self._members)[xp.minimum(start + places, len(self._members) - 1)]
            flips = self.facets.crossed([table(one)[facet] for one in self.facets.table], *ends, xp)
            return sign * xp.where(flips & (places < count), -1, 1).prod(axis=-1)

        sign = table(np.where(nodes.inside, -1, 1))[leaf]
        return within & (fori_loop(0, -(-most // _FACETS_AT_ONCE), flip, sign) < 0)

    @functools.cached_property
    def _traced_counts(self) -> tuple[np.ndarray, int]:
        """Every point pays for the fullest leaf, so tiny ones at the tip of a fan are emptied."""
        tiny = (self._nodes.high - self._nodes.low).max(axis=1) <= _FINEST[self.axes] * self.size
        most = max(int(self._held[~tiny].max(initial=0)), 2 * _FEW[self.axes])
        held = np.where(self._held > most, 0, self._held)
        return held, int(held.max())

    def pairs(
        self, low: np.ndarray, high: np.ndarray, only_some: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Boxes, in order, each with the facets that may reach it; or with at least one of them."""
        nodes, found = self._nodes, [(np.zeros(0, int), np.zeros(0, int))]
        box = np.flatnonzero(((high >= nodes.low[0]) & (low <= nodes.high[0])).all(axis=1))
        at, sure = np.zeros(len(box), int), np.zeros(len(low), bool)
        while len(box):
            if only_some:
                sure[box[((low[box] <= nodes.low[at]) & (high[box] >= nodes.high[at])).all(1)]] = (
                    True
                )
                box, at = box[~sure[box]], at[~sure[box]]
            leaf = nodes.child[at] == at
            found.append((box[leaf], at[leaf]))
            box, at = box[~leaf], at[~leaf]
            axis, middle, child = nodes.axis[at], nodes.middle[at], nodes.child[at]
            below = (low[box, axis] <= middle) & (nodes.counts[child] > 0)
            above = (high[box, axis] >= middle) & (nodes.counts[child + 1] > 0)
            box, at = np.append(box[below], box[above]), np.append(child[below], child[above] + 1)
        box, leaves = map(np.concatenate, zip(*found, strict=True))
        rows, facet = self._in_leaves(leaves)
        box = box[rows]
        for axis in range(self.axes):
            kept = self.facets.low[facet, axis] <= high[box, axis]
            kept &= self.facets.high[facet, axis] >= low[box, axis]
            box, facet = box[kept], facet[kept]
        count = len(self.facets.low)
        keys = np.sort(box * count + facet)
        box, facet = np.divmod(keys[np.diff(keys, prepend=-1) > 0], count)
        kept = self._reaches(facet, low[box], high[box])
        if only_some:
            return np.union1d(box[kept], np.flatnonzero(sure)), facet[:0]
        return box[kept], facet[kept]
