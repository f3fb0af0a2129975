"""Checks the points that a user asks about."""

import difflib
from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.expressions.errors import LrpinnError
from lrpinn.geometry import box
from lrpinn.problem.problem import Problem


def checked_points(
    problem: Problem, table: np.ndarray, points: Mapping[str, ArrayLike], most: int
) -> np.ndarray:
    """Returns (μ, points, coordinates) inside each μ's region. Periodic coordinates wrap."""
    return located_points(problem, table, points, most, refuse=True)[0]


def located_points(
    problem: Problem, table: np.ndarray, points: Mapping[str, ArrayLike], most: int, refuse: bool
) -> tuple[np.ndarray, np.ndarray]:
    """As `checked_points`, and also which are inside, as (μ, points)."""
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
    asked = np.stack(np.broadcast_arrays(*map(np.atleast_2d, columns)), axis=-1)
    distinct = table[:1] if box.same_for_all(problem.domain, table) else table
    placed, inside = box.placed(problem.domain, distinct, asked)
    if refuse and not inside.all():
        raise _refusal(problem, distinct, asked, inside)
    return np.broadcast_to(placed, (*shape, len(columns))), np.broadcast_to(inside, shape)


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
        if not np.isfinite(column).all():
            raise LrpinnError(f"points: '{name}' holds NaN or infinity. Give finite numbers.")
        columns.append(column)
    return columns


def _refusal(
    problem: Problem, table: np.ndarray, points: np.ndarray, inside: np.ndarray
) -> LrpinnError:
    domain, (row, at) = problem.domain, np.argwhere(~inside)[0]
    mu, point = table[min(row, len(table) - 1)], points[min(row, len(points) - 1), at]
    whose = f" of {domain.spell(mu)}" if len(mu) else ""
    past = box.overshoot(domain, mu[None], point[None]).max(axis=(0, 1))
    if box.fills_box(domain) or past.max() > 1e-5:
        axis = int(past.argmax())
        place = domain.spell_values([(problem.coordinates[axis], point[axis])])
        where = f"domain {box.spell_range(domain, mu, axis)}{whose * (len(table) > 1)}"
    else:
        place, where = spell_point(problem, point), f"region{whose}"
    return LrpinnError(
        f"points: {place} (point {at + 1}) is outside the {where}. The solution is known only "
        "inside it."
    )


def spell_point(problem: Problem, point: np.ndarray) -> str:
    return problem.domain.spell_values(zip(problem.coordinates, point, strict=True))
