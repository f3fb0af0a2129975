"""The spline solver as a teacher: its answers at a few hundred μ, and the scales that they show."""

import dataclasses
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import ZERO, Expression, Number, Symbol, apply, substitute
from lrpinn.family.corrected import correction_fields
from lrpinn.family.fields import hypernetwork_weights, network_fields
from lrpinn.family.model import Model
from lrpinn.family.splines import Spline
from lrpinn.geometry import box
from lrpinn.geometry.domain import Domain
from lrpinn.geometry.regression import is_wide, position, regression
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.geometry.scatter import Scatter, drawn
from lrpinn.physics.formulate import coordinate_inputs
from lrpinn.physics.formulation import Formulation
from lrpinn.physics.shape_features import shape_features
from lrpinn.physics.waves import SLOWEST
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import resting_at
from lrpinn.problem.structure import marches_back, value_of
from lrpinn.solver.weak_form import weak_form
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
# As shares of the spread: how well the fields' means, their spreads and the outputs are fitted.
_MEAN_FIT, _SPREAD_FIT, _OUTPUT_FIT = 3e-4, 0.05, 1e-5
_NEARLY_AS_GOOD, _SHORT, _SLIGHT_SHIFT = 1.5, 4, 3e-3


class Lesson(NamedTuple):
    """One μ's solution, or those of many along a first axis.

    Attributes:
        values: The fields at `points`, which have `weights` whose mean is one.
        spread: What each field's centred error is divided by.
        wavenumbers: How fast the solution changes along each axis, per half-width of the box.
        error: An upper estimate of the lesson's own error; infinite if there is no solution.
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


def lesson_table(problem: Problem, steps: int) -> np.ndarray:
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


def solve_lesson(problem: Problem, mu: np.ndarray, tol: float | None = None) -> Lesson:
    return lesson_of(AdaptiveSolver(problem, mu, min(tol or _TOLERANCE, _TOLERANCE)), tol)


def lesson_of(solver: AdaptiveSolver, tol: float | None = None) -> Lesson:
    problem, mu, axes = solver.problem, solver.mu, len(solver.problem.coordinates)
    wanted, fields = min(tol or _TOLERANCE, _TOLERANCE), len(problem.fields)
    cost = _COST * min(_TOLERANCE / wanted, _MOST_COSTLIER)
    for_outputs = tol or 3 * _TOLERANCE

    def done() -> bool:
        own = solver.own()
        fine = own.estimate.within(_SHARE * wanted) and not own.missed(_SHARE * for_outputs).any()
        return fine or solver.is_stuck(_SHARE * wanted)

    if not solver.refine(done, cost):
        return _no_lesson(problem, mu)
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
    return Lesson(
        mu, points, weights / weights.mean(), *found, np.array(solver.own().estimate.error)
    )


def corrected_lesson(model: Model, tol: float, mu: np.ndarray) -> Lesson:
    """The hypernetwork's own answer, corrected by least squares to well within `tol`.

    Where that fails its weights are zero, so that it only draws training to its μ.
    """
    problem, table = model.problem, mu[None]
    solver = ErrorSolver(model, hypernetwork_weights(model, table).take(0), mu)
    corrected = solver.correct(tol / 3).estimate
    if corrected.trust in (Trust.NO_ANSWER, Trust.NOT_FINITE):
        return _no_lesson(problem, mu)
    points = box.scattered_points(problem.domain, table, POINTS)[0]
    values = network_at(model, mu)(points)
    if isinstance(corrected.correction, Spline):
        fields = tuple(value_of(name, problem) for name in problem.fields)
        values = (
            values
            + np.array(correction_fields(problem, corrected.correction, mu, points, fields)).T
        )
    nominal = problem.domain.at(list(model.formulation.sizes), table)[0]
    return _no_lesson(problem, mu)._replace(
        points=points,
        weights=np.full(POINTS, float(corrected.within(tol / 2))),
        values=values,
        spread=np.hypot(values.std(axis=0), 1e-3 * nominal),
        error=np.zeros(()),
    )


def misfits(model: Model, lessons: Lesson) -> np.ndarray:
    """The hypernetwork's centred error at each lesson."""
    fields = tuple(value_of(name, model.problem) for name in model.problem.fields)
    weights = hypernetwork_weights(model, lessons.mu)
    found = network_fields(model, weights, lessons.mu, lessons.points, fields)
    squares = np.mean(lessons.weights * (found - np.moveaxis(lessons.values, 2, 0)) ** 2, axis=2)
    return (np.sqrt(squares.T) / lessons.spread).max(axis=1)


