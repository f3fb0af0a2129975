"""Places the edges of cells along an axis, so that they are as small as asked and grow gently."""

import numpy as np

from lrpinn.geometry.mesh import Demands, Grid
from lrpinn.geometry.roots import runs

# The most times wider than a thin layer that the next cell may be.
_BESIDE_A_LAYER = 100


def graded(fixed: np.ndarray, places: np.ndarray, sizes: np.ndarray, growth: float) -> np.ndarray:
    """Returns edges that include `fixed`, whose first and last are the ends of the axis.

    A cell is no larger than any of `sizes` plus `growth` times the distance from its place.
    Between places the sizes are otherwise interpolated.
    """
    order = np.argsort(places, kind="stable")
    places, sizes = places[order], sizes[order]
    # The largest function below the sizes whose slope is at most `growth`.
    from_below = np.minimum.accumulate(sizes - growth * places) + growth * places
    from_above = np.minimum.accumulate((sizes + growth * places)[::-1])[::-1] - growth * places
    sizes = np.maximum(np.minimum(from_below, from_above), sizes.min())
    nodes = np.union1d(fixed, places[(places > fixed[0]) & (places < fixed[-1])])
    first = np.flatnonzero(np.diff(places, prepend=-np.inf))
    at_nodes = np.interp(nodes, places[first], np.minimum.reduceat(sizes, first))
    # A size that is linear between nodes makes the cells there a geometric series.
    lengths, rates = np.diff(nodes), np.log(at_nodes[1:] / at_nodes[:-1])
    rates = np.where(np.abs(rates) < 1e-9, 1e-9, rates)
    counts = np.append(0, np.cumsum(lengths / at_nodes[:-1] * rates / np.expm1(rates)))
    ends, edges = counts[np.searchsorted(nodes, fixed)], [fixed]
    for start, end in zip(ends[:-1], ends[1:], strict=True):
        wanted = np.linspace(start, end, max(1, int(np.ceil(end - start - 0.2))) + 1)[1:-1]
        span = np.searchsorted(counts, wanted) - 1
        share = (wanted - counts[span]) / np.diff(counts)[span]
        edges.append(
            nodes[span] + lengths[span] * np.expm1(rates[span] * share) / np.expm1(rates[span])
        )
    return np.sort(np.concatenate(edges))


def sizes_along(
    demands: Demands, axis: int, places: np.ndarray, sizes: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Adds demands to the sizes at places along an axis."""
    low, high, wanted = (column[np.isfinite(demands.sizes[:, axis]), axis] for column in demands)
    if not len(wanted):
        return places, sizes
    every = np.unique(np.concatenate([places, low, high]))
    order = np.argsort(places)
    sizes = np.interp(every, places[order], sizes[order])
    rows, offsets = runs(np.searchsorted(every, high) + 1 - (first := np.searchsorted(every, low)))
    np.minimum.at(sizes, first[rows] + offsets, wanted[rows])
    return every, sizes


def beside_layers(knots: Grid) -> Demands:
    """A layer's splines take their shape from the cells beside it, and may be nearly alike.

    That spoils only the high degrees, which are used on a line.
    """
    if len(knots) != 1:
        return Demands.none(len(knots))
    edges = knots[0][:, None]
    sizes = _BESIDE_A_LAYER * np.diff(edges, axis=0)
    thin = sizes[:, 0] < np.ptp(edges) / 10
    return Demands(edges[:-1][thin], edges[1:][thin], sizes[thin])
