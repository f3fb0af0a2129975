"""What the form of a problem says: where it starts, and which conditions give a field's values."""

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.expression import (
    Expression,
    Field,
    Number,
    derivatives_in,
    fields_in,
    substitute,
)
from lrpinn.geometry.domain import Face
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Term


def value_of(field: str, problem: Problem) -> Field:
    return Field(field, (0,) * len(problem.coordinates))


def pure_derivative(problem: Problem, field: str, axis: int, order: int) -> Field:
    return Field(field, tuple(order * (n == axis) for n in range(len(problem.coordinates))))


def order_along(problem: Problem, axis: int, field: str | None = None) -> int:
    """The highest derivative along an axis in the equations, of one field or of any."""
    found = [d for term in problem.equations for d in derivatives_in(term.residual)]
    return max((d.orders[axis] for d in found if field in (None, d.name)), default=0)


def starting_faces(problem: Problem) -> list[Face]:
    """Faces that have conditions while the opposite one has none: the start of a time, mostly."""
    faces = {term.face for term in problem.conditions if term.face is not None}
    lone = [face for face in faces if Face(face.axis, not face.upper) not in faces]
    return sorted(
        (face for face in lone if order_along(problem, face.axis)), key=lambda face: face.axis
    )


def marches_back(problem: Problem) -> bool:
    """Whether the conditions in time are at its end, as an option's are."""
    return any(t.piece is None and t.face is not None and t.face.upper for t in problem.conditions)


def given_value(problem: Problem, term: Term, field: str) -> Expression | None:
    """Returns g if the term says that the field equals g, a known function."""
    value = value_of(field, problem)
    slope = partial(term.residual, value)
    if fields_in(term.residual) != {value} or fields_in(slope):
        return None
    return -substitute(term.residual, {value: Number(0.0)}) / slope


def bound_at(problem: Problem, face: Face) -> Expression:
    return problem.bounds[face.axis][face.upper]
