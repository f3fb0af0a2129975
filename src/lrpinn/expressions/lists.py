"""Lists whose entries are expressions, and interpolation in them.

Both reduce to tables of numbers and to arithmetic, so nothing else need know of them.
"""

import numpy as np

from lrpinn.expressions.expression import ZERO, Apply, Expression, Number, Table, apply


def listed(entries: list[Expression]) -> Expression:
    numbers = [entry.value for entry in entries if isinstance(entry, Number)]
    return Table(tuple(numbers)) if len(numbers) == len(entries) else Apply("list", tuple(entries))


def is_list(node: Expression | None) -> bool:
    return isinstance(node, Table) or (isinstance(node, Apply) and node.function == "list")


def entries_of(node: Expression) -> tuple[Expression, ...]:
    return tuple(map(Number, node.values)) if isinstance(node, Table) else node.children


def interpolated(at: Expression, knots: Expression, values: Expression) -> Expression:
    """Joins the rows by straight lines, and holds the end values beyond them."""
    if not isinstance(knots, Table):
        return _by_ramps(at, entries_of(knots), entries_of(values))
    if isinstance(values, Table):
        return apply("interp", at, knots, values)
    # A table for each distinct entry keeps the result linear in it.
    weights: dict[Expression, np.ndarray] = {}
    for row, entry in enumerate(values.children):
        factor, weight = (Number(1), entry.value) if isinstance(entry, Number) else (entry, 1.0)
        weights.setdefault(factor, np.zeros(len(knots.values)))[row] = weight
    total: Expression = ZERO
    for factor, column in weights.items():
        if column.any():
            kept = np.convolve(column != 0, np.ones(3))[1:-1] > 0
            kept[[0, -1]] = True
            rows = (Table(tuple(np.array(one)[kept].tolist())) for one in (knots.values, column))
            total += factor * apply("interp", at, *rows)
    return total


def _by_ramps(
    at: Expression, knots: tuple[Expression, ...], values: tuple[Expression, ...]
) -> Expression:
    total = values[0]
    for start, end, before, after in zip(knots, knots[1:], values, values[1:], strict=False):
        held = apply("min", apply("max", at, start), end)
        total += (after - before) * (held - start) / (end - start)
    return total
