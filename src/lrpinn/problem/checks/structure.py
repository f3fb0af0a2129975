"""Checks that need only know which names appear where."""

import itertools
from collections.abc import Hashable, Iterator, Sequence
from typing import TypeVar

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ZERO, fields_in, substitute, symbols_in, walk
from lrpinn.expressions.tokens import canonical
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.lists import parameter_lists

Item = TypeVar("Item", bound=Hashable)

# What the solver is built and tested for. The hard limits are higher.
_USUAL = {"coordinates": 4, "parameters": 8, "orders of derivative": 4}


def matching(choices: Sequence[Sequence[Item]]) -> dict[Item, int]:
    """Gives as many rows as possible an item of their own, and returns the row of each item."""
    owner: dict[Item, int] = {}

    def place(row: int, tried: set[Item]) -> bool:
        for item in choices[row]:
            if item not in tried:
                tried.add(item)
                if item not in owner or place(owner[item], tried):
                    owner[item] = row
                    return True
        return False

    for row in range(len(choices)):
        place(row, set())
    return owner


def names_by_equation(problem: Assembly) -> list[list[str]]:
    return [sorted({f.name for f in fields_in(term.residual)}) for term in problem.equations]


def check_structure(problem: Assembly) -> Iterator[str]:
    """Refuses a problem whose equations cannot determine its fields."""
    for term in (*problem.equations, *problem.conditions):
        if not fields_in(term.residual):
            raise problem.sources[term.label].error(
                f"no field is left in this once it is simplified, so it says nothing about "
                f"{', '.join(problem.fields)}. A definition belongs under [constants]."
            )
    names = names_by_equation(problem)
    for field in problem.fields:
        if not any(field in row for row in names):
            raise LrpinnError(
                f"fields: '{field}' appears in no equation. "
                "Add an equation for it, or remove it from fields."
            )
    if len(names) < len(problem.fields):
        raise LrpinnError(
            f"equations: there are fewer equations ({len(names)}) than fields "
            f"({len(problem.fields)}). Give one equation for each of {', '.join(problem.fields)}."
        )
    distinct = {term.residual: row for term, row in zip(problem.equations, names, strict=True)}
    matched = matching(list(distinct.values()))
    for field in problem.fields:
        if field not in matched:
            raise LrpinnError(
                f"equations: none is left to determine '{field}', as the others repeat or are "
                "needed for other fields. Give each field an equation of its own."
            )
    if len(names) > len(problem.fields):
        yield (
            f"equations: there are more equations ({len(names)}) than fields "
            f"({len(problem.fields)}), so they must agree with each other, and the conditions "
            "were not counted. Initial and boundary values belong under [conditions]."
        )


def check_usage(problem: Assembly) -> Iterator[str]:
    """Warns of what is allowed but seldom meant."""
    residuals = [term.residual for term in (*problem.equations, *problem.conditions)]
    residuals += [constraint.residual for constraint in problem.constraints]
    fields = fields_in(*residuals)
    for name in problem.fields:
        if not problem.modes and all(any(field.orders) for field in fields if field.name == name):
            yield (
                f"conditions: only derivatives of '{name}' appear, so it is fixed only up to a "
                f'constant. If its level matters, give its value on a face, as in "{name} = 0".'
            )
    zeros = dict.fromkeys(fields, ZERO)
    if not problem.modes and all(substitute(residual, zeros) is ZERO for residual in residuals):
        yield (
            "conditions: zero everywhere satisfies every equation and condition, and training "
            "will find it. Add a source, or a condition that is not zero."
        )
    parts = [*residuals, problem.domain.region, *itertools.chain(*problem.domain.bounds)]
    parts += [end for unknown in problem.unknowns for end in (unknown.low, unknown.high)]
    for piece in problem.domain.pieces:
        parts += [piece.test, piece.shape or ZERO, *(piece.point or ())]
    for output in problem.outputs:
        parts += [output.expression, output.within, *dict(output.at).values()]
    nodes, used = set(walk(*parts)), symbols_in(*parts)
    lists, read = parameter_lists(problem.definition), set().union(*problem.reader.tables)
    for name, value in problem.definition["constants"].items():
        if isinstance(value, list) and name not in lists and canonical(name) not in read:
            yield f"constant '{name}': nothing uses this list. A range goes under [parameters]."
    for name, test in problem.reader.shapes.items():
        if test not in nodes and symbols_in(test):
            yield (
                f"shape '{name}': nothing uses it. If it is a hole, write region = \"not {name}\" "
                "above the first [table]; if a material, use it in where()."
            )
    for parameter in problem.domain.parameters:
        if parameter.name not in used:
            yield (
                f"parameter '{parameter.name}': no equation, condition or bound uses it. "
                "Use it or remove it."
            )
    order = max(sum(field.orders) for field in fields)
    # A list counts once: its members are alike, and most often enter linearly.
    parameters = len(problem.domain.parameters) - sum(len(one) - 1 for one in lists.values())
    sizes = len(problem.coordinates), parameters, order
    for (what, usual), size in zip(_USUAL.items(), sizes, strict=True):
        if size > usual:
            yield (
                f"size: the problem has {size} {what}, and lrpinn is made for up to {usual}. "
                "Expect slower training and larger errors."
            )
