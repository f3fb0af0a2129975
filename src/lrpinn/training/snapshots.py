"""Snapshots: solutions at a few hundred μ, for the network to learn from."""

from typing import NamedTuple

import numpy as np

from lrpinn.family.corrected import correction_fields
from lrpinn.family.fields import hypernetwork_weights, network_fields
from lrpinn.family.model import Model
from lrpinn.family.splines import Spline
from lrpinn.geometry import box
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.geometry.scatter import Scatter, drawn
from lrpinn.problem.problem import Problem
from lrpinn.problem.structure import value_of
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.estimates import Trust
from lrpinn.verification.least_squares.solver import ErrorSolver
from lrpinn.verification.second_opinion import network_at

POINTS = 4096
# By the number of parameters, and at most one for so many steps of training.
_COUNTS, _STEPS_EACH, _FEWEST = (1, 64, 128, 192, 256, 320, 384, 448, 512), 32, 12
_OVERREACH = 0.05
# A snapshot is this share of the tolerance off, or of the first figure if that is less. The
# others are the nominal seconds that a level may cost, and how many times that for less error.
_TOLERANCE, _SHARE, _COST, _MOST_COSTLIER = 4e-3, 0.3, 1.5, 4


class Snapshot(NamedTuple):
    """One μ's solution, or those of many along a first axis.

    Attributes:
        values: The fields at `points`, which have `weights` whose mean is one.
        spread: What each field's centred error is divided by.
        wavenumbers: How fast the solution changes along each axis, per half-width of the box.
        error: An upper estimate of the snapshot's own error; infinite if there is no solution.
    """

    mu: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    wavenumbers: np.ndarray
    outputs: np.ndarray
    error: np.ndarray


def snapshot_table(problem: Problem, steps: int) -> np.ndarray:
    """The corners of the ranges first, and then μ all over them, some on their faces."""
    size = len(problem.parameters)
    count = min(_COUNTS[min(size, len(_COUNTS) - 1)], max(_FEWEST, steps // _STEPS_EACH))
    corners = (
        problem.domain.landmarks() if 2**size <= count / 5 else np.outer([0.5, 0, 1], np.ones(size))
    )
    inside = spread_evenly(1 << count.bit_length(), size) * (1 + 2 * _OVERREACH) - _OVERREACH
    unit = np.concatenate([corners, inside.clip(0, 1)])
    first = np.sort(np.unique(unit, axis=0, return_index=True)[1])
    return problem.domain.mu_at(unit[first[:count]])


def solve_snapshot(problem: Problem, mu: np.ndarray, tol: float | None = None) -> Snapshot:
    return snapshot_of(AdaptiveSolver(problem, mu, min(tol or _TOLERANCE, _TOLERANCE)), tol)


def snapshot_of(solver: AdaptiveSolver, tol: float | None = None) -> Snapshot:
    problem, mu, axes = solver.problem, solver.mu, len(solver.problem.coordinates)
    wanted, fields = min(tol or _TOLERANCE, _TOLERANCE), len(problem.fields)
    cost = _COST * min(_TOLERANCE / wanted, _MOST_COSTLIER)
    for_outputs = tol or 3 * _TOLERANCE

    def done() -> bool:
        own = solver.own()
        fine = own.estimate.within(_SHARE * wanted) and not own.missed(_SHARE * for_outputs).any()
        return fine or solver.is_stuck(_SHARE * wanted)

    if not solver.refine(done, cost):
        return _no_snapshot(problem, mu)
    level = solver.levels[-1]
    chosen, weights = drawn(level.scatter.weights, POINTS, np.random.default_rng(0))
    points = level.scatter.points[chosen]
    spread = np.array([1 / solver.relative(one) for one in np.eye(fields)])
    some = Scatter(points[:512], weights[:512] / weights[:512].sum())
    slopes = [
        some.size_of(level.spline.at(some.points, tuple(o)))
        for o in np.eye(axes, dtype=int).tolist()
    ]
    wavenumbers = (slopes / spread).max(axis=1) * box.widths(problem.domain, mu[None])[0] / 2
    found = level.values[chosen], level.mean, spread, wavenumbers, level.outputs.values
    return Snapshot(
        mu, points, weights / weights.mean(), *found, np.array(solver.own().estimate.error)
    )


def corrected_snapshot(model: Model, tol: float, mu: np.ndarray) -> Snapshot:
    """The hypernetwork's own answer, corrected by least squares to well within `tol`.

    Where that fails its weights are zero, so that it only draws training to its μ.
    """
    problem, table = model.problem, mu[None]
    solver = ErrorSolver(model, hypernetwork_weights(model, table).take(0), mu)
    corrected = solver.correct(tol / 3).estimate
    if corrected.trust in (Trust.NO_ANSWER, Trust.NOT_FINITE):
        return _no_snapshot(problem, mu)
    points = box.scattered_points(problem.domain, table, POINTS)[0]
    values = network_at(model, mu)(points)
    if isinstance(corrected.correction, Spline):
        fields = tuple(value_of(name, problem) for name in problem.fields)
        values = (
            values
            + np.array(correction_fields(problem, corrected.correction, mu, points, fields)).T
        )
    nominal = problem.domain.at(list(model.formulation.sizes), table)[0]
    return _no_snapshot(problem, mu)._replace(
        points=points,
        weights=np.full(POINTS, float(corrected.within(tol / 2))),
        values=values,
        spread=np.hypot(values.std(axis=0), 1e-3 * nominal),
        error=np.zeros(()),
    )


def misfits(model: Model, snapshots: Snapshot) -> np.ndarray:
    """The hypernetwork's centred error at each snapshot."""
    fields = tuple(value_of(name, model.problem) for name in model.problem.fields)
    weights = hypernetwork_weights(model, snapshots.mu)
    found = network_fields(model, weights, snapshots.mu, snapshots.points, fields)
    squares = np.mean(
        snapshots.weights * (found - np.moveaxis(snapshots.values, 2, 0)) ** 2, axis=2
    )
    return (np.sqrt(squares.T) / snapshots.spread).max(axis=1)


def _no_snapshot(problem: Problem, mu: np.ndarray) -> Snapshot:
    axes, fields = len(problem.coordinates), len(problem.fields)
    shapes: tuple = (
        (POINTS, axes),
        POINTS,
        (POINTS, fields),
        fields,
        fields,
        axes,
        len(problem.outputs),
    )
    return Snapshot._make([mu, *(np.zeros(shape) for shape in shapes), np.array(np.inf)])
