"""Numbers the derivatives of fields and of test functions, and takes expressions apart by them."""

import functools
import itertools
from typing import NamedTuple

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.expression import (
    ZERO,
    Apply,
    Expression,
    Field,
    Orders,
    Symbol,
    derivatives_in,
    fields_in,
    walk,
)
from lrpinn.problem.problem import Problem

# At a point of the boundary, its place among `Boundary.pieces`, or one more if it is on none.
PIECE = Symbol("boundary.piece")
_TEST = "test."


class Slot(NamedTuple):
    """A field or an equation's test function. `slope` is a derivative's place in `jet_orders`."""

    field: int
    slope: int
    rate: int = 0


@functools.cache
def jet_orders(axes: int, order: int) -> tuple[Orders, ...]:
    """The value, the slope along each axis, the second derivatives, and so on up to an order."""
    return tuple(
        tuple(map(along.count, range(axes)))
        for count in range(order + 1)
        for along in itertools.combinations_with_replacement(range(axes), count)
    )


def twice_along(axes: int, axis: int) -> int:
    """The place of the second derivative along one axis."""
    return jet_orders(axes, 2).index(tuple(2 * (n == axis) for n in range(axes)))


def slot_of(problem: Problem, derivative: Field) -> Slot:
    name, in_space = derivative.name, tuple(derivative.orders[a] for a in problem.domain.space)
    return Slot(
        int(name.removeprefix(_TEST)) if is_test(derivative) else problem.fields.index(name),
        jet_orders(len(in_space), sum(in_space)).index(in_space),
        sum(derivative.orders) - sum(in_space),
    )


def tester(problem: Problem, equation: int) -> Field:
    """An equation's test function, as a field of its own."""
    return Field(f"{_TEST}{equation}", (0,) * len(problem.coordinates))


def is_test(derivative: Field) -> bool:
    return derivative.name.startswith(_TEST)


def loads_in(problem: Problem, integrand: Expression) -> dict[Slot, Expression]:
    """What multiplies each derivative of a test function."""
    tests = filter(is_test, derivatives_in(integrand))
    return {slot_of(problem, test): partial(integrand, test) for test in tests}


@functools.lru_cache(maxsize=4096)
def slopes_of(expression: Expression) -> dict[Field, Expression]:
    slopes = {d: partial(expression, d) for d in derivatives_in(expression)}
    return {d: slope for d, slope in slopes.items() if slope is not ZERO}


def order_in_space(problem: Problem, *expressions: Expression) -> int:
    orders = (sum(d.orders[a] for a in problem.domain.space) for d in fields_in(*expressions))
    return max(orders, default=0)


def jumps(problem: Problem, expression: Expression) -> bool:
    signs = (n for n in walk(expression) if isinstance(n, Apply) and n.function == "sign")
    return any(signs) or not set(problem.domain.materials).isdisjoint(walk(expression))
