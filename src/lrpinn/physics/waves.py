"""How fast a solution can oscillate or decay along each axis, from the data and the equations."""

import functools

import numpy as np

from lrpinn.expressions.calculus import differentiate, partial
from lrpinn.expressions.expression import Number, derivatives_in, fields_in, substitute
from lrpinn.geometry.domain import Face
from lrpinn.physics.survey import FamilySurvey, root_mean_square
from lrpinn.problem.samples import State

# Rates are per half-width of the box. A straight line across it has about this one.
SLOWEST = 1.7
# The determinant costs 2^fields products.
_MOST_FIELDS = 10


def data_rates(survey: FamilySurvey, at_rest: State) -> np.ndarray:
    """Returns the (μ, axes) wavenumbers of sources and of boundary and initial values."""
    problem = survey.problem
    rates = np.zeros_like(survey.half_width)
    for term in problem.equations + problem.conditions:
        flat = {d: Number(0.0) for d in fields_in(term.residual) if any(d.orders)}
        load = substitute(term.residual, flat)
        values = survey.evaluate(load, term.face, at_rest)
        with np.errstate(invalid="ignore"):
            spread = root_mean_square(values - values.mean(axis=1, keepdims=True))
        varies = spread > 1e-6 * np.maximum(root_mean_square(values), np.median(spread))
        for axis, name in enumerate(problem.coordinates):
            if term.face is None or term.face.axis != axis:
                slope = differentiate(load, name, problem.coordinates)
                steepness = root_mean_square(survey.evaluate(slope, term.face, at_rest))
                rate = np.divide(steepness, spread, out=np.zeros_like(spread), where=varies)
                rates[:, axis] = np.maximum(rates[:, axis], rate * survey.half_width[:, axis])
    return rates


def frequencies(survey: FamilySurvey, at_rest: State, rates: np.ndarray) -> np.ndarray:
    """Returns the (μ, axes) wavenumbers to expect, given those of the data."""
    result = np.maximum(rates, SLOWEST)
    for axis in range(rates.shape[1]):
        roots = characteristic_roots(survey, at_rest, rates, axis)
        # A wave that dies within a few turns needs no high frequency.
        lasting = np.abs(roots.imag) / np.maximum(1, np.abs(roots.real) / 3)
        result[:, axis] = np.maximum(result[:, axis], lasting.max(axis=1, initial=0))
    return result


def characteristic_roots(
    survey: FamilySurvey, at_rest: State, rates: np.ndarray, axis: int, face: Face | None = None
) -> np.ndarray:
    """Returns each μ's λ for which exp(λ·x) solves the equations with their coefficients frozen.

    x runs along `axis` in half-widths; the other axes carry waves of the given rates. The
    coefficients are the median ones on `face`, or inside the box. Missing roots are zero.
    """
    problem, count = survey.problem, len(survey.mu)
    size = len(problem.fields)
    if len(problem.equations) != size or size > _MOST_FIELDS:
        return np.zeros((count, 0), complex)
    # Entry (equation, field) is a polynomial in λ, held as {power: coefficient for each μ}.
    symbol: list[list[dict[int, np.ndarray]]] = [[{} for _ in range(size)] for _ in range(size)]
    for row, term in zip(symbol, problem.equations, strict=True):
        for d in derivatives_in(term.residual):
            orders = np.array(d.orders)
            coefficient = np.median(survey.evaluate(partial(term.residual, d), face, at_rest), 1)
            across = np.prod(np.delete((1j * rates) ** orders, axis, axis=1), axis=1)
            coefficient = np.where(np.isfinite(coefficient), coefficient, np.nan)
            entry, power = row[problem.fields.index(d.name)], d.orders[axis]
            part = coefficient * across / np.prod(survey.half_width**orders, axis=1)
            entry[power] = entry.get(power, 0) + part

    @functools.cache
    def minor(columns: tuple[int, ...]) -> dict[int, np.ndarray]:
        total: dict[int, np.ndarray] = {} if columns else {0: np.ones(count, complex)}
        for at, column in enumerate(columns):
            for p, a in symbol[size - len(columns)][column].items():
                for q, b in minor(columns[:at] + columns[at + 1 :]).items():
                    total[p + q] = total.get(p + q, 0) + (-1) ** at * a * b
        return total

    determinant = minor(tuple(range(size)))
    degree = max(determinant, default=0)
    table = np.stack([determinant.get(p, np.zeros(count)) for p in range(degree, -1, -1)], axis=1)
    roots = np.zeros((count, degree), complex)
    for found, coefficients in zip(roots, table, strict=True):
        if np.isfinite(coefficients).all():
            some = np.roots(coefficients)
            # A root this large comes from a leading coefficient that is zero but for rounding.
            found[: len(some)] = np.where(np.abs(some) < 1e7, some, 0)
    return roots
