"""What tidying an outline and a surface have in common: faults, flats, and separate parts."""

import functools
from collections.abc import Sequence

import numpy as np
import scipy

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry.cells import components
from lrpinn.geometry.drawn.tree import Tree

# As shares of a drawing: the gaps that count as rounding. The least that closes it is used.
ROUNDINGS = (1e-6, 1e-5, 1e-4, 3e-4)
_LISTED = 6


class DrawingError(LrpinnError):
    """A fault that a picture can show. `lines` are of shape (lines, points, axes)."""

    lines: np.ndarray
    places: np.ndarray


def fault(message: str, lines: np.ndarray, places: np.ndarray) -> DrawingError:
    """`message` has {} for the first of the places."""
    size = np.ptp(lines.reshape(-1, lines.shape[-1]), axis=0).max()
    others = f" and at {len(places) - 1:,} more place{'s' * (len(places) > 2)}"
    error = DrawingError(message.format(spelt(places[0], size) + others * (len(places) > 1)))
    error.lines, error.places = lines, places
    return error


def spelt(point: np.ndarray, size: float) -> str:
    return f"[{', '.join(f'{one + 0:.10g}' for one in rounded(point, size / 2000))}]"


def rounded(values: np.ndarray, step: float) -> np.ndarray:
    """To the largest power of ten within the step."""
    return np.round(values, -int(np.floor(np.log10(step))))


def welded(points: np.ndarray, gap: float) -> tuple[np.ndarray, np.ndarray] | None:
    """Merges points within a gap into the first of them. Returns those left, and each one's number.

    None if that would shrink a whole row of fine facets to a point.
    """
    order = np.lexsort(points.T[::-1])
    fresh = np.append(True, np.diff(points[order], axis=0).any(axis=1))
    firsts, number = order[fresh], np.empty(len(points), int)
    number[order] = np.argsort(np.argsort(firsts))[np.cumsum(fresh) - 1]
    distinct = points[np.sort(firsts)]
    pairs = scipy.spatial.cKDTree(distinct).query_pairs(gap, output_type="ndarray")
    group = components(len(distinct), *pairs.T)
    kept = distinct[np.unique(group, return_index=True)[1]]
    return (kept, group[number]) if np.abs(kept[group] - distinct).max() <= 4 * gap else None


def levelled(points: np.ndarray, facets: np.ndarray, gap: float, step: float) -> np.ndarray:
    """Puts the facets that lie across an axis, within a gap, exactly at a round number."""
    points, widths = points.copy(), np.ptp(points[facets], axis=1)
    for axis in range(points.shape[1]):
        flat = (widths[:, axis] <= gap) & (widths[:, axis] <= 1e-2 * np.sort(widths)[:, 1])
        own = np.unique(facets[flat])
        if not len(own):
            continue
        places = points[own := own[np.argsort(points[own, axis])], axis]
        starts = np.flatnonzero(np.diff(places, prepend=-np.inf) > gap)
        counts = np.diff(starts, append=len(own))
        # The crown of a finely drawn dome is no flat.
        level = (places[starts + counts - 1] - places[starts] <= 2 * gap).repeat(counts)
        middles = rounded(places[starts + counts // 2], step) + 0.0
        points[own[level], axis] = middles.repeat(counts)[level]
    return points


class Parts:
    """Which closed loops or shells bound each separate part. `groups` has each facet's."""

    def __init__(self, tree: Tree, groups: np.ndarray):
        self._tree, self._groups, count = tree, groups, int(groups.max()) + 1
        facets, order = tree.facets, np.argsort(groups, kind="stable")
        starts = np.searchsorted(groups[order], np.arange(count))
        self.low = np.minimum.reduceat(facets.low[order], starts)
        self.high = np.maximum.reduceat(facets.high[order], starts)
        first = order[starts]
        spots = facets.nearest(first, facets.low[first] * 0.43 + facets.high[first] * 0.57)[0]
        own, around = self._around(spots)
        own, around = own[own != around], around[own != around]
        self.depths = np.bincount(own, minlength=count)
        self.owners = np.arange(count)
        hole = (self.depths[own] % 2 > 0) & (self.depths[around] == self.depths[own] - 1)
        self.owners[own[hole]] = around[hole]

    def _around(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each point with each group that encloses it."""
        tree, count = self._tree, len(self.low)
        ends = points + 1e-5 * tree.size * np.array([0, 0.618, 0.414])[: tree.axes]
        ends[:, 0] = np.maximum(self.high[:, 0].max(), points[:, 0]) + tree.size
        rows, facet = tree.pairs(points, ends)
        flips = tree.facets.crossed(tree.facets.table[:, facet], points[rows].T, ends[rows].T, np)
        keys, counts = np.unique((rows * count + self._groups[facet])[flips], return_counts=True)
        return np.divmod(keys[counts % 2 > 0], count)

    def holding(self, points: np.ndarray) -> np.ndarray:
        """The outermost group of the part that holds each point, or -1."""
        rows, around = self._around(points)
        counts, found = np.bincount(rows, minlength=len(points)), np.full(len(points), -1)
        deepest = (counts[rows] % 2 > 0) & (self.depths[around] == counts[rows] - 1)
        found[rows[deepest]] = around[deepest]
        return found

    @functools.cached_property
    def outer(self) -> np.ndarray:
        """The outermost group of each part, the largest first."""
        found = np.unique(self.owners)
        return found[np.argsort(-(self.high - self.low)[found].prod(axis=1), kind="stable")]

    def listing(self, factor: float) -> str:
        """The size of each and a point in it, in the drawing's numbers times a factor."""
        lines, random = [], np.random.default_rng(0)
        for part in self.outer[:_LISTED]:
            low, widths = self.low[part] * factor, (self.high - self.low)[part] * factor
            shares = random.random((200, len(low)))
            shares = shares[np.argsort(np.abs(shares - 0.5).sum(axis=1))]
            tried = rounded(low + widths * shares, widths.min() / 20)
            inner = tried[self.holding(tried / factor) == part]
            size = " by ".join(f"{one:.4g}" for one in widths)
            point = inner[0] if len(inner) else low
            lines.append(
                f"{size}, {'containing' if len(inner) else 'from'} {spelt(point, widths.min())}"
            )
        more = len(self.outer) - len(lines)
        return "; ".join(lines) + f"; and {more:,} more" * (more > 0)

    def chosen(self, point: Sequence[float], factor: float) -> np.ndarray:
        """Which facets bound the part that holds a point."""
        if len(point) != self._tree.axes:
            raise LrpinnError(f"'containing' takes a point of {self._tree.axes} numbers.")
        (part,) = self.holding(np.array([point]) / factor)
        if part < 0:
            raise LrpinnError(
                f"no part holds the point [{', '.join(f'{one:g}' for one in point)}]; a hole is in "
                f"none. The parts are: {self.listing(factor)}."
            )
        return self.owners[self._groups] == part
