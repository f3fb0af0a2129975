"""Turns text into expressions. Nothing in the text is ever executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom ["^" signed]
atom    = number | name | name "(" arguments ")" | "(" sum ")"

Each diff() is kept as `Apply("diff", (a, x))`, until `Parser.expanded` carries it out.
"""

import dataclasses
import functools
import math
from collections.abc import Callable

from lrpinn.expressions import limits
from lrpinn.expressions.calculus import expand
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, Field, Number, Symbol, UserCall, apply, walk
from lrpinn.expressions.logic import LogicParser
from lrpinn.expressions.operations import ARITY
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, shortened, suggestion
from lrpinn.expressions.tokens import Token, canonical

_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_SYNONYMS = {"ln": "log", "minimum": "min", "maximum": "max"} | {
    f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh", "tan2")
}
_SHORTHANDS: dict[str, Callable[[Expression], Expression]] = {
    "sec": lambda a: 1 / apply("cos", a),
    "csc": lambda a: 1 / apply("sin", a),
    "cot": lambda a: 1 / apply("tan", a),
    "sech": lambda a: 1 / apply("cosh", a),
    "csch": lambda a: 1 / apply("sinh", a),
    "coth": lambda a: 1 / apply("tanh", a),
}


@dataclasses.dataclass(frozen=True)
class Diff:
    """One use of diff(), kept because expanding it hides any jump in its operand."""

    operand: Expression
    unexpanded: Expression  # the whole use, as `Apply("diff", ...)`
    repeated: bool  # part of diff(u, x, x), so `span` covers more than this one derivative
    coordinate: str
    operand_text: str
    source: Source
    span: tuple[int, int]


class Parser(LogicParser):
    """Reads one piece of text, as an expression, an equation or a test."""

    def __init__(self, source: Source, scope: Scope):
        super().__init__(source, scope)
        self.diffs: list[Diff] = []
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
        if self._next.kind == "==":
            raise self._error("write a single '=', not '=='.")
        self._expect("=")
        right = self._sum()
        if self._next.kind in ("=", "=="):
            raise self._error("there is more than one '='. Give each equation its own string.")
        self._expect("end")
        return left - right

    def test(self) -> Expression:
        test = self._test()
        self._expect("end")
        return test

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
        if value := self._scope.value(token.text):
            return value
        if not self._scope.kind(token.text) and (value := self._scope.normal(token.text)):
            self.needs_format_2 = True
            return value
        advice = self._scope.advice(token.text)
        raise self._error(f"unknown name '{shortened(token.text, 60)}'. {advice}", token)

    def _call(self, token: Token) -> Expression:
        name, opening = _SYNONYMS.get(token.text, token.text), self._take()
        if name == "diff":
            return self._diff(token, opening)
        if name == "where":
            return self._where(token, opening)
        own = self._scope.functions.get(canonical(token.text))
        if not own and name not in ARITY and name not in _SHORTHANDS:
            raise self._unknown_function(token)
        arguments = self._arguments(opening)
        if own:
            return UserCall(own, tuple(arguments), ())
        if name in ("min", "max") and len(arguments) > 2:
            return functools.reduce(functools.partial(apply, name), arguments)
        if len(arguments) != (wanted := ARITY.get(name, 1)):
            count = "1 argument" if wanted == 1 else f"{wanted} arguments"
            raise self._error(f"{token.text}() takes {count}, not {len(arguments)}.", token)
        return _SHORTHANDS[name](*arguments) if name in _SHORTHANDS else apply(name, *arguments)

    def _arguments(self, opening: Token) -> list[Expression]:
        arguments = [self._sum()]
        while self._next.kind == ",":
            self._take()
            arguments.append(self._sum())
        self._expect(")", opening)
        return arguments

    def _unknown_function(self, token: Token) -> LrpinnError:
        name = shortened(token.text, 60)
        if self._scope.value(name):
            return self._error(
                f"'{name}' is not a function. Write '{name}' alone for its value, "
                f"or '{name}*(...)' to multiply.",
                token,
            )
        known = ["diff", "where", *ARITY, *_SHORTHANDS, *self._scope.functions]
        return self._error(
            f"unknown function '{name}'. {suggestion(name, known, 'functions')} "
            "From Python, functions= adds your own.",
            token,
        )

    def _where(self, token: Token, opening: Token) -> Expression:
        alternatives = self._alternatives()
        self._expect(",", opening)
        branches = self._arguments(opening)
        if len(branches) != 2:
            raise self._error("where() takes 3 arguments, as in where(x < 1, a, b).", token)
        chosen, value = branches
        for tests in reversed(alternatives):
            otherwise, value = value, chosen
            for test in reversed(tests):
                value = apply("where", test, value, otherwise)
        return value

    def _diff(self, token: Token, opening: Token) -> Expression:
        value = self._sum()
        text = self._source.text[opening.end : self._next.start].strip()
        along = self._coordinates_of_diff()
        span = token.start, self._expect(")", opening).end
        if not 0 < len(along) <= limits.DERIVATIVE_ORDER:
            raise self._error(
                "diff() takes an expression and a coordinate, as in diff(k * u_x, x), "
                f"up to the limit of order {limits.DERIVATIVE_ORDER}.",
                token,
            )
        if self._scope.has_normal(value):
            raise self._error("the normal exists on the boundary only, and has no diff().", token)
        for coordinate in along:
            operand, value = self._expand(value), apply("diff", value, Symbol(coordinate))
            self.diffs.append(
                Diff(operand, value, len(along) > 1, coordinate, text, self._source, span)
            )
            text = f"diff({text}, {coordinate})"
        return value

    def _coordinates_of_diff(self) -> list[str]:
        """Reads ", x", ", x, t" or ", x, 2"."""
        along: list[str] = []
        while self._next.kind == ",":
            self._take()
            token = self._take()
            if (axis := self._scope.axis(token.text)) is not None:
                along.append(self._scope.coordinates[axis])
            elif along and token.text.isdecimal() and float(token.text) >= 1:
                along += along[-1:] * int(min(float(token.text) - 1, limits.DERIVATIVE_ORDER))
            else:
                advice = suggestion(token.text, self._scope.coordinates, "coordinates")
                raise self._error(f"diff() needs a coordinate here. {advice}", token)
        return along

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
