"""Restates an ordinary differential equation of any order as a system of the first.

The usual weak form needs second derivatives, and at each end one condition for each field. A
clamped beam or a shooting problem has neither. Here each condition is an equation of its own.
"""

import dataclasses

from lrpinn.expressions.expression import ZERO, Expression, Field, fields_in, substitute
from lrpinn.geometry.domain import Face, Piece
from lrpinn.problem.checks.structure import matching
from lrpinn.problem.problem import Problem, restated
from lrpinn.problem.terms import Term
from lrpinn.solver.localised import Localised, NoWeakForm

_ENDS = Face(0, False), Face(0, True)


def needs_first_order(problem: Problem) -> bool:
    domain = problem.domain
    if not domain.is_interval:
        return False
    orders = _orders(problem)
    second = {name for name, order in orders.items() if order == 2}

    def held(face: Face) -> int:
        used = ({d.name for d in fields_in(term.residual)} for term in _on(problem, face))
        return len(matching([sorted(names & second) for names in used]))

    bare = any(held(face) < len(second) for face in _ENDS if face not in domain.free_faces)
    return bare or not set(orders.values()) <= {0, 2}


def first_order(local: Localised) -> tuple[Localised, list[Expression], dict[Term, int]]:
    """Also returns each equation's flux, and the equation that each condition fills.

    A differential equation is its own flux, and so is tested with the splines' slopes, which
    admits no wiggles. Those are one fewer than the splines: a constant field takes up the odd
    equation, and a condition or a constraint takes that field's.
    """
    problem, names = local.problem, list(local.problem.fields)
    new: dict[Expression, Expression] = {}
    links = []
    for name, order in _orders(problem).items():
        lower = name
        for n in range(1, order):
            names.append(f"{name}.{n}")
            links.append(Field(lower, (1,)) - Field(lower := names[-1], (0,)))
            new |= {
                Field(name, (n,)): Field(lower, (0,)),
                Field(name, (n + 1,)): Field(lower, (1,)),
            }
    residuals = [substitute(term.residual, new) for term in problem.equations] + links
    constant_along = [*local.constant_along, *[()] * len(links)]
    sloping = [
        n
        for n, one in enumerate(residuals)
        if not constant_along[n] and any(d.orders[0] for d in fields_in(one))
    ]
    conditions = [
        Term(term.label, term.text, substitute(term.residual, new), piece=Piece("", face=face))
        for face in _ENDS
        for term in _on(problem, face)
    ]
    spare = [multiplier for multiplier, _ in local.multipliers]
    added = range(len(names), len(names) + len(sloping) - len(spare))
    highest = max((d.orders[0] for d in fields_in(*(t.residual for t in conditions))), default=0)
    if len(conditions) != len(local.vacant) + len(sloping) - len(spare) or highest > 1:
        raise NoWeakForm(
            f"the equations have order {len(sloping)}, so give that many conditions or "
            "constraints, and one more for each unknown, with no higher derivative than theirs."
        )
    names += [f"multiplier.{n}" for n in added]
    fluxes: list[Expression] = [ZERO] * len(names)
    sources = residuals + [ZERO] * len(added)
    for equation, multiplier in zip(sloping, [*spare, *added], strict=True):
        fluxes[equation], sources[equation] = residuals[equation], Field(names[multiplier], (0,))
    whole = restated(
        problem,
        fields=tuple(names),
        equations=tuple(Term("an equation", "", one) for one in sources),
        conditions=tuple(conditions),
        outputs=tuple(
            dataclasses.replace(one, expression=substitute(one.expression, new))
            for one in problem.outputs
        ),
    )
    local = local._replace(
        problem=whole,
        constant_along=(*constant_along, *[(0,)] * len(added)),
        integrals=tuple((field, substitute(one, new)) for field, one in local.integrals),
    )
    return local, fluxes, dict(zip(conditions, [*local.vacant, *added], strict=True))


def _orders(problem: Problem) -> dict[str, int]:
    found = fields_in(*(term.residual for term in problem.equations))
    return {
        name: max((d.orders[0] for d in found if d.name == name), default=0)
        for name in problem.fields
    }


def _on(problem: Problem, face: Face) -> list[Term]:
    """The conditions at one end, which are those of `elsewhere` if it has none of its own."""
    pieces = [(term, term.piece) for term in problem.conditions if term.piece]
    own = [term for term, piece in pieces if piece.face == face]
    if own or face in problem.domain.free_faces:
        return own
    return [term for term, piece in pieces if piece.besides is not None]
