"""Evaluates a problem's expressions at trial points, and finds where they change sign.

A trial point is a row of the unit cube: the parameters, then the coordinates. Working there
keeps every check free of the user's units.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.evaluation import evaluate_expression
from lrpinn.expressions.expression import ONE, Apply, Expression, Field, Number, Symbol, walk
from lrpinn.expressions.integrals import has_integral, with_integrands
from lrpinn.geometry.domain import Face
from lrpinn.problem.assembly import Assembly

Values = dict[Expression, Any]

MARGIN = 1e-6  # how near to a face a point of the interior comes
_BUDGET = 500_000  # operations on arrays: a few seconds
_OVERHEAD = 25  # what laying out the points costs, in those operations


class TooLarge(Exception):
    """The problem would take too long to check in full."""


class _Trial(dict):
    """Gives each field an ordinary value that no formula is likely to treat specially."""

    def __missing__(self, field: Field) -> float:
        return 0.55 + 0.4 * (hash(field) % 1009) / 1009


class Probe:
    """Seeded trial points for one problem."""

    def __init__(self, problem: Assembly):
        self.problem = problem
        self.offset = len(problem.domain.parameters)  # the column of the first coordinate
        self._random = np.random.default_rng(0)
        self._spent = 0
        terms = (*problem.equations, *problem.conditions)
        self._has_integral = has_integral(*(term.residual for term in terms))
        self._bounds_size = len(list(walk(*(b for pair in problem.domain.bounds for b in pair))))

    def points(self, count: int, face: Face | None = None) -> np.ndarray:
        """Returns random points inside the box, or inside one of its faces."""
        shape = count, self.offset + len(self.problem.coordinates)
        points = self._random.uniform(MARGIN, 1 - MARGIN, shape)
        return self.near(points, face, 0) if face else points

    def near(self, points: np.ndarray, face: Face, distance: float) -> np.ndarray:
        """Returns the points moved to a given distance from a face."""
        moved = points.copy()
        moved[:, self.offset + face.axis] = 1 - distance if face.upper else distance
        return moved

    def values(self, points: np.ndarray) -> Values:
        """Returns the value of every symbol at the points, with trial values for the fields."""
        self._spend(_OVERHEAD + self._bounds_size + points.shape[1])
        domain = self.problem.domain
        mu, unit = domain.mu_at(points[:, : self.offset]), points[:, self.offset :]
        low, high = domain.box(mu)
        names = [*(p.name for p in domain.parameters), *domain.coordinates]
        columns = [*mu.T, *(low * (1 - unit) + high * unit).T]
        for unknown in self.problem.unknowns:
            names.append(unknown.name)
            columns.append(domain.at([unknown.low, unknown.high], mu) @ [0.43, 0.57])
        return _Trial(zip(map(Symbol, names), columns, strict=True))

    def given(self, expression: Expression, values: Values) -> np.ndarray:
        self._spend(sum(1 for _ in walk(expression)))
        if self._has_integral:
            expression = with_integrands(expression)
        result = evaluate_expression(expression, values, self.problem.functions, np)
        return np.broadcast_to(result, np.broadcast_shapes(*map(np.shape, values.values())))

    def at(self, expression: Expression, points: np.ndarray) -> np.ndarray:
        return self.given(expression, self.values(points))

    def inside(self, points: np.ndarray) -> np.ndarray:
        """Tells which points lie in the region."""
        if self.problem.domain.region is ONE:
            return np.ones(len(points), bool)
        return self.at(self.problem.domain.region, points).astype(bool)

    def coefficient(self, expression: Expression, field: Field) -> Expression:
        """Returns what multiplies a field or a derivative, to first order."""
        self._spend(4 * sum(1 for _ in walk(expression)))
        return partial(expression, field)

    def spell(self, point: np.ndarray, names: set[str]) -> str:
        """Returns "x = 0.5, a = 2", for the named symbols only."""
        # Rounding first turns the 1e-17 that bisection leaves into 0.
        values = self.values(point[None].round(12))
        ordered = (*self.problem.coordinates, *self.problem.definition["parameters"])
        return self.problem.domain.spell_values(
            (n, values[Symbol(n)][0]) for n in ordered if n in names
        )

    def crossings(
        self, expression: Expression, face: Face | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Returns points where the expression changes sign, and a direction across each."""
        points = self.points(512, face)
        values = self.at(expression, points)
        if (values > 0).any() != (values < 0).any():
            sign = 1 if (values > 0).any() else -1
            points = np.concatenate([points, self._descend(sign * expression, points, face)])
            values = self.at(expression, points)
        above, below = points[values > 0], points[values < 0]
        if not len(above) or not len(below):
            return points[:0], points[:0]
        above, below = (side[self._random.integers(len(side), size=512)] for side in (above, below))
        direction = above - below
        for _ in range(48):
            middle = (above + below) / 2
            positive = (self.at(expression, middle) > 0)[:, None]
            above, below = np.where(positive, middle, above), np.where(positive, below, middle)
        return above, direction / np.abs(direction).max(axis=1, keepdims=True)

    def _descend(self, expression: Expression, points: np.ndarray, face: Face | None) -> np.ndarray:
        """Closes in on the least value, to find a thin layer that random points miss."""
        for width in 0.5 ** np.arange(20):
            values = np.nan_to_num(self.at(expression, points), nan=np.inf)
            if values.min() < 0:
                break
            best = points[values.argmin()]
            steps = width * self._random.uniform(-1, 1, points.shape)
            steps[0] = 0
            points = np.clip(best + steps, MARGIN, 1 - MARGIN)
            points = self.near(points, face, 0) if face else points
        return points

    def _spend(self, operations: int) -> None:
        self._spent += operations
        if self._spent > _BUDGET:
            raise TooLarge


def factors(expression: Expression) -> Iterator[Expression]:
    """Yields what makes an expression zero, so that |x - 1|² gives x - 1, which changes sign."""
    stack, seen = [expression], set()
    while stack:
        node = stack.pop()
        if node in seen or isinstance(node, Number):
            continue
        seen.add(node)
        match node:
            case Apply("mul", arguments):
                stack += arguments
            case Apply("div" | "pow" | "abs" | "sqrt" | "cbrt" | "neg", (first, *_)):
                stack.append(first)
            case _:
                yield node


def vanishing_parts(node: Expression) -> Iterator[Expression]:
    """Yields the expressions at whose zeros this one operation may be infinite."""
    match node:
        case Apply("pow", (_, Number(power))) if power > 0:
            return
        case Apply("div", (_, part)) | Apply("pow" | "log" | "log2" | "log10", (part, *_)):
            yield from factors(part)
        case Apply("tan", (angle,)):
            yield Apply("cos", (angle,))
