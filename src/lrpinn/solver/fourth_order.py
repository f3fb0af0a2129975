"""Equations of third and fourth order in space, integrated by parts once or twice.

Their fields are called smooth: the weak form takes their second derivatives as they are.
"""

import dataclasses
import functools
from collections.abc import Sequence

from lrpinn.expressions.calculus import differentiate, expand, is_linear_in, partial
from lrpinn.expressions.expression import (
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    derivatives_in,
    fields_in,
    substitute,
    walk,
)
from lrpinn.problem.problem import Problem, restated
from lrpinn.problem.structure import value_of
from lrpinn.problem.terms import Term, pieces_of
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.slots import is_test, jumps, order_in_space, tester


def smooth_fields(problem: Problem) -> tuple[int, ...]:
    present = fields_in(*(term.residual for term in problem.equations))
    names = {d.name for d in present if order_in_space(problem, d) > 2}
    return tuple(n for n, name in enumerate(problem.fields) if name in names)


def by_parts(problem: Problem, term: Term, row: int) -> Expression:
    """The equation times its test function, with as many derivatives moved to that as must be."""
    smooth = {problem.fields[field] for field in smooth_fields(problem)}
    coordinates, is_high = problem.coordinates, order_in_space(problem, term.residual) > 2

    def too_high(expression: Expression) -> bool:
        trials = (d for d in fields_in(expression) if not is_test(d))
        return any(order_in_space(problem, d) > 1 + (d.name in smooth) for d in trials)

    def moved(weight: Expression, integrand: Expression, times: int) -> Expression:
        if times == 1 + is_high:
            return weight * expand(integrand, coordinates)
        integrand, parts = _with_stand_ins(problem, integrand)
        wholes = {s: expand(_derivative(*part), coordinates) for s, part in parts.items()}
        total: Expression = ZERO
        kept = {}
        for stand_in, (operand, along) in parts.items():
            factor = substitute(partial(integrand, stand_in), wholes)
            # A tension is symmetric only as a flux.
            pulls = is_high and not times and order_in_space(problem, wholes[stand_in]) == 2
            needed = too_high(wholes[stand_in]) or jumps(problem, operand)
            if not is_linear_in(integrand, stand_in) or not (
                needed or (pulls and not order_in_space(problem, factor))
            ):
                kept[stand_in] = wholes[stand_in]
                continue
            total += moved(-differentiate(weight * factor, along, coordinates), operand, times + 1)
            integrand = substitute(integrand, {stand_in: ZERO})
        return total + weight * substitute(integrand, kept)

    found = moved(tester(problem, row), _undivided(problem, term), 0)
    if too_high(found):
        raise NoWeakForm(
            f"{term.label}: write its highest derivatives as diff() of moments that hold second "
            "ones at most, as in diff(D * w_xx, x, x), and make a field of anything higher."
        )
    return found


def moments_of(problem: Problem, rows: Sequence[int]) -> dict[int, Expression]:
    """For each smooth field, `by_parts` of its own equation among `rows`, without the source."""
    smooth, found = smooth_fields(problem), {}
    for field, row in enumerate(rows if smooth else ()):
        term = problem.equations[row]
        integrand = by_parts(problem, term, field)
        if field in smooth:
            found[field] = substitute(integrand, {tester(problem, field): ZERO})
        elif order_in_space(problem, *filter(is_test, fields_in(integrand))) > 1:
            raise NoWeakForm(f"{term.label}: only a field's own equation may be of order four.")
    return found


def _undivided(problem: Problem, term: Term) -> Expression:
    """What is continuous across a jump is the moment as written, without the factor before it."""
    written = term.unexpanded or term.residual
    residual, parts = _with_stand_ins(problem, written)
    orders = {
        stand_in: order_in_space(problem, expand(operand, problem.coordinates))
        for stand_in, (operand, _) in parts.items()
    }
    factor = partial(residual, max(orders, key=orders.__getitem__)) if orders else ZERO
    return written / factor if jumps(problem, factor) and not fields_in(factor) else written


def _derivative(operand: Expression, along: str) -> Expression:
    return Apply("diff", (operand, Symbol(along)))


def _with_stand_ins(
    problem: Problem, expression: Expression
) -> tuple[Expression, dict[Field, tuple[Expression, str]]]:
    """Puts a stand-in for each outermost derivative in space. Also returns what each is of."""
    coordinates, space = problem.coordinates, problem.domain.space
    parts: dict[Field, tuple[Expression, str]] = {}

    def stand_in(operand: Expression, axis: int) -> Expression:
        name = Field(f"diff.{len(parts)}", (0,) * len(coordinates))
        parts[name] = operand, coordinates[axis]
        return name

    in_space = {Symbol(coordinates[axis]) for axis in space}
    diffs = (n for n in walk(expression) if isinstance(n, Apply) and n.function == "diff")
    rates = {n: expand(n, coordinates) for n in diffs if n.arguments[1] not in in_space}
    expression = substitute(expression, rates)
    new: dict[Expression, Expression] = {}
    for node in walk(expression):
        match node:
            case Apply("diff", (operand, Symbol(name))):
                new[node] = stand_in(operand, coordinates.index(name))
            case Field(name, orders) if order_in_space(problem, node) > 1:
                axes = [axis for axis in space if orders[axis]]
                lower = (tuple(n - (a == axis) for a, n in enumerate(orders)) for axis in axes)
                own = map(stand_in, (Field(name, one) for one in lower), axes)
                new[node] = sum(own, ZERO) / len(axes)
    found = substitute(expression, new)
    return found, {d: parts[d] for d in derivatives_in(found) if d in parts}


def without_moments(problem: Problem) -> Problem:
    """Where a deflection has both of an edge's conditions, its moment cannot be a field apart.

    The equation M = f(w) is then put into the others, and itself only reads M off.
    """
    overheld = set()
    for piece in pieces_of(term for term in problem.conditions if term.piece):
        own = (term.residual for term in problem.conditions if term.piece == piece)
        names = [{d.name for d in fields_in(one)} for one in own if not piece.point]
        overheld |= {name for name in problem.fields if names.count({name}) > 1}
    for row in range(len(problem.equations) * bool(overheld)):
        term = problem.equations[row]
        present = derivatives_in(term.residual)
        if not any(d.name in overheld and order_in_space(problem, d) == 2 for d in present):
            continue
        for name in sorted({d.name for d in present} - overheld):
            value = value_of(name, problem)
            factor = partial(term.residual, value)
            if not fields_in(factor) and [d for d in present if d.name == name] == [value]:
                rest = substitute(term.unexpanded or term.residual, {value: ZERO})
                problem = _put_in(problem, term, name, -rest / factor)
                break
    return problem


def _put_in(problem: Problem, definition: Term, name: str, moment: Expression) -> Problem:
    def rewritten(term: Term) -> Term:
        written, new = term.unexpanded or term.residual, {}
        for d in fields_in(written):
            along = (
                c for c, n in zip(problem.coordinates, d.orders, strict=True) for _ in range(n)
            )
            if d.name == name and term is not definition:
                new[d] = functools.reduce(_derivative, along, moment)
        written = substitute(written, new)
        residual = expand(written, problem.coordinates)
        return dataclasses.replace(term, residual=residual, unexpanded=term.unexpanded and written)

    return restated(
        problem,
        equations=tuple(map(rewritten, problem.equations)),
        conditions=tuple(rewritten(t) if t.piece else t for t in problem.conditions),
    )
