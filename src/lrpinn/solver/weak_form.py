"""Each equation as the divergence of a flux plus a source, which is what a weak form needs."""

import dataclasses
import functools
from typing import NamedTuple

from lrpinn.expressions.calculus import partial
from lrpinn.expressions.expression import (
    ZERO,
    Apply,
    Expression,
    apply,
    fields_in,
    substitute,
    symbols_in,
    walk,
)
from lrpinn.geometry.domain import Piece, normal_along
from lrpinn.problem.problem import Problem, one_mode
from lrpinn.problem.structure import value_of
from lrpinn.problem.terms import Term, pieces_of
from lrpinn.solver.edges import Bending, bending
from lrpinn.solver.first_order import first_order, needs_first_order
from lrpinn.solver.fluxes import parted, parted_twice
from lrpinn.solver.fourth_order import moments_of, smooth_fields, without_moments
from lrpinn.solver.kinks import Kink, without_kinks
from lrpinn.solver.localised import Localised, NoWeakForm, localised
from lrpinn.solver.owners import owners
from lrpinn.solver.slots import (
    PIECE,
    Slot,
    loads_in,
    order_in_space,
    slopes_of,
    slot_of,
)
from lrpinn.solver.sources import Source, sources_in


class Boundary(NamedTuple):
    """All pieces at once, as expressions that switch by `PIECE`.

    Attributes:
        terms: Each piece's conditions, whose residuals are the first `gaps`. The rest are zero.
        fluxes: What each equation takes through the boundary.
    """

    pieces: tuple[Piece, ...]
    terms: list[list[Term]]
    gaps: tuple[Expression, ...]
    fluxes: tuple[Expression, ...]


