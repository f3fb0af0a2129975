"""Solves one μ from the problem alone, on ever finer splines or, at shocks, finite volumes."""

import dataclasses
import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrpinn.estimate.outputs import Gauge, Measured
from lrpinn.estimate.weak.finite_volumes import Marched, Volumes
from lrpinn.estimate.weak.grids import Grids
from lrpinn.estimate.weak.marching import march
from lrpinn.estimate.weak.newton import NotUnique, Several, Solved, Unsolved, judging_sizes, steady
from lrpinn.estimate.weak.searching import check_throughout, objection, search
from lrpinn.estimate.weak.system import System
from lrpinn.expressions.expression import Field
from lrpinn.family.cut_splines import CutSpline
from lrpinn.family.moving_mesh import MovingMesh
from lrpinn.geometry.quadrature import quadrature
from lrpinn.geometry.region import Region
from lrpinn.geometry.scatter import Scatter, at_each_time, scattered, sliced
from lrpinn.geometry.survey import Survey
from lrpinn.physics.conservation import ConservationLaw, conservation_law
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
_VOLUMES, _SLICES = (150, 450, 1350, 4050, 12150), 96
# On three times the cells, the sharpest change in a smooth solution falls to a third.
_STILL_SHARP = 0.6
# Of a step for one field in one cell, in the units of `_cost`.
_VOLUME_COST = 2.5e3


class GridSolution(NamedTuple):
    """The solution on one grid. The arrays but `values` have an entry for each field.

    Attributes:
        values: The fields at the points of `scatter`.
        change: The root mean square distance from the level before; infinite on the first.
        natural_sizes: What a field that is zero throughout is judged by.
    """

    spline: CutSpline | MovingMesh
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
    survey, law = Survey(Region(problem.domain, mu)), conservation_law(problem)
    if law and (marched := _broken(law, survey.region)):
        yield from _on_volumes(problem, survey, law, marched)
    else:
        yield from _on_splines(problem, survey)


def _broken(law: ConservationLaw, region: Region) -> list[Marched]:
    """The first two levels of finite volumes, if they find a jump that stays sharp."""
    try:
        coarse, fine = (Volumes(law, region, cells).march() for cells in _VOLUMES[:2])
    except (Unsolved, np.linalg.LinAlgError):
        return []
    return [coarse, fine] if fine.sharpest > _STILL_SHARP * coarse.sharpest else []


def _on_volumes(
    problem: Problem, survey: Survey, law: ConservationLaw, marched: list[Marched]
) -> Iterator[GridSolution | float]:
    last = None
    for number, cells in enumerate(_VOLUMES):
        if number == len(marched):
            yield _VOLUME_COST * len(law.fields) * cells * 3 * marched[-1].steps
            marched.append(Volumes(law, survey.region, cells).march())
        yield (last := _mesh_level(problem, survey, marched[number].mesh, cells, last))


def _on_splines(problem: Problem, survey: Survey) -> Iterator[GridSolution | float]:
    form, mu = weak_form(problem), survey.region.mu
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
        assert isinstance(last.spline, CutSpline)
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

    def read(points: np.ndarray, times: np.ndarray, derivative: Field) -> np.ndarray:
        return whole.on(points, times, problem.fields.index(derivative.name), derivative.orders)

    def slope_errors(times: np.ndarray) -> np.ndarray:
        flat = whole.coefficients.reshape(len(whole.coefficients), -1)
        states = np.stack([spline.at_times(times, n) @ flat for n in range(system.shape[0])], 1)
        return np.stack(list(map(system.slope_errors, times, states.reshape(-1, *system.shape))))

    gauge = Gauge(problem, survey, system.grid, system.rule, whole.steps, read, slope_errors)
    return _beside(last, spline, scatter, natural_sizes[:count], gauge)


def _mesh_level(
    problem: Problem, survey: Survey, mesh: MovingMesh, cells: int, last: GridSolution | None
) -> GridSolution:
    # Points drawn at random would miss the shocks, where the levels differ.
    times = np.interp((np.arange(_SLICES) + 0.5) / _SLICES, [0, 1], mesh.steps[[0, -1]])
    both = [one for one in (mesh, last and last.spline) if isinstance(one, MovingMesh)]
    scatter = sliced(problem.domain, times, np.hstack([one.places(times) for one in both]))

    def read(points: np.ndarray, times: np.ndarray, derivative: Field) -> np.ndarray:
        at = at_each_time(problem.domain, points, times)
        values = mesh.at(at, derivative.orders)[:, problem.fields.index(derivative.name)]
        return values.reshape(len(times), -1)

    (fixed,) = survey.fixed_edges
    grid = [np.union1d(fixed, np.linspace(fixed[0], fixed[-1], cells // 6))]
    gauge = Gauge(problem, survey, grid, quadrature(survey.region, grid, 3), mesh.steps, read)
    return _beside(last, mesh, scatter, np.zeros(len(problem.fields)), gauge)


def _beside(
    last: GridSolution | None,
    spline: CutSpline | MovingMesh,
    scatter: Scatter,
    natural_sizes: np.ndarray,
    gauge: Gauge,
) -> GridSolution:
    values = spline.at(scatter.points, value := (0,) * scatter.points.shape[1])
    mean, change = scatter.weights @ values, np.full(values.shape[1], np.inf)
    if last is not None:
        change = scatter.size_of(values - last.spline.at(scatter.points, value))
    spread = scatter.size_of(values - mean)
    return GridSolution(
        spline, scatter, values, mean, spread, change, natural_sizes, gauge.measure()
    )
