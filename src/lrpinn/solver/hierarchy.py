"""Ties the splines of a mesh's depths together, so that their sum is smooth from depth to depth.

A spline that reaches into a larger leaf must carry on that leaf's polynomial, so its coefficient
follows from the leaf's. The splines that stay free are the truncated hierarchical ones (Giannelli,
Jüttler and Speleers, 2012). They add up to one.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.geometry.rules import lattice
from lrpinn.solver.splines import Space


class Hierarchy(NamedTuple):
    """Past each of `Cells.borders` stands a ghost: a cell of the same depth, in the larger leaf.

    Attributes:
        numbers: Each ghost's splines, and `intervals` its knots, as `Space` has them.
        size: The splines that reach a leaf or its ghost.
        spreading: Takes the free coefficients to all. None if all are free.
        free: The splines whose coefficients those are.
    """

    numbers: np.ndarray
    intervals: np.ndarray
    size: int
    spreading: sparse.csr_array | None
    free: np.ndarray

    def tied(self, coefficients: np.ndarray) -> np.ndarray:
        """Sets all of (many, splines, fields) by those that are free."""
        if self.spreading is None:
            return coefficients
        columns = coefficients[:, self.free].swapaxes(0, 1).reshape(len(self.free), -1)
        return (self.spreading @ columns).reshape(self.size, len(coefficients), -1).swapaxes(0, 1)


def hierarchy_of(space: Space) -> Hierarchy:
    cells, degree, axes = space.cells, space.degree, len(space.knots)
    cell, axis, upper, host = cells.borders.T
    if not len(cell):
        return Hierarchy(
            space.numbers[:0], space.intervals[:0], space.size, None, np.arange(space.size)
        )
    rows, step, slots = np.arange(len(cell)), 2 * upper - 1, lattice(axes, degree + 1)
    intervals, place = space.intervals[cell], cells.places[cell]
    counts = np.array([[len(edges) - 1 for edges in grid] for grid in cells.mesh.grids])
    index = cells.mesh.index[place, axis]
    intervals[rows, axis] += (index + step) % counts[cells.mesh.depth[place], axis] - index

    shifted = slots.T[axis] + step[:, None]
    shared = (shifted >= 0) & (shifted <= degree)
    own = np.arange(len(slots)) + (step * (degree + 1) ** (axes - 1 - axis))[:, None]
    numbers = space.numbers[cell[:, None], np.where(shared, own, 0)]
    numbers = np.where(shared & (numbers < space.size), numbers, -1)
    # The ghost of a leaf has one more layer of splines, which gives the jumps across that face.
    added = ~shared & (cell < cells.leaves)[:, None]
    numbers[added] = space.size + np.arange(added.sum())
    size = space.size + int(added.sum())

    first = np.full(size + 1, -1)
    first[numbers.ravel()] = np.arange(numbers.size)
    tied, free = np.flatnonzero(first[:-1] >= 0), np.flatnonzero(first[:-1] < 0)
    ghost, slot = np.divmod(first[tied], len(slots))
    weights = np.ones((len(tied), 1))
    for along, knots in enumerate(space.knots):
        coarse = knots[space.intervals[host, along]]
        inserted = _inserted(coarse, knots[intervals[:, along]], degree)[ghost, slots[slot, along]]
        weights = (weights[:, :, None] * inserted[:, None]).reshape(len(tied), -1)
    row, column = np.nonzero(np.abs(weights) > 1e-13)
    places = np.append(tied[row], free), np.append(space.numbers[host[ghost[row]], column], free)
    ties = sparse.csr_array(
        (np.append(weights[row, column], np.ones(len(free))), places), (size, size)
    )
    # The larger leaf's own splines may be tied in their turn.
    while (first[ties.indices] >= 0).any():
        ties = ties @ ties
    layout = np.searchsorted(free, ties.indices).astype(ties.indptr.dtype), ties.indptr
    return Hierarchy(
        numbers, intervals, size, sparse.csr_array((ties.data, *layout), (size, len(free))), free
    )


def _inserted(coarse: np.ndarray, fine: np.ndarray, degree: int) -> np.ndarray:
    """The coarse splines of an interval in the fine ones of a part of it, as (rows, fine, coarse).

    This is the Oslo algorithm. Knots enter nearest first, which keeps every weight positive.
    """
    own = np.arange(degree + 1)[:, None] + np.arange(degree)
    entering = fine[:, np.take_along_axis(own, np.argsort(np.abs(own - degree + 0.5)), axis=1)]
    weights = np.zeros((len(fine), degree + 1, degree + 1))
    weights[..., 0] = 1
    for level in range(1, degree + 1):
        low, high = (coarse[:, None, n : n + level] for n in (degree - level, degree))
        rising = weights[..., :level] * (entering[..., level - 1, None] - low) / (high - low)
        weights[..., :level] -= rising
        weights[..., 1 : level + 1] += rising
    return weights
