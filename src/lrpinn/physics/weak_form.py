"""Each equation as the divergence of a flux plus a source, which is what a weak form needs."""

import dataclasses
import functools

from lrpinn.expressions.calculus import differentiate, partial
from lrpinn.expressions.expression import (
    ZERO,
    Apply,
    Expression,
    Field,
    Symbol,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.physics.first_order import first_order, needs_first_order
from lrpinn.physics.localised import Localised, NoWeakForm, localised
from lrpinn.physics.survey import derivatives_in, value_of
from lrpinn.problem.checks.structure import matching
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Term


@dataclasses.dataclass(frozen=True)
class WeakForm:
    """Equation i says that the divergence of `fluxes[i]` plus `sources[i]` is zero.

    Attributes:
        stated: The problem as the user gave it, and `local` as it is solved.
        diffusing: The fields whose slopes are in a flux, so that they have second derivatives.
        pressures: The fields that only hold a constraint on the others.
        marching: For each field, its highest derivative in time.
        equation_of: For each field, the equation that is chiefly its own.
        surplus: The conditions that are equations of their own, each with its number.
        closed: Whether the fluxes are zero on the boundary.
    """

    stated: Problem
    local: Localised
    fluxes: tuple[tuple[Expression, ...], ...]
    sources: tuple[Expression, ...]
    diffusing: tuple[int, ...]
    pressures: tuple[int, ...]
    marching: tuple[int, ...]
    equation_of: tuple[int, ...]
    surplus: dict[Term, int]
    closed: bool = False

    @property
    def problem(self) -> Problem:
        return self.local.problem

    @functools.cached_property
    def carried(self) -> tuple[int, ...]:
        """The fields that have only first derivatives, in time and in space."""
        sloping = {d.name for d in fields_in(*self._statements) if order_in_space(self.problem, d)}
        first = (n for n, order in enumerate(self.marching) if order == 1)
        return tuple(
            n for n in first if n not in self.diffusing and self.problem.fields[n] in sloping
        )

    @functools.cached_property
    def may_shock(self) -> bool:
        """Whether the speed of some wave depends on the solution."""
        carried = {self.problem.fields[n] for n in self.carried}
        slopes = (
            s
            for one in self.sources
            for d, s in slopes_of(one).items()
            if d.name in carried and order_in_space(self.problem, d)
        )
        return bool(carried & {d.name for d in fields_in(*slopes)})

    @functools.cached_property
    def _statements(self) -> list[Expression]:
        conditions = (term.residual for term in self.problem.conditions if term.piece)
        return [*self.sources, *(part for flux in self.fluxes for part in flux), *conditions]

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether the equations are linear, with coefficients that do not change in time."""
        found = [slope for one in self._statements for slope in slopes_of(one).values()]
        switches = (
            n
            for n in walk(*self._statements)
            if isinstance(n, Apply) and n.function in ("where", "sign")
        )
        tests = [node.children[0] for node in switches]
        return not fields_in(*found, *tests) and not self._holds_time(found)

    @functools.cached_property
    def has_steady_data(self) -> bool:
        return not self._holds_time(self._statements)

    def _holds_time(self, expressions: list[Expression]) -> bool:
        time = self.problem.domain.time
        return time is not None and self.problem.coordinates[time] in symbols_in(*expressions)


@functools.lru_cache(maxsize=4096)
def slopes_of(expression: Expression) -> dict[Field, Expression]:
    slopes = {d: partial(expression, d) for d in derivatives_in(expression)}
    return {d: slope for d, slope in slopes.items() if slope is not ZERO}


def order_in_space(problem: Problem, *expressions: Expression) -> int:
    orders = (sum(d.orders[a] for a in problem.domain.space) for d in fields_in(*expressions))
    return max(orders, default=0)


@functools.lru_cache(maxsize=32)
def weak_form(stated: Problem) -> WeakForm:
    """Raises `NoWeakForm`, with the cause and the mend, for what the solver is not made for."""
    local, count = localised(stated), len(stated.fields)
    problem = local.problem
    if len(problem.domain.space) > 3 or len(problem.equations) != len(problem.fields):
        raise NoWeakForm("give one equation for each field, in at most three coordinates of space.")
    if needs_first_order(problem):
        return _of_first_order(stated, local)
    fluxes, sources = zip(*(_parted(problem, term) for term in problem.equations), strict=True)
    for term in problem.conditions:
        if order_in_space(problem, term.residual) > 1:
            raise NoWeakForm(
                f"condition {term.label}: it may hold only first derivatives in space."
            )

    def sloping(*expressions: Expression) -> list[int]:
        names = {d.name for d in fields_in(*expressions) if order_in_space(problem, d)}
        return [n for n, name in enumerate(problem.fields) if name in names]

    time, residuals = problem.domain.time, [term.residual for term in problem.equations]
    marching = tuple(
        max(
            (d.orders[time] for d in fields_in(*residuals) if d.name == name and time is not None),
            default=0,
        )
        for name in problem.fields
    )
    residuals = residuals[:count]
    own = [sloping(*flux) for flux in fluxes[:count]]
    diffusing = sorted({field for fields in own for field in fields})
    pressures = [n for n in sloping(*residuals) if n not in diffusing and not marching[n]]
    constraints = [r for r, fields in zip(residuals, own, strict=True) if not fields]
    if pressures and not any(set(sloping(r)) & set(diffusing) for r in constraints):
        raise NoWeakForm(
            f"'{problem.fields[pressures[0]]}' has only first derivatives in space and none in "
            "time. Write a flux inside diff(), as in diff(k * T_x, x), and not as a field."
        )
    pairs = matching(
        [fields or [n for n in range(len(own)) if n not in diffusing] for fields in own]
    )
    equation_of = tuple(pairs.get(field, field) for field in range(len(sources)))
    yielding = list(sources)
    for multiplier, field in local.multipliers:
        yielding[equation_of[field]] += value_of(problem.fields[multiplier], problem)
    kinds = tuple(diffusing), tuple(pressures), marching, equation_of
    return WeakForm(stated, local, fluxes, tuple(yielding), *kinds, _surplus(local, len(diffusing)))


def _of_first_order(stated: Problem, local: Localised) -> WeakForm:
    local, fluxes, surplus = first_order(local)
    parts = tuple((one,) for one in fluxes), tuple(t.residual for t in local.problem.equations)
    kinds = (), (), (0,) * len(fluxes), tuple(range(len(fluxes)))
    return WeakForm(stated, local, *parts, *kinds, surplus, closed=True)


def _surplus(local: Localised, needed: int) -> dict[Term, int]:
    """Of a piece's conditions beyond those that it needs, the ones with slopes go first."""
    problem, spare = local.problem, []
    for piece in dict.fromkeys(term.piece for term in problem.conditions if term.piece):
        own = [term for term in problem.conditions if term.piece == piece]
        spare += sorted(own, key=lambda term: order_in_space(problem, term.residual))[
            0 if piece.point else needed :
        ]
    if len(spare) < len(local.vacant):
        raise NoWeakForm("each unknown needs a constraint, or one more condition on some piece.")
    return dict(zip(spare, local.vacant, strict=False))


def _parted(problem: Problem, term: Term) -> tuple[tuple[Expression, ...], Expression]:
    residual, divergences = _with_stand_ins(problem, term.unexpanded or term.residual)
    factors = {stand_in: partial(residual, stand_in) for stand_in in divergences}
    leading = [factors[s] for s, (flux, _) in divergences.items() if order_in_space(problem, flux)]
    # What is continuous across a jump is the flux as written, without the factor in front of it.
    divisor = leading[0] if leading and _jumps(problem, leading[0]) else 1.0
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


def _jumps(problem: Problem, expression: Expression) -> bool:
    signs = (n for n in walk(expression) if isinstance(n, Apply) and n.function == "sign")
    return any(signs) or not set(problem.domain.materials).isdisjoint(walk(expression))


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
        def parted(d: Field) -> Expression:
            axes = [axis for axis in space if d.orders[axis]]
            lower = (tuple(n - (a == axis) for a, n in enumerate(d.orders)) for axis in axes)
            return sum(map(stand_in, (Field(d.name, o) for o in lower), axes), ZERO) / len(axes)

        second = (d for d in derivatives_in(expression) if order_in_space(problem, d) > 1)
        return substitute(expression, {d: parted(d) for d in second})

    expanded: dict[Expression, Expression] = {}
    kept: dict[Expression, Expression] = {}
    for node in walk(unexpanded):
        if isinstance(node, Apply) and node.function == "diff":
            operand, along = substitute(node.arguments[0], expanded), node.arguments[1]
            assert isinstance(along, Symbol)
            axis = coordinates.index(along.name)
            expanded[node] = kept[node] = differentiate(operand, along.name, coordinates)
            if axis in space and (order_in_space(problem, operand) or _jumps(problem, operand)):
                kept[node] = stand_in(operand, axis)
    residual = of_fields(substitute(unexpanded, kept))
    return residual, {d: divergences[d] for d in derivatives_in(residual) if d in divergences}
