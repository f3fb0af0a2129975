"""A problem restated for a network: what goes in, and how what comes out makes the fields."""

import dataclasses
import functools
from collections.abc import Iterable
from typing import NamedTuple

from lrpinn.expressions.calculus import differentiate, is_linear_in, partial
from lrpinn.expressions.expression import Expression, Orders, derivatives_in, fields_in, substitute
from lrpinn.geometry.domain import Face
from lrpinn.network.jets import closure
from lrpinn.problem.problem import Problem


class RawTerm(NamedTuple):
    """An equation or condition in which `Field` nodes stand for the network's raw outputs."""

    label: str
    residual: Expression
    face: Face | None


@dataclasses.dataclass(frozen=True)
class Formulation:
    """All that is worked out from a problem before training. A run stores it whole.

    Attributes:
        parameters: The hypernetwork's inputs, as expressions of μ.
        inputs: The network's inputs, as expressions of the coordinates and μ.
        outputs: Each field, as an expression of the raw outputs, the coordinates and μ.
        sizes: How much each field varies, roughly, as an expression of μ.
        divisors: What each equation is divided by.
        built_in: Labels of the conditions that `outputs` meet exactly.
        frequencies: The wavenumber to expect along each axis, per half-width of the box.
        squared_wavenumbers: How fast an error may change along each axis, at each point.
        balanced: Whether each residual is divided by its sensitivity to the raw outputs.
        seams: The periodic axes that `inputs` do not wrap, which the loss must join.
        weak: Whether the weak form judges the solutions, in place of least squares.
        snapshots: At how many μ the spline solver taught the family, if it did.
        fitted_outputs: The outputs of a taught family, as expressions of μ.
    """

    problem: Problem
    parameters: tuple[Expression, ...]
    inputs: tuple[Expression, ...]
    outputs: tuple[Expression, ...]
    sizes: tuple[Expression, ...]
    divisors: tuple[Expression, ...]
    built_in: tuple[str, ...]
    frequencies: tuple[float, ...]
    squared_wavenumbers: tuple[Expression, ...]
    balanced: bool
    seams: tuple[int, ...]
    weak: bool = False
    snapshots: int = 0
    fitted_outputs: tuple[Expression, ...] = ()

    def derivative(self, expression: Expression, orders: Orders) -> Expression:
        for name, order in zip(self.problem.coordinates, orders, strict=True):
            for _ in range(order):
                expression = differentiate(expression, name, self.problem.coordinates)
        return expression

    def in_raw_outputs(self, expression: Expression) -> Expression:
        """Rewrites an expression of the user's fields as one of the network's outputs."""
        outputs = dict(zip(self.problem.fields, self.outputs, strict=True))
        return substitute(
            expression,
            {d: self.derivative(outputs[d.name], d.orders) for d in fields_in(expression)},
        )

    def orders_for(self, expressions: Iterable[Expression]) -> tuple[Orders, ...]:
        """The jet of raw outputs that the expressions need."""
        wanted = [d.orders for expression in expressions for d in derivatives_in(expression)]
        return closure([(0,) * len(self.problem.coordinates), *wanted])

    @functools.cached_property
    def equations(self) -> tuple[RawTerm, ...]:
        return tuple(
            RawTerm(term.label, self.in_raw_outputs(term.residual) / divisor, None)
            for term, divisor in zip(self.problem.equations, self.divisors, strict=True)
        )

    @functools.cached_property
    def blendable(self) -> dict[Orders, Expression]:
        """Two or more highest derivatives that a lone equation adds up, with their factors."""
        if len(self.equations) > 1:
            return {}
        residual = self.equations[0].residual
        found = derivatives_in(residual)
        slopes = {
            d.orders: partial(residual, d)
            for d in found
            if any(d.orders)
            and d.orders not in closure(other.orders for other in found if other is not d)
            and is_linear_in(residual, d)
        }
        known = {orders: slope for orders, slope in slopes.items() if not fields_in(slope)}
        return known if len(known) > 1 else {}

    @functools.cached_property
    def conditions(self) -> tuple[RawTerm, ...]:
        return tuple(
            RawTerm(term.label, self.in_raw_outputs(term.residual), term.face)
            for term in self.problem.conditions
            if term.label not in self.built_in
        )

    @functools.cached_property
    def labels(self) -> tuple[str, ...]:
        """The names of the loss terms, in the order in which residuals come."""
        if self.snapshots:
            # Stored histories have these names.
            return tuple(f"lessons in {field}" for field in self.problem.fields)
        seams = [f"periodic in {self.problem.coordinates[axis]}" for axis in self.seams]
        if self.problem.domain.materials and not self.problem.is_box:
            seams.append("interfaces")
        return (*(term.label for term in self.equations + self.conditions), *seams)