@dataclasses.dataclass(frozen=True, eq=False)
class WeakForm:
    """Equation i says that the divergence of `fluxes[i]` plus `sources[i]` is zero.

    It is the one that is chiefly field i's own, wherever the user wrote it.

    Attributes:
        stated: The problem as the user gave it, and `local` as it is solved.
        diffusing: The fields whose slopes are in a flux, so that they have second derivatives.
        pressures: The fields that only hold a constraint on the others.
        marching: For each field, its highest derivative in time.
        surplus: The conditions that are equations of their own, each with its number.
        closed: Whether the fluxes are zero on the boundary.
        bending: All but the sources of the equations of higher order, whose `fluxes` are zero.
        kinks: Contact and latent heat, for each of which the expressions hold a straight line.
        concentrated: The terms of `sources` that have a dirac(), and evaluate to zero there.
    """

    stated: Problem
    local: Localised
    fluxes: tuple[tuple[Expression, ...], ...]
    sources: tuple[Expression, ...]
    diffusing: tuple[int, ...]
    pressures: tuple[int, ...]
    marching: tuple[int, ...]
    surplus: dict[Term, int]
    closed: bool = False
    bending: Bending = Bending()
    kinks: tuple[Kink, ...] = ()
    concentrated: tuple[Source, ...] = ()

    @property
    def problem(self) -> Problem:
        return self.local.problem

    @functools.cached_property
    def rates(self) -> int:
        """The length of a state: one more than the highest derivative in time."""
        stated = fields_in(*(t.residual for t in self.problem.equations + self.problem.conditions))
        return 1 + max(slot_of(self.problem, derivative).rate for derivative in stated)

    @functools.cached_property
    def loads(self) -> dict[Slot, Expression]:
        """What multiplies each test function and its slopes, inside the region."""
        loads = {Slot(i, 0): source for i, source in enumerate(self.sources)}
        for i, flux in enumerate(self.fluxes):
            loads |= {Slot(i, a): -part for a, part in enumerate(flux, 1) if part is not ZERO}
        for slot, load in loads_in(self.problem, self.bending.inside).items():
            loads[slot] = loads.get(slot, ZERO) + load
        return loads

    @property
    def melts(self) -> bool:
        """Whether a field's slope jumps at a front, so that cells gain more than a high degree."""
        return any(kink.capacity for kink in self.kinks) and not self.bending.fields

    @functools.cached_property
    def straight(self) -> "WeakForm":
        """With those lines as they stand. A conductivity that changes with the phase lags."""
        lags = {kink.argument: kink.lagged for kink in self.kinks if kink.capacity}
        fluxes = tuple(tuple(substitute(part, lags) for part in flux) for flux in self.fluxes)
        return dataclasses.replace(self, fluxes=fluxes, kinks=())

    @functools.cached_property
    def line_loads(self) -> dict[Slot, Expression]:
        """The part of `loads` that is those lines. Empty unless all else is linear and fixed."""
        straight, symbols = self.straight, [s for k in self.kinks for s in (k.slope, k.offset)]
        if (
            not straight.is_linear
            or straight.fluxes != self.fluxes
            or any(k.piece for k in self.kinks)
        ):
            return {}
        parts = {
            slot: sum((s * partial(load, s) for s in symbols), ZERO)
            for slot, load in self.loads.items()
        }
        return {slot: part for slot, part in parts.items() if part is not ZERO}

    @functools.cached_property
    def edge_loads(self) -> dict[Slot, Expression]:
        return loads_in(self.problem, self.bending.edge)

    @functools.cached_property
    def values(self) -> tuple[Expression, ...]:
        return tuple(value_of(name, self.problem) for name in self.problem.fields)

    @functools.cached_property
    def flux_parts(self) -> tuple[Expression, ...]:
        return sum(self.fluxes, ())

    @functools.cached_property
    def normal_fluxes(self) -> tuple[Expression, ...]:
        normal = [normal_along(self.problem.coordinates[a]) for a in self.problem.domain.space]
        return tuple(sum(map(Expression.__mul__, flux, normal), ZERO) for flux in self.fluxes)

    @functools.cached_property
    def boundary(self) -> Boundary:
        stated = [term for term in self.problem.conditions if term.piece and not term.piece.point]
        pieces = pieces_of(stated)
        taken = {*self.surplus, *self.bending.terms}
        own = [[t for t in stated if t.piece == one and t not in taken] for one in pieces]
        gaps: list[Expression] = [ZERO] * max(map(len, own), default=0)
        fluxes = [ZERO if self.closed else one for one in self.normal_fluxes]
        for number, piece in enumerate(pieces):
            here = apply("lt", apply("abs", PIECE - number), 0.5)
            for row, term in enumerate(own[number]):
                gaps[row] = apply("where", here, term.residual, gaps[row])
            for term, row in self.surplus.items():
                if term.piece == piece:
                    fluxes[row] = apply("where", here, term.residual, fluxes[row])
        return Boundary(pieces, own, tuple(gaps), tuple(fluxes))

    def slopes(
        self, expressions: tuple[Expression, ...]
    ) -> tuple[list[tuple[int, Slot]], tuple[Expression, ...]]:
        """Their derivatives that are not zero, each with its expression's row and its slot."""
        return _slopes(self.problem, expressions)

    @functools.cached_property
    def carried(self) -> tuple[int, ...]:
        """The fields that have only first derivatives, in time and in space."""
        sloping = {d.name for d in fields_in(*self.statements) if order_in_space(self.problem, d)}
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
    def statements(self) -> list[Expression]:
        conditions = (term.residual for term in self.problem.conditions if term.piece)
        return [*self.loads.values(), *conditions]

    @functools.cached_property
    def is_linear(self) -> bool:
        """Whether the equations are linear, with coefficients that do not change in time."""
        return self._are_linear(self.statements)

    @functools.cached_property
    def reactions(self) -> dict[Slot, Expression] | None:
        """The `loads` that are not linear, if all are sources that hold no slope in space."""
        found = {slot: load for slot, load in self.loads.items() if not self._are_linear([load])}
        if found and (self.concentrated or order_in_space(self.problem, *found.values())):
            return None
        others = [one for one in self.statements if one not in found.values()]
        return found if self._are_linear(others) and not any(s.slope for s in found) else None

    def _are_linear(self, statements: list[Expression]) -> bool:
        found = [slope for one in statements for slope in slopes_of(one).values()]
        switches = (
            n for n in walk(*statements) if isinstance(n, Apply) and n.function in ("where", "sign")
        )
        tests = [node.children[0] for node in switches]
        return not (fields_in(*found, *tests) or self._holds_time(found) or self.kinks)

    @functools.cached_property
    def has_steady_data(self) -> bool:
        return not self._holds_time(self.statements)

    def _holds_time(self, expressions: list[Expression]) -> bool:
        time = self.problem.domain.time
        return time is not None and self.problem.coordinates[time] in symbols_in(*expressions)


