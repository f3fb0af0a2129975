"""The expressions that a problem's solution and outputs depend on, each with where it is used."""

import functools
from collections.abc import Mapping
from typing import NamedTuple

from lrpinn.expressions.expression import ONE, Expression, Field, Symbol, walk
from lrpinn.geometry.domain import Face, Piece
from lrpinn.problem.problem import Problem


class Use(NamedTuple):
    """An expression inside the region, or on a `piece` of its boundary.

    Attributes:
        label: Names it for the user.
        at: Axes that are fixed, and where.
        within: A test that narrows the place.
        is_extreme: Whether its largest value is wanted, so that nothing is too small to matter.
        is_flux: Whether the solution kinks where this changes.
    """

    label: str
    expression: Expression
    piece: Piece | None = None
    at: tuple[tuple[int, Expression], ...] = ()
    within: Expression = ONE
    is_extreme: bool = False
    is_flux: bool = False


class Unseen(NamedTuple):
    """A centred error that the change from level to level would not show, and its cause."""

    error: float = 0.0
    cause: str = ""


def uses_in(problem: Problem) -> tuple[Use, ...]:
    return in_statements(problem) + in_outputs(problem)


@functools.lru_cache(maxsize=32)
def in_statements(problem: Problem) -> tuple[Use, ...]:
    uses = [Use(t.label, t.residual) for t in problem.equations]
    for term in problem.conditions:
        at = _on(term.face or (term.piece.face if term.piece else None), problem)
        if term.piece and term.piece.point:
            at = tuple(zip(problem.domain.space, term.piece.point, strict=True))
        uses.append(Use(f"the condition {term.label}", term.residual, term.piece, at))
    return tuple(uses)


@functools.lru_cache(maxsize=32)
def in_outputs(problem: Problem) -> tuple[Use, ...]:
    uses = []
    for output in problem.outputs:
        if output.kind != "formula" and len(output.at) < len(problem.coordinates):
            at = output.at + _on(output.on.face if output.on else None, problem)
            where = output.on, at, output.within, output.kind not in ("integral", "mean")
            uses.append(Use(f"the output '{output.name}'", output.expression, *where))
    return tuple(uses)


def _on(face: Face | None, problem: Problem) -> tuple[tuple[int, Expression], ...]:
    return ((face.axis, problem.bounds[face.axis][face.upper]),) if face else ()


# Stands among the axes for whatever is neither a coordinate nor a parameter.
FIELDS = -1


def dependence(problem: Problem, *expressions: Expression) -> Mapping[Expression, frozenset[int]]:
    """For each node, after its arguments, the axes along which it varies."""
    axes: dict[Expression, int] = {
        Symbol(name): axis for axis, name in enumerate(problem.coordinates)
    }
    found: dict[Expression, frozenset[int]] = {}
    for node in walk(*expressions):
        found[node] = frozenset().union(*(found[child] for child in node.children))
        if isinstance(node, Field | Symbol) and node.name not in problem.parameter_names:
            found[node] = frozenset([axes.get(node, FIELDS)])
    return found
