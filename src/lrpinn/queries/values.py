"""Values of solutions at points, and the family as a plain JAX function."""

from collections.abc import Callable, Mapping

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float
from numpy.typing import ArrayLike

from lrpinn.physics import derivatives
from lrpinn.physics.survey import derivatives_in
from lrpinn.problem.errors import LrpinnError
from lrpinn.problem.evaluation import evaluate_expression
from lrpinn.problem.expression import Expression, Symbol
from lrpinn.problem.problem import Problem
from lrpinn.queries.points import checked_points
from lrpinn.solve.members import network_fields
from lrpinn.solve.model import Model
from lrpinn.solve.solutions import Solutions
from lrpinn.solve.splines import Spline

MOST_VALUES = 10**9


def parse_quantity(problem: Problem, quantity: str | None) -> Expression:
    if quantity is None and len(problem.fields) > 1:
        fields = ", ".join(problem.fields)
        raise LrpinnError(f"{problem.name} has several fields ({fields}): name the quantity.")
    return problem.parse(problem.fields[0] if quantity is None else quantity)


def evaluate(
    solutions: Solutions, points: Mapping[str, ArrayLike], quantity: str | None = None
) -> np.ndarray:
    """Returns a quantity for each μ and point, of shape (μ, points), in the user's units.

    Args:
        solutions: What `phase2` or `load_solutions` returned.
        points: For each coordinate a 1-D array, or one of shape (μ, points). Scalars broadcast.
        quantity: Any expression, such as "u" or "-k * T_x". The default is the only field.
    """
    if not isinstance(solutions, Solutions):
        raise LrpinnError(
            f"evaluate takes Solutions, not {type(solutions).__name__}. For the hypernetwork's "
            "own answer, pass phase2(model, mu, steps=0)."
        )
    problem, table = solutions.model.problem, solutions.answers.table
    expression = parse_quantity(problem, quantity)
    placed = checked_points(problem, table, points, MOST_VALUES)
    result = np.empty(placed.shape[:2])
    for row in range(len(table) if placed.shape[1] else 0):
        result[row] = _values(solutions, row, placed[row], expression)
    return result


def _values(solutions: Solutions, row: int, points: np.ndarray, quantity: Expression) -> np.ndarray:
    model, answers = solutions.model, solutions.answers
    problem, mu, fields = model.problem, answers.table[row], tuple(derivatives_in(quantity))
    names = map(Symbol, problem.parameter_names + problem.coordinates)
    values: dict[Expression, np.ndarray] = dict(zip(names, [*mu, *points.T], strict=True))
    if fields:
        own = jax.tree.map(lambda leaf: leaf[row], answers.weights)
        values.update(zip(fields, network_fields(model, own, mu, points, fields), strict=True))
    if len(answers.corrections[row]):
        correction = Spline.unpack(answers.corrections[row], len(problem.coordinates))
        low, high = (bound[0] for bound in problem.box(mu[None]))
        for field in fields:
            added = correction.at(
                (points - low) / (high - low), problem.fields.index(field.name), field.orders
            )
            values[field] = values[field] + added / np.prod((high - low) ** np.array(field.orders))
    return evaluate_expression(quantity, values, problem.functions, np)


def as_function(
    model: Model,
) -> Callable[
    [Float[Array, "m parameters"], Float[Array, "n coordinates"]], Float[Array, "m n fields"]
]:
    """Returns the hypernetwork's answer as a pure function, to `jit`, `vmap` and `grad`.

    It takes and gives the user's units, with columns in the file's order. It makes no estimate
    and checks no values, since they may be traced.
    """
    family, formulation, problem = model.family, model.formulation, model.problem
    value_only = formulation.orders_for([])
    wraps = np.array([name in problem.periodic for name in problem.coordinates])

    def one(mu: Array, points: Array) -> Array:
        if wraps.any():
            low, high = derivatives.box(formulation, mu)
            beyond = wraps & ((points < low) | (points > high))
            points = jnp.where(beyond, low + (points - low) % (high - low), points)
        network = family.network(family.member(model.params, mu).layers)
        raw = derivatives.by_jets(formulation, network, mu, points.T, value_only)
        return derivatives.evaluate(formulation, formulation.outputs, mu, points.T, raw).T

    def function(mu: Array, points: Array) -> Array:
        mu, points = jnp.asarray(mu, float), jnp.asarray(points, float)
        for name, array, columns in (
            ("mu", mu, problem.parameter_names),
            ("points", points, problem.coordinates),
        ):
            if array.ndim != 2 or array.shape[1] != len(columns):
                raise LrpinnError(
                    f"{name} must have shape (n, {len(columns)}), with the columns "
                    f"({', '.join(columns)}), not {array.shape}."
                )
        return jax.vmap(one, (0, None))(mu, points)

    return function
