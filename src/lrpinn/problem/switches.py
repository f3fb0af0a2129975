"""Finds the tests in space by which expressions switch."""

import contextlib
from collections.abc import Iterable

from lrpinn.expressions.diracs import NotAFactor, concentrated, loaded_part
from lrpinn.expressions.expression import (
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    apply,
    symbols_in,
    walk,
)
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


def sides_of_sources(expressions: Iterable[Expression], domain: Domain) -> tuple[Expression, ...]:
    """Returns a test that switches at each source on a surface, where the fields kink."""
    tests = []
    for expression in expressions:
        with contextlib.suppress(NotAFactor):
            sources = concentrated(loaded_part(expression))
            tests += [apply("gt", levels[0], 0) for levels in sources if len(levels) == 1]
    # One may lie where a periodic coordinate wraps round.
    for axis in domain.periodic:
        if (name := domain.coordinates[axis]) in symbols_in(*tests):
            tests.append(apply("gt", Symbol(name), sum(domain.bounds[axis], ZERO) / 2))
    return switches_in_space(tests, domain)
