"""Checks the points that a user asks about."""

import difflib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.problem.problem import Problem

# A point this far outside the box, as a share of its size or its bounds, is on the face.
_ROUNDING_OF_WIDTH, _ROUNDING_OF_BOUND = 1e-6, 2e-7


def checked_points(
    problem: Problem, table: np.ndarray, points: Mapping[str, ArrayLike], most: int
) -> np.ndarray:
    """Returns an array (μ, points, coordinates) inside each μ's box. Periodic coordinates wrap."""
    columns = _columns(problem, points)
    try:
        shape = np.broadcast_shapes((len(table), 1), *(column.shape for column in columns))
    except ValueError:
        shape = ()
    if len(shape) != 2 or shape[0] != len(table):
        given = ", ".join(
            f"{n} {c.shape}" for n, c in zip(problem.coordinates, columns, strict=True)
        )
        raise LrpinnError(
            f"points: the shapes do not fit: {given}. Give each coordinate the same number of "
            f"values, as (points,) or ({len(table)}, points). For a grid, flatten np.meshgrid."
        )
    if shape[0] * shape[1] > most:
        raise LrpinnError(
            f"points: {shape[0]:,} μ at {shape[1]:,} points is past the limit of {most:,} values "
            "in one call. Ask for them in parts."
        )
    low, high = problem.box(table)
    if (low == low[0]).all() and (high == high[0]).all():
        low, high = low[:1], high[:1]
    placed = [
        _inside(problem, table, name, column, low[:, axis, None], high[:, axis, None])
        for axis, (name, column) in enumerate(zip(problem.coordinates, columns, strict=True))
    ]
    return np.broadcast_to(np.stack(np.broadcast_arrays(*placed), axis=-1), (*shape, len(placed)))


def _columns(problem: Problem, points: Mapping[str, ArrayLike]) -> list[np.ndarray]:
    names = ", ".join(problem.coordinates)
    if not hasattr(points, "keys"):
        raise LrpinnError(f"points: expected values by name for each of {names}.")
    for name in points:
        if name not in problem.coordinates:
            near = difflib.get_close_matches(str(name), problem.coordinates, 1)
            hint = f"Did you mean '{near[0]}'?" if near else f"The coordinates are {names}."
            raise LrpinnError(f"points: unknown coordinate {name!r}. {hint}")
    columns = []
    for name in problem.coordinates:
        if name not in points:
            raise LrpinnError(f"points: the coordinate '{name}' is missing. Give each of {names}.")
        try:
            column = np.asarray(points[name]).astype(float, casting="same_kind", copy=False)
        except (TypeError, ValueError):
            raise LrpinnError(f"points: '{name}' must be an array of real numbers.") from None
        columns.append(column)
    return columns


def _inside(
    problem: Problem,
    table: np.ndarray,
    name: str,
    column: np.ndarray,
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    if not np.isfinite(column).all():
        raise LrpinnError(f"points: '{name}' holds NaN or infinity. Give finite numbers.")
    slack = _ROUNDING_OF_WIDTH * (high - low) + _ROUNDING_OF_BOUND * np.maximum(-low, high)
    beyond = (column < low - slack) | (column > high + slack)
    if name in problem.periodic:
        column = np.where(beyond, low + (column - low) % (high - low), column)
    elif beyond.any():
        row, at = np.argwhere(beyond)[0]
        value, box = np.broadcast_to(column, beyond.shape)[row, at], min(row, len(low) - 1)
        mu = ", ".join(
            f"{n} = {v:g}" for n, v in zip(problem.parameter_names, table[row], strict=True)
        )
        raise LrpinnError(
            f"points: {name} = {value:g} (point {at + 1}) is outside the domain "
            f"[{low[box, 0]:g}, {high[box, 0]:g}]{f' of {mu}' if len(low) > 1 else ''}. "
            "The solution is known only inside it."
        )
    return np.clip(column, low, high)
