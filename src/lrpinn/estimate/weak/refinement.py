"""Solves one μ from the problem alone, on ever finer splines."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrpinn.estimate.outputs import Gauge, Measured
from lrpinn.estimate.weak.grids import Grids
from lrpinn.estimate.weak.marching import march
from lrpinn.estimate.weak.newton import NotUnique, Several, Solved, Unsolved, judging_sizes, steady
from lrpinn.estimate.weak.searching import check_throughout, objection, search
from lrpinn.estimate.weak.system import System
from lrpinn.expressions.expression import Field
from lrpinn.family.cut_splines import CutSpline
from lrpinn.geometry.region import Region
from lrpinn.geometry.scatter import Scatter, scattered
from lrpinn.geometry.survey import Survey
from lrpinn.physics.localised import VOLUME
from lrpinn.physics.scales import resting_at
from lrpinn.physics.weak_form import weak_form
from lrpinn.problem.problem import Problem

_MOST_LEVELS, _MOST_FAILURES = 12, 3
_MOST_MEMORY = 2.5e8
_SAMPLES = 8192
# Until a solution changes by less than this, a finer grid may show another.
_SETTLED = 0.05
# The error allowed in a step in time, on the first level, and its fall from each to the next.
_FIRST_STEP_ERROR, _STEP_ERROR_FALL = 1e-3, 6.0


class GridSolution(NamedTuple):
    """The solution on one grid. The arrays but `values` have an entry for each field.

    Attributes:
        values: The fields at the points of `scatter`.
        change: The root mean square distance from the level before; infinite on the first.
        natural_sizes: What a field that is zero throughout is judged by.
    """

    spline: CutSpline
    scatter: Scatter
    values: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    change: np.ndarray
    natural_sizes: np.ndarray
    outputs: Measured


def refinements(problem: Problem, mu: np.ndarray) -> Iterator[GridSolution | float]:
    """Yields each level, and before it the operations that it will take.

    Raises:
        Unsolved: If several grids in a row give no solution, or there is no unique one.
    """
    form, survey = weak_form(problem), Survey(Region(problem.domain, mu))
    if form.local.integrals:
        survey.region.parameters[VOLUME] = survey.rule.volume.weights.sum()
    rest = resting_at(form.problem, mu)
    grids, last, whole, failures = Grids(form.problem, survey, rest), None, None, 0
    grid, step_error = grids.first(form.may_shock), _FIRST_STEP_ERROR
    sizes = np.zeros(len(problem.fields))
    for number in range(_MOST_LEVELS):
        system = System(form, survey.region, grid)
        if system.memory > _MOST_MEMORY:
            return
        yield _cost(system, last)
        try:
            if problem.domain.time is None:
                settled = last is not None and bool((last.change < _SETTLED * sizes).all())
                solved = _steady(system, rest, whole, settled)
            else:
                spread = np.zeros_like(rest)
                spread[: len(problem.fields)] = 0 if last is None else last.spread
                solved = march(system, grids.times(number), rest, step_error, spread)
                check_throughout(system, solved)
        except Unsolved as error:
            # A grid that is too coarse may have no solution, or several, where the problem has one.
            failures += 1
            if isinstance(error, NotUnique) or failures >= _MOST_FAILURES - isinstance(
                error, Several
            ):
                raise
            grid = [np.union1d(edges, (edges[1:] + edges[:-1]) / 2) for edges in grid]
            continue
        whole = CutSpline(system.region, system.space, solved.steps, solved.coefficients)
        last = _level(system, survey, whole, solved.natural_sizes, last)
        sizes = judging_sizes(last.spread, np.abs(last.mean), last.natural_sizes)
        grid = grids.following(system, last.spline, sizes, number + 1)
        # At a shock, steps in time gain as little as cells do.
        step_error /= 1.2 if system.has_shocks else _STEP_ERROR_FALL
        del system  # The caller may pause here for long.
        yield last


def _cost(system: System, last: GridSolution | None) -> float:
    """Counts the work of evaluating, beside that of factoring, in the latter's operations."""
    evaluation = 2e4 * system.shape[2] * len(system.rule.volume.points)
    if system.form.problem.domain.time is None:
        return system.cost + 10 * evaluation
    steps = 1.5 * len(last.spline.steps) if last else 30
    linear = system.form.is_linear
    return (30 if linear else 2 * steps) * system.cost + steps * (evaluation + 2e7) * (
        0.5 if linear else 3
    )


def _steady(system: System, rest: np.ndarray, coarser: CutSpline | None, settled: bool) -> Solved:
    form = system.form
    start = np.broadcast_to(rest, system.shape[1:])
    if coarser is not None and not form.is_linear:
        start = system.projected(functools.partial(coarser.at, orders=(0,) * len(system.grid)))
    start = system.with_integrals(0.0, start[None])[0]
    if (form.stated.unknowns or form.stated.constraints) and not settled:
        return search(system, rest, [] if coarser is None else [start])
    solved = steady(system, start)
    return search(system, rest, [start]) if objection(system, solved) else solved


def _level(
    system: System,
    survey: Survey,
    whole: CutSpline,
    natural_sizes: np.ndarray,
    last: GridSolution | None,
) -> GridSolution:
    """`whole` also has the fields that stand for integrals and unknowns."""
    problem, count = system.form.problem, len(system.form.stated.fields)
    spline = dataclasses.replace(whole, coefficients=whole.coefficients[..., :count])
    scatter = scattered(problem.domain, system.rule.volume, whole.steps, _SAMPLES)
    values = spline.at(scatter.points, value := (0,) * len(problem.coordinates))
    mean, change = scatter.weights @ values, np.full(values.shape[1], np.inf)
    if last is not None:
        change = scatter.size_of(values - last.spline.at(scatter.points, value))

    def read(points: np.ndarray, times: np.ndarray, derivative: Field) -> np.ndarray:
        return whole.on(points, times, problem.fields.index(derivative.name), derivative.orders)

    def slope_errors(times: np.ndarray) -> np.ndarray:
        flat = whole.coefficients.reshape(len(whole.coefficients), -1)
        states = np.stack([spline.at_times(times, n) @ flat for n in range(system.shape[0])], 1)
        return np.stack(list(map(system.slope_errors, times, states.reshape(-1, *system.shape))))

    gauge = Gauge(problem, survey, system.grid, system.rule, whole.steps, read, slope_errors)
    spread = scatter.size_of(values - mean)
    return GridSolution(
        spline, scatter, values, mean, spread, change, natural_sizes[:count], gauge.measure()
    )
