"""Solves for a solution's error on ever finer splines, each placed where the last fell short."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.family.model import Model
from lrpinn.family.splines import Axis, Spline
from lrpinn.geometry.grading import graded, sizes_along
from lrpinn.geometry.mesh import Demands
from lrpinn.physics.collocation import BINS, density_from
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.problem.structure import order_along
from lrpinn.verification.least_squares.linearisation import Linearisation
from lrpinn.verification.least_squares.normal_matrix import factoring_cost
from lrpinn.verification.least_squares.system import LeastSquares, Rows, measure_of

# Operations that one factorisation may take: as a rule, and where a status hangs on it.
USUAL_COST, MOST_COST = 1.5e10, 2e11
# By the number of axes: cells along a smooth axis at first, and their growth from level to level.
_FIRST_CELLS = (24, 12, 4, 2)
_GROWTH = (1.6, 1.5, 1.5, 1.5)
# An axis may grow this much faster or slower. Its square is the growth, so that none shrinks.
_MOST_STRETCH = 1.22
# Along one axis: the matrices of its basis are dense.
_MOST_CELLS = 1200
# The shares of cells spread evenly, by the solution's curvature, and by the unexplained residual.
_SHARES = (0.2, 0.35, 0.45)
# An amplification is only found to within about this factor.
_STIFFENED = 0.7
# Smooths a density over about a cell, so that neighbouring cells are of like size.
_BELL = np.exp(-(np.arange(-8, 9) ** 2) / 8)


class Level(NamedTuple):
    """The error as solved on one set of splines. Sizes are root mean squares for each field."""

    error: Spline
    size: np.ndarray
    # How far the error moved from the level before; from zero, on the first.
    change: np.ndarray
    # Of the solution with the error added.
    mean: np.ndarray
    spread: np.ndarray
    # The size of the weighted residual that the error does not explain.
    unexplained: float
    # The largest error that the unexplained residual could cause.
    hidden: np.ndarray
    # The most that a residual is amplified into an error, and the field that moves most then.
    amplification: float
    weakest_field: int


class Levels:
    """One μ's levels, coarsest first. Each is solved when it is first asked for, and kept."""

    def __init__(self, linearisation: Linearisation, demands: Demands):
        """`demands` are those of the data, on the unit cube."""
        self._linearisation, self._demands, model = linearisation, demands, linearisation.model
        self._solved: list[Level] = []
        self._cells, self._densities = _first_cells(model.formulation), _first_densities(model)
        self._exhausted = not can_estimate(model.formulation)
        # Whether the last level that was tried had to add cells for the data.
        self.is_graded = False

    def after(self, seen: Sequence[Level], most_cost: float) -> Level | None:
        """Returns the next finer level, unless it cannot be solved in that many operations."""
        if len(seen) < len(self._solved):
            return self._solved[len(seen)]
        if self._exhausted or self._cells.max() > _MOST_CELLS:
            return None
        problem = self._linearisation.problem
        plain = _axes(problem, self._cells, self._densities)
        shrunk = self._demands._replace(sizes=self._demands.sizes / _GROWTH[-1] ** len(seen))
        axes = tuple(_meeting(axis, number, shrunk) for number, axis in enumerate(plain))
        self.is_graded = any(one is not other for one, other in zip(axes, plain, strict=True))
        crowded = max(len(axis.breaks) for axis in axes) > 2 * _MOST_CELLS
        if crowded or factoring_cost(axes, len(problem.fields)) > most_cost:
            return None
        guess = seen[-1].error if seen else None
        solved = _solve(self._linearisation, axes, guess)
        if solved is None or (self.is_graded and self._is_stiffened(solved[0], guess)):
            self._exhausted = True
            return None
        level, self._densities, stretch = solved
        self._cells = self._cells * stretch * _GROWTH[min(len(axes), 4) - 1]
        self._solved.append(level)
        return level

    def _is_stiffened(self, level: Level, guess: Spline | None) -> bool:
        """Rounding pins the error where cells are tiny, and the sooner the higher the order.

        Then it is amplified less than on even cells, which finer ones could otherwise not be.
        """
        problem, cells = (
            self._linearisation.problem,
            _first_cells(self._linearisation.model.formulation),
        )
        even = _solve(self._linearisation, _axes(problem, cells, [_EVEN] * len(cells)), guess)
        return even is not None and level.amplification < _STIFFENED * even[0].amplification


def can_estimate(formulation: Formulation) -> bool:
    """Whether the second level can be afforded, before which nothing can be judged."""
    problem, cells = formulation.problem, _first_cells(formulation)
    axes = _axes(problem, cells * _GROWTH[min(len(cells), 4) - 1], [_EVEN] * len(cells))
    # Stretching the cells can save up to about half.
    return factoring_cost(axes, len(problem.fields)) / 2 <= MOST_COST


def _first_cells(formulation: Formulation) -> np.ndarray:
    frequencies = np.array(formulation.frequencies)
    smooth = _FIRST_CELLS[min(len(frequencies), 4) - 1]
    # The cells double for about three waves across the box.
    return np.minimum(smooth * (0.85 + frequencies / 11), _MOST_CELLS / 4)


# Points along an axis, from 0 to 1, and the share of the cells that lies before each.
_Density = tuple[np.ndarray, np.ndarray]
_EVEN = np.arange(2.0), np.arange(2.0)


def _first_densities(model: Model) -> list[_Density]:
    """Starts from where the residual lay in training, which saw far more points than a grid."""
    mass = np.cumsum(density_from(model.profile.astype(float), np), axis=1)
    return [(np.linspace(0, 1, BINS + 1), np.append(0, row / row[-1])) for row in mass]


