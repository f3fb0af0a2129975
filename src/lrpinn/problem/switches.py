"""Finds the tests in space by which expressions switch."""

from collections.abc import Iterable

from lrpinn.expressions.expression import Apply, Expression, Field, Symbol, apply, walk
from lrpinn.expressions.operations import COMPARISONS, LOGIC
from lrpinn.geometry.domain import Domain


def switches_in_space(expressions: Iterable[Expression], domain: Domain) -> tuple[Expression, ...]:
    """Returns the largest tests that depend on position, and at most on parameters besides.

    sign(a) counts as the test a > 0.
    """
    roots = list(expressions)
    space = {Symbol(domain.coordinates[axis]) for axis in domain.space}
    steady = space | {Symbol(parameter.name) for parameter in domain.parameters}
    placed: set[Expression] = set()
    moving: set[Expression] = set()
    nodes = list(walk(*roots))
    for node in nodes:
        if node in space or not placed.isdisjoint(node.children):
            placed.add(node)
        is_other = isinstance(node, Field | Symbol) and node not in steady
        is_calculus = isinstance(node, Apply) and node.function in ("diff", "integral")
        if is_other or is_calculus or not moving.isdisjoint(node.children):
            moving.add(node)
    reached, found = set(roots), []
    for node in reversed(nodes):
        if node not in reached:
            continue
        still = node in placed and node not in moving
        match node:
            case Apply("sign", (argument,)) if still:
                found.append(apply("gt", argument, 0))
            case Apply(function) if still and (function in COMPARISONS or function in LOGIC):
                found.append(node)
            case _:
                reached.update(node.children)
    return tuple(dict.fromkeys(reversed(found)))
