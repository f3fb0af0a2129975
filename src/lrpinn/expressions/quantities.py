"""Expressions with units, and their arithmetic.

The meaning is always that of SI. But a factor or an origin enters an expression only where two
units meet, so that `x < 4` and `T - 20` stay as they were written, and no 273.15 is added only to
be taken away again.
"""

import contextlib
import dataclasses
import math
from collections.abc import Iterator
from dataclasses import replace

from lrpinn.expressions.expression import ZERO, Expression, Number, apply, fields_in
from lrpinn.expressions.source import Source, shortened
from lrpinn.expressions.units import KELVIN, NO_UNIT, Unit, ratio


@dataclasses.dataclass(frozen=True)
class Temperatures:
    """How many temperatures a sum holds, with their signs: a difference holds none.

    Attributes:
        origins: How often the unit's origin is still to be added.
        fewest, most: Bounds on the number. What is in kelvin may be either kind.
        likely: The likeliest number, or None if nothing tells. Products carry it along.
        bare: Its bare numbers. Whether they are temperatures depends on where the sum is used.
        has_kelvin: Whether a term is a name or a number in kelvin.
        has_number: Whether a term is a number such as 5[degC].
        is_multiple: Whether it is a temperature on a scale, times something that varies.
    """

    origins: float = 0
    fewest: float = -math.inf
    most: float = math.inf
    likely: float | None = None
    bare: tuple[tuple[float, Expression], ...] = ()
    has_kelvin: bool = False
    has_number: bool = False
    is_multiple: bool = False

    def times(self, factor: float) -> "Temperatures":
        fewest, most = sorted((factor * self.fewest, factor * self.most))
        return replace(
            self,
            origins=factor * self.origins,
            fewest=fewest,
            most=most,
            likely=self.likely and factor * self.likely,
            bare=tuple((factor * weight, number) for weight, number in self.bare),
        )

    def plus(self, other: "Temperatures") -> "Temperatures":
        known = [one for one in (self.likely, other.likely) if one is not None]
        return Temperatures(
            self.origins + other.origins,
            self.fewest + other.fewest,
            self.most + other.most,
            sum(known) if known else None,
            self.bare + other.bare,
            self.has_kelvin or other.has_kelvin,
            self.has_number or other.has_number,
        )


DIFFERENCE = Temperatures(0, 0, 0, 0)


@dataclasses.dataclass(frozen=True, eq=False)
class Quantity:
    """In SI this is `unit.factor * reading + temperatures.origins * unit.origin`.

    Attributes:
        names: The units of the names that it is a sum of.
        is_bare: Whether it is made of numbers without units, and so may yet take one.
        is_angle: Whether it is bare but holds pi, so that beside degrees it is in radians.
        text, span: How it was written, and where. With no span, the text describes it.
    """

    reading: Expression
    unit: Unit = NO_UNIT
    temperatures: Temperatures = Temperatures()
    names: tuple[Unit, ...] = ()
    is_bare: bool = False
    is_angle: bool = False
    text: str = ""
    span: tuple[int, int] | None = None

    @property
    def shown(self) -> str:
        return f"'{shortened(self.text, 50)}'" if self.span else self.text


class Mistake(Exception):
    """A mistake of units, at one quantity."""

    def __init__(self, cause: str, where: Quantity):
        super().__init__(cause)
        self.span = where.span


class OtherKind(Mistake):
    """A temperature has met a difference of temperatures."""


@contextlib.contextmanager
def refusing(source: Source) -> Iterator[None]:
    """Turns a mistake into the user's error, which marks its place in the text."""
    try:
        yield
    except Mistake as mistake:
        raise source.error(str(mistake), *mistake.span or ()) from None


def measured(reading: Expression, unit: Unit, is_name: bool = True) -> Quantity:
    """A name, or a number, that is given in a unit."""
    kind = Temperatures()
    if unit.origin:
        kind = Temperatures(1, 1, 1, 1, has_number=not is_name)
    elif unit.is_difference:
        kind = DIFFERENCE
    elif unit.dimension == KELVIN.dimension:
        kind = Temperatures(0, 0, 1, 1, has_kelvin=True)
    return Quantity(reading, unit, kind, (unit,) * is_name)


