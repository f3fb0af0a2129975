"""A polygon as a test, and whether it crosses itself."""

from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.expression import ZERO, Expression, Symbol, apply

Vertex = tuple[Expression, Expression]


def polygon_test(vertices: Sequence[Vertex], first: str, second: str) -> Expression:
    """Returns the test that the outline winds round a point, in either direction.

    An edge counts if it passes the point's height: upwards with the point on its left, or
    downwards with the point on its right (Sunday, "Inclusion of a point in a polygon", 2001).
    """
    x, y = Symbol(first), Symbol(second)
    winding: Expression = ZERO
    for (ax, ay), (bx, by) in zip(vertices, [*vertices[1:], vertices[0]], strict=True):
        if ay is by:
            continue
        left = apply("gt", (bx - ax) * (y - ay) - (by - ay) * (x - ax), 0)
        over_start, over_end = apply("gt", y, ay), apply("gt", y, by)
        rises = apply("and", apply("and", over_start, apply("not", over_end)), left)
        falls = apply("and", apply("and", over_end, apply("not", over_start)), apply("not", left))
        winding = winding + apply("where", rises, 1, 0) - apply("where", falls, 1, 0)
    return apply("gt", apply("abs", winding), 0.5)


def first_crossing(points: np.ndarray) -> tuple[int, int, int, np.ndarray] | None:
    """Takes polygons of shape (many, vertices, 2), and finds one in which two edges cross.

    Returns its row, the two edges, and the place. Edges that only touch do not cross.
    """
    low, size = points.min(axis=1, keepdims=True), np.ptp(points, axis=1, keepdims=True)
    starts = (points - low) / (size + 1e-300) @ [1, 1j]
    ends = np.roll(starts, -1, axis=1)
    # How far each edge's start, and its end, lie to the left of each edge.
    before, after = (
        (np.conj(ends - starts)[:, :, None] * (tips[:, None] - starts[:, :, None])).imag
        for tips in (starts, ends)
    )
    straddles = (np.minimum(before, after) < -1e-12) & (np.maximum(before, after) > 1e-12)
    found = np.argwhere(straddles & straddles.swapaxes(1, 2))
    if not len(found):
        return None
    row, one, other = map(int, found[0])
    share = before[row, one, other] / (before[row, one, other] - after[row, one, other])
    start, end = points[row, other], points[row, (other + 1) % points.shape[1]]
    return row, one, other, start + share * (end - start)
