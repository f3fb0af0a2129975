"""Expressions of outputs and parameters, with their errors."""

from collections.abc import Iterable, Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Symbol, fields_in, symbols_in
from lrpinn.expressions.source import brief
from lrpinn.problem.problem import Problem, parse_with_outputs, with_numbers
from lrpinn.solver.formulas import with_formulas


def needs_a_point(problem: Problem, expression: Expression) -> bool:
    return bool(fields_in(expression) or symbols_in(expression) & set(problem.coordinates))


def outputs_in(problem: Problem, expressions: Iterable[Expression]) -> list[str]:
    used = {name for expression in expressions for name in symbols_in(expression)}
    return [output.name for output in problem.outputs if output.name in used]


def unknown_values(problem: Problem, outputs: np.ndarray) -> dict[Expression, np.ndarray]:
    """Picks the unknown numbers from an array whose second axis runs over the outputs."""
    first = len(problem.outputs) - len(problem.unknowns)
    return {Symbol(one.name): outputs[:, n] for n, one in enumerate(problem.unknowns, first)}


def parse_number(problem: Problem, text: str, place: str) -> Expression:
    """Reads an expression that has one value for each μ."""
    return one_number(problem, parse_with_outputs(problem, text, place), text, place)


def one_number(problem: Problem, expression: Expression, text: str, place: str) -> Expression:
    """Returns the expression, unless it varies from point to point."""
    if needs_a_point(problem, expression):
        raise LrpinnError(
            f"{place}: {brief(text)} has a value at each point, but one number is needed. Use "
            'outputs and parameters. An output such as { maximum = "..." } reduces a field.'
        )
    return expression


def numbers(
    problem: Problem, expressions: Sequence[Expression], table: np.ndarray, outputs: np.ndarray
) -> np.ndarray:
    """Returns (μ, expressions), given (μ, outputs)."""
    names = map(Symbol, [*problem.parameter_names, *(output.name for output in problem.outputs)])
    known: dict[Expression, np.ndarray] = dict(zip(names, [*table.T, *outputs.T], strict=True))
    result = np.empty((len(table), len(expressions)))
    with np.errstate(all="ignore"):
        for column, values in enumerate(evaluate_all(expressions, known, problem.functions, np)):
            result[:, column] = values
    return result


def number_errors(
    problem: Problem,
    expressions: Sequence[Expression],
    table: np.ndarray,
    outputs: np.ndarray,
    errors: np.ndarray,
) -> np.ndarray:
    """The bars that the expressions would have as outputs. NaN where a part was not checked."""
    room = ((0, 0), (0, len(expressions)))
    asked, count = with_numbers(problem, expressions), len(problem.outputs)
    with np.errstate(all="ignore"):
        bars = with_formulas(asked, table, np.pad(outputs, room), np.pad(errors, room))[1]
    return bars[:, count:]