@functools.lru_cache(maxsize=256)
def _slopes(
    problem: Problem, expressions: tuple[Expression, ...]
) -> tuple[list[tuple[int, Slot]], tuple[Expression, ...]]:
    found = [(n, d, s) for n, one in enumerate(expressions) for d, s in slopes_of(one).items()]
    return [(n, slot_of(problem, d)) for n, d, _ in found], tuple(slope for *_, slope in found)


@functools.lru_cache(maxsize=32)
def weak_form(stated: Problem) -> WeakForm:
    """Raises `NoWeakForm`, with the cause and the mend, for what the solver is not made for."""
    if stated.modes:
        return weak_form(one_mode(stated, True))
    local, count = localised(stated), len(stated.fields)
    problem = local.problem
    if len(problem.domain.space) > 3 or len(problem.equations) != len(problem.fields):
        raise NoWeakForm("give one equation for each field, in at most three coordinates of space.")
    problem, kinks = without_kinks(problem)
    if needs_first_order(problem) and not kinks:
        return _of_first_order(stated, local)
    local = local._replace(problem=(problem := without_moments(problem)))
    smooth = smooth_fields(problem)
    split = parted_twice if smooth else parted
    fluxes, sources = zip(*(split(problem, term) for term in problem.equations), strict=True)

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
    diffusing = sorted({*smooth, *(field for fields in own for field in fields)})
    pressures = [n for n in sloping(*residuals) if n not in diffusing and not marching[n]]
    constraints = [r for r, fields in zip(residuals, own, strict=True) if not fields]
    if pressures and not any(set(sloping(r)) & set(diffusing) for r in constraints):
        raise NoWeakForm(
            f"'{problem.fields[pressures[0]]}' has only first derivatives in space and none in "
            "time. Write a flux inside diff(), as in diff(k * T_x, x), and not as a field."
        )
    rows = [*owners(problem, fluxes[:count], marching, pressures), *range(count, len(sources))]
    yielding = [sources[row] for row in rows]
    for multiplier, field in local.multipliers:
        yielding[field] += value_of(problem.fields[multiplier], problem)
    surplus, still = _surplus(local, len(diffusing) + len(smooth)), (ZERO,) * len(fluxes[0])
    plates = bending(problem, moments_of(problem, rows), surplus)
    for term in problem.conditions:
        if order_in_space(problem, term.residual) > 1 and term not in plates.terms:
            raise NoWeakForm(
                f"condition {term.label}: it may hold only first derivatives in space."
            )
    flowing = tuple(still if n in smooth else fluxes[row] for n, row in enumerate(rows))
    kinds = tuple(diffusing), tuple(pressures), marching
    special = plates, kinks, sources_in(problem, yielding, flowing)
    return WeakForm(stated, local, flowing, tuple(yielding), *kinds, surplus, False, *special)


def _of_first_order(stated: Problem, local: Localised) -> WeakForm:
    local, fluxes, surplus = first_order(local)
    parts = tuple((one,) for one in fluxes), tuple(t.residual for t in local.problem.equations)
    kinds = (), (), (0,) * len(fluxes)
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
