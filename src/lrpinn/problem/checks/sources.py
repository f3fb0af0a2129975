"""Checks that each dirac() makes a point, a line or a surface, and that this lies in the region."""

from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.diracs import (
    Levels,
    NotAFactor,
    concentrated,
    has_dirac,
    loaded_part,
    planes_of,
)
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Expression, fields_in, symbols_in
from lrpinn.problem.assembly import Assembly
from lrpinn.problem.checks.outputs import slice_of
from lrpinn.problem.outlines import Outline
from lrpinn.problem.terms import Term

_BUMP = "a narrow bump with the same integral, such as exp(-((x - a)/w)^2) / (w * sqrt(pi))"


def _sources(problem: Assembly) -> Iterator[tuple[Term, Levels, Expression]]:
    for term in (*problem.equations, *problem.conditions):
        try:
            concentrated(loaded_part(term.unexpanded or term.residual))
            found = concentrated(loaded_part(term.residual))
        except NotAFactor:
            raise problem.sources[term.label].error(
                "dirac() must be a factor of a term, as in Q * dirac(x - a), and not stand under "
                f"diff() or another function. Otherwise write {_BUMP}."
            ) from None
        yield from ((term, levels, strength) for levels, strength in found.items())


def levels_in(problem: Assembly) -> list[Expression]:
    return [level for _, levels, _ in _sources(problem) for level in levels]


def check_sources(problem: Assembly) -> None:
    """Refuses what is wrong for every μ."""
    for constraint in problem.constraints:
        if has_dirac(constraint.residual):
            raise LrpinnError(
                f"{constraint.label}: dirac() belongs in equations. A value at a point goes under "
                '[conditions], as in "x = 0, y = 0" = ["u = 1"].'
            )
    for term, levels, strength in _sources(problem):
        if fault := _fault(problem, term, levels, strength):
            raise problem.sources[term.label].error(fault)


def _fault(problem: Assembly, term: Term, levels: Levels, strength: Expression) -> str:
    domain, used = problem.domain, symbols_in(*levels)
    if term not in problem.equations:
        return (
            "dirac() belongs in equations. Add this load there as a source, with a dirac() for "
            "each coordinate that places it: on the boundary it acts in full. An impulse at the "
            f"start is {_BUMP}."
        )
    if domain.time is not None and (time := problem.coordinates[domain.time]) in used:
        return (
            f"dirac() cannot hold the time '{time}'. Its strength may. For an impulse or a source "
            f"that travels, write {_BUMP}."
        )
    if fields_in(*levels) or used & set(problem.reader.unknowns):
        return (
            "only coordinates, parameters and constants can say where a dirac() lies. For latent "
            "heat, give it a range, however narrow: where(T_m < T < T_m + width, 1 / width, 0)."
        )
    if len(levels) > 1 and len(planes_of(levels, problem.coordinates)) < len(levels):
        return (
            "in a product, each dirac() takes a coordinate of its own, as in "
            "dirac(x - a) * dirac(y - b). A slanting line in space cannot be written."
        )
    orders: dict[str, int] = {}
    for field in fields_in(term.residual):
        order = sum(field.orders[axis] for axis in domain.space)
        orders[field.name] = max(orders.get(field.name, 0), order)
    if max(orders.values()) < (1 if len(levels) == 1 and len(problem.coordinates) > 1 else 2):
        return (
            "this source needs an equation of second or fourth order in space. Join the equations "
            f"into one, or write {_BUMP}."
        )
    for field in fields_in(strength):
        order = sum(field.orders[axis] for axis in domain.space)
        if 0 < orders[field.name] <= len(levels) + order:
            return (
                f"the strength of this dirac() depends on '{field.name}' where the source leaves "
                f"that no one value. Give the source its true size, or write {_BUMP}."
            )
    return ""


def check_source_places(problem: Assembly, outline: Outline) -> None:
    """Refuses a source that misses the region at this μ."""
    region, rule = outline.region, outline.survey.coarse
    for term, levels, _ in _sources(problem):
        planes = {n: region.of_mu([at]) for n, at in planes_of(levels, region.names).items()}
        slack = 1e-6 * region.width
        if len(planes) == len(region.names):
            point = np.concatenate([planes[axis] for axis in sorted(planes)])
            meets = region.inward(point[None])[1][0]
        elif planes:
            meets = len(slice_of(outline, planes).volume.points) and all(
                region.low[n] - slack[n] <= at[0] <= region.high[n] + slack[n]
                for n, at in planes.items()
            )
        else:
            known = region.symbols_at(rule.volume.points)
            values = evaluate_expression(levels[0], known, problem.functions, np)
            meets = (values < 0).any() and (values > 0).any()
        if not meets:
            raise problem.sources[term.label].error(
                f"a dirac() lies outside the region{outline.when}: its argument must change sign "
                "there. Move it, or narrow the ranges."
            )
