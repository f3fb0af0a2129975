"""Reads text whose names and numbers have units, and checks its dimensions.

What comes out is an expression in each name's own unit, so nothing later need know of units.
"""

import contextlib
import functools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

from lrpinn.expressions import quantities, sums
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import ZERO, Expression, Number, apply
from lrpinn.expressions.operations import COMPARISONS
from lrpinn.expressions.parser import Parser
from lrpinn.expressions.phrases import Phrase, outline
from lrpinn.expressions.quantities import DIFFERENCE, Mistake, OtherKind, Quantity, Temperatures
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source
from lrpinn.expressions.tokens import Token, canonical
from lrpinn.expressions.units import KELVIN, NO_UNIT, Unit, described, ratio, read_unit

_COMPARING = {sign: function for function, sign in COMPARISONS.items()}
# The arguments of these, but for a test, are in one unit with what stands round the call.
_PASSING = ("abs", "min", "max", "minimum", "maximum", "mod", "where")
_ROOTS = {"sqrt": 1 / 2, "cbrt": 1 / 3}

Side = Phrase | Quantity


class UnitParser(Parser):
    """Each text is first read plainly, which finds every mistake but those of units.

    Attributes:
        face: The coordinate across the face that the text is about, if it is about one.
        doubts: Warnings of temperatures that may have been meant as differences.
    """

    def __init__(self, source: Source, scope: Scope, face: str | None = None):
        super().__init__(source, scope)
        assert scope.measures
        self.face, self._measures = face, scope.measures
        self.doubts: list[str] = []
        self._written = self._tokens
        self._nodes: list[Expression] = []
        self._is_quiet = False

    def quantity(self, like: Quantity | None = None) -> Quantity:
        """Reads an expression. With `like`, it is read as if set equal to that name."""
        with self._reading(Parser.expression) as whole:
            return self._closed(whole) if like is None else self._as(like, whole)

    def equation(self) -> Expression:
        with self._reading(Parser.equation) as whole:
            for call, other in (whole.parts, whole.parts[::-1]):
                # Only the signs count in min(residual, gap) = 0.
                is_contact = self._function(call) in ("min", "max") and other.kind == "number"
                if is_contact and self._closed(other).reading is ZERO:
                    with contextlib.suppress(Mistake):
                        return self._gap(whole)
                    return self._called(call, [self._from_zero(p).reading for p in call.parts])
            return self._gap(whole)

    def constraint(self) -> tuple[str, Expression]:
        with self._reading(Parser.constraint) as whole:
            left, right = self._aligned(whole.parts)
            gap = (left.reading - right.reading) * (1 if left.names else left.unit.factor)
            return "=" if whole.signs == ("=",) else ">", -gap if "<" in whole.signs[0] else gap

    def test(self) -> Expression:
        with self._reading(Parser.test) as whole:
            return self._holds(whole)

    @contextlib.contextmanager
    def _reading(self, plainly: Callable[[Parser], object]) -> Iterator[Phrase]:
        plainly(Parser(self._source, self._scope))
        with quantities.refusing(self._source):
            yield outline(self._written, negates=not self._scope.kind("not"))

    def _gap(self, equation: Phrase) -> Expression:
        left, right = self._aligned(equation.parts)
        return left.reading - right.reading

    def _holds(self, phrase: Phrase) -> Expression:
        if phrase.kind == "name":
            return self._scope.shape(self._written[phrase.head].text)
        if phrase.kind == "not":
            return apply("not", self._holds(phrase.parts[0]))
        if phrase.kind == "relation":
            sides = [side.reading for side in self._aligned(phrase.parts)]
            tests = map(apply, (_COMPARING[sign] for sign in phrase.signs), sides, sides[1:])
            return functools.reduce(functools.partial(apply, "and"), tests)
        joined = functools.partial(apply, phrase.kind)
        return functools.reduce(joined, map(self._holds, phrase.parts))

    def _function(self, phrase: Phrase) -> str | None:
        """The name of the built-in function that is called, if one is."""
        name = self._written[phrase.head].text
        is_own = canonical(name) in self._scope.functions
        return name if phrase.kind == "call" and not is_own else None

    def _placed(self, phrase: Phrase, quantity: Quantity, last: Phrase | None = None) -> Quantity:
        start, end = self._written[phrase.first].start, self._written[(last or phrase).last - 1].end
        return replace(quantity, text=self._source.text[start:end], span=(start, end))

    def _terms(self, side: Side) -> Iterator[Side]:
        """Yields what is added or compared, and so shares one unit."""
        function = None if isinstance(side, Quantity) else self._function(side)
        if isinstance(side, Phrase) and (side.kind in ("sum", "neg") or function in _PASSING):
            for part in side.parts[function == "where" :]:
                yield from self._terms(part)
        else:
            yield side

    def _aligned(self, sides: Sequence[Side]) -> list[Quantity]:
        terms = {
            term: term if isinstance(term, Quantity) else self._placed(term, self._term(term))
            for side in sides
            for term in self._terms(side)
        }
        unit = sums.shared_unit(list(terms.values()))

        def folded(terms: dict[Side, Quantity]) -> list[Quantity]:
            alike = {key: quantities.in_unit(term, unit) for key, term in terms.items()}
            return sums.aligned([self._folded(side, alike) for side in sides])

        try:
            return folded(terms)
        except OtherKind:
            # In T = T_air + 5[degC], the number can only be a difference.
            for key, term in reversed(terms.items()):
                if term.temperatures.has_number and isinstance(term.reading, Number):
                    with contextlib.suppress(OtherKind):
                        return folded(terms | {key: replace(term, temperatures=DIFFERENCE)})
            raise

    def _folded(self, side: Side, terms: dict[Side, Quantity]) -> Quantity:
        if side in terms:
            return terms[side]
        assert isinstance(side, Phrase)
        is_choice = self._function(side) == "where"
        found, *others = parts = [self._folded(part, terms) for part in side.parts[is_choice:]]
        if side.kind == "neg":
            found = quantities.scaled(found, -1)
        elif side.kind == "sum":
            for sign, part, other in zip(side.signs, side.parts[1:], others, strict=True):
                found = self._placed(side.parts[0], sums.added(found, sign, other), part)
        elif self._function(side) == "abs":
            found = quantities.settled(found)
            kind, size = found.temperatures, self._called(side, [found.reading])
            if kind.origins:
                origin = found.unit.origin / found.unit.factor
                size = apply("abs", found.reading + kind.origins * origin) - origin
                kind = Temperatures(1, 1, 1, 1)
            found = replace(found, reading=size, temperatures=kind)
        else:
            parts = sums.aligned(parts)
            readings = [part.reading for part in parts]
            if is_choice:
                reading = apply("where", self._holds(side.parts[0]), *readings)
            else:
                reading = self._called(side, readings)
            found = replace(parts[0], reading=reading)
        return self._placed(side, found)

    def _closed(self, phrase: Phrase, quietly: bool = False) -> Quantity:
        """`quietly` says that a temperature in a product is likely to be meant as it stands."""
        before, self._is_quiet = self._is_quiet, self._is_quiet or quietly
        found = self._aligned([phrase])[0]
        self._is_quiet = before
        return found

    def _as(self, like: Quantity, phrase: Phrase) -> Quantity:
        """Reads it in the unit of `like`, unless that is bare."""
        found = self._aligned([like, phrase])[1]
        factor = 1 if like.is_bare else ratio(found.unit.factor, like.unit.factor)
        return replace(found, reading=found.reading * factor)

    def _from_zero(self, phrase: Phrase) -> Quantity:
        return quantities.from_zero(self._closed(phrase, quietly=True))

    def _number(self, phrase: Phrase, user: str) -> Quantity:
        """Reads what must have no dimension. Degrees become radians."""
        found = quantities.from_zero(self._closed(phrase))
        if found.unit.dimension and found.unit.dimension != NO_UNIT.dimension:
            raise Mistake(
                f"{user} must have no dimension, but {found.shown} "
                f"{described(found.unit.dimension)}. Divide it by a scale that has its unit.",
                found,
            )
        return quantities.in_unit(found, NO_UNIT)

    def _term(self, phrase: Phrase) -> Quantity:
        token = self._written[phrase.head]
        if phrase.kind == "name":
            return self._measures.of_name(self._scope, token.text, self._named(token), self.face)
        if phrase.kind == "number":
            number = Number(float(token.text) * (-1 if phrase.signs else 1))
            if (after := self._written[phrase.head + 1]).kind != "unit":
                return Quantity(number, is_bare=True)
            try:
                return quantities.measured(number, read_unit(after.text[1:-1]), is_name=False)
            except LrpinnError as error:
                raise self._error(str(error), after) from None
        if phrase.kind == "product":
            return self._multiplied(phrase)
        if phrase.kind == "power" or self._function(phrase) == "pow":
            power = self._number(phrase.parts[1], "a power")
            found = self._raised(phrase.parts[0], power.reading)
            is_bare = found.is_bare and power.is_bare
            return replace(found, reading=found.reading**power.reading, is_bare=is_bare)
        return self._of_call(phrase)

    def _multiplied(self, phrase: Phrase) -> Quantity:
        found = self._closed(phrase.parts[0])
        for sign, part in zip(phrase.signs, phrase.parts[1:], strict=True):
            other = self._closed(part, quietly=sign == "/")
            is_typed = other.temperatures.has_number and other.temperatures.origins
            if sign == "/" and is_typed and quantities.settled(found).temperatures.likely == 0:
                raise quantities.either_kind(other)  # as in 2^((T - 20) / 10[degC])
            product = quantities.multiplied(found, sign, other)
            is_ratio = sign == "/" and other.unit.dimension == KELVIN.dimension
            if not (self._is_quiet or is_ratio or product.temperatures.origins or product.is_bare):
                for factor in (found, other)[: 1 + (sign == "*")]:
                    self._doubt(factor)
            found = self._placed(phrase.parts[0], product, part)
        return found

    def _doubt(self, factor: Quantity) -> None:
        kind = quantities.settled(factor).temperatures
        if kind.origins and not kind.fewest <= 0 <= kind.most:
            self.doubts.append(
                f"{self._source.place}: {factor.shown} is multiplied as a temperature counted from "
                "absolute zero. If it is a difference, give it the unit delta_degC, delta_degF or "
                f"K. If not, write ({factor.text} - 0[K]) to say so."
            )

    def _raised(self, phrase: Phrase, power: Expression) -> Quantity:
        """Returns the base's reading with the power's unit."""
        if not isinstance(power, Number):
            return self._number(phrase, "what is raised to a power that varies")
        base = self._closed(phrase, quietly=True)
        is_lowered = quantities.settled(base).temperatures is DIFFERENCE
        if power.value == 4 and is_lowered and base.temperatures.origins:
            raise quantities.either_kind(base)  # as a sky at T_air - 12 radiates
        base = quantities.from_zero(base)
        if base.unit.dimension == NO_UNIT.dimension:
            base = quantities.in_unit(base, NO_UNIT)
        likely = base.temperatures.likely if power.value > 0 else None
        kind = Temperatures(likely=likely and 1)
        unit = base.unit**power.value
        return Quantity(base.reading, unit, kind, is_bare=base.is_bare, is_angle=base.is_angle)

    def _of_call(self, phrase: Phrase) -> Quantity:
        name, parts = self._function(phrase), phrase.parts
        call = functools.partial(self._called, phrase)
        if name is None:
            given = [self._from_zero(part) for part in parts]
            return Quantity(call([one.reading * one.unit.factor for one in given]), Unit(1, None))
        if name in ("diff", "laplacian", "integral"):
            return self._of_calculus(phrase, name)
        if name == "interp":
            knots, values = (self._list_of(part) for part in parts[1:])
            return replace(values, reading=call([self._as(knots, parts[0]).reading]))
        if name in ("atan2", "arctan2"):
            sides = map(quantities.from_zero, self._aligned(parts))
            return Quantity(call([side.reading for side in sides]))
        if name in _ROOTS:
            found = self._raised(parts[0], Number(_ROOTS[name]))
        elif name in ("real", "imag", "conj"):
            found = self._from_zero(parts[0])
        elif name in ("sign", "dirac"):
            found = self._from_zero(parts[0])
            unit = NO_UNIT if name == "sign" else found.unit**-1
            found = Quantity(found.reading, unit, is_bare=found.is_bare)
        else:
            found = self._number(parts[0], f"what {name}() is given")
            is_angle = name.startswith("a")
            found = Quantity(found.reading, is_bare=found.is_bare, is_angle=is_angle)
        return replace(found, reading=call([found.reading]))

    def _list_of(self, phrase: Phrase) -> Quantity:
        name = self._written[phrase.head].text
        return self._placed(phrase, self._measures.quantities[canonical(name)])

    def _of_calculus(self, phrase: Phrase, name: str) -> Quantity:
        operand = self._closed(phrase.parts[0], quietly=True)
        words = [self._written[part.head].text for part in phrase.parts[1:]]
        if name == "integral":
            operand = quantities.from_zero(operand)
            unit = functools.reduce(Unit.__mul__, map(self._measures.unit, words), operand.unit)
            return Quantity(self._called(phrase, [operand.reading]), unit)
        if name == "diff":
            unit = operand.unit
            for before, word in zip([None, *words], words, strict=False):
                is_order = self._scope.axis(word) is None
                along = before if is_order and before else word
                unit /= self._measures.unit(along) ** (int(word) - 1 if is_order else 1)
            reading = self._called(phrase, [operand.reading])
            return Quantity(reading, unit, Temperatures(likely=operand.temperatures.likely and 0))
        terms: list[Quantity] = []
        for part, word in zip(phrase.parts[1:], words, strict=True):
            alone = replace(phrase, parts=(phrase.parts[0], part))
            unit = operand.unit / self._measures.unit(word) ** 2
            term = self._placed(part, Quantity(self._called(alone, [operand.reading]), unit))
            terms.append(replace(term, text=f"diff({operand.text}, {word}, 2)"))
        unit = sums.shared_unit(terms)
        return Quantity(sum((quantities.in_unit(one, unit).reading for one in terms), ZERO), unit)

    def _called(self, phrase: Phrase, readings: Sequence[Expression]) -> Expression:
        """Reads a call plainly, with these in place of its first arguments."""
        tokens = list(self._written[phrase.head : phrase.head + 2])
        for n, part in enumerate(phrase.parts):
            own = self._written[part.first : part.last]
            if n < len(readings):
                own = [Token("node", str(n), own[0].start, own[-1].end)]
            after = self._written[part.last]
            tokens += [*own, after._replace(kind="," if n < len(phrase.parts) - 1 else ")")]
        self._tokens, self._position, self._nodes = [*tokens, self._written[-1]], 0, list(readings)
        return self._atom()

    def _atom(self) -> Expression:
        return self._nodes[int(self._take().text)] if self._next.kind == "node" else super()._atom()
