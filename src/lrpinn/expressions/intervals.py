"""Bounds on expressions over boxes, by interval arithmetic (Moore, "Interval Analysis", 1966).

The bounds ignore rounding, and may be too wide where a variable appears twice. A user's own
function is opaque, so it is only sampled.
"""

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from lrpinn.expressions import interpolation
from lrpinn.expressions.evaluation import call_in_float64, planned
from lrpinn.expressions.expression import Apply, Expression, Number, UserCall
from lrpinn.expressions.operations import operation

_CALL_SAMPLES = 5


class Interval(NamedTuple):
    """For a test, `low` is where it surely holds and `high` where it may."""

    low: Any
    high: Any

    @property
    def width(self) -> Any:
        return self.high - self.low


def enclose(
    expressions: Sequence[Expression], values: Mapping[Any, Any], functions: Mapping[str, Callable]
) -> list[Interval]:
    """As `evaluate_all` with NumPy, where any of the values may be an `Interval`."""
    steps, results = planned(tuple(expressions), np)
    known: list[Any] = []
    with np.errstate(all="ignore"):
        for node, compute, places in steps:
            arguments = [known[place] for place in places]
            if isinstance(node, UserCall):
                known.append(_sampled(node, functions[node.name], arguments))
            elif compute is None:
                known.append(np.float64(node.value) if isinstance(node, Number) else values[node])
            elif any(isinstance(one, Interval) for one in arguments):
                assert isinstance(node, Apply)
                known.append(Interval(*_rule(node.function)(*arguments)))
            else:
                known.append(compute(*arguments))
    return [_wide(known[place]) for place in results]


def _wide(value: Any) -> Interval:
    return value if isinstance(value, Interval) else Interval(value, value)


def _hull(*values: Any) -> tuple:
    """NaN is left out: it stands for zero times infinity, or a branch that is not taken."""
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _ends(value: Any) -> tuple:
    return value if isinstance(value, Interval) else (value,)


def _at_corners(function: Callable, *arguments: Any) -> tuple:
    """For a function that is monotone in each argument."""
    return _hull(*itertools.starmap(function, itertools.product(*map(_ends, arguments))))


def _unbounded(where: Any, bounds: tuple) -> tuple:
    return np.where(where, -np.inf, bounds[0]), np.where(where, np.inf, bounds[1])


def _holds_zero(a: Interval) -> Any:
    return (a.low <= 0) & (a.high >= 0)


def _absolute(a: Interval) -> Interval:
    return Interval(np.maximum(np.maximum(a.low, -a.high), 0), np.maximum(-a.low, a.high))


def _quotient(a: Any, b: Any) -> tuple:
    if not isinstance(b, Interval):
        return _at_corners(np.divide, a, b)
    # An end at zero takes the sign of the inside, so that the pole is on one side only.
    ends = Interval(b.low + 0.0, -(0.0 - b.high))
    return _unbounded((b.low < 0) & (b.high > 0), _at_corners(np.divide, a, ends))


def _power(base: Any, power: Any) -> tuple:
    base = _wide(base)
    if isinstance(power, Interval) or np.any(power % 1):
        return _at_corners(np.power, Interval(np.maximum(base.low, 0), base.high), power)
    if not np.any(power % 2):
        return _at_corners(np.power, _absolute(base), power)
    bounds = _at_corners(np.power, base, power)
    return _unbounded(_holds_zero(base) & ((power < 0) | (power % 2 == 0)), bounds)


def _passes(a: Interval, place: float, period: float) -> Any:
    return np.floor((a.high - place) / period) > np.floor((a.low - place) / period)


def _wave(function: Callable, crest: float, a: Interval) -> tuple:
    low, high = _at_corners(function, a)
    dips, peaks = (_passes(a, place, 2 * np.pi) for place in (crest + np.pi, crest))
    return np.where(dips, -1.0, low), np.where(peaks, 1.0, high)


def _angle(y: Any, x: Any) -> tuple:
    low, high = _at_corners(np.arctan2, y, x)
    cut = _holds_zero(_wide(y)) & (_wide(x).low <= 0)
    return np.where(cut, -np.pi, low), np.where(cut, np.pi, high)


def _chosen(test: Any, one: Any, other: Any) -> tuple:
    test, one, other = map(_wide, (test, one, other))
    either = np.fmin(one.low, other.low), np.fmax(one.high, other.high)
    return tuple(
        np.where(test.low, a, np.where(test.high, both, b))
        for a, b, both in zip(one, other, either, strict=True)
    )


