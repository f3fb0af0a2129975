"""Nested Gauss rules on the unit box, graded towards features whose places are known."""

from collections.abc import Callable, Sequence

import numpy as np

# Maps the later coordinates, as columns, to a feature's centre along an axis and its width there.
Mark = Callable[[np.ndarray], tuple[np.ndarray | float, np.ndarray | float]]

# By the number of coordinates: even panels, points in each, and the growth away from a feature.
_FINENESS = {1: (64, 6, 2**0.25), 2: (10, 4, 2.0), 3: (4, 3, 4.0)}
_FOR_OUTPUTS = {1: (64, 6, 2**0.25), 2: (100, 5, 2**0.5), 3: (6, 5, 2.0)}


def rule(
    marks: Sequence[Sequence[Mark]], fixed: dict[int, float], fine: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Returns points and weights. `marks` has a list for each axis; some axes may be `fixed`."""
    panels, order, growth = (_FOR_OUTPUTS if fine else _FINENESS)[len(marks) - len(fixed)]
    nodes, shares = np.polynomial.legendre.leggauss(order)
    reach = growth ** np.arange(round(np.log(0.25) / np.log(growth)), np.log(1e6) / np.log(growth))
    reach = np.concatenate([-reach, [0], reach])
    points, weights = np.zeros((1, 0)), np.ones(1)
    for axis in reversed(range(len(marks))):
        if axis in fixed:
            points = np.insert(points, 0, fixed[axis], axis=1)
            continue
        edges = [np.tile(np.linspace(0, 1, panels + 1), (len(points), 1))]
        for mark in marks[axis]:
            centre, width = (np.broadcast_to(one, len(points))[:, None] for one in mark(points))
            edges.append(centre + width * reach)
        ends = np.sort(np.nan_to_num(np.hstack(edges)).clip(0, 1), axis=1)
        row, panel = np.nonzero(np.diff(ends) > 0)
        low, half = ends[row, panel, None], np.diff(ends)[row, panel, None] / 2
        own = (low + half * (nodes + 1)).reshape(-1, 1)
        points = np.hstack([own, points[row].repeat(order, axis=0)])
        weights = (weights[row, None] * half * shares).ravel()
    return points, weights
