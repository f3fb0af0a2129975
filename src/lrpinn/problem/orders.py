"""The order of a system of equations along one coordinate.

It is the largest sum of orders over all ways to pair equations with fields (Pryce, "A simple
structural analysis method for DAEs", 2001), which allows for fluxes, pressures and algebraic
fields.
"""

from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.expression import Expression, Field, fields_in


def leading(residual: Expression, names: Sequence[str], axis: int) -> list[Field]:
    """Returns the named fields' highest derivatives along an axis in one equation."""
    fields = [field for field in fields_in(residual) if field.name in names]
    highest: dict[str, int] = {}
    for field in fields:
        highest[field.name] = max(highest.get(field.name, 0), field.orders[axis])
    return [field for field in fields if field.orders[axis] == highest[field.name]]


def is_named_like_time(coordinate: str) -> bool:
    return coordinate.lower() in ("t", "time", "tau", "τ")


def system_order(residuals: Sequence[Expression], names: Sequence[str], axis: int) -> int:
    """Returns the order, which is negative if the equations cannot be paired with the fields."""
    orders = np.full((len(residuals), len(names)), -(10**6))
    for row, residual in enumerate(residuals):
        for field in leading(residual, names, axis):
            orders[row, names.index(field.name)] = field.orders[axis]
    best = orders.argmax(axis=1)
    if len(set(best)) == len(best):
        return int(orders.max(axis=1).sum())
    from scipy.optimize import linear_sum_assignment  # slow to import, and seldom needed

    return int(orders[linear_sum_assignment(orders, maximize=True)].sum())
