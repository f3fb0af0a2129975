"""The fields of solutions: the network's with any correction, or the splines' in their place."""

import dataclasses
import functools

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.family.solutions import Solutions
from lrpinn.family.splines import Spline
from lrpinn.geometry import box
from lrpinn.geometry.endless import reach_of
from lrpinn.geometry.region import Region
from lrpinn.problem.problem import Problem
from lrpinn.problem.stretching import at_true_points, stretched
from lrpinn.solver.moving_mesh import MovingMesh
from lrpinn.solver.splines import STEP_NODES, CutSpline


def unanswered(solutions: Solutions) -> np.ndarray:
    """Which μ have no fields at all: the solver found none, and no network stands behind it."""
    if solutions.model is not None:
        return np.zeros(len(solutions), bool)
    return np.array([not len(packed) for packed in solutions.answers.corrections], bool)


def solved_fields(
    solutions: Solutions, points: np.ndarray, inside: np.ndarray, fields: tuple[Field, ...]
) -> np.ndarray:
    """Returns (fields, μ, points) at points (μ, points, coordinates). Only `inside` has meaning."""
    problem, answers, table = solutions.problem, solutions.answers, solutions.answers.table
    replaced = np.array(
        [CutSpline.is_packed(one) or MovingMesh.is_packed(one) for one in answers.corrections]
    )
    if solutions.model is None or replaced.all():
        found = np.zeros((len(fields), *inside.shape))
        found[:, ~replaced] = np.nan
    else:
        from lrpinn.family.fields import network_fields

        found = network_fields(solutions.model, answers.weights, table, points, fields)
    for row, (mu, packed) in enumerate(zip(table, answers.corrections, strict=True)):
        if replaced[row] and inside[row].any():
            own = inside[row]
            found[:, row, own] = _replacement(problem, packed, mu, points[row, own], fields)
        elif len(packed) and not replaced[row]:
            spline = Spline.unpack(packed, len(problem.coordinates))
            found[:, row] += correction_fields(problem, spline, mu, points[row], fields)
    return found


def _replacement(
    problem: Problem,
    packed: np.ndarray,
    mu: np.ndarray,
    points: np.ndarray,
    fields: tuple[Field, ...],
) -> np.ndarray:
    region, moves = Region(problem.domain, mu), MovingMesh.is_packed(packed)
    spline = MovingMesh.unpack(packed) if moves else CutSpline.unpack(packed, region)
    if isinstance(spline, CutSpline) and problem.domain.endless:
        problem = stretched(problem, reach_of(problem.domain, mu, spline.space.cells.mesh.grid))
        spline = dataclasses.replace(spline, region=Region(problem.domain, mu))
    return at_true_points(problem, mu, functools.partial(_read, problem, spline), points, fields)


def _read(
    problem: Problem, spline: CutSpline | MovingMesh, points: np.ndarray, fields: tuple[Field, ...]
) -> list[np.ndarray]:
    found = {orders: spline.at(points, orders) for orders in {field.orders for field in fields}}
    if isinstance(spline, CutSpline):
        degrees = np.full(len(problem.coordinates), len(STEP_NODES) - 1)
        degrees[list(problem.domain.space)] = spline.space.degree
        for orders, values in found.items():
            if (orders > degrees).any():  # The splines' is zero, whatever the field's may be.
                values.fill(np.nan)
    return [found[field.orders][:, problem.fields.index(field.name)] for field in fields]


def correction_fields(
    problem: Problem, spline: Spline, mu: np.ndarray, points: np.ndarray, fields: tuple[Field, ...]
) -> list[np.ndarray]:
    """What a correction adds to each field or derivative at one μ's points."""
    unit = box.to_unit(problem.domain, mu[None], points)[0]
    width = box.widths(problem.domain, mu[None])[0]
    return [
        spline.at(unit, problem.fields.index(field.name), field.orders)
        / np.prod(width ** np.array(field.orders))
        for field in fields
    ]
