"""The hypernetwork's answer for thousands of μ at once, as fits and sampling need it."""

from collections.abc import Collection, Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Expression, Field, Symbol, derivatives_in
from lrpinn.family.fields import hypernetwork_fields, hypernetwork_weights
from lrpinn.family.model import Model
from lrpinn.family.solutions import Solutions
from lrpinn.geometry import box
from lrpinn.geometry.sampling import spread_randomly
from lrpinn.queries.outputs import numbers, outputs_in, unknown_values
from lrpinn.verification.network_outputs import network_outputs

NO_PARAMETERS = (
    "the problem has no parameters",
    "Give what is to be found a range under [parameters], and train again.",
)
_SPREAD_POINTS, _MU_AT_ONCE = 256, 4096
# As in the estimate: a field that varies by less than this share of its scale is constant or zero.
_NOISE = 1e-3


def require_model(model: object, caller: str) -> None:
    if not isinstance(model, Model):
        mend = "Pass what phase1 or load_model returned."
        if isinstance(model, Solutions) and model.model is not None:
            mend = "Pass solutions.model."
        elif model is None or isinstance(model, Solutions):
            mend = "The answers of solve have no model: train one with phase1."
        raise LrpinnError(f"{caller} takes a Model, not {type(model).__name__}. {mend}")


def field_values(model: Model, table: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Maps unchecked points (μ, points, coordinates) to an array (μ, points, fields)."""
    problem = model.problem
    fields = tuple(Field(name, (0,) * len(problem.coordinates)) for name in problem.fields)
    return np.moveaxis(hypernetwork_fields(model, table, points, fields), 0, -1)


def hypernetwork_outputs(model: Model, table: np.ndarray, wanted: Collection[str]) -> np.ndarray:
    """Returns (μ, outputs). Formulas, and those not `wanted`, may be NaN."""
    values = np.full((len(table), len(model.problem.outputs)), np.nan)
    for first in range(0, len(table) if wanted else 0, _MU_AT_ONCE):
        rows = slice(first, first + _MU_AT_ONCE)
        if model.reduced:
            diagonals = model.reduced.diagonals(table[rows])
            values[rows] = model.reduced.outputs(diagonals, table[rows], wanted)
        elif model.formulation.snapshots:
            values[rows] = model.problem.domain.at([*model.formulation.fitted_outputs], table[rows])
        else:
            weights = hypernetwork_weights(model, table[rows])
            values[rows] = network_outputs(model, weights, table[rows], wanted)
    return values


def hypernetwork_numbers(
    model: Model, expressions: Sequence[Expression], table: np.ndarray
) -> np.ndarray:
    """Returns (μ, expressions)."""
    outputs = hypernetwork_outputs(model, table, outputs_in(model.problem, expressions))
    return numbers(model.problem, expressions, table, outputs)


def quantity_values(
    model: Model, table: np.ndarray, points: np.ndarray, quantity: Expression
) -> np.ndarray:
    """Returns a quantity for each μ at that μ's own point; `points` is (μ, coordinates)."""
    problem, fields = model.problem, tuple(derivatives_in(quantity))
    names = map(Symbol, problem.parameter_names + problem.coordinates)
    values: dict[Expression, np.ndarray] = dict(zip(names, [*table.T, *points.T], strict=True))
    values |= unknown_values(
        problem, hypernetwork_outputs(model, table, outputs_in(problem, [quantity]))
    )
    if fields:
        columns = hypernetwork_fields(model, table, points[:, None], fields)[..., 0]
        values.update(zip(fields, columns, strict=True))
    result = evaluate_expression(quantity, values, problem.functions, np)
    return np.broadcast_to(result, len(table)).astype(float)


def field_spreads(model: Model, table: np.ndarray) -> np.ndarray:
    """Returns, as (μ, fields), what turns a centred error into one in the field's own units."""
    points = box.scattered_points(model.problem.domain, table, _SPREAD_POINTS, spread_randomly)
    values = field_values(model, table, points)
    nominal = model.problem.domain.at(list(model.formulation.sizes), table)
    spread, size, noise = values.std(axis=1), np.abs(values.mean(axis=1)), _NOISE * nominal
    found = np.where(spread > noise, spread, np.where(size > noise, size, nominal))
    return np.where(found > 0, np.maximum(found, 1e-12 * size), 1.0)
