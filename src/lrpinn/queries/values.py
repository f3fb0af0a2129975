"""Values of solutions at points, and the family as a plain JAX function."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import ZERO, Expression, Symbol, derivatives_in
from lrpinn.expressions.source import brief
from lrpinn.family.corrected import solved_fields, unanswered
from lrpinn.family.solutions import Solutions
from lrpinn.problem.problem import Problem, parse_with_outputs
from lrpinn.queries.points import located_points
from lrpinn.runtime.threads import in_parallel

# The solver's solutions are evaluated without JAX.
if TYPE_CHECKING:
    from jaxtyping import Array, Float

    from lrpinn.family.model import Model

MOST_VALUES = 10**9
_VALUES_AT_ONCE = 2**15


def parse_quantity(problem: Problem, quantity: str | None) -> Expression:
    return problem.parse(_named(problem, quantity))


def parse_parts(problem: Problem, text: str) -> tuple[Expression, Expression]:
    """The real and imaginary parts of a quantity. A real one may use outputs."""
    try:
        return problem.parse_complex(text)
    except LrpinnError:
        if not problem.outputs:
            raise
    return parse_with_outputs(problem, text, "quantity"), ZERO


def _named(problem: Problem, quantity: str | None) -> str:
    if quantity is None and len(problem.fields) - len(problem.complex_fields) > 1:
        fields = ", ".join(problem.fields)
        raise LrpinnError(f"{problem.name} has several fields ({fields}): name the quantity.")
    return (problem.complex_fields or problem.fields)[0] if quantity is None else quantity


def evaluate(
    solutions: Solutions,
    points: Mapping[str, ArrayLike],
    quantity: str | None = None,
    *,
    outside: str = "raise",
) -> np.ndarray:
    """Returns a quantity for each μ and point, of shape (μ, points), in the user's units.

    Args:
        solutions: What `solve`, `phase2` or `load_solutions` returned.
        points: For each coordinate a 1-D array, or one of shape (μ, points). Scalars broadcast.
        quantity: Any expression, such as "u", "-k * T_x" or, with an output, "T / peak". The
            default is the only field. A complex one gives complex numbers.
        outside: A point outside a μ's region is refused. With "nan" it gives NaN.
    """
    if not isinstance(solutions, Solutions):
        raise LrpinnError(
            f"evaluate takes Solutions, not {type(solutions).__name__}. For the hypernetwork's "
            "own answer, pass phase2(model, mu, steps=0)."
        )
    if not isinstance(outside, str) or outside not in ("raise", "nan"):
        raise LrpinnError(f'outside must be "raise" or "nan", not {brief(outside)}.')
    problem, table = solutions.problem, solutions.answers.table
    real, imag = parse_parts(problem, _named(problem, quantity))
    placed, inside = located_points(problem, table, points, MOST_VALUES, outside == "raise")
    result = np.empty(placed.shape[:2], float if imag is ZERO else complex)
    each = max(1, _VALUES_AT_ONCE // max(1, placed.shape[1]))

    def fill(first: int) -> None:
        rows = slice(first, first + each)
        values = functools.partial(_values, solutions[rows], placed[rows], inside[rows])
        result[rows] = values(real) if imag is ZERO else values(real) + 1j * values(imag)

    in_parallel(fill, range(0, len(table) if placed.shape[1] else 0, each))
    return result


def _values(
    solutions: Solutions, points: np.ndarray, inside: np.ndarray, quantity: Expression
) -> np.ndarray:
    problem, table = solutions.problem, solutions.answers.table
    names = map(Symbol, [*problem.parameter_names, *solutions.outputs, *problem.coordinates])
    numbers = np.hstack([table, solutions.answers.outputs])
    columns = [*numbers.T[..., None], *np.moveaxis(points, 2, 0)]
    values: dict[Expression, np.ndarray] = dict(zip(names, columns, strict=True))
    if fields := tuple(derivatives_in(quantity)):
        values.update(zip(fields, solved_fields(solutions, points, inside, fields), strict=True))
    found = evaluate_expression(quantity, values, problem.functions, np)
    # A test such as where(T > 1, 1, 0) would make a number of NaN.
    known = inside & ~unanswered(solutions)[:, None]
    return found if known.all() else np.where(known, found, np.nan)


def as_function(
    model: Model,
) -> Callable[
    [Float[Array, "m parameters"], Float[Array, "n coordinates"]], Float[Array, "m n fields"]
]:
    """Returns the hypernetwork's answer as a pure function, to `jit`, `vmap` and `grad`.

    It takes and gives the user's units, with columns in the file's order. It makes no estimate
    and checks no values, since they may be traced. Outside the region its values mean nothing.
    """
    from lrpinn.family.function import family_function

    return family_function(model)
