"""Linearises a problem about one μ's solution, which gives the equations that its error obeys."""

import dataclasses
import functools
import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    Expression,
    Field,
    Orders,
    Symbol,
    derivatives_in,
    fields_in,
)
from lrpinn.family.fields import network_fields
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.family.splines import Axis, Spline
from lrpinn.geometry import box
from lrpinn.geometry.sampling import spread_randomly
from lrpinn.physics.sensitivity import squared_sensitivity
from lrpinn.problem.problem import Problem
from lrpinn.problem.structure import value_of
from lrpinn.problem.terms import Term
from lrpinn.verification.least_squares.system import Rows, grid_of, measure_of, span_of

# Conditions count for more than equations, whose residuals hold higher frequencies.
_CONDITION_WEIGHT = 10.0


class Linearised(NamedTuple):
    """The error's equations, for an error measured in units of `sizes`."""

    rows: list[Rows]
    # The network's fields and the guess of their error inside, each of shape (fields, *grid).
    fields: np.ndarray
    guessed: np.ndarray
    sizes: np.ndarray


@functools.lru_cache(maxsize=256)
def _slopes(term: Term) -> dict[Field, Expression]:
    return {d: partial(term.residual, d) for d in derivatives_in(term.residual)}


@functools.lru_cache(maxsize=32)
def _needed(problem: Problem) -> tuple[Field, ...]:
    found = {d for term in problem.equations + problem.conditions for d in _slopes(term)}
    found |= {value_of(name, problem) for name in problem.fields}
    return tuple(sorted(found, key=lambda d: (d.name, d.orders)))


