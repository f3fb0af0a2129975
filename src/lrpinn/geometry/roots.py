"""Where a function of one variable takes given values."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import is_linear_in, partial
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Apply, Expression, Symbol, is_comparison, walk
from lrpinn.expressions.intervals import Interval, enclose

# The first parts are all that samples a user's own function. Twelve rounds then reach rounding.
_FIRST_PARTS, _PARTS, _ROUNDS, _MOST_OPEN = 1024, 8, 12, 20_000


def runs(counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Repeats each row so many times. Returns each copy's row, and its number among them."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def preimages(
    expression: Expression,
    variable: Symbol,
    ends: tuple[float, float],
    levels: np.ndarray,
    others: Mapping[Any, Any],
    functions: Mapping[str, Callable],
) -> np.ndarray:
    """Every place between the ends where an expression crosses one of the rising `levels`.

    Each stretch is parted until it provably holds no level or is monotone, so none is missed.
    """

    def at(places: np.ndarray) -> np.ndarray:
        found = evaluate_all([expression], {**others, variable: places}, functions, np)[0]
        return found + np.zeros(np.shape(places))

    if is_linear_in(expression, variable):
        first, last = at(np.array(ends))
        crossed = levels[(min(first, last) < levels) & (levels < max(first, last))]
        places = ends[0] + (crossed - first) * ((ends[1] - ends[0]) / (last - first or 1))
        # One of Newton's steps restores the digits of a place near zero.
        return np.sort(places - (at(places) - crossed) * (ends[1] - ends[0]) / (last - first or 1))
    jumps = [
        node
        for node in walk(expression)
        if is_comparison(node) or (isinstance(node, Apply) and node.function == "sign")
    ]
    edges, done = np.linspace(*ends, _FIRST_PARTS + 1)[None], []
    for number in range(_ROUNDS):
        low, high = edges[:, :-1].ravel(), edges[:, 1:].ravel()
        parts = [expression, partial(expression, variable), *jumps]
        value, slope, *tests = enclose(parts, {**others, variable: Interval(low, high)}, functions)
        holds = np.searchsorted(levels, value.high, "right") > np.searchsorted(levels, value.low)
        holds = np.broadcast_to(holds & (value.low < value.high), low.shape)
        monotone = (slope.low > 0) | (slope.high < 0)
        for test in tests:
            monotone = monotone & (test.low == test.high)
        doubtful = holds & ~monotone
        doubtful &= number < _ROUNDS - 1 and doubtful.sum() < _MOST_OPEN
        done.append(np.stack([low, high])[:, holds & ~doubtful])
        if not doubtful.any():
            break
        edges = np.linspace(low[doubtful], high[doubtful], _PARTS + 1, axis=1)
    brackets = np.hstack(done)
    values = at(brackets)
    first, last = np.searchsorted(levels, np.sort(values, axis=0))
    rows, offsets = runs(np.where(np.isfinite(values).all(axis=0), last - first, 0))
    wanted, brackets = levels[first[rows] + offsets], brackets[:, rows]
    places = np.vstack([brackets, brackets.mean(axis=0)])
    precision = 4 * math.ulp(1.0) * np.abs(brackets).sum(axis=0)
    return np.sort(zero_between(lambda x: at(x) - wanted, places, at(places) - wanted, precision))


def zero_between(
    function: Callable[[np.ndarray], np.ndarray],
    places: np.ndarray,
    values: np.ndarray,
    precision: np.ndarray,
) -> np.ndarray:
    """Muller's method, kept to a bracket. A quadric's zero takes one step.

    The first two rows of `places` bracket the zeros, and the third is anywhere near.
    """
    (a, b, c), (at_a, at_b, at_c) = places, values
    for number in range(120 if len(a) else 0):
        with np.errstate(all="ignore"):
            chord = (at_b - at_a) / (b - a)
            bend = ((at_b - at_c) / (b - c) - chord) / (c - a)
            bend = np.where(np.isfinite(bend), bend, 0)
            slope = chord + bend * (b - a)
            new = b - 2 * at_b / (slope + np.copysign(np.sqrt(slope**2 - 4 * at_b * bend), chord))
        settled = (np.abs(new - b) <= precision) | (at_b == 0)
        # Halving now and then closes in on a jump too.
        trusted = ((new - a) * (new - b) <= 0) & (number < 8 or number % 2 == 0)
        new = np.where(at_b == 0, b, np.where(settled | trusted, new, (a + b) / 2))
        if (settled | (np.abs(b - a) <= precision)).all():
            return new
        at_new = function(new)
        crossed = (at_new > 0) != (at_b > 0)
        c, at_c = np.where(crossed, a, b), np.where(crossed, at_a, at_b)
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a)
        b, at_b = new, at_new
    return b
