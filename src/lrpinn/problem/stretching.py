"""Restates a problem whose coordinates have no end, on the finite box of `geometry.endless`."""

import dataclasses
import functools
import math
from collections.abc import Callable, Collection
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import expand
from lrpinn.expressions.diracs import is_dirac
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    apply,
    fields_in,
    rebuilt,
    walk,
)
from lrpinn.expressions.integrals import is_integral
from lrpinn.geometry.domain import Domain, normal_along
from lrpinn.geometry.endless import continued, stretched_domain, stretches
from lrpinn.problem.problem import Problem, restated
from lrpinn.problem.terms import Output, Term

# One mesh for a whole family ends some thousands of windows away. The solver checks that it may.
_FAMILY_REACH = 11.0


def pulled(domain: Domain, expression: Expression) -> Expression:
    """In the stretched coordinates. Each diff() is kept, so that fluxes stay fluxes."""
    maps, names = stretches(domain), domain.coordinates
    rates = {Symbol(names[axis]): rate for axis, (_, rate) in maps.items()}
    # No surface lies across the stretch, so tests of position hold as they are.
    new: dict[Expression, Expression] = {test: test for test in (*domain.materials, *domain.marks)}
    new |= {Symbol(names[axis]): place for axis, (place, _) in maps.items()}
    for node in (node for node in walk(expression) if node not in new):
        arguments = tuple(new[child] for child in node.children)
        match node:
            case Field(name, orders):
                first = tuple(min(n, 1) if a in maps else n for a, n in enumerate(orders))
                found = Field(name, first) / _volume(domain, [a for a in maps if orders[a]])
                for axis in (a for a in maps for _ in range(orders[a] - 1)):
                    found = apply("diff", found, Symbol(names[axis])) / maps[axis][1]
            case Apply("diff", (_, along)):
                found = apply("diff", arguments[0], along) / rates.get(along, ONE)  # type: ignore[call-overload]
            case Apply(_, (_, *over)) if is_integral(node):
                axes = [axis for axis in maps if Symbol(names[axis]) in over]
                found = apply("integral", arguments[0] * _volume(domain, axes), *over)
            case _:
                found = node if is_dirac(node) else rebuilt(node, arguments)
        new[node] = found
    return new[expression]


@functools.lru_cache(maxsize=256)
def pulled_out(problem: Problem, part: Expression) -> Expression:
    return expand(pulled(problem.domain, part), problem.coordinates)


def _volume(domain: Domain, axes: Collection[int]) -> Expression:
    return math.prod((rate for a, (_, rate) in stretches(domain).items() if a in axes), start=ONE)


@functools.lru_cache(maxsize=32)
def stretched(problem: Problem, reach: float = _FAMILY_REACH) -> Problem:
    """Its box ends `reach` scales beyond the window. A problem that has ends is left as it is."""
    if not problem.domain.endless:
        return problem
    domain = stretched_domain(problem.domain, reach)
    volume = _volume(domain, domain.space)

    def plain(expression: Expression) -> Expression:
        return expand(pulled(domain, expression), domain.coordinates)

    def weighted(residual: Expression) -> Expression:
        if getattr(residual, "function", "") not in ("neg", "min", "max"):
            return volume * residual
        # Contact must keep its form. The gap is the part with no derivative.
        parts = ((one, fields_in(expand(one, domain.coordinates))) for one in residual.children)
        return rebuilt(
            residual,
            tuple(weighted(p) if any(any(d.orders) for d in own) else p for p, own in parts),
        )

    def statements(one: Problem) -> dict[str, tuple[Term, ...]]:
        # Weighted by the volume, symmetric equations stay so.
        whole = [weighted(pulled(domain, t.unexpanded or t.residual)) for t in one.equations]
        return {
            "equations": tuple(
                dataclasses.replace(term, residual=expand(own, domain.coordinates), unexpanded=own)
                for term, own in zip(one.equations, whole, strict=True)
            ),
            "conditions": tuple(
                dataclasses.replace(term, residual=plain(term.residual)) for term in one.conditions
            ),
        }

    if modes := problem.modes:
        modes = dataclasses.replace(
            modes,
            **statements(modes),  # type: ignore[arg-type]
            norm=tuple(tuple(volume * plain(one) for one in row) for row in modes.norm),
            signs=(tuple(volume * plain(one) for one in modes.signs[0]), modes.signs[1]),
        )
    return restated(
        problem,
        domain=domain,
        bounds=domain.bounds,
        modes=modes,
        _stated=problem,
        _made_by=(stretched, (problem, reach)),
        **statements(problem),
        constraints=tuple(
            dataclasses.replace(one, residual=plain(one.residual)) for one in problem.constraints
        ),
        outputs=tuple(_output(domain, one, plain(one.expression)) for one in problem.outputs),
    )


def as_stated(problem: Problem) -> Problem:
    """Undoes `stretched`."""
    return vars(problem).get("_stated", problem)


def at_true_points(
    problem: Problem,
    mu: np.ndarray,
    read: Callable[[np.ndarray, tuple[Field, ...]], Any],
    points: np.ndarray,
    fields: tuple[Field, ...],
) -> np.ndarray:
    """Fields or derivatives, from what `read` gives of a stretched problem's at its own points.

    `points` are (..., points, coordinates), with the leading axes of `mu`.
    """
    if not problem.domain.reach:
        return np.asarray(read(points, fields))
    parts = [pulled_out(problem, one) for one in fields]
    needed = tuple(fields_in(*parts))

    def evaluated(places: np.ndarray) -> np.ndarray:
        columns = *np.moveaxis(mu[..., None], -2, 0), *np.moveaxis(places, -1, 0)
        names = map(Symbol, problem.parameter_names + problem.coordinates)
        known = dict(zip((*names, *needed), (*columns, *read(places, needed)), strict=True))
        return np.array(evaluate_all(parts, known, problem.functions, np))

    return continued(problem.domain, mu, evaluated, points)


def _output(domain: Domain, output: Output, expression: Expression) -> Output:
    assert domain.window
    ends = {(face.axis, domain.window.end(face)): domain.end(face) for face in domain.endless}
    free = [axis for axis in domain.space if axis not in dict(output.at)]
    for axis, (_, rate) in stretches(domain).items() if output.kind == "integral" else ():
        across = normal_along(domain.coordinates[axis]) ** 2 if output.on else ZERO
        expression *= rate + (1 - rate) * across if axis in free else ONE
    at = tuple((axis, ends.get((axis, place), place)) for axis, place in output.at)
    return dataclasses.replace(output, expression=expression, at=at)