def _axes(problem: Problem, cells: np.ndarray, densities: Sequence[_Density]) -> tuple[Axis, ...]:
    axes = []
    for n, (name, (points, shares)) in enumerate(zip(problem.coordinates, densities, strict=True)):
        degree = max((7, 5, 4, 4)[min(len(cells), 4) - 1], order_along(problem, n) + 2)
        periodic = name in problem.periodic
        count = round(cells[n]) + (degree if periodic else 0)
        axes.append(Axis(np.interp(np.linspace(0, 1, count + 1), shares, points), degree, periodic))
    return tuple(axes)


def _meeting(axis: Axis, number: int, demands: Demands) -> Axis:
    """Adds cells where the data have a feature that would fall between the points."""
    middles, widths = (axis.breaks[1:] + axis.breaks[:-1]) / 2, np.diff(axis.breaks)
    places, sizes = sizes_along(demands, number, middles, widths)
    if (sizes >= 0.99 * np.interp(places, middles, widths)).all():
        return axis
    return Axis(graded(axis.breaks[[0, -1]], places, sizes, 0.5), axis.degree, axis.periodic)


def _solve(
    linearisation: Linearisation, axes: tuple[Axis, ...], guess: Spline | None
) -> tuple[Level, list[_Density], np.ndarray] | None:
    """Returns the level, and for the next one the densities and each axis's extra growth."""
    rows, fields, guessed, sizes = linearisation.on(axes, guess)
    if not all(np.isfinite(a).all() for one in rows for a in (one.target, *one.slopes.values())):
        return None
    try:
        system = LeastSquares(axes, len(fields), rows)
    except np.linalg.LinAlgError:
        return None
    scaled, remainders = system.solve()
    units = sizes.reshape(-1, *[1] * len(axes))
    coefficients = scaled * units
    if not np.isfinite(coefficients).all():
        return None
    measure = measure_of(axes, None).ravel()

    def mean(values: np.ndarray) -> np.ndarray:
        return values.reshape(len(fields), -1) @ measure

    error = system.values(coefficients)
    corrected = (fields + error).reshape(len(fields), -1)
    amplification, weakest = system.weakest_mode()
    remainder = math.sqrt(sum(np.sum(part**2) for part in remainders))
    level = Level(
        error=Spline(axes, coefficients),
        size=np.sqrt(mean(error**2)),
        change=np.sqrt(mean((error - guessed) ** 2)),
        mean=mean(corrected),
        spread=np.sqrt(mean((corrected - mean(corrected)[:, None]) ** 2)),
        unexplained=remainder,
        hidden=amplification * remainder * sizes,
        amplification=amplification,
        weakest_field=int(np.argmax(mean(weakest**2))),
    )
    densities = []
    for n, axis in enumerate(axes):
        spreads = (
            axis.quadrature[1],
            _by_curvature(axes, n, fields / units),
            _by_remainder(axes, n, rows, remainders),
        )
        even, *others = (np.append(0, np.cumsum(part) / part.sum()) for part in spreads)
        densities.append((even, np.dot(_SHARES, [even, *others])))
    return level, densities, _stretch((error - guessed) / units)


def _stretch(detail: np.ndarray) -> np.ndarray:
    """Favours the axes along which the newest detail changes fastest from cell to cell."""
    squares = [np.mean(np.diff(detail, axis=n) ** 2) for n in range(1, detail.ndim)]
    logarithms = np.log(np.array(squares) + 1e-300) / 2
    return np.clip(np.exp(logarithms - logarithms.mean()), 1 / _MOST_STRETCH, _MOST_STRETCH)


def _smoothed(axis: Axis, values: np.ndarray) -> np.ndarray:
    places = np.arange(len(values) + len(_BELL) - 1) - len(_BELL) // 2
    padded = values.take(places, mode="wrap" if axis.periodic else "clip")
    return np.convolve(padded, _BELL / _BELL.sum(), "valid")


def _by_curvature(axes: Sequence[Axis], number: int, fields: np.ndarray) -> np.ndarray:
    """A front slightly out of place leaves a residual everywhere, but an error only there."""
    points, weights = axes[number].quadrature
    curvature = np.gradient(np.gradient(fields, points, axis=number + 1), points, axis=number + 1)
    others = tuple(n for n in range(len(axes)) if n != number)
    mass = ((curvature**2).sum(axis=0) * measure_of(axes, None)).sum(axis=others)
    # Cells that go as the inverse root of the curvature each miss about as much.
    return _smoothed(axes[number], weights * (mass / weights + 1) ** 0.25)


def _by_remainder(
    axes: Sequence[Axis], number: int, rows: Sequence[Rows], remainders: Sequence[np.ndarray]
) -> np.ndarray:
    """Moves cells towards where the unexplained residual is, so that each holds about as much."""
    axis = axes[number]
    weights = axis.quadrature[1]
    others = tuple(n for n in range(len(axes)) if n != number)
    mass = np.full(len(weights), 1e-300)
    for one, remainder in zip(rows, remainders, strict=True):
        if one.face is None or one.face.axis != number:
            mass += np.sum(remainder**2, axis=others)
    mass = _smoothed(axis, mass)
    edges = np.append(0, np.cumsum(weights))
    present = np.diff(np.interp(edges, axis.breaks, np.arange(len(axis.breaks))))
    # The low power moves cells a little at each level, and the floor leaves no stretch bare.
    return present * (mass / present / mass.sum() * present.sum() + 1e-3) ** 0.2
