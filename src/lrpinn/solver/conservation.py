"""Equations in time and one coordinate of space, as amounts that only fluxes and sources change."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.calculus import expand, partial
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.geometry.drawn.pieces import gauss
from lrpinn.problem.problem import Problem
from lrpinn.problem.structure import marches_back, pure_derivative, value_of
from lrpinn.problem.terms import Term
from lrpinn.solver.weak_form import weak_form

_MOST_FIELDS = 6

Vector = tuple[Expression, ...]


class ConservationLaw(NamedTuple):
    """The rate of each amount, the slope of its flux and its source add up to zero.

    Attributes:
        inverse: The fields' derivatives by the amounts, row after row.
        forcing: The sources, with what the amounts and fluxes do where the fields are held still.
        conditions: Those on the fields' values. A zero slope only lets the waves out.
    """

    fields: tuple[Field, ...]
    amounts: Vector
    fluxes: Vector
    sources: Vector
    inverse: Vector
    forcing: Vector
    conditions: tuple[Term, ...]

    def jacobian(self, expressions: Sequence[Expression]) -> Vector:
        return tuple(partial(one, field) for one in expressions for field in self.fields)


@functools.lru_cache(maxsize=32)
def conservation_law(problem: Problem) -> ConservationLaw | None:
    """None unless the equations can break into shocks, and say how fast those travel."""
    form, domain = weak_form(problem), problem.domain
    plain = form.problem is form.stated and len(domain.space) == 1 and set(form.marching) == {1}
    if not (plain and form.may_shock) or form.diffusing or len(problem.fields) > _MOST_FIELDS:
        return None
    fields = tuple(value_of(name, problem) for name in problem.fields)
    parts = [_parted(problem, term, fields) for term in problem.equations]
    conditions = [t for t in problem.conditions if _still(t.residual) is not ZERO or not t.piece]
    if (
        None in parts
        or marches_back(problem)
        or domain.region is not ONE
        or sum(not term.piece for term in conditions) != len(fields)
        or any(
            _still(t.residual) is not t.residual or t.piece and t.piece.point for t in conditions
        )
    ):
        return None
    amounts, fluxes, sources = zip(*filter(None, parts), strict=True)
    inverse = _inverse([[partial(one, field) for field in fields] for one in amounts])
    forcing = tuple(_still(term.residual) for term in problem.equations)
    return ConservationLaw(fields, amounts, fluxes, sources, inverse, forcing, tuple(conditions))


def _still(expression: Expression) -> Expression:
    return substitute(expression, {d: ZERO for d in fields_in(expression) if any(d.orders)})


def _parted(problem: Problem, term: Term, fields: tuple[Field, ...]) -> Vector | None:
    """One equation's amount, flux and source."""
    domain, rest = problem.domain, term.unexpanded or term.residual
    assert domain.time is not None
    axes = {Symbol(problem.coordinates[axis]): axis for axis in (domain.time, *domain.space)}
    totals: dict[Expression, Expression] = dict.fromkeys(axes, ZERO)
    stand_in = Field("diff", (0, 0))
    for node in [n for n in walk(rest) if isinstance(n, Apply) and n.function == "diff"]:
        factor = partial(expand(substitute(rest, {node: stand_in}), problem.coordinates), stand_in)
        if not fields_in(factor) and symbols_in(factor).isdisjoint(problem.coordinates):
            totals[node.arguments[1]] += factor * node.arguments[0]
            rest = substitute(rest, {node: ZERO})
    rest = expand(rest, problem.coordinates)
    source = _still(rest)
    for along, axis in axes.items():
        slopes = [partial(rest, pure_derivative(problem, d.name, axis, 1)) for d in fields]
        if (found := _potential(problem, slopes, fields)) is None:
            return None
        totals[along] += found
        source -= partial(found, along)
    found_parts = (*totals.values(), source)
    return found_parts if fields_in(*found_parts) <= set(fields) else None


def _potential(
    problem: Problem, slopes: list[Expression], fields: tuple[Field, ...]
) -> Expression | None:
    """The polynomial in the fields that has these derivatives: u^2 / 2, for u * u_x."""
    if not fields_in(*slopes) <= set(fields):
        return None
    total: Expression = ZERO
    for node, weight in zip(*gauss(3), strict=True) if fields_in(*slopes) else [(1.0, 1.0)]:
        for slope, field in zip(slopes, fields, strict=True):
            total += weight * field * substitute(slope, {d: node * d for d in fields})
    random, table = np.random.default_rng(0), problem.domain.sample_mu(32)
    trial = random.uniform(*problem.domain.box(table)), table
    names = map(Symbol, problem.coordinates + problem.parameter_names)
    values: dict = dict(zip(names, np.hstack(trial).T, strict=True))
    values |= {
        d: random.normal(size=len(table)) * np.geomspace(0.1, 1e3, len(table)) for d in fields
    }
    pairs = [*slopes, *(partial(total, d) for d in fields)]
    wanted, found = np.split(
        np.array(np.broadcast_arrays(*evaluate_all(pairs, values, problem.functions, np))), 2
    )
    return total if np.allclose(found, wanted, rtol=1e-9, atol=0) else None


def _inverse(matrix: list[list[Expression]]) -> Vector:
    """By cofactors: any entry may be zero in some cell, so none can be a pivot."""

    @functools.cache
    def minor(rows: frozenset[int], columns: frozenset[int]) -> Expression:
        terms = (
            (-1) ** n * matrix[min(rows)][column] * minor(rows - {min(rows)}, columns - {column})
            for n, column in enumerate(sorted(columns))
        )
        return sum(terms, ZERO) if rows else ONE

    whole = frozenset(range(len(matrix)))
    return tuple(
        (-1) ** (row + column) * minor(whole - {column}, whole - {row}) / minor(whole, whole)
        for row in sorted(whole)
        for column in sorted(whole)
    )
