"""Parts one equation into a flux along each axis and a source."""

from lrpinn.expressions.calculus import differentiate, partial
from lrpinn.expressions.expression import (
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    derivatives_in,
    fields_in,
    substitute,
    walk,
)
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Term
from lrpinn.solver.fourth_order import by_parts
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.slots import (
    Slot,
    jumps,
    loads_in,
    order_in_space,
)


def parted(problem: Problem, term: Term) -> tuple[tuple[Expression, ...], Expression]:
    residual, divergences = _with_stand_ins(problem, term.unexpanded or term.residual)
    factors = {stand_in: partial(residual, stand_in) for stand_in in divergences}
    leading = [factors[s] for s, (flux, _) in divergences.items() if order_in_space(problem, flux)]
    # What is continuous across a jump is the flux as written, without the factor in front of it.
    divisor = leading[0] if leading and jumps(problem, leading[0]) else 1.0
    source = substitute(residual, dict.fromkeys(divergences, ZERO)) / divisor
    fluxes: dict[int, Expression] = dict.fromkeys(problem.domain.space, ZERO)
    for stand_in, (flux, axis) in divergences.items():
        factor = factors[stand_in]
        if (
            fields_in(factor) & divergences.keys()
            or order_in_space(problem, factor, flux) > 1
            or order_in_space(problem, factor)
        ):
            raise NoWeakForm(
                f"{term.label}: write its second derivatives as diff() of an expression of first "
                "ones, as in diff(k * T_x, x), and make a field of anything higher."
            )
        factor = factor / divisor
        fluxes[axis] += factor * flux
        source -= differentiate(factor, problem.coordinates[axis], problem.coordinates) * flux
    return tuple(fluxes.values()), source


def parted_twice(problem: Problem, term: Term) -> tuple[tuple[Expression, ...], Expression]:
    """As `parted`, where a field is smooth. Any moments are left out."""
    loads = loads_in(problem, by_parts(problem, term, 0))
    source, *parts = (loads.get(Slot(0, n), ZERO) for n in range(1 + len(problem.domain.space)))
    return tuple(-part for part in parts), source


def _with_stand_ins(
    problem: Problem, unexpanded: Expression
) -> tuple[Expression, dict[Field, tuple[Expression, int]]]:
    """Puts a stand-in for each derivative of a flux. Returns each one's flux and axis too."""
    coordinates, space = problem.coordinates, problem.domain.space
    divergences: dict[Field, tuple[Expression, int]] = {}

    def stand_in(flux: Expression, axis: int) -> Expression:
        name = Field(f"diff.{len(divergences)}", (0,) * len(coordinates))
        divergences[name] = flux, axis
        return name

    def of_fields(expression: Expression) -> Expression:
        def split(d: Field) -> Expression:
            axes = [axis for axis in space if d.orders[axis]]
            lower = (tuple(n - (a == axis) for a, n in enumerate(d.orders)) for axis in axes)
            return sum(map(stand_in, (Field(d.name, o) for o in lower), axes), ZERO) / len(axes)

        second = (d for d in derivatives_in(expression) if order_in_space(problem, d) > 1)
        return substitute(expression, {d: split(d) for d in second})

    expanded: dict[Expression, Expression] = {}
    kept: dict[Expression, Expression] = {}
    for node in walk(unexpanded):
        if isinstance(node, Apply) and node.function == "diff":
            operand, along = substitute(node.arguments[0], expanded), node.arguments[1]
            assert isinstance(along, Symbol)
            axis = coordinates.index(along.name)
            expanded[node] = kept[node] = differentiate(operand, along.name, coordinates)
            if axis in space and (order_in_space(problem, operand) or jumps(problem, operand)):
                kept[node] = stand_in(operand, axis)
    residual = of_fields(substitute(unexpanded, kept))
    return residual, {d: divergences[d] for d in derivatives_in(residual) if d in divergences}
