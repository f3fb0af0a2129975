"""True errors, for problems that have an exact solution."""

import numpy as np

from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Symbol
from lrpinn.family.solutions import Solutions
from lrpinn.geometry import box
from lrpinn.queries.values import evaluate

_POINTS = 4096
_MU_AT_ONCE = 64
# A field that varies by less than this share of its size is constant but for rounding.
_CONSTANT = 1e-12


def true_errors(solutions: Solutions) -> np.ndarray | None:
    """Returns each μ's centred error, in the worst of the fields that have an exact solution.

    It is measured on fixed quasi-random points of each μ's own region, and is NaN for a solution
    that diverged. Returns None if the problem has no exact solution.
    """
    problem = solutions.problem
    if not problem.exact:
        return None
    errors = np.full(len(solutions), np.nan)
    finite = np.flatnonzero(solutions.status != "diverged")
    for start in range(0, len(finite), _MU_AT_ONCE):
        rows = finite[start : start + _MU_AT_ONCE]
        with np.errstate(all="ignore"):
            errors[rows] = _worst_field(solutions[rows])
    return errors


def centred_error(values: np.ndarray, exact: np.ndarray) -> np.ndarray:
    """Returns ‖u − u*‖ / ‖u* − mean(u*)‖ along the last axis.

    For a constant u* it is the relative error, and for u* = 0 the root mean square of u.
    """
    size, spread = np.sqrt(np.mean(exact**2, axis=-1)), np.std(exact, axis=-1)
    scale = np.where(spread > _CONSTANT * size, spread, np.where(size > 0, size, 1))
    return np.sqrt(np.mean((values - exact) ** 2, axis=-1)) / scale


def _worst_field(solutions: Solutions) -> np.ndarray:
    problem = solutions.problem
    # None lies on a face, where a closed form may be singular.
    scattered = box.scattered_points(problem.domain, solutions.answers.table, _POINTS)
    points = dict(zip(problem.coordinates, np.moveaxis(scattered, 2, 0), strict=True))
    named = points | {name: column[:, None] for name, column in solutions.mu.items()}
    symbols = {Symbol(name): value for name, value in named.items()}
    errors = []
    for field, closed_form in problem.exact.items():
        values = evaluate(solutions, points, field)
        exact = evaluate_expression(closed_form, symbols, problem.functions, np)
        errors.append(centred_error(values, np.broadcast_to(exact, values.shape)))
    return np.max(errors, axis=0)
