"""The smooth surfaces on which a test may change, and where lines cross them.

They are only candidates: whether anything changes across one is for the region to say.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    ONE,
    Apply,
    Expression,
    Number,
    Symbol,
    UserCall,
    apply,
    is_comparison,
    substitute,
    symbols_in,
    walk,
)

MOST_BRANCHES = 256
_LINE_SAMPLES = 4


@functools.lru_cache(maxsize=64)
def level_sets(tests: tuple[Expression, ...], space: tuple[str, ...]) -> tuple[Expression, ...]:
    """Returns smooth expressions whose zeros hold every place where one of the tests changes."""
    found: list[Expression] = []
    for node in walk(*tests):
        if is_comparison(node):
            found += _branches(node.children[0] - node.children[1], space)
        elif isinstance(node, Apply) and node.function == "sign":
            found += _branches(node.children[0], space)
    return tuple(one for one in dict.fromkeys(found) if symbols_in(one) & set(space))


def _branches(expression: Expression, space: tuple[str, ...]) -> list[Expression]:
    """The smooth formulas that an expression switches between: |x| - a gives x - a and -x - a."""
    forms: dict[Expression, list[Expression]] = {}
    varying: set[Expression] = set(map(Symbol, space))
    for node in walk(expression):
        if not any(child in varying for child in node.children):
            forms[node] = [node]
            continue
        varying.add(node)
        inner = [forms[child] for child in node.children]
        options: Iterable[Expression]
        match node:
            case Apply("lt" | "le" | "gt" | "ge" | "and" | "or" | "not"):
                options = [node]
            case Apply("abs"):
                options = [*inner[0], *(-one for one in inner[0])]
            case Apply("sign"):
                options = [ONE, -ONE]
            case Apply("min" | "max" | "where"):
                options = [*inner[-2], *inner[-1]]
            case Apply(function):
                options = (apply(function, *chosen) for chosen in itertools.product(*inner))
            case UserCall(name, _, partials):
                options = (UserCall(name, chosen, partials) for chosen in itertools.product(*inner))
        forms[node] = list(dict.fromkeys(options))
        if len(forms[node]) > MOST_BRANCHES:
            raise LrpinnError(
                f"shapes: one comparison switches among more than {MOST_BRANCHES} formulas. "
                "Write it as several, joined by 'and' or 'or'."
            )
    return forms[expression]


class Surface:
    """The zeros of one smooth function of space, for one μ. Points are rows.

    `source` is the function of space and μ, and `numbers` are that μ's.
    """

    def __init__(
        self,
        source: Expression,
        numbers: Mapping[Expression, Any],
        names: tuple[str, ...],
        functions: Mapping[str, Callable],
    ):
        level = substitute(source, {symbol: Number(float(v)) for symbol, v in numbers.items()})
        self.source, self.level, self._functions = source, level, functions
        self._symbols = tuple(map(Symbol, names))
        self._slopes = [partial(level, symbol) for symbol in self._symbols]
        self.axes = [axis for axis, name in enumerate(names) if name in symbols_in(level)]

    def _at(self, expressions: list[Expression], points: np.ndarray) -> np.ndarray:
        values = dict(zip(self._symbols, np.moveaxis(points, -1, 0), strict=True))
        result = np.empty((len(expressions), *points.shape[:-1]))
        for row, found in enumerate(evaluate_all(expressions, values, self._functions, np)):
            result[row] = found
        return result

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._at([self.level], points)[0]

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return np.moveaxis(self._at(self._slopes, points), 0, -1)

    def curvature(self, points: np.ndarray) -> np.ndarray:
        """The root of the sum of the squared principal curvatures."""
        size = len(self._symbols)
        second = [partial(slope, symbol) for slope in self._slopes for symbol in self._symbols]
        hessian = self._at(second, points).T.reshape(-1, size, size)
        gradient = self.gradient(points)
        steepness = np.linalg.norm(gradient, axis=1)
        normal = gradient / steepness[:, None]
        flat = np.eye(size) - normal[:, :, None] * normal[:, None]
        return np.linalg.norm(flat @ hessian @ flat, axis=(1, 2)) / steepness

    def crossings(
        self, starts: np.ndarray, axis: int, ends: np.ndarray, samples: int = _LINE_SAMPLES
    ) -> tuple[np.ndarray, np.ndarray]:
        """Finds the zeros on lines along an axis. Returns each one's line and its position."""

        def along(lines: np.ndarray, positions: np.ndarray) -> np.ndarray:
            points = np.empty((*positions.shape, starts.shape[1]))
            points[:] = starts[lines]
            points[..., axis] = positions
            return self(points)

        lines, step = np.arange(len(starts)), (ends - starts[:, axis]) / samples
        positions = starts[:, axis] + step * np.arange(samples + 1)[:, None]
        positions[-1] = ends
        values = along(lines, positions)
        # A surface may dip through the line between samples. It is deepest near this vertex.
        middle = np.clip(np.nan_to_num(np.abs(values), nan=np.inf).argmin(axis=0), 1, samples - 1)
        before, here, after = (values[middle + shift, lines] for shift in (-1, 0, 1))
        with np.errstate(all="ignore"):
            offset = np.nan_to_num((before - after) / (2 * (before - 2 * here + after)))
        vertex = np.clip(positions[middle, lines] + step * offset.clip(-1, 1), positions[0], ends)
        positions = np.vstack([positions, vertex])
        values = np.vstack([values, along(lines, vertex)])
        order = np.argsort(positions, axis=0, kind="stable")
        positions, values = positions[order, lines], values[order, lines]

        changes = ((values[:-1] > 0) != (values[1:] > 0)) & np.isfinite(values[:-1] + values[1:])
        at, lines = np.nonzero(changes)
        bracket = (part[at + shift, lines] for part in (positions, values) for shift in (0, 1))
        return lines, _zero_between(functools.partial(along, lines), *bracket)


def _zero_between(function: Callable[[np.ndarray], np.ndarray], *bracket: np.ndarray) -> np.ndarray:
    """The Illinois method. SciPy's vectorised solver spends longer on each step than we on all."""
    a, b, at_a, at_b = bracket
    precision = 4 * math.ulp(1.0) * (np.abs(a) + np.abs(b))
    for _ in range(80 if len(a) else 0):
        with np.errstate(all="ignore"):
            step = np.nan_to_num(at_b * (b - a) / (at_b - at_a), posinf=0.0, neginf=0.0)
        new = b - step
        if (np.abs(step) <= precision).all():
            return new
        at_new = function(new)
        crossed = np.sign(at_new) != np.sign(at_b)
        a, at_a = np.where(crossed, b, a), np.where(crossed, at_b, at_a / 2)
        b, at_b = new, at_new
    return b
