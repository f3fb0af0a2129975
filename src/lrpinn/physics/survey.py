"""A sample of a family's parameters and points, on which its expressions are sized up."""

import itertools

import numpy as np

from lrpinn.expressions.expression import Expression, Number, Symbol, apply
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import Samples

SAMPLES = 256


def root_mean_square(values: np.ndarray) -> np.ndarray:
    """Averages over the points of each μ, leaving out what is not finite."""
    finite = np.isfinite(values)
    squares = np.where(finite, np.abs(values), 0.0) ** 2
    return np.sqrt(squares.sum(axis=-1) / np.maximum(finite.sum(axis=-1), 1))


class FamilySurvey(Samples):
    """Samples all over the ranges, and fits formulas in μ to what it finds."""

    def __init__(self, problem: Problem):
        mu = problem.domain.mu_at(spread_evenly(SAMPLES, len(problem.parameters)))
        super().__init__(problem, mu, spread_evenly(SAMPLES, len(problem.coordinates)))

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
