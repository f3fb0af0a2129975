"""Takes contact and latent heat out of the equations, and leaves a straight line for each.

Both tie a value at a point to a field there by a curve that only rises, with sharp kinks: a force
to a gap, or an enthalpy to a temperature. The line's slope and offset are symbols, which
`settling` sets at each point until the line touches the curve.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

from lrpinn.expressions.calculus import expand, partial
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    derivatives_in,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.geometry.domain import Piece, normal_along
from lrpinn.problem.problem import Problem, restated
from lrpinn.problem.samples import AT_REST
from lrpinn.problem.structure import pure_derivative, value_of
from lrpinn.problem.terms import Term
from lrpinn.solver.enthalpy import is_latent
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.slots import order_in_space, slopes_of, slot_of

# One over the length of the shortest wave that a cell holds, and over that of a step in time.
WAVENUMBER, RATE = Symbol(f"{AT_REST}wavenumber"), Symbol(f"{AT_REST}rate")


class Kink(NamedTuple):
    """`slope * argument + offset` stands for minus a force of contact.

    With a `capacity`, the argument is a temperature, and its rate is in that place. The whole then
    stands for the capacity times that rate.

    Attributes:
        stiffness: The slope at which the line is as stiff as the rest of the statement.
        piece: Where on the boundary it acts, if not inside. There, `force` is what it stands for.
    """

    number: int
    label: str
    argument: Expression
    stiffness: Expression
    piece: Piece | None = None
    capacity: Expression | None = None
    force: Expression | None = None

    @property
    def slope(self) -> Symbol:
        return Symbol(f"{AT_REST}slope.{self.number}")

    @property
    def offset(self) -> Symbol:
        return Symbol(f"{AT_REST}offset.{self.number}")

    @property
    def lagged(self) -> Symbol:
        """The argument as it last was."""
        return Symbol(f"{AT_REST}lagged.{self.number}")

    def mapped(self, function: Callable[[Expression], Expression]) -> "Kink":
        argument, stiffness = function(self.argument), function(self.stiffness)
        return self._replace(
            argument=argument, stiffness=stiffness, force=self.force and function(self.force)
        )


def without_kinks(problem: Problem) -> tuple[Problem, tuple[Kink, ...]]:
    kinks: list[Kink] = []

    def rewritten(term: Term) -> Term:
        written, before = term.unexpanded or term.residual, len(kinks)
        if term.unexpanded or (term.piece and not term.piece.point):
            written = _without_contact(problem, term, written, kinks)
        for name in problem.fields if term.unexpanded and problem.domain.time is not None else ():
            written = _without_latent_heat(problem, term, written, name, kinks)
        if len(kinks) == before:
            return term
        residual = expand(written, problem.coordinates)
        return dataclasses.replace(term, residual=residual, unexpanded=term.unexpanded and written)

    equations = tuple(map(rewritten, problem.equations))
    conditions = tuple(map(rewritten, problem.conditions))
    if not kinks:
        return problem, ()
    return restated(problem, equations=equations, conditions=conditions), tuple(kinks)


def _without_contact(
    problem: Problem, term: Term, written: Expression, kinks: list[Kink]
) -> Expression:
    """min(residual, gap) = 0 says that the residual is a force, which acts only with no gap."""

    def orders(one: Expression) -> tuple[int, int]:
        whole = expand(one, problem.coordinates)
        rates = (slot_of(problem, d).rate for d in fields_in(whole))
        return order_in_space(problem, whole), max(rates, default=-1)

    match written:
        case Apply("neg", (Apply("min" | "max") as inner,)):
            return -_without_contact(problem, term, inner, kinks)
        case Apply("min" | "max" as function, both):
            gap, residual = sorted(both, key=orders)
        case _:
            return written
    if not (0, 0) <= orders(gap) < min(orders(residual), (1, 0)):
        return written
    force, gap = residual, expand(gap, problem.coordinates)
    residual = _without_contact(problem, term, residual, kinks)
    stiffness = _stiffness(problem, expand(residual, problem.coordinates), gap, bool(term.piece))
    if stiffness is ZERO:
        return written
    sign = 1 if function == "min" else -1
    label = f"the condition {term.label}" if term.piece else term.label
    if not term.piece and orders(residual)[1] > 1:
        raise NoWeakForm(
            f"{label}: a mass that strikes an obstacle may rebound at any speed, so this has no "
            "one solution. Make the obstacle a stiff spring, with a force such as k * max(-gap, 0)."
        )
    kink = Kink(len(kinks), label, sign * gap, stiffness)
    kinks.append(kink._replace(piece=term.piece, force=sign * force) if term.piece else kink)
    return residual + sign * (kink.slope * kink.argument + kink.offset)


def _stiffness(problem: Problem, residual: Expression, gap: Expression, across: bool) -> Expression:
    """How fast the residual grows with the gap, for the shortest waves and by its highest terms."""
    names = [problem.coordinates[axis] for axis in problem.domain.space]
    highest = order_in_space(problem, residual)

    def response(expression: Expression, name: str, order: int) -> Expression:
        total: Expression = ZERO
        for d, slope in slopes_of(expression).items():
            along, rate = (
                [d.orders[axis] for axis in problem.domain.space],
                slot_of(problem, d).rate,
            )
            if d.name != name or order_in_space(problem, slope) > 1:
                continue
            if not any(along) and (rate or expression is gap):
                total += slope * RATE**rate
            elif order and sum(along) == order and (across or (max(along) == order != 1)):
                normal = math.prod(
                    (normal_along(c) ** n for c, n in zip(names, along, strict=True)), start=ONE
                )
                total += (
                    (-1) ** (order // 2)
                    * slope
                    * WAVENUMBER**order
                    * RATE**rate
                    * (normal if across else ONE)
                )
        return total

    gaps = {name: response(gap, name, 0) for name in problem.fields}
    pushes = sum((response(residual, name, highest) * own for name, own in gaps.items()), ZERO)
    return pushes / sum((own**2 for own in gaps.values()), ZERO)


def _without_latent_heat(
    problem: Problem, term: Term, written: Expression, name: str, kinks: list[Kink]
) -> Expression:
    """Takes out of what multiplies a field's rate each sharp function of that field alone."""
    time, value = problem.domain.time, value_of(name, problem)
    assert time is not None
    rate, whole = pure_derivative(problem, name, time, 1), expand(written, problem.coordinates)
    factor = partial(whole, rate)
    rates = [d for d in derivatives_in(whole) if d.name == name and d.orders[time]]
    if rates != [rate] or value not in fields_in(factor) or rate in fields_in(factor):
        return written
    alone = {
        node
        for node in walk(factor)
        if fields_in(node) == {value} and symbols_in(node) <= set(problem.parameter_names)
    }
    largest = [c for node in walk(factor) if node not in alone for c in node.children if c in alone]
    along = Symbol(problem.coordinates[time])
    diffs = (n for n in walk(written) if isinstance(n, Apply) and n.function == "diff")
    in_time = {n: expand(n, problem.coordinates) for n in diffs if n.arguments[1] is along}
    rest = substitute(substitute(written, in_time), {rate: ZERO})
    conduction = _stiffness(problem, expand(rest, problem.coordinates), value, False)
    stand_in, before = Field("capacity", value.orders), len(kinks)
    for capacity in dict.fromkeys([factor] if factor in alone else largest):
        weight = partial(substitute(factor, {capacity: stand_in}), stand_in)
        if weight is not ZERO and not fields_in(weight) and is_latent(problem, capacity, value):
            stiffness = conduction / RATE / weight
            kinks.append(kink := Kink(len(kinks), term.label, value, stiffness, None, capacity))
            rest += weight * (kink.slope * rate + kink.offset)
            factor = substitute(factor, {capacity: ZERO})
    return written if len(kinks) == before else rest + factor * rate
