"""The one number of each μ that is studied: a value at a point, or an expression of outputs."""

import dataclasses
import numbers
import re
from collections.abc import Mapping

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, Number, fields_in, symbols_in
from lrpinn.expressions.source import brief
from lrpinn.family.model import Model
from lrpinn.family.solutions import Solutions
from lrpinn.problem.asking import real_quantity
from lrpinn.problem.problem import Problem, parse_with_outputs
from lrpinn.queries import outputs
from lrpinn.queries.points import checked_points
from lrpinn.queries.surrogate import hypernetwork_numbers, quantity_values
from lrpinn.queries.values import evaluate, parse_quantity


@dataclasses.dataclass(frozen=True)
class AtPoint:
    model: Model
    text: str | None
    expression: Expression
    place: dict[str, Expression]

    def hypernetwork(self, table: np.ndarray) -> np.ndarray:
        return quantity_values(self.model, table, self._points(table), self.expression)

    def solved(self, solutions: Solutions) -> tuple[np.ndarray, np.ndarray]:
        """The values, and their error bars, which a point does not have."""
        columns = self._points(solutions.answers.table).T[:, :, None]
        points = dict(zip(self.model.problem.coordinates, columns, strict=True))
        return evaluate(solutions, points, self.text)[:, 0], np.zeros(len(solutions))

    def _points(self, table: np.ndarray) -> np.ndarray:
        problem = self.model.problem
        columns = {name: problem.domain.at([value], table) for name, value in self.place.items()}
        try:
            return checked_points(problem, table, columns, len(table))[:, 0]
        except LrpinnError as error:
            message = re.sub("^points", "at", str(error)).replace(" (point 1)", "")
            raise LrpinnError(message) from None


@dataclasses.dataclass(frozen=True)
class OfOutputs:
    model: Model
    expression: Expression

    def hypernetwork(self, table: np.ndarray) -> np.ndarray:
        return hypernetwork_numbers(self.model, [self.expression], table)[:, 0]

    def solved(self, solutions: Solutions) -> tuple[np.ndarray, np.ndarray]:
        answers = solutions.answers
        given = self.model.problem, [self.expression], answers.table, answers.outputs
        errors = outputs.number_errors(*given, answers.output_errors)
        return outputs.numbers(*given)[:, 0], errors[:, 0]


Sampler = AtPoint | OfOutputs


def sampler_of(model: Model, quantity: str | None, at: Mapping[str, float | str] | None) -> Sampler:
    problem = model.problem
    if quantity is None:
        expression = parse_quantity(problem, None)
    else:
        expression = parse_with_outputs(problem, quantity, "quantity")
    place, used = (
        {} if at is None else _place(problem, at),
        outputs.outputs_in(problem, [expression]),
    )
    if not outputs.needs_a_point(problem, expression):
        if used and place:
            raise LrpinnError(f"at: '{used[0]}' is an output, which has no point. Leave it out.")
        if not place:
            return OfOutputs(model, expression)
    elif mixed := [name for name in used if name not in {u.name for u in problem.unknowns}]:
        raise LrpinnError(
            f"quantity: this mixes the output '{mixed[0]}' with values at a point. Make those "
            'an output too, as in { value = "...", at = { ... } }.'
        )
    elif not place:
        raise LrpinnError(
            f"at: this quantity needs a point. Give each of {', '.join(problem.coordinates)}"
            + (", or name an output." if problem.outputs else ".")
        )
    return AtPoint(model, quantity, expression, place)


def _place(problem: Problem, at: Mapping[str, float | str]) -> dict[str, Expression]:
    if not hasattr(at, "keys"):
        names = ", ".join(problem.coordinates)
        raise LrpinnError(f"at: expected a value by name for each of {names}, not {brief(at)}.")
    place: dict[str, Expression] = {}
    for name, value in at.items():
        if isinstance(value, numbers.Real) and not isinstance(value, bool):
            place[name] = Number(float(value))
            continue
        if isinstance(value, str):
            place[name] = real_quantity(problem._scope, value, f"at, '{name}'", like=str(name))
            if not fields_in(place[name]) and symbols_in(place[name]) <= {*problem.parameter_names}:
                continue
        raise LrpinnError(
            f"at, '{name}': expected one number or an expression of the parameters, "
            f"not {brief(value)}."
        )
    return place
