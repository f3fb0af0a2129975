"""Where a test switches or a table turns along one axis. Cells and steps must part there."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import Apply, Expression, Symbol, Table, apply, is_comparison
from lrpinn.geometry.region import Region
from lrpinn.geometry.roots import preimages
from lrpinn.problem.problem import Problem
from lrpinn.solver.data import FIELDS, Use, dependence, uses_in

# The most rows of a table to part at: in time, and by the number of axes of space. A longer one
# is treated like any other function.
_MOST_ROWS_IN_TIME, _MOST_ROWS = 10_000, (0, 100_000, 2_000, 64)


class _Switch(NamedTuple):
    """Something changes where `argument` passes one of `levels`."""

    axis: int
    argument: Expression
    levels: np.ndarray


def breaks(
    problem: Problem, region: Region, uses: tuple[Use, ...], tables: bool = True
) -> list[np.ndarray]:
    """For each coordinate, time among them, the places strictly between its ends."""
    domain, found = problem.domain, [[np.zeros(0)] for _ in problem.coordinates]
    for axis, argument, levels in switches(problem, uses, tables):
        variable, (low, high) = Symbol(problem.coordinates[axis]), region.of_mu(domain.bounds[axis])
        places = preimages(
            argument, variable, (low, high), levels, region.parameters, domain.functions
        )
        near = 1e-11 * (high - low)
        found[axis].append(places[(low + near < places) & (places < high - near)])
    return [_distinct(np.sort(np.concatenate(places))) for places in found]


def with_pins(problem: Problem) -> tuple[Use, ...]:
    """All its uses, and a kink at each pin, which a mesh or a map should follow."""
    names = [Symbol(problem.coordinates[axis]) for axis in problem.domain.space]
    points = (piece.point or () for piece in problem.domain.pieces)
    gaps = (name - place for point in points for name, place in zip(names, point, strict=False))
    return *uses_in(problem), *(Use("a pin", apply("abs", gap)) for gap in gaps)


def _distinct(places: np.ndarray) -> np.ndarray:
    """Two switches at one place, as those of mod(t, 1) < 0.5, find it only to rounding."""
    return places[np.diff(places, prepend=-np.inf) > 1e-14 * np.abs(places)]


def is_parted_at(problem: Problem, table: Apply, axes: frozenset[int]) -> bool:
    """Whether the rows of an `interp` are breaks."""
    if len(axes) != 1 or FIELDS in axes:
        return False
    domain = problem.domain
    most = _MOST_ROWS_IN_TIME if domain.time in axes else _MOST_ROWS[min(len(domain.space), 3)]
    return len(turning_rows(*table.arguments[1:])) <= most


@functools.lru_cache(maxsize=64)
def turning_rows(knots: Table, values: Table) -> np.ndarray:
    """The knots at which a table's slope changes."""
    slopes = np.pad(np.diff(values.values) / np.diff(knots.values), 1)
    turns = np.abs(np.diff(slopes)) > 1e-12 * (np.abs(slopes[1:]) + np.abs(slopes[:-1]))
    return np.array(knots.values)[turns]


@functools.lru_cache(maxsize=32)
def switches(problem: Problem, uses: tuple[Use, ...], tables: bool) -> list[_Switch]:
    def found() -> Iterator[_Switch]:
        for node, axes in dependence(problem, *(use.expression for use in uses)).items():
            if not isinstance(node, Apply) or len(axes) != 1 or FIELDS in axes:
                continue
            (axis,), first = axes, node.arguments[0]
            if is_comparison(node) or node.function in ("min", "max"):
                yield _Switch(axis, first - node.arguments[1], np.zeros(1))
            elif node.function in ("abs", "sign"):
                yield _Switch(axis, first, np.zeros(1))
            elif (
                node.function in ("interp", "interp_slope")
                and tables
                and is_parted_at(problem, node, axes)
            ):
                yield _Switch(axis, first, turning_rows(*node.arguments[1:]))

    return list(found())
