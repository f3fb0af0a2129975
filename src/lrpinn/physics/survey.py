"""A sample of a family's parameters and points, on which its expressions are sized up."""

import itertools
from collections.abc import Mapping

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import Expression, Field, Number, Symbol, apply, fields_in
from lrpinn.geometry.domain import Face, normal_along
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.physics.localised import VOLUME
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Term

SAMPLES = 256
# Values of fields and their derivatives, each a number for every μ. What is left out is zero.
State = Mapping[Field, np.ndarray]


def value_of(field: str, problem: Problem) -> Field:
    return Field(field, (0,) * len(problem.coordinates))


def derivatives_in(expression: Expression) -> list[Field]:
    """The fields and derivatives in an expression, in an order that is the same in every run."""
    return sorted(fields_in(expression), key=lambda field: (field.name, field.orders))


def root_mean_square(values: np.ndarray) -> np.ndarray:
    """Averages over the points of each μ, leaving out what is not finite."""
    finite = np.isfinite(values)
    squares = np.where(finite, np.abs(values), 0.0) ** 2
    return np.sqrt(squares.sum(axis=-1) / np.maximum(finite.sum(axis=-1), 1))


class FamilySurvey:
    """Evaluates expressions on a (μ, point) table, and fits formulas in μ to what it finds."""

    def __init__(self, problem: Problem, mu: np.ndarray | None = None):
        self.problem, count = problem, len(problem.parameters)
        self.mu = problem.domain.mu_at(spread_evenly(SAMPLES, count)) if mu is None else mu
        self.low, self.high = problem.box(self.mu)
        self.half_width = (self.high - self.low) / 2
        self.unit = spread_evenly(SAMPLES, len(problem.coordinates))

    def evaluate(
        self,
        expression: Expression,
        face: Face | None = None,
        state: State | None = None,
        unit: np.ndarray | None = None,
    ) -> np.ndarray:
        """Returns values of shape (μ, points), inside the box or on a face."""
        unit = np.array(self.unit if unit is None else unit)
        if face is not None:
            unit[:, face.axis] = face.upper
        values: dict[Expression, np.ndarray] = {}
        for column, name in enumerate(self.problem.parameter_names):
            values[Symbol(name)] = self.mu[:, column, None]
        values[VOLUME] = (2 * self.half_width[:, list(self.problem.domain.space)]).prod(axis=1)[
            :, None
        ]
        for axis, name in enumerate(self.problem.coordinates):
            width = 2 * self.half_width[:, axis, None]
            # Any direction serves for sizes.
            values[normal_along(name)] = np.array(len(self.problem.coordinates) ** -0.5)
            values[Symbol(name)] = self.low[:, axis, None] + width * unit[:, axis]
        for field in fields_in(expression):
            value = np.asarray((state or {}).get(field, np.zeros(1)))
            values[field] = value if value.ndim == 2 else value[:, None]
        result = evaluate_expression(expression, values, self.problem.functions, np)
        return np.broadcast_to(result, (len(self.mu), len(unit)))

    def of_mu(self, expression: Expression) -> np.ndarray:
        """Returns the value, for each μ, of an expression of the parameters alone."""
        return self.evaluate(expression, unit=self.unit[:1])[:, 0]

    def coefficient(self, term: Term, field: Field, state: State) -> np.ndarray:
        return self.evaluate(partial(term.residual, field), term.face, state)

    def fit(self, values: np.ndarray, tolerance: np.ndarray) -> Expression:
        """Returns the polynomial in μ of lowest degree, up to two, that is within `tolerance`."""
        linear = [Symbol(p.name) / max(abs(p.low), abs(p.high)) for p in self.problem.parameters]
        products = [a * b for a, b in itertools.combinations(linear, 2)]
        return self._first_fit([[], linear, linear + products], values, tolerance)

    def fit_positive(self, values: np.ndarray) -> Expression:
        """Returns a smooth formula for a positive size: a power law in μ, where that is close."""
        powers, linear = [], []
        # Clipping keeps the formula tame, and defined, far outside the ranges.
        for p in self.problem.parameters:
            symbol = Symbol(p.name)
            if p.low > 0:
                clipped = apply("min", apply("max", symbol, p.low / 100), p.high * 100)
                powers.append(apply("log", clipped / np.sqrt(p.low * p.high)))
            if p.log:
                position = powers[-1] * (2 / np.log(p.high / p.low))
            else:
                position = (symbol - (p.low + p.high) / 2) * (2 / (p.high - p.low))
            linear.append(apply("min", apply("max", position, -1.5), 1.5))
        squares = [a * b for a, b in itertools.combinations_with_replacement(linear, 2)]
        logarithms = np.log(values)
        centre = float(logarithms.mean())
        candidates = [[], powers, linear, powers + linear + squares]
        fitted = self._first_fit(candidates, logarithms - centre, np.full(len(values), 0.15))
        return np.exp(centre) * apply("exp", fitted)

    def _first_fit(
        self, candidates: list[list[Expression]], values: np.ndarray, tolerance: np.ndarray
    ) -> Expression:
        for features in candidates:
            features = [Number(1.0), *features]
            matrix = np.stack([self.of_mu(feature) / tolerance for feature in features], axis=1)
            weights = np.linalg.lstsq(matrix, values / tolerance, rcond=1e-9)[0]
            if np.abs(matrix @ weights - values / tolerance).max() < 1:
                break
        matters = np.abs(matrix * weights).max(axis=0) > 1e-6
        terms = [
            float(w) * f for w, f, keep in zip(weights, features, matters, strict=True) if keep
        ]
        return sum(terms, Number(0.0))
