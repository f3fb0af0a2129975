"""The statements that a problem is made of."""

import dataclasses
from collections.abc import Iterable, Mapping

from lrpinn.expressions.expression import (
    ONE,
    Apply,
    Expression,
    derivatives_in,
    fields_in,
    substitute,
    walk,
)
from lrpinn.expressions.operations import COMPARISONS
from lrpinn.geometry.domain import Face, Piece

SWITCHES = (*COMPARISONS, "sign", "abs", "min", "max", "interp")


@dataclasses.dataclass(frozen=True)
class Term:
    """An equation, inside the region or on its boundary.

    Attributes:
        residual: The left side minus the right.
        face: The face of the box that a condition covers whole. Only one in time, on a shape.
        piece: Where in space a condition holds. None for one on a face in time.
        unexpanded: An equation's residual with each diff() kept as `Apply("diff", (a, x))`,
            which says what flux is continuous across a jump.
    """

    label: str
    text: str
    residual: Expression = dataclasses.field(repr=False)
    face: Face | None = None
    piece: Piece | None = None
    unexpanded: Expression | None = dataclasses.field(default=None, repr=False)

    def covers(self, face: Face) -> bool:
        """Whether it is a condition on all that the region has of a face in space."""
        if self.piece is None or self.piece.test is not ONE:
            return False
        others = self.piece.besides
        return self.piece.face == face if others is None else all(p.face != face for p in others)

    def substituted(self, new: Mapping[Expression, Expression]) -> "Term":
        unexpanded = self.unexpanded and substitute(self.unexpanded, new)
        return dataclasses.replace(
            self, residual=substitute(self.residual, new), unexpanded=unexpanded
        )


def pieces_of(terms: Iterable[Term]) -> tuple[Piece, ...]:
    return tuple(dict.fromkeys(term.piece for term in terms if term.piece))


@dataclasses.dataclass(frozen=True)
class Output:
    """A number that is wanted of each solution.

    Attributes:
        kind: "integral", "mean", "maximum", "minimum", "value", or "formula", whose expression
            holds parameters and, as symbols, the names of outputs of the other kinds.
        on: The piece of boundary that it is taken over, in place of the region.
        within: A test that narrows the region or the piece.
        at: Axes and where they are fixed, as expressions of the parameters.
    """

    name: str
    kind: str
    expression: Expression = dataclasses.field(repr=False)
    on: Piece | None = None
    within: Expression = dataclasses.field(default=ONE, repr=False)
    at: tuple[tuple[int, Expression], ...] = dataclasses.field(default=(), repr=False)

    @property
    def may_kink(self) -> bool:
        """Whether it may turn sharply with μ where the fields do not, as when two peaks tie."""
        nodes = (node for node in walk(self.expression) if isinstance(node, Apply))
        switches = (node for node in nodes if node.function in SWITCHES)
        return self.kind in ("maximum", "minimum") or bool(fields_in(*switches))

    @property
    def is_local_slope(self) -> bool:
        """Whether it takes a derivative at one place, as a peak stress does."""
        has_slope = any(any(one.orders) for one in derivatives_in(self.expression))
        return has_slope and self.kind in ("maximum", "minimum", "value")


@dataclasses.dataclass(frozen=True)
class Constraint:
    """A statement about a whole solution: that `residual` is zero ("=") or positive (">").

    Every field in it stands under `Apply("integral", (integrand, x, ...))`. It holds at all times.
    """

    label: str
    text: str
    residual: Expression = dataclasses.field(repr=False)
    relation: str = "="


@dataclasses.dataclass(frozen=True)
class Unknown:
    """A number to be found for each μ, between two expressions of the parameters.

    It stands in expressions as `Symbol(name)`.
    """

    name: str
    low: Expression = dataclasses.field(repr=False)
    high: Expression = dataclasses.field(repr=False)
