"""A polygon as a test."""

from collections.abc import Sequence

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
