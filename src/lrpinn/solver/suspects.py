"""Picks out the functions and tests of an expression that could hide a narrow feature."""

import functools
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.calculus import partials
from lrpinn.expressions.expression import (
    ONE,
    Apply,
    Expression,
    Symbol,
    is_comparison,
    walk,
)
from lrpinn.expressions.operations import LOGIC
from lrpinn.expressions.shielding import in_use
from lrpinn.problem.problem import Problem
from lrpinn.solver.breaks import is_parted_at, turning_rows
from lrpinn.solver.data import FIELDS, Use, dependence


class Suspects(NamedTuple):
    """The functions of one expression, and for each where it is in use and along which axes.

    Attributes:
        jumps: The axes along which a test inside each function may switch.
        wholes: The largest parts without fields, and `inside` which functions each holds.
        tests: Those that mix space and time, or coordinates that no surface follows.
    """

    functions: list[Expression]
    guards: list[Expression]
    axes: np.ndarray
    jumps: np.ndarray
    slopes: list[list[Expression]]
    rows: dict[int, np.ndarray]
    wholes: list[Expression]
    inside: np.ndarray
    tests: list[Expression]


@functools.lru_cache(maxsize=1024)
def suspects_in(problem: Problem, use: Use, parted: bool) -> Suspects:
    fixed, time = dict(use.at).keys(), problem.domain.time
    varies = dependence(problem, use.expression)
    free = {node: axes - fixed for node, axes in varies.items() if FIELDS not in axes}
    parents = [node for node in varies if node not in free]
    wholes = [child for node in parents for child in node.children if free.get(child)]
    wholes = list(
        dict.fromkeys(wholes if parents else [use.expression] * bool(free[use.expression]))
    )
    tests = [
        node
        for node, axes in free.items()
        if (_is_test(node) or applies(node, "sign")) and time in axes and len(axes) > 1
    ]
    wholes = [whole for whole in wholes if not _is_test(whole)]
    guards, tables = in_use(use.expression), {}
    bending: dict[Expression, frozenset[int]] = {}
    for node in dict.fromkeys(node for whole in wholes for node in in_use(whole)):
        axes = free[node]
        if isinstance(node, Apply) and node.function in ("interp", "interp_slope"):
            if (
                parted
                and is_parted_at(problem, node, axes)
                and not (use.is_flux and time not in axes)
            ):
                continue
            tables[node] = turning_rows(*node.arguments[1:])
        elif applies(node, "mul"):
            axes = free[node.children[0]] & free[node.children[1]]
        elif applies(node, "add", "sub", "neg", "sign", "floor") or (
            applies(node, "div") and not free[node.children[1]]
        ):
            continue
        if axes and node.children:
            bending[node] = axes
    functions, count = list(bending), len(problem.coordinates)
    known = [guards.get(node, ONE) for node in functions]
    needs = dependence(problem, *known)
    jumps = [
        {
            axis
            for part in walk(node)
            if _is_test(part) or applies(part, "sign")
            for axis in free[part]
        }
        for node in functions
    ]
    along, across = (
        np.array([[axis in axes for axis in range(count)] for axes in sets], bool)
        for sets in (bending.values(), jumps)
    )
    return Suspects(
        functions,
        [ONE if FIELDS in needs[guard] else guard for guard in known],
        along,
        across,
        [partials(functions, Symbol(name)) for name in problem.coordinates],
        {n: tables[node] for n, node in enumerate(functions) if node in tables},
        wholes,
        np.array([[node in held for node in functions] for held in (set(walk(w)) for w in wholes)]),
        tests,
    )


def applies(node: Expression, *functions: str) -> bool:
    return isinstance(node, Apply) and node.function in functions


def _is_test(node: Expression) -> bool:
    return is_comparison(node) or applies(node, *LOGIC)
