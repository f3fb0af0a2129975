"""What the edges of a plate add to its weak form, by Nitsche's method.

An edge has one condition on the deflection or the shear, and one on the slope or the moment. Each
is told by its highest derivative across the edge, so springs and masses need no more words.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from lrpinn.expressions.calculus import differentiate, partial
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Expression,
    Field,
    Symbol,
    apply,
    fields_in,
    substitute,
    symbols_in,
)
from lrpinn.geometry.domain import Piece, normal_along
from lrpinn.problem.keys import on_face
from lrpinn.problem.problem import Problem
from lrpinn.problem.terms import Term, pieces_of
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.slots import PIECE, jumps, order_in_space, slopes_of, tester

# At a point of a surface: Nitsche's penalty, which is one over a length, and the curvature.
PENALTY, CURVATURE = Symbol("boundary.penalty"), Symbol("boundary.curvature")
# Times the penalty cubed: the stiffness that holds a given deflection.
_HOLD = 0.02
_CLAMPED, _HINGED, _GUIDED, _FREE = (0, 1), (0, 2), (1, 3), (2, 3)


class Joint(NamedTuple):
    """Where materials meet, `motion` and `force` are continuous, and `stiffness` keeps them so."""

    motion: Expression
    force: Expression
    stiffness: Expression


class Bending(NamedTuple):
    """The smooth fields' part of a weak form. Integrands are linear in the test functions.

    Attributes:
        terms: The conditions that are theirs, and `hinges` where the slope is left free.
        inside: All that has a derivative of a test function.
        joints: For each field, its value's and its slopes'.
    """

    fields: tuple[int, ...] = ()
    terms: tuple[Term, ...] = ()
    hinges: tuple[Piece, ...] = ()
    inside: Expression = ZERO
    edge: Expression = ZERO
    joints: tuple[tuple[Joint, ...], ...] = ()


def bending(
    problem: Problem, integrands: Mapping[int, Expression], spare: Iterable[Term]
) -> Bending:
    """`integrands` are each smooth field's own. `spare` conditions are equations by themselves."""
    stated = [term for term in problem.conditions if term.piece and not term.piece.point]
    pieces, whole = pieces_of(stated), Bending(tuple(integrands))
    owners = {term: _owner(problem, term, whole.fields) for term in set(stated) - set(spare)}
    for field, integrand in integrands.items():
        plate = _Plate(problem, field, integrand)
        edges = [
            plate.sorted_out(
                piece, [t for t in stated if t.piece == piece and owners.get(t) == field]
            )
            for piece in pieces
        ]
        plate = plate.matching(pieces, edges)
        edge = plate.shear * plate.test - _dot(plate.moment, plate.gradient(plate.test))
        for number, gaps in enumerate(edges):
            edge = apply(
                "where", apply("lt", apply("abs", PIECE - number), 0.5), plate.held(gaps), edge
            )
        hinges = (p for p, gaps in zip(pieces, edges, strict=True) if tuple(gaps) == _HINGED)
        whole = whole._replace(
            hinges=(*whole.hinges, *hinges),
            inside=whole.inside + plate.integrand,
            edge=whole.edge + edge,
            joints=(*whole.joints, plate.joints),
        )
    return whole._replace(terms=tuple(t for t in stated if owners.get(t) is not None))


def _owner(problem: Problem, term: Term, smooth: Sequence[int]) -> int | None:
    """The smooth field whose condition this is, if it is no other field's."""
    present = [
        (order_in_space(problem, d), problem.fields.index(d.name)) for d in fields_in(term.residual)
    ]
    order, field = max((one for one in present if one[1] in smooth), default=(-1, None))
    others = [n for n, other in present if other not in smooth and _varies(problem, other)]
    return field if order > 1 or (order >= 0 and not others) else None


def _varies(problem: Problem, field: int) -> bool:
    present = fields_in(*(term.residual for term in problem.equations))
    return any(d.name == problem.fields[field] and order_in_space(problem, d) for d in present)


def _dot(one: Iterable[Expression], other: Iterable[Expression]) -> Expression:
    return sum((a * b for a, b in zip(one, other, strict=True)), ZERO)


