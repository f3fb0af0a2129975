"""Extra network inputs with the shapes that no smooth network can make: jumps, kinks and layers."""

import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from lrpinn.expressions.calculus import differentiate, partial
from lrpinn.expressions.expression import (
    Apply,
    Expression,
    Number,
    Shape,
    Symbol,
    apply,
    derivatives_in,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.geometry.domain import Face
from lrpinn.physics.scales import Scale
from lrpinn.physics.survey import FamilySurvey, root_mean_square
from lrpinn.physics.waves import characteristic_roots
from lrpinn.problem.problem import Problem
from lrpinn.problem.samples import State
from lrpinn.problem.structure import (
    bound_at,
    given_value,
    order_along,
    pure_derivative,
    starting_faces,
    value_of,
)
from lrpinn.problem.terms import Term

# A jump or kink below this share of the field's size is left to the network.
_NEGLIGIBLE = 1e-3
# A layer gets an input when it decays faster than this, per half-width of the box.
_THIN = 12.0
# Keeps a singular input finite at its singular point, as a share of the box.
_TINY = 1e-12
_MOST_FEATURES = 12


class Features(NamedTuple):
    layers: list[Expression]
    # Jumps and kinks.
    breaks: list[Expression]


def singular_features(
    survey: FamilySurvey, scales: dict[str, Scale], at_rest: State, rates: np.ndarray
) -> Features:
    """Returns inputs, of size about one, for the singularities that the problem's data imply."""
    problem = survey.problem
    found = list(_interfaces(survey))
    for term, field in itertools.product(problem.conditions, problem.fields):
        value = given_value(problem, term, field)
        if value is not None and term.face is not None:
            data = _GivenValues(survey, scales, field, term.face, value)
            found += [*data.corners(), *data.breaks(), *data.seams()]
    layers = _distinct(survey, _layers(survey, at_rest, rates))
    return Features(layers, _distinct(survey, found)[: _MOST_FEATURES - len(layers)])


def _distinct(survey: FamilySurvey, found: Iterable[Expression]) -> list[Expression]:
    distinct: dict[bytes, Expression] = {}
    for feature in found:
        values = survey.evaluate(feature)
        if np.isfinite(values).all():
            distinct.setdefault(np.round(values[:8], 6).tobytes(), feature)
    return list(distinct.values())


def _width(problem: Problem, axis: int) -> Expression:
    return problem.bounds[axis][1] - problem.bounds[axis][0]


def _distance(problem: Problem, face: Face) -> Expression:
    offset = Symbol(problem.coordinates[face.axis]) - bound_at(problem, face)
    tiny = _TINY * _width(problem, face.axis)
    return apply("abs", tiny - offset if face.upper else tiny + offset)


def _interfaces(survey: FamilySurvey) -> Iterator[Expression]:
    """Where a coefficient or a source jumps, so does the highest derivative of the solution."""
    problem = survey.problem
    for term in problem.equations:
        for switch in _branch_tests(term.residual, jumps_only=True):
            crossed = [
                n for n, name in enumerate(problem.coordinates) if name in symbols_in(switch)
            ]
            order = max((order_along(problem, axis) for axis in crossed), default=0)
            # A kink in the test itself would let the network hide a source at that kink.
            hides_source = order > 1 and any(_branch_tests(switch))
            wraps = symbols_in(switch) & set(problem.periodic)
            # A drawing's test is itself a jump, and would let the fields jump.
            is_drawn = any(isinstance(node, Shape) for node in walk(switch))
            if not order or fields_in(switch) or hides_source or wraps or is_drawn:
                continue
            values = survey.evaluate(switch)
            if (values > 0).any() and (values < 0).any():
                size = survey.fit_positive(np.abs(values).max(axis=1) + 1e-300)
                yield apply("abs", switch / size) * (switch / size) ** (order - 1)


def _layers(survey: FamilySurvey, at_rest: State, rates: np.ndarray) -> Iterator[Expression]:
    problem = survey.problem
    for face in dict.fromkeys(term.face for term in problem.conditions if term.face):
        roots = characteristic_roots(survey, at_rest, rates, face.axis, face)
        decay = (roots.real if face.upper else -roots.real).max(axis=1, initial=0)
        if decay.max() > _THIN:
            rate = survey.fit_positive(np.maximum(decay, 0.5)) * 2 / _width(problem, face.axis)
            offset = Symbol(problem.coordinates[face.axis]) - bound_at(problem, face)
            yield apply("exp", rate * offset if face.upper else -rate * offset)


class _GivenValues:
    """The values that a condition gives one field on one face, and where they are not smooth."""

    def __init__(
        self,
        survey: FamilySurvey,
        scales: dict[str, Scale],
        field: str,
        face: Face,
        value: Expression,
    ):
        self.survey, self.problem, self.scales = survey, survey.problem, scales
        self.field, self.face, self.value = field, face, value
        self.size = survey.of_mu(scales[field].size)
        orders = [order_along(self.problem, n, field) for n in range(len(self.problem.bounds))]
        self.diffusive = orders[face.axis] == 1 and face in starting_faces(self.problem)
        times = [start.axis for start in starting_faces(self.problem)]
        self.elliptic = orders[face.axis] == 2 and face.axis not in times
        spreads = self.diffusive or self.elliptic
        self.axes = [
            axis
            for axis, order in enumerate(orders)
            if spreads
            and order == 2
            and axis != face.axis
            and (self.diffusive or axis not in times)
        ]

    def corners(self) -> Iterator[Expression]:
        """Where the condition on a neighbouring face disagrees with these values."""
        for other in self.problem.conditions:
            if other.face is None or other.face.axis not in self.axes:
                continue
            axis, position = other.face.axis, bound_at(self.problem, other.face)
            order = self._disagreement(other, other.face)
            if order is not None:
                offset = Symbol(self.problem.coordinates[axis]) - position
                yield from self._spreading(
                    axis, position, -offset if other.face.upper else offset, order
                )

    def breaks(self) -> Iterator[Expression]:
        """Where a `where`, `abs`, `min` or `max` in the values changes branch."""
        for axis in self.axes:
            name = self.problem.coordinates[axis]
            step = 1e-6 * _width(self.problem, axis)
            for position in self._switches(axis):
                order = self._mismatch(axis, position - step, position + step)
                if order is not None and name not in self.problem.periodic:
                    yield from self._spreading(axis, position, Symbol(name) - position, order)
                elif order is not None:
                    yield from self._periodic(axis, position, order)

    def seams(self) -> Iterator[Expression]:
        """Where the values do not join smoothly round a periodic axis."""
        for axis in self.axes:
            if self.problem.coordinates[axis] in self.problem.periodic:
                order = self._mismatch(axis, *self.problem.bounds[axis])
                if order is not None:
                    yield from self._periodic(axis, self.problem.bounds[axis][0], order)

    def _matters(self, gap: np.ndarray) -> bool:
        return bool((root_mean_square(gap) > _NEGLIGIBLE * self.size).any())

    def _disagreement(self, other: Term, face: Face) -> int | None:
        """Returns the order of the other condition if these values break it at the corner."""
        derivatives = derivatives_in(other.residual)
        if any(d.name != self.field or d.orders[self.face.axis] for d in derivatives):
            return None
        top = max(derivatives, key=lambda d: d.orders[face.axis])
        order = top.orders[face.axis]
        unit = self.survey.unit.copy()
        unit[:, self.face.axis] = self.face.upper
        state = {}
        for d in derivatives:
            expression = self.value
            for name, count in zip(self.problem.coordinates, d.orders, strict=True):
                for _ in range(count):
                    expression = differentiate(expression, name, self.problem.coordinates)
            state[d] = self.survey.evaluate(expression, face, unit=unit)
        gap = self.survey.evaluate(other.residual, face, state, unit)
        slope = self.survey.evaluate(partial(other.residual, top), face, state, unit)
        with np.errstate(all="ignore"):
            gap = gap / slope * self.survey.half_width[:, face.axis, None] ** order
        return order if order < 2 and self._matters(gap) else None

    def _mismatch(self, axis: int, one: Expression, other: Expression) -> int | None:
        """Returns 0 if the values differ between two positions, 1 if only their slopes do."""
        name = self.problem.coordinates[axis]
        slope = differentiate(self.value, name, self.problem.coordinates)
        for order, expression in enumerate([self.value, slope * _width(self.problem, axis) / 2]):
            sides = [substitute(expression, {Symbol(name): at}) for at in (one, other)]
            if self._matters(self.survey.evaluate(sides[0] - sides[1], self.face)):
                return order
        return None

    def _switches(self, axis: int) -> Iterator[Expression]:
        """Finds, as formulas in μ, the positions along an axis where a branch changes."""
        survey, problem = self.survey, self.problem
        name = Symbol(problem.coordinates[axis])
        others = {
            Symbol(c) for n, c in enumerate(problem.coordinates) if n not in (axis, self.face.axis)
        }
        grid = np.tile(np.linspace(0, 1, 513)[:, None], len(problem.coordinates))
        for switch in _branch_tests(self.value):
            if others & set(walk(switch)):
                continue
            positive = survey.evaluate(switch, self.face, unit=grid) > 0
            rows, cells = np.nonzero(positive[:, 1:] != positive[:, :-1])
            counts = np.bincount(rows, minlength=len(survey.mu))
            if counts.min() != counts.max():
                continue
            # The coordinate is stood in for by a field, which may differ from μ to μ.
            unknown = value_of(self.field, problem)
            along = substitute(switch, {name: unknown})
            width = 2 * survey.half_width[:, axis]
            for cell in cells.reshape(len(survey.mu), counts[0]).T:
                root, step = survey.low[:, axis] + width * cell / 512, width / 512
                sign = positive[np.arange(len(cell)), cell]
                for _ in range(45):
                    step = step / 2
                    tried = survey.evaluate(along, self.face, {unknown: root + step}, grid[:1])
                    root = np.where((tried[:, 0] > 0) == sign, root + step, root)
                position = survey.fit(root, tolerance=1e-7 * width)
                if (np.abs(survey.of_mu(position) - root) < 1e-7 * width).all():
                    yield position

    def _periodic(self, axis: int, position: Expression, order: int) -> Iterator[Expression]:
        width = _width(self.problem, axis)
        angle = (Symbol(self.problem.coordinates[axis]) - position) * math.pi / width
        # The chord changes sign once round, so an odd shape needs a factor that does too.
        for shape in self._spreading(axis, position, apply("sin", angle) * width / math.pi, order):
            yield shape if order else shape * apply("cos", angle)

    def _spreading(
        self, axis: int, position: Expression, offset: Expression, order: int
    ) -> Iterator[Expression]:
        """The way in which a jump (order 0) or a kink (order 1) spreads from the face."""
        ratio = self._coefficient_ratio(axis, position)
        if ratio is None:
            return
        depth = _distance(self.problem, self.face)
        if self.elliptic:
            if order == 0:
                yield apply("atan2", offset, depth * apply("sqrt", ratio)) * (2 / math.pi)
            return
        length = 2 * apply("sqrt", ratio * depth)
        jump = apply("erf", offset / length)
        if order == 0:
            yield jump
            return
        bump = length / math.sqrt(math.pi) * apply("exp", -((offset / length) ** 2))
        reach = 2 * apply("sqrt", ratio * _width(self.problem, self.face.axis))
        yield (offset * jump + bump) / (_width(self.problem, axis) + reach) * 2

    def _coefficient_ratio(self, axis: int, position: Expression) -> Expression | None:
        """The diffusivity along `axis`, as seen from this face at `position`."""
        problem = self.problem
        along = pure_derivative(problem, self.field, axis, 2)
        across = pure_derivative(problem, self.field, self.face.axis, 1 if self.diffusive else 2)
        for term in problem.equations:
            if {along, across} <= fields_in(term.residual):
                ratio = partial(term.residual, along) / partial(term.residual, across)
                frozen: dict[Expression, Expression] = {
                    d: Number(0.0) if any(d.orders) else self.scales[d.name].offset
                    for d in fields_in(ratio)
                }
                frozen[Symbol(problem.coordinates[axis])] = position
                frozen[Symbol(problem.coordinates[self.face.axis])] = bound_at(problem, self.face)
                ratio = apply("abs", substitute(ratio, frozen))
                values = self.survey.evaluate(ratio)
                return ratio if np.isfinite(values).all() and (values > 0).all() else None
        return None


def _branch_tests(expression: Expression, jumps_only: bool = False) -> Iterator[Expression]:
    """Yields expressions that change sign where `expression` changes branch."""
    kinks = () if jumps_only else ("abs", "min", "max")
    for node in walk(expression):
        if isinstance(node, Apply) and node.function in ("sign", "lt", "le", "gt", "ge", *kinks):
            first, *second = node.arguments
            yield first - second[0] if second else first
