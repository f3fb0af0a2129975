"""Warns where interp() is used beyond the ends of its table."""

from collections.abc import Iterator

import numpy as np

from lrpinn.expressions.calculus import is_linear_in, partial
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Table,
    apply,
    fields_in,
    substitute,
    walk,
)
from lrpinn.expressions.printing import to_text
from lrpinn.geometry.domain import Face
from lrpinn.problem.checks.probe import Probe
from lrpinn.problem.terms import Term

_ROUNDING = 1e-5  # as a share of the table's span


def check_tables(probe: Probe) -> Iterator[str]:
    """A table of a field is judged by the values that the conditions give that field."""
    problem, warned = probe.problem, set()
    for term in (*problem.equations, *problem.conditions):
        for node in walk(term.residual):
            match node:
                case Apply("interp" | "interp_slope", (argument, Table(knots), _)):
                    if (argument, knots[0], knots[-1]) in warned:
                        continue
                    beyond = _furthest_beyond(probe, term, node, knots[0], knots[-1])
                    if beyond is not None:
                        warned.add((argument, knots[0], knots[-1]))
                        yield (
                            f"{problem.sources[term.label].place}: in interp(), "
                            f"{to_text(argument, problem.coordinates, digits=6, limit=60)} reaches "
                            f"{beyond:.6g}, but the table runs from {knots[0]:g} to {knots[-1]:g}. "
                            "Its end value is held there. Extend the table, or check its units."
                        )


def _furthest_beyond(
    probe: Probe, term: Term, call: Expression, low: float, high: float
) -> float | None:
    argument, found = call.children[0], [np.zeros(0)]
    if not fields_in(argument):
        points = _points(probe, _face(term))
        values = probe.at(argument, points)
        if ((values < low) | (values > high)).any():
            # Only where the call counts does NaN in its place come through every where().
            marked = substitute(term.residual, {call: apply("log", -1)})
            found.append(values[np.isnan(probe.at(marked, points))])
    for condition in probe.problem.conditions:
        field, *others = fields_in(condition.residual)
        given = not others and is_linear_in(condition.residual, field) and _face(condition)
        if given and fields_in(argument) == {field}:
            value = -substitute(condition.residual, {field: ZERO}) / partial(
                condition.residual, field
            )
            test = condition.piece.test if condition.piece else ONE
            points = _points(probe, _face(condition))
            points = points[probe.at(test, points).astype(bool)]
            found.append(probe.at(substitute(argument, {field: value}), points))
    values = np.concatenate(found)
    excess = np.nan_to_num(np.maximum(low - values, values - high))
    return float(values[excess.argmax()]) if (excess > _ROUNDING * (high - low)).any() else None


def _face(term: Term) -> Face | None:
    return term.face or (term.piece.face if term.piece else None)


def _points(probe: Probe, face: Face | None) -> np.ndarray:
    """Points of the region or a face, half of them pushed out to the corners of every range."""
    points = probe.points(512, face)
    points[256:] = np.where(points[256:] < 0.5, points[256:] * 1e-7, 1 - (1 - points[256:]) * 1e-7)
    return points[probe.inside(points)]
