"""Turns text into expressions. Nothing in the text is ever executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom ["^" signed]
atom    = number [unit] | name | name "(" arguments ")" | "(" sum ")"

Each diff() is kept as `Apply("diff", (a, x))`, until `Parser.expanded` carries it out.
"""

import math

from lrpinn.expressions import limits
from lrpinn.expressions.calculus import expand
from lrpinn.expressions.calls import CallParser
from lrpinn.expressions.complex import NotForComplex, Parts, parted
from lrpinn.expressions.expression import ZERO, Expression, Field, Number, apply, walk
from lrpinn.expressions.lists import is_list
from lrpinn.expressions.operations import COMPARISONS
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, shortened
from lrpinn.expressions.tokens import Token

_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "div"}


class Parser(CallParser):
    """Reads one piece of text, as an expression, an equation or a test."""

    def __init__(self, source: Source, scope: Scope):
        super().__init__(source, scope)
        self.work = 0  # nodes visited, so that a caller can limit the total

    def expression(self) -> Expression:
        value = self._sum()
        if self._next.kind in ("=", "=="):
            raise self._error("this must be an expression, with no '='.")
        self._expect("end")
        return value

    def equation(self) -> Expression:
        """Returns the left side minus the right."""
        left = self._sum()
        if self._next.kind == "end":
            raise self._error("there is no '='. Write both sides, even if one is '= 0'.")
        if self._next.kind in COMPARISONS.values():
            raise self._error(
                "an equation has '=', and inequalities cannot be imposed at every point. "
                "A steep penalty comes close, as in a source 1e3 * max(0, floor - u)."
            )
        if self._next.kind == "==":
            raise self._error("write a single '=', not '=='.")
        self._expect("=")
        right = self._sum()
        if self._next.kind in ("=", "=="):
            raise self._error("there is more than one '='. Give each equation its own string.")
        self._expect("end")
        return left - right

    def constraint(self) -> tuple[str, Expression]:
        """Returns "=" and what must be zero, or ">" and what must be positive."""
        left, relations = self._sum(), ("=", *COMPARISONS.values())
        if self._next.kind not in relations:
            raise self._error("a constraint needs one '=', '<' or '>' here.")
        relation, right = self._take().kind, self._sum()
        if self._next.kind in relations:
            raise self._error("a constraint has one relation. Give each its own string.")
        self._expect("end")
        return "=" if relation == "=" else ">", right - left if "<" in relation else left - right

    def test(self) -> Expression:
        test = self._test()
        self._expect("end")
        return test

    def parts(self, value: Expression) -> Parts:
        """Returns the real and imaginary parts of what was read."""
        try:
            return parted(value) if self._scope.complex_fields else (value, ZERO)
        except NotForComplex as error:
            raise self._source.error(
                f"{error} takes real numbers, and this gives it a complex one. "
                "Use real(), imag() or abs() first."
            ) from None

    def expanded(self, value: Expression) -> Expression:
        """Returns what was read with each diff() carried out."""
        return self._within_limits(self._expand(value))

    def _expand(self, value: Expression) -> Expression:
        return expand(value, self._scope.coordinates, self._within_limits)

    def _sum(self) -> Expression:
        value = self._product()
        while self._next.kind in ("+", "-"):
            value = apply(_BINARY[self._take().kind], value, self._product())
        return value

    def _product(self) -> Expression:
        value = self._signed()
        while self._next.kind in ("*", "/"):
            value = apply(_BINARY[self._take().kind], value, self._signed())
        return value

    def _signed(self) -> Expression:
        negative = False
        with self._nested():
            while self._next.kind in ("+", "-"):
                negative ^= self._take().kind == "-"
            value = self._atom()
            if self._next.kind == "^":
                self._take()
                value = value ** self._signed()
        return -value if negative else value

    def _atom(self) -> Expression:
        token = self._take()
        if token.kind == "number":
            if math.isinf(float(token.text)):
                raise self._error("this number is too large to be finite.", token)
            # `UnitParser` reads the text again, and gives the unit its meaning.
            if self._next.kind == "unit" and self._take() and self._scope.measures is None:
                raise self._error("this problem has no units, so its numbers can have none.", token)
            return Number(float(token.text))
        if token.kind == "(":
            value = self._sum()
            self._expect(")", token)
            return value
        if token.kind == "name":
            return self._call(token) if self._next.kind == "(" else self._named(token)
        where = "at the end" if token.kind == "end" else f"before '{token.text}'"
        raise self._error(f"a number, a name or a bracket is missing {where}.", token)

    def _named(self, token: Token) -> Expression:
        if is_list(value := self._scope.value(token.text)):
            raise self._error(
                f"'{token.text}' is a list, which only interp(t, times, values) can use. "
                "A range belongs under [parameters].",
                token,
            )
        if value:
            return value
        if not self._scope.kind(token.text) and (value := self._scope.normal(token.text)):
            self.needs_format_2 = True
            return value
        advice = self._scope.advice(token.text)
        raise self._error(f"unknown name '{shortened(token.text, 60)}'. {advice}", token)

    def _within_limits(self, value: Expression) -> Expression:
        nodes = list(walk(value))
        self.work += len(nodes)
        if len(nodes) > limits.NODES or self.work > limits.TOTAL_NODES:
            raise self._source.error(
                f"written out, this passes the limit of {limits.NODES:,} operations. "
                "Make an inner part a field with an equation of its own."
            )
        order = max((sum(node.orders) for node in nodes if isinstance(node, Field)), default=0)
        if order > limits.DERIVATIVE_ORDER:
            raise self._source.error(
                f"a derivative has order {order} and the limit is {limits.DERIVATIVE_ORDER}. "
                "Make a lower derivative a field with an equation of its own."
            )
        return value
