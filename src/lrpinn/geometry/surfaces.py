"""The smooth surfaces on which a test may change, and where lines cross them.

They are only candidates: whether anything changes across one is for the region to say.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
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
from lrpinn.expressions.intervals import Interval, enclose
from lrpinn.geometry.drawn.drawing import Drawing
from lrpinn.geometry.roots import preimages, zero_between

MOST_BRANCHES = 256
_LINE_SAMPLES = 4


@functools.lru_cache(maxsize=64)
def level_sets(tests: tuple[Expression, ...], space: tuple[str, ...]) -> tuple[Expression, ...]:
    """Returns smooth expressions whose zeros hold every place where one of the tests changes."""
    found: list[Expression] = []
    for node in walk(*tests):
        if isinstance(node, Apply) and node.function == "side":
            found += _of_drawing(node, space)
        elif is_comparison(node):
            found += _branches(node.children[0] - node.children[1], space)
        elif isinstance(node, Apply) and node.function == "sign":
            found += _branches(node.children[0], space)
    return tuple(one for one in dict.fromkeys(found) if symbols_in(one) & set(space))


def unrolled(
    tests: Sequence[Expression],
    box: Mapping[Symbol, Interval],
    numbers: Mapping[Any, Any],
    functions: Mapping[str, Callable],
) -> tuple[Expression, ...]:
    """Returns tests with the same surfaces, in which no curved or slanting one holds a floor().

    Such a comparison becomes one for each whole number that its floors take in the box.
    """
    space = {symbol.name for symbol in box}
    floors = {n for n in walk(*tests) if getattr(n, "function", "") == "floor"}
    floors = {node for node in floors if symbols_in(node) & space}
    copies: dict[Expression, Expression] = {}
    for node in walk(*tests) if floors else ():
        is_switch = is_comparison(node) or getattr(node, "function", "") == "sign"
        own = [part for part in walk(node) if part in floors] if is_switch else []
        if not own or len(symbols_in(node) & space) < 2:
            continue
        ends = enclose(own, {**numbers, **box}, functions)
        if not math.prod(float(one.width) + 1 for one in ends) <= MOST_BRANCHES:
            raise LrpinnError(
                f"shapes: by mod() or floor(), one surface repeats more than {MOST_BRANCHES} "
                "times. Solve one cell of the pattern, or fewer."
            )
        steps = itertools.product(*(range(int(one.low), int(one.high) + 1) for one in ends))
        each = (substitute(node, dict(zip(own, map(Number, one), strict=True))) for one in steps)
        copies[node] = Apply("list", (*each, *(floor.children[1] for floor in own)))
    return tuple(substitute(test, copies) for test in tests) if copies else tuple(tests)


def is_drawn(level: Expression) -> bool:
    return isinstance(level, Apply) and level.function == "distance"


def drawn_planes(level: Expression, space: tuple[str, ...]) -> list[Expression]:
    """The levels of a drawing's largest flats, where those lie across an axis at every μ."""
    drawing, *local = level.children
    assert isinstance(drawing, Drawing)
    return [
        own - place
        for own, places in zip(local, drawing.planes, strict=True)
        if len(symbols_in(own) & set(space)) == 1
        for place in places
    ]


def _of_drawing(side: Apply, space: tuple[str, ...]) -> list[Expression]:
    level = Apply("distance", side.arguments)
    return [level, *drawn_planes(level, space)]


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
            case Apply("sign" | "side"):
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


@functools.lru_cache(maxsize=4096)
def _slopes(level: Expression, symbols: tuple[Symbol, ...]) -> tuple[Expression, ...]:
    return tuple(partial(level, symbol) for symbol in symbols)


