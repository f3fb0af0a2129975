"""Chebyshev series in μ for many numbers at once, with the terms that the numbers call for."""

from collections.abc import Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
import scipy

from lrpinn.geometry.domain import Domain

# A series grows fast outside its range, so its arguments are held this near.
_REACH = 1.1
_MOST_TERMS, _MOST_CANDIDATES = 900, 2500
# With fewer samples for each term, a fit swings between them.
_SAMPLES_A_TERM = 1.6


class Series(NamedTuple):
    """`columns` are the parameters that it depends on. Each has a range and may be logarithmic."""

    columns: np.ndarray
    ends: np.ndarray
    logarithmic: np.ndarray
    exponents: np.ndarray
    coefficients: np.ndarray

    def __call__(self, mu: Any, xp: ModuleType = np) -> Any:
        return self.terms(mu, self.exponents, xp) @ self.coefficients

    def terms(self, mu: Any, exponents: np.ndarray, xp: ModuleType = np) -> Any:
        values, places = [xp.ones(mu.shape[:-1])], np.zeros(exponents.shape, int)
        for number, (column, (low, high), log, orders) in enumerate(
            zip(self.columns, self.ends, self.logarithmic, exponents.T, strict=True)
        ):
            value = mu[..., int(column)]
            if log:
                value = xp.log(xp.maximum(value, low**2 / high))
                low, high = np.log(low), np.log(high)
            place = xp.clip((2 * value - low - high) / (high - low), -_REACH, _REACH)
            rising = [values[0], place]
            while len(rising) <= orders.max(initial=0):
                rising.append(2 * place * rising[-1] - rising[-2])
            places[:, number] = np.where(orders > 0, len(values) - 1 + orders, 0)
            values += rising[1:]
        # A term has few factors that are not one, however many parameters there are.
        table, places = xp.stack(values), -np.sort(-places, axis=1)
        product = xp.ones((len(exponents), *mu.shape[:-1]))
        for factors in places.T[places.any(axis=0)]:
            product *= table[factors]
        return xp.moveaxis(product, 0, -1)


def crowded(unit: np.ndarray) -> np.ndarray:
    """Moves even points of the unit cube towards its faces, as Chebyshev's nodes lie."""
    return np.sin(np.pi / 2 * unit) ** 2


def fitted_series(
    domain: Domain,
    columns: Sequence[int],
    table: np.ndarray,
    values: np.ndarray,
    allowed: np.ndarray,
    degree: int = 10_000,
) -> tuple[Series, np.ndarray]:
    """Adds terms until each row of `values` is within its `allowed` distance, or none helps.

    Also returns each row's distance, in those units, from the fit to all the other rows.
    """
    parameters = [domain.parameters[column] for column in columns]
    ends = np.reshape([(p.low, p.high) for p in parameters], (-1, 2))
    scales = dict.fromkeys([tuple(p.log for p in parameters), tuple(p.low > 0 for p in parameters)])
    empty = np.zeros((1, len(columns)), int), np.zeros((1, values.shape[1]))
    options = [Series(np.array(columns, int), ends, np.array(one, bool), *empty) for one in scales]
    most = max(1, min(_MOST_TERMS, int(len(table) / _SAMPLES_A_TERM)))
    # A short fit is enough to tell which scales suit.
    trials = (_grown(one, table, values, allowed, degree, min(most, 120)) for one in options)
    best = min(trials, key=lambda trial: (max(_worst(trial[1]), 1), len(trial[0].exponents)))
    return (
        best
        if _worst(best[1]) <= 1 or most <= 120
        else _grown(best[0], table, values, allowed, degree, most)
    )


def _worst(misses: np.ndarray) -> float:
    """A corner that is left out lies beyond all the rest, so the largest alone says too much."""
    return float(np.quantile(misses, 0.99))


def _grown(
    series: Series,
    table: np.ndarray,
    values: np.ndarray,
    allowed: np.ndarray,
    degree: int,
    most: int,
) -> tuple[Series, np.ndarray]:
    weights, left = 1 / allowed[:, None], values / allowed[:, None]
    exponents, new = series.exponents[:0], series.exponents
    basis, triangle = np.zeros((len(table), 0)), np.zeros((0, 0))
    best = np.inf, 0, np.zeros(0)
    while len(new):
        columns, above = series.terms(table, new) * weights, np.zeros((basis.shape[1], len(new)))
        for _ in range(2):
            parts = basis.T @ columns
            columns, above = columns - basis @ parts, above + parts
        fresh, corner = np.linalg.qr(columns)
        if not (
            np.abs(np.diag(corner)) > 1e-9 * np.linalg.norm(np.vstack([above, corner]), axis=0)
        ).all():
            break
        triangle = np.block([[triangle, above], [np.zeros(above.T.shape), corner]])
        basis, exponents = np.hstack([basis, fresh]), np.vstack([exponents, new])
        left = left - fresh @ (fresh.T @ left)
        misses = np.linalg.norm(left, axis=1) / np.maximum(1 - (basis**2).sum(axis=1), 1e-9)
        if not best[1] or _worst(misses) < best[0]:
            best = _worst(misses), len(exponents), misses
        if best[0] <= 1 or len(exponents) > 3 * best[1] + 20:
            break
        candidates = _neighbours(exponents, degree)
        columns = series.terms(table, candidates) * weights
        gains = np.linalg.norm(left.T @ columns, axis=0) / np.linalg.norm(columns, axis=0)
        count = min(2 + len(exponents) // 3, most - len(exponents))
        new = candidates[np.argsort(-gains * 0.9 ** candidates.sum(axis=1))[: max(count, 0)]]
    _, size, misses = best
    loads = basis[:, :size].T @ (values * weights)
    coefficients = scipy.linalg.solve_triangular(triangle[:size, :size], loads)
    return series._replace(exponents=exponents[:size], coefficients=coefficients), misses


def _neighbours(exponents: np.ndarray, degree: int) -> np.ndarray:
    """One or two orders higher in one parameter, since a symmetry may leave out every other."""
    steps = np.eye(exponents.shape[1], dtype=int)
    found = (exponents[:, None] + np.vstack([steps, 2 * steps])).reshape(
        2 * exponents.size, len(steps)
    )
    known = set(map(tuple, exponents.tolist()))
    rows = [row for row in dict.fromkeys(map(tuple, found.tolist())) if row not in known]
    rows = sorted((row for row in rows if sum(row) <= degree), key=sum)[:_MOST_CANDIDATES]
    return np.array(rows, int).reshape(len(rows), len(steps))