def in_unit(term: Quantity, unit: Unit) -> Quantity:
    """The same quantity, read in another unit of its dimension."""
    kind = term.temperatures
    is_degrees = unit.dimension == NO_UNIT.dimension and unit.factor != 1
    if term.is_bare and not (term.is_angle and is_degrees):
        bare = ((1.0, term.reading),) if unit.origin else ()
        return replace(term, unit=unit, temperatures=Temperatures(bare=bare))
    reading = term.reading * ratio(term.unit.factor, unit.factor)
    if kind.origins:
        reading += ratio(kind.origins * (term.unit.origin - unit.origin), unit.factor)
    kind = kind if unit.origin else replace(kind, origins=0, bare=())
    return replace(term, reading=reading, unit=unit, temperatures=kind)


def scaled(term: Quantity, factor: float) -> Quantity:
    reading = term.reading * factor
    return replace(term, reading=reading, temperatures=term.temperatures.times(factor))


def settled(term: Quantity) -> Quantity:
    """Decides what the bare numbers of a sum are, where nothing beside the sum can tell."""
    kind, unit = term.temperatures, term.unit
    if not kind.bare:
        return term
    total = sum((weight * number for weight, number in kind.bare), ZERO)
    if not kind.origins or any(weight * kind.origins < 0 for weight, _ in kind.bare):
        return replace(term, temperatures=DIFFERENCE)
    if (
        isinstance(total, Number)
        and abs(total.value / kind.origins - unit.origin / unit.factor) < 1
    ):
        return replace(term, temperatures=Temperatures(likely=1), names=())  # T + 273.15
    if kind.origins == 0.5 or (kind.origins == 1 and not fields_in(term.reading)):
        return replace(term, temperatures=Temperatures(1, 1, 1, 1))
    raise either_kind(term)


def either_kind(term: Quantity) -> Mistake:
    return Mistake(
        f"{term.shown} could be a temperature or a difference. Give its number a unit: "
        "T + 10[K] is a temperature, and T - (-10[degC]) is a difference.",
        term,
    )


def from_zero(term: Quantity) -> Quantity:
    """The same quantity with no origin left to add, as products and functions need it."""
    term = settled(term)
    if term.temperatures.has_number and term.temperatures.origins >= 2:
        raise either_kind(term)
    if term.is_bare:
        return term
    return in_unit(term, Unit(term.unit.factor, term.unit.dimension))


def multiplied(left: Quantity, sign: str, right: Quantity) -> Quantity:
    reading = apply("mul" if sign == "*" else "div", left.reading, right.reading)
    if left.is_bare and right.is_bare:
        return Quantity(reading, is_bare=True, is_angle=left.is_angle or right.is_angle)
    for number, other in ((right, left), (left, right))[: 1 + (sign == "*")]:
        if number.is_bare and isinstance(number.reading, Number) and number.reading is not ZERO:
            factor = number.reading.value ** (1 if sign == "*" else -1)
            return replace(other, reading=reading, temperatures=other.temperatures.times(factor))
    above = [settled(one).temperatures for one in ((left, right) if sign == "*" else (left,))]
    left, right = from_zero(left), from_zero(right)
    reading = apply("mul" if sign == "*" else "div", left.reading, right.reading)
    if reading is ZERO and (left.is_bare or right.is_bare):
        return Quantity(ZERO, is_bare=True)
    unit = left.unit * right.unit if sign == "*" else left.unit / right.unit
    known = [min(abs(kind.likely), 1) for kind in above if kind.likely is not None]
    kind = Temperatures(
        likely=min(known) if known and unit.dimension != NO_UNIT.dimension else None,
        is_multiple=unit.dimension == KELVIN.dimension
        and any(one.origins or one.is_multiple for one in above),
    )
    return Quantity(reading, unit, kind)
