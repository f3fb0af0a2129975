"""Restates integrals, constraints and unknown numbers as fields with equations of their own.

Such a field is constant along some axes, and so is the test function of its equation, which thereby
integrates over them. The solver needs to know no more of them than that.
"""

import dataclasses
import math
from typing import NamedTuple

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Expression,
    Field,
    Symbol,
    fields_in,
    substitute,
    walk,
)
from lrpinn.expressions.integrals import is_integral
from lrpinn.geometry.domain import VOLUME
from lrpinn.problem.problem import Problem, restated
from lrpinn.problem.terms import Term


class NoWeakForm(LrpinnError):
    """The weak form cannot take this problem."""


class Localised(NamedTuple):
    """The user's fields and equations come first in `problem`. The others go by their numbers.

    Attributes:
        constant_along: For each field, the axes along which it does not vary.
        integrals: The fields that are integrals over all space, with what each integrates.
        unknowns: The fields that are the problem's unknown numbers, in their order.
        multipliers: The fields that give way to a constraint for which there is no unknown, with
            the field that each constrains. They vanish if the problem has a solution.
        vacant: The equations that conditions must fill, for want of constraints.
        positive: What the inequalities say must be so, by their texts.
    """

    problem: Problem
    constant_along: tuple[tuple[int, ...], ...]
    integrals: tuple[tuple[int, Expression], ...] = ()
    unknowns: tuple[int, ...] = ()
    multipliers: tuple[tuple[int, int], ...] = ()
    vacant: tuple[int, ...] = ()
    positive: tuple[tuple[str, Expression], ...] = ()


def localised(problem: Problem) -> Localised:
    domain, count = problem.domain, len(problem.fields)
    stated = [term.residual for term in problem.equations + problem.conditions]
    nodes = list(filter(is_integral, walk(*stated, *(c.residual for c in problem.constraints))))
    if not (nodes or problem.unknowns or problem.constraints):
        return Localised(problem, ((),) * count)
    names, constant_along = list(problem.fields), [()] * count  # type: list[str], list[tuple[int, ...]]

    def field(name: str, axes: tuple[int, ...] = domain.space) -> Field:
        names.append(name)
        constant_along.append(axes)
        return Field(name, (0,) * len(problem.coordinates))

    new: dict[Expression, Expression] = {
        Symbol(one.name): field(one.name) for one in problem.unknowns
    }
    equalities = [one for one in problem.constraints if one.relation == "="]
    multipliers = []
    for one in equalities[len(problem.unknowns) :]:
        multipliers.append(
            (len(names), min(problem.fields.index(d.name) for d in fields_in(one.residual)))
        )
        field(f"multiplier.{len(names)}")
    vacant = tuple(range(count + len(equalities), len(names)))
    definitions, integrals = [], []
    for node in nodes:
        integrand = substitute(node.children[0], new)
        axes = tuple(
            sorted(
                problem.coordinates.index(one.name)
                for one in node.children[1:]
                if isinstance(one, Symbol)
            )
        )
        if axes == domain.space:
            integrals.append((len(names), integrand))
        widths = (domain.bounds[axis][1] - domain.bounds[axis][0] for axis in axes)
        new[node] = field(f"integral.{len(names)}", axes)
        definitions.append(
            integrand * (VOLUME if axes == domain.space else math.prod(widths, start=ONE))
            - new[node]
        )

    def rewritten(term: Term) -> Term:
        unexpanded = term.unexpanded and substitute(term.unexpanded, new)
        return dataclasses.replace(
            term, residual=substitute(term.residual, new), unexpanded=unexpanded
        )

    added = [
        *(substitute(one.residual, new) for one in equalities),
        *[ZERO] * len(vacant),
        *definitions,
    ]
    whole = restated(
        problem,
        fields=tuple(names),
        equations=(
            *map(rewritten, problem.equations),
            *(Term("a constraint or an integral", "", one) for one in added),
        ),
        conditions=tuple(map(rewritten, problem.conditions)),
        outputs=tuple(
            one
            if one.kind == "formula"
            else dataclasses.replace(one, expression=substitute(one.expression, new))
            for one in problem.outputs
        ),
    )
    unknowns = tuple(range(count, count + len(problem.unknowns)))
    positive = tuple(
        (one.text, substitute(one.residual, new))
        for one in problem.constraints
        if one.relation != "="
    )
    return Localised(
        whole,
        tuple(constant_along),
        tuple(integrals),
        unknowns,
        tuple(multipliers),
        vacant,
        positive,
    )