class Linearisation:
    """One μ's network, ready to be linearised on any grid."""

    def __init__(self, model: Model, own: OwnWeights, mu: np.ndarray):
        self.model, self.table, self.problem = model, mu[None], model.problem
        self.own = OwnWeights(*(leaf[None] for leaf in own))
        self.width = box.widths(self.problem.domain, self.table)[0]
        names = map(Symbol, self.problem.parameter_names)
        self.parameters: dict[Expression, np.ndarray] = dict(zip(names, mu, strict=True))
        self.nominal_sizes = np.array(self._evaluate(model.formulation.sizes, self.parameters))

    def _evaluate(self, expressions: Sequence[Expression], values: dict) -> list[np.ndarray]:
        return evaluate_all(expressions, values, self.problem.functions, np)

    def _network(self, points: np.ndarray) -> dict[Expression, np.ndarray]:
        """The coordinates and every needed derivative, at points (points, coordinates)."""
        needed = _needed(self.problem)
        found = network_fields(self.model, self.own, self.table, points[None], needed)[:, 0]
        names = map(Symbol, self.problem.coordinates)
        return dict(zip([*names, *needed], [*points.T, *found], strict=True))

    def is_finite(self) -> bool:
        """Whether the fields and the equations' residuals are, at a scatter of points."""
        values = self._network(box.scattered_points(self.problem.domain, self.table, 256)[0])
        equations = [term.residual for term in self.problem.equations]
        residuals = self._evaluate(equations, {**self.parameters, **values})
        return all(np.isfinite(part).all() for part in (*values.values(), *residuals))

    def rounding_noise(self) -> np.ndarray:
        """How much float32 rounding moves each field, from second differences over a tiny step."""
        spread, step = functools.partial(spread_randomly, margin=0.01), 2e-6 * self.width
        centres = box.scattered_points(self.problem.domain, self.table, 341, spread)[0]
        found = self._network(np.concatenate([centres - step, centres, centres + step]))
        fields = np.stack([found[value_of(name, self.problem)] for name in self.problem.fields])
        second = np.diff(fields.reshape(len(fields), 3, -1), 2, axis=1)
        return np.sqrt((second**2).mean(axis=(1, 2)) / 6)

    def residual_noise(self, axes: Sequence[Axis]) -> float:
        """How much of the weighted residual is rounding, from grids that barely differ."""

        def residual(shrink: float) -> np.ndarray:
            nudged = [dataclasses.replace(axis, breaks=axis.breaks * (1 - shrink)) for axis in axes]
            return np.concatenate([rows.target.ravel() for rows in self.on(nudged, None).rows])

        second = np.diff([residual(shrink) for shrink in (0, 2e-6, 4e-6)], 2, axis=0)
        return float(np.sqrt(np.sum(second**2) / 6))

    def on(self, axes: Sequence[Axis], guess: Spline | None) -> Linearised:
        """Linearises about the network plus a guess of its error: a step of Newton's method."""
        problem, terms = self.problem, self.problem.equations + self.problem.conditions
        grids = {term.face: grid_of(axes, term.face) for term in terms}
        meshes = [np.stack(np.meshgrid(*grid, indexing="ij"), axis=-1) for grid in grids.values()]
        unit = np.concatenate([mesh.reshape(-1, len(axes)) for mesh in meshes])
        found = self._network(box.from_unit(problem.domain, self.table, unit)[0])
        values, start = {}, 0
        for face, mesh in zip(grids, meshes, strict=True):
            span = slice(start, start + mesh.size // len(axes))
            values[face] = {key: part[span].reshape(mesh.shape[:-1]) for key, part in found.items()}
            start = span.stop
        fields = np.stack([values[None][value_of(name, problem)] for name in problem.fields])
        flat, measure = fields.reshape(len(fields), -1), measure_of(axes, None).ravel()
        spread = np.sqrt((flat - (flat @ measure)[:, None]) ** 2 @ measure)
        # A field that is nearly constant still needs a unit for its error.
        sizes = np.hypot(spread, 0.03 * self.nominal_sizes)
        shift, guessed = None, np.zeros_like(fields)
        if guess is not None:
            shift, inside = guess.on_grid([axis.points for axis in axes]), span_of(len(axes), None)
            guessed = np.stack([shift(n, (0,) * len(axes))[inside] for n in range(len(fields))])
        rows = [self._rows(term, axes, values[term.face], shift, sizes) for term in terms]
        return Linearised(rows, fields, guessed, sizes)

    def _rows(
        self,
        term: Term,
        axes: Sequence[Axis],
        network: dict[Expression, np.ndarray],
        guess: Callable[[int, Orders], np.ndarray] | None,
        sizes: np.ndarray,
    ) -> Rows:
        slopes, measure = _slopes(term), measure_of(axes, term.face)
        number = {d: self.problem.fields.index(d.name) for d in slopes}
        units = {d: math.prod(self.width**d.orders) for d in slopes}
        shifts = {}
        if guess is not None and fields_in(*slopes.values()):
            span = span_of(len(axes), term.face)
            shifts = {d: guess(number[d], d.orders)[span] / units[d] for d in slopes}
        values = self.parameters | network
        values.update((d, network[d] + shift) for d, shift in shifts.items())
        residual, *found = self._evaluate([term.residual, *slopes.values()], values)
        slope_of = dict(zip(slopes, found, strict=True))
        target = sum(slope_of[d] * shift for d, shift in shifts.items()) - residual

        rates = self._evaluate(self.model.formulation.squared_wavenumbers, values)
        size_of = dict(zip(self.problem.fields, sizes, strict=True))
        sensitivity = squared_sensitivity(
            slopes, found, rates, size_of, lambda square: np.sum(square * measure)
        )
        # Where an equation degenerates, its weight must stay finite.
        floor = 1e-6 * np.median(sensitivity) + 1e-300
        weight = np.sqrt(measure / (sensitivity + floor)) * (_CONDITION_WEIGHT if term.face else 1)
        scaled = {
            (number[d], d.orders): weight * slope * sizes[number[d]] / units[d]
            for d, slope in slope_of.items()
        }
        return Rows(term.face, scaled, weight * target)
