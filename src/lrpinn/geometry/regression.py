"""Formulas in μ that fit numbers known at a few hundred μ, as sparse Chebyshev series."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.expression import ONE, ZERO, Expression, Symbol, apply, substitute
from lrpinn.geometry.domain import Domain, Parameter

_MOST_CANDIDATES, _MOST_TERMS, _MOST_DEGREE = 3000, 150, 16
# A series grows fast outside its range, so its arguments are held this near.
_REACH = 1.1


class Regression(NamedTuple):
    """`error` is the root mean square miss at a μ that is left out, in units of the tolerances."""

    formula: Expression
    error: float


def position(parameter: Parameter, logarithmic: bool) -> Expression:
    """Maps a parameter's range to [-1, 1]."""
    symbol, low, high = Symbol(parameter.name), parameter.low, parameter.high
    if logarithmic:
        return apply("log", symbol / math.sqrt(low * high)) * (2 / math.log(high / low))
    return (symbol - (low + high) / 2) * (2 / (high - low))


def compressed(parameter: Parameter) -> Expression:
    """Maps a positive range to [-1, 1] nearly as a logarithm does, but is defined at any value."""
    ratio = Symbol(parameter.name) * (1 / parameter.low)
    low, high = math.asinh(1), math.asinh(parameter.high / parameter.low)
    asinh = apply("log", ratio + apply("sqrt", ratio**2 + 1))
    return (asinh - (low + high) / 2) * (2 / (high - low))


def is_wide(parameter: Parameter) -> bool:
    """Whether a solution is likely to change much faster at the low end of the range."""
    return 0 < 4 * parameter.low <= parameter.high


def regression(
    domain: Domain,
    table: np.ndarray,
    values: np.ndarray,
    tolerances: np.ndarray,
    degree: int = _MOST_DEGREE,
    base: float = 0.0,
) -> Regression:
    """Returns the shortest series found that is within the tolerances, or else the best.

    It also tries the logarithms of the parameters, and of the values' distance from `base`.
    """
    found = []
    for positions in _arguments(domain):
        places = domain.at(positions, table) if positions else table
        found.append(_series(positions, places, values, tolerances, degree))
        if (sign := np.sign(values - base)).all() and np.ptp(sign) == 0:
            size = np.abs(values - base)
            inner = _series(positions, places, np.log(size), tolerances / size, degree)
            found.append(Regression(base + sign[0] * apply("exp", inner.formula), inner.error))
    return min(found, key=lambda one: max(one.error, 1))


def _arguments(domain: Domain) -> Iterator[list[Expression]]:
    choices = ([p.log for p in domain.parameters], [p.low > 0 for p in domain.parameters])
    for logarithmic in dict.fromkeys(map(tuple, choices)):
        held = []
        for p, log in zip(domain.parameters, logarithmic, strict=True):
            # Clipped first, since a logarithm has no value at zero or below.
            stretch = (p.high / p.low) ** ((_REACH - 1) / 2) if log else 1.0
            slack = 0.0 if log else (_REACH - 1) / 2 * (p.high - p.low)
            clipped = apply(
                "min",
                apply("max", Symbol(p.name), p.low / stretch - slack),
                p.high * stretch + slack,
            )
            held.append(substitute(position(p, log), {Symbol(p.name): clipped}))
        yield held


@functools.cache
def _exponents(count: int, degree: int) -> np.ndarray:
    while math.comb(count + degree, degree) > _MOST_CANDIDATES:
        degree -= 1
    if not count:
        return np.zeros((1, 0), int)
    factors = (itertools.combinations_with_replacement(range(count), n) for n in range(degree + 1))
    return np.array(
        [np.bincount(np.array(one, int), minlength=count) for one in itertools.chain(*factors)]
    )


def _series(
    positions: list[Expression],
    places: np.ndarray,
    values: np.ndarray,
    tolerances: np.ndarray,
    degree: int,
) -> Regression:
    """Adds the term that explains most, of those whose lower neighbours are nearly all in."""
    exponents = _exponents(len(positions), degree)
    columns = np.ones((len(values), len(exponents))) / tolerances[:, None]
    for axis, place in enumerate(places.T):
        columns *= np.polynomial.chebyshev.chebvander(place, exponents.max())[:, exponents[:, axis]]
    left, rest, leverage = values / tolerances, columns.copy(), np.zeros(len(values))
    chosen: list[int] = []
    best, length, term = math.inf, 1, 0
    near = np.zeros(len(exponents), bool)
    for _ in range(max(1, min(_MOST_TERMS, len(values) // 2))):
        chosen.append(term)
        direction = rest[:, term] / np.linalg.norm(rest[:, term])
        left, leverage = left - direction * (direction @ left), leverage + direction**2
        rest -= np.outer(direction, direction @ rest)
        error = math.sqrt(np.mean((left / np.maximum(1 - leverage, 1e-9)) ** 2))
        # Choosing terms by the same μ flatters a long series, so each must earn its place.
        if error < best * 0.99 ** (len(chosen) - length):
            best, length = error, len(chosen)
        near |= np.maximum(exponents - exponents[term], 0).sum(axis=1) <= 2
        sizes = np.linalg.norm(rest, axis=0)
        usable = near & (sizes > 1e-6 * np.linalg.norm(columns, axis=0))
        if best < 1 or not usable.any():
            break
        gains = np.abs(left @ rest) / (sizes + 1e-300) * 0.85 ** exponents.sum(axis=1)
        term = int(np.argmax(np.where(usable, gains, -1)))
    chosen = chosen[:length]
    weights = np.linalg.lstsq(columns[:, chosen], values / tolerances)[0]

    @functools.cache
    def chebyshev(axis: int, order: int) -> Expression:
        if order < 2:
            return positions[axis] if order else ONE
        return 2 * positions[axis] * chebyshev(axis, order - 1) - chebyshev(axis, order - 2)

    terms = (
        math.prod(itertools.starmap(chebyshev, enumerate(row)), start=ONE)
        for row in exponents[chosen].tolist()
    )
    return Regression(
        sum((float(w) * one for w, one in zip(weights, terms, strict=True)), ZERO), best
    )