class Surface:
    """The zeros of one smooth function of space, for one μ. Points are rows.

    `source` is the function of space and μ, and `numbers` are that μ's.
    """

    def __init__(
        self,
        source: Expression,
        numbers: Mapping[Any, Any],
        names: tuple[str, ...],
        functions: Mapping[str, Callable],
    ):
        self.source, self._numbers, self._functions = source, numbers, functions
        self._symbols = tuple(map(Symbol, names))
        self._slopes = _slopes(source, self._symbols)
        self.axes = [axis for axis, slope in enumerate(self._slopes) if slope is not ZERO]

    @property
    def varies(self) -> np.ndarray:
        """Whether it does along each axis."""
        return np.array([axis in self.axes for axis in range(len(self._symbols))])

    def _at(self, expressions: Sequence[Expression], points: np.ndarray) -> np.ndarray:
        values = {symbol: points[..., axis] for axis, symbol in enumerate(self._symbols)}
        found = evaluate_all(expressions, {**self._numbers, **values}, self._functions, np)
        result = np.empty((*points.shape[:-1], len(expressions)))
        for column, value in enumerate(found):
            result[..., column] = value
        return result

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self._at([self.source], points)[..., 0]

    def signs(self, points: np.ndarray) -> np.ndarray:
        """Numbers with the signs of the values."""
        return self(points)

    def gradient(self, points: np.ndarray) -> np.ndarray:
        return self._at(self._slopes, points)

    def curvature(self, points: np.ndarray) -> np.ndarray:
        """The root of the sum of the squared principal curvatures."""
        size = len(self._symbols)
        second = [one for slope in self._slopes for one in _slopes(slope, self._symbols)]
        hessian = self._at(second, points).reshape(-1, size, size)
        gradient = self.gradient(points)
        steepness = np.linalg.norm(gradient, axis=1)
        normal = gradient / steepness[:, None]
        flat = np.eye(size) - normal[:, :, None] * normal[:, None]
        return np.linalg.norm(flat @ hessian @ flat, axis=(1, 2)) / steepness

    def may_cross(self, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which boxes the surface may reach, and which it may pass through and not only touch."""
        boxes = {one: Interval(low[:, n], high[:, n]) for n, one in enumerate(self._symbols)}
        (found,) = enclose([self.source], {**self._numbers, **boxes}, self._functions)
        touch = np.where(np.isfinite(found.width), 1e-12 * found.width, 0)
        reaches = (found.low <= touch) & (found.high > 0)
        return reaches, (found.low < -touch) & (found.high > touch)

    def planes(self, point: np.ndarray, axis: int, ends: tuple[float, float]) -> np.ndarray:
        """Where a surface that varies along one axis alone crosses the line through a point."""
        others = {**self._numbers, **dict(zip(self._symbols, point, strict=True))}
        variable = self._symbols[axis]
        return preimages(self.source, variable, ends, np.zeros(1), others, self._functions)

    def crossings(self, starts: np.ndarray, ends: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Finds the zeros on short segments. Returns each one's segment, and the points."""
        spans, lines = ends - starts, np.arange(len(starts))
        shares = np.linspace(0, 1, _LINE_SAMPLES + 1)[:, None].repeat(len(starts), axis=1)
        values = self(starts + shares[..., None] * spans)
        # A surface may dip through the line between samples. It is deepest near this vertex.
        middle = np.fmin(np.abs(values), np.inf).argmin(axis=0).clip(1, _LINE_SAMPLES - 1)
        before, here, after = (values[middle + shift, lines] for shift in (-1, 0, 1))
        with np.errstate(all="ignore"):
            offset = (before - after) / (2 * (before - 2 * here + after))
            depth = here - (before - after) * offset / 4
        if (
            dips := (np.abs(offset) < 1) & (np.abs(depth) + depth * np.sign(here) < np.abs(here))
        ).any():
            vertex = (middle + np.where(dips, offset, 0.5)) / _LINE_SAMPLES
            shares = np.vstack([shares, vertex])
            values = np.vstack([values, self(starts + vertex[:, None] * spans)])
            order = np.argsort(shares, axis=0, kind="stable")
            shares, values = shares[order, lines], values[order, lines]

        changes = ((values[:-1] > 0) != (values[1:] > 0)) & np.isfinite(values[:-1] + values[1:])
        at, lines = np.nonzero(changes)
        rows = np.stack([at, at + 1, np.where(at > 0, at - 1, 2)])
        starts, spans = starts[lines], spans[lines]
        rounding = 4 * math.ulp(1.0) * np.abs(starts).max(axis=1) / np.abs(spans).max(axis=1)
        found = zero_between(
            lambda share: self(starts + share[:, None] * spans),
            shares[rows, lines],
            values[rows, lines],
            1e-11 + rounding,
        )
        return lines, starts + found[:, None] * spans