def _among(values: np.ndarray, first: Any, last: Any) -> tuple:
    """The least and the greatest of `values[first:last]`, or NaN if there are none."""
    first, last = np.broadcast_arrays(first, last)
    # In order, so that the gaps between the ranges add up to one pass.
    order = np.argsort(first, axis=None)
    edges = np.stack([first.ravel()[order], last.ravel()[order]], axis=1).ravel()
    found = np.empty((2, first.size))
    for row, reduction in zip(found, (np.minimum, np.maximum), strict=True):
        row[order] = reduction.reduceat(np.append(values, 0), edges)[::2] if first.size else 0
    return tuple(np.where(last > first, found.reshape(2, *first.shape), np.nan))


def _table(a: Interval, knots: np.ndarray, values: np.ndarray) -> tuple:
    ends = (interpolation.interp(np, end, knots, values) for end in a)
    return _hull(*ends, *_among(values, *(np.searchsorted(knots, end) for end in a)))


def _table_slope(a: Interval, knots: np.ndarray, values: np.ndarray) -> tuple:
    slopes = np.pad(np.diff(values) / np.diff(knots), 1)
    first, last = np.searchsorted(knots, a.low, "right"), np.searchsorted(knots, a.high)
    return _among(slopes, first, np.maximum(first, last) + 1)


def _within(function: Callable, low: float, high: float, a: Interval) -> tuple:
    return _at_corners(function, Interval(np.maximum(a.low, low), np.minimum(a.high, high)))


def _both_ends(function: Callable, *arguments: Any, turned: bool = False) -> tuple:
    """For a function that rises with its first argument, and with the second unless `turned`."""
    first, *rest = map(_wide, arguments)
    return tuple(map(function, first, *(one[::-1] if turned else one for one in rest)))


_RULES: dict[str, Callable[..., tuple]] = {
    "div": _quotient,
    "pow": _power,
    "abs": _absolute,
    "cosh": lambda a: _at_corners(np.cosh, _absolute(a)),
    "sin": functools.partial(_wave, np.sin, np.pi / 2),
    "cos": functools.partial(_wave, np.cos, 0.0),
    "tan": lambda a: _unbounded(_passes(a, np.pi / 2, np.pi), _at_corners(np.tan, a)),
    "atan2": _angle,
    "where": _chosen,
    "side": lambda shape, *point: shape.side_bounds(*zip(*map(_wide, point), strict=True)),
    "interp": _table,
    "interp_slope": _table_slope,
    "not": lambda a: (np.logical_not(a.high), np.logical_not(a.low)),
    "lt": lambda a, b: _both_ends(np.greater, b, a, turned=True),
    "le": lambda a, b: _both_ends(np.greater_equal, b, a, turned=True),
}
_DOMAINS = {
    **dict.fromkeys(("log", "log2", "log10", "sqrt"), (0, np.inf)),
    **dict.fromkeys(("asin", "acos", "atanh"), (-1, 1)),
    "log1p": (-1, np.inf),
    "acosh": (1, np.inf),
}


@functools.cache
def _rule(function: str) -> Callable[..., tuple]:
    if function in _RULES:
        return _RULES[function]
    compute = operation(function, np)
    if function in _DOMAINS:
        return functools.partial(_within, compute, *_DOMAINS[function])
    if function in ("add", "min", "max", "and", "or", "sub", "gt", "ge"):
        return functools.partial(_both_ends, compute, turned=function in ("sub", "gt", "ge"))
    return functools.partial(_at_corners, compute)


def _sampled(node: UserCall, function: Callable, arguments: list[Any]) -> Any:
    """Along the diagonals of the box of its arguments."""
    if not any(isinstance(one, Interval) for one in arguments):
        return call_in_float64(node, function, arguments)
    ends = np.array(np.broadcast_arrays(*(end for one in arguments for end in _wide(one))), float)
    shares = np.linspace(0, 1, _CALL_SAMPLES)
    turns = np.tile(shares, (len(arguments), len(arguments), 1))
    turns[np.diag_indices(len(arguments))] = shares[::-1]
    places = [
        low[..., None] + (high - low)[..., None] * np.append(shares, own)
        for low, high, own in zip(ends[::2], ends[1::2], turns, strict=True)
    ]
    found = call_in_float64(node, function, places)
    return Interval(np.fmin.reduce(found, axis=-1), np.fmax.reduce(found, axis=-1))