def worst_fitted(model: Model, lessons: Lesson) -> np.ndarray:
    """The μ, in the unit cube, at which the series are furthest from outputs that may kink."""
    problem = model.problem
    columns = np.flatnonzero([output.may_kink for output in problem.outputs])
    fitted = problem.domain.at([Number(0), *model.formulation.fitted_outputs], lessons.mu)[:, 1:]
    sizes = np.abs(lessons.outputs) + 0.05 * np.abs(lessons.outputs).mean(axis=0) + 1e-300
    misses = np.nan_to_num(np.abs(fitted - lessons.outputs) / sizes)[:, columns]
    rows = np.unique(np.argsort(-misses, axis=0)[: 1 + 3 // max(len(columns), 1)])
    return problem.domain.unit_of(lessons.mu[rows]).clip(0, 1)


def _no_lesson(problem: Problem, mu: np.ndarray) -> Lesson:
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
    return Lesson._make([mu, *(np.zeros(shape) for shape in shapes), np.array(np.inf)])


def refitted(formulation: Formulation, lessons: Lesson) -> Formulation:
    """Sets the fields' scales by the lessons, in place of guesses, and fits the outputs to them."""
    problem, domain = formulation.problem, formulation.problem.domain
    rest = resting_at(weak_form(problem).problem, lessons.mu[0])[: len(problem.fields)]
    sizes, outputs = [], []
    for name, mean, spread, base in zip(
        problem.fields, lessons.mean.T, lessons.spread.T, rest, strict=True
    ):
        # A field that vanishes for some μ takes its neighbours' size there.
        spread = np.maximum(spread, 0.03 * np.quantile(spread, 0.1))
        size = regression(domain, lessons.mu, np.log(spread), np.full(len(spread), _SPREAD_FIT), 3)
        sizes.append(apply("exp", size.formula))
        offset = _offset(domain, lessons.mu, mean, spread, base)
        outputs.append(offset + sizes[-1] * value_of(name, problem))
    return dataclasses.replace(
        formulation,
        parameters=tuple(position(p, p.log or is_wide(p)) for p in problem.parameters),
        outputs=tuple(outputs),
        sizes=tuple(sizes),
        lessons=len(lessons.mu),
        fitted_outputs=tuple(_fitted(problem, lessons, n) for n in range(len(problem.outputs))),
    )


def continued(formulation: Formulation, lessons: Lesson) -> Formulation:
    """Refits the outputs to further lessons, and each field's offset if that barely moves it.

    The network has learnt what its scales leave, so new ones would undo its training.
    """
    problem, domain = formulation.problem, formulation.problem.domain
    new, outputs = refitted(formulation, lessons), []
    for n, name in enumerate(problem.fields):
        field, size = value_of(name, problem), formulation.sizes[n]
        offsets = [substitute(one.outputs[n], {field: ZERO}) for one in (formulation, new)]
        shifts = np.diff(domain.at(offsets, lessons.mu))[:, 0] / domain.at([size], lessons.mu)[:, 0]
        slight = np.sqrt(np.mean(shifts**2)) < _SLIGHT_SHIFT
        outputs.append(offsets[1] + size * field if slight else formulation.outputs[n])
    return dataclasses.replace(new, outputs=tuple(outputs), sizes=formulation.sizes)


def _offset(
    domain: Domain, table: np.ndarray, mean: np.ndarray, spread: np.ndarray, base: float
) -> Expression:
    """The network would have to unlearn the wiggles of a long series that does not fit."""
    longest = regression(domain, table, mean, _MEAN_FIT * spread, base=base)
    miss = longest.error * _MEAN_FIT
    if miss > 3e-3 and (plain := regression(domain, table, mean, 0.1 * spread, 2, base)).error < 10:
        return plain.formula
    if not 1 < longest.error < np.inf:
        return longest.formula
    # The means come from samples. If a short series is nearly as good, the rest was their noise.
    short = regression(domain, table, mean, _NEARLY_AS_GOOD * miss * spread, _SHORT, base)
    return (short if short.error < 1 else longest).formula


def taught_formulation(formulation: Formulation, lessons: Lesson) -> Formulation:
    """Also gives the network the inputs that the lessons and the region call for."""
    problem, domain = formulation.problem, formulation.problem.domain
    rates = np.maximum(np.quantile(lessons.wavenumbers, 0.75, axis=0), SLOWEST).round(3).tolist()
    own = coordinate_inputs(problem, list(formulation.frequencies), problem.periodic)
    known = formulation.inputs[len(own) :] if problem.is_box and not formulation.seams else ()
    inputs = [
        *coordinate_inputs(problem, rates, problem.periodic),
        *known,
        *shape_features(problem),
    ]
    if domain.time is not None:
        low, high = domain.bounds[domain.time]
        elapsed = Symbol(problem.coordinates[domain.time]) - (
            high if marches_back(problem) else low
        )
        # Diffusion starts as the root of the time.
        inputs.append(2 * apply("sqrt", apply("abs", elapsed / (high - low)) + 1e-4) - 1)
    return dataclasses.replace(
        refitted(formulation, lessons),
        inputs=tuple(inputs),
        divisors=(Number(1),) * len(problem.equations),
        built_in=(),
        seams=(),
        weak=True,
    )


def _fitted(problem: Problem, lessons: Lesson, column: int) -> Expression:
    values = lessons.outputs[:, column]
    known = np.isfinite(values)
    if not known.any() or not values[known].any():
        return ZERO
    values = values[known]
    # Relative to each value, but an offset such as a temperature's counts for nothing.
    scales = np.clip(np.abs(values), 0.05 * np.abs(values).mean(), None)
    scales = np.minimum(scales, np.ptp(values) + 1e-6 * scales)
    return regression(problem.domain, lessons.mu[known], values, _OUTPUT_FIT * scales).formula