class _Plate:
    """One smooth field, with its moments and its shear at an edge."""

    def __init__(self, problem: Problem, field: int, integrand: Expression):
        self.problem, self.field, self.integrand = problem, field, integrand
        self.name, self.test = problem.fields[field], tester(problem, field)
        self.names = [problem.coordinates[axis] for axis in problem.domain.space]
        self.normal: list[Expression] = list(map(normal_along, self.names))
        self.value = Field(self.name, self.test.orders)
        slopes = self.gradient(self.test)
        self.moments = [
            [self._load(one) / (1 + (a != b)) for b, one in enumerate(self.gradient(slope))]
            for a, slope in enumerate(slopes)
        ]
        self.moment = [_dot(row, self.normal) for row in self.moments]
        self.across = _dot(self.moment, self.normal)
        self.stiffness = self.response(self.across, 2)
        flux = [
            sum((self.gradient(one)[b] for b, one in enumerate(row)), -self._load(slope))
            for row, slope in zip(self.moments, slopes, strict=True)
        ]
        self.shear = _dot(flux, self.normal)
        domain = problem.domain
        if self.stiffness is ZERO and (len(domain.periodic) < len(self.names) or domain.materials):
            raise NoWeakForm(
                f"'{self.name}' has order three in space, which needs every coordinate of space to "
                "be periodic, and one material."
            )

    def _load(self, test: Expression) -> Expression:
        assert isinstance(test, Field)
        return partial(self.integrand, test)

    def gradient(self, expression: Expression) -> list[Expression]:
        return [differentiate(expression, name, self.problem.coordinates) for name in self.names]

    def response(
        self, expression: Expression, order: int, direction: Sequence[Expression] = ()
    ) -> Expression:
        """Its derivative by the field's derivative of some order across the edge."""
        total: Expression = ZERO
        for d, slope in slopes_of(expression).items():
            if d.name == self.name and sum(d.orders) == order == order_in_space(self.problem, d):
                powers = zip(direction or self.normal, self.problem.domain.space, strict=True)
                total += math.prod((n ** d.orders[axis] for n, axis in powers), start=slope)
        return total

    def varied(self, expression: Expression) -> Expression:
        """How it changes if the test function is added to the field."""
        own = (
            slope * Field(self.test.name, d.orders)
            for d, slope in slopes_of(expression).items()
            if d.name == self.name and sum(d.orders) == order_in_space(self.problem, d)
        )
        return sum(own, ZERO)

    def sorted_out(self, piece: Piece, terms: Sequence[Term]) -> dict[int, Expression]:
        """An edge's conditions by their order across it, each scaled to a unit response."""

        def placed(one: Expression) -> Expression:
            return on_face(one, piece.face, self.problem.domain) if piece.face else one

        gaps = {}
        for term in terms:
            responses = [placed(self.response(term.residual, order)) for order in range(5)]
            order = max((n for n, one in enumerate(responses) if one is not ZERO), default=4)
            gaps[order] = placed(term.residual) / responses[order]
        if len(terms) != 2 or tuple(sorted(gaps)) not in (_CLAMPED, _HINGED, _GUIDED, _FREE):
            w = self.name
            raise NoWeakForm(
                f"conditions on \"{piece.key}\": '{w}' has order four, so give it one condition on "
                "its value or its shear, and one on its slope or its moment across the edge, as in "
                f'["{w} = 0", "{w}_n = 0"].'
            )
        return dict(sorted(gaps.items()))

    def matching(
        self, pieces: Sequence[Piece], edges: Sequence[Mapping[int, Expression]]
    ) -> "_Plate":
        """With the Poisson's ratio of the edges' moments, which the equation alone does not show.

        What is added has no part in the equation. It gives a free corner its own condition.
        """
        given = [(0 in gaps, n) for n, gaps in enumerate(edges) if 2 in gaps]
        if len(self.names) != 2 or not given:
            return self
        face, gap = pieces[min(given)[1]].face, edges[min(given)[1]][2]
        normal, tangent = [ONE, ZERO], [ZERO, ONE]
        if face and face.axis == self.problem.domain.space[1]:
            normal, tangent = tangent, normal
        upright = dict(zip(self.normal, normal, strict=True))
        gap, across = substitute(gap, upright), substitute(self.across, upright)
        ratio = self.response(gap, 2, tangent)
        more = ratio * self.response(across, 2, normal) - self.response(across, 2, tangent)
        if symbols_in(ratio) & set(self.names) or fields_in(more) or jumps(self.problem, more):
            return self
        (xx, xy), (_, yy) = map(self.gradient, self.gradient(self.value))
        weights = (self.gradient(more * slope) for slope in self.gradient(self.test))
        null = sum(map(_dot, weights, ([yy, -xy], [-xy, xx])), ZERO)
        return _Plate(self.problem, self.field, self.integrand + null)

    def held(self, gaps: Mapping[int, Expression]) -> Expression:
        """The integrand on an edge with these conditions."""
        test, slope, stiffness = (
            self.test,
            _dot(self.gradient(self.test), self.normal),
            self.stiffness,
        )
        twist = [m - self.across * n for m, n in zip(self.moment, self.normal, strict=True)]
        total = self.shear * test - _dot(self.moment, self.gradient(test))
        if 0 in gaps:
            rise = self.gradient(gaps[0])
            along = [
                d - _dot(rise, self.normal) * n for d, n in zip(rise, self.normal, strict=True)
            ]
            total += gaps[0] * (self.varied(self.shear) + stiffness * _HOLD * PENALTY**3 * test)
            total += stiffness * PENALTY * _dot(along, self.gradient(test))
            total -= _dot(along, map(self.varied, twist))
        else:
            total -= stiffness * gaps[3] * test
            if len(self.names) == 2:
                total += _dot(twist, self.gradient(test)) + self._twisting * test
        if 1 in gaps:
            return total + gaps[1] * (stiffness * PENALTY * slope - self.varied(self.across))
        return total + stiffness * gaps[2] * slope

    @property
    def _twisting(self) -> Expression:
        """Kirchhoff's part of the shear: how the twisting moment changes along the edge."""
        tangent = [-self.normal[1], self.normal[0]]
        along = _dot((_dot(row, tangent) for row in self.moments), tangent)
        change = _dot(self.gradient(_dot(self.moment, tangent)), tangent)
        return change + CURVATURE * (along - self.across)

    @property
    def joints(self) -> tuple[Joint, ...]:
        turns = zip(self.gradient(self.value), self.moment, strict=True)
        return (
            Joint(self.value, self.shear, self.stiffness * _HOLD * PENALTY**3),
            *(Joint(slope, -moment, self.stiffness * PENALTY) for slope, moment in turns),
        )
