"""Turns text into expressions. Nothing in the text is ever executed.

sum     = product {("+" | "-") product}
product = signed {("*" | "/") signed}
signed  = {"+" | "-"} atom ["^" signed]
atom    = number | name | name "(" arguments ")" | "(" sum ")"
"""

import dataclasses
import functools
import math
from collections.abc import Callable

from lrpinn.expressions import limits
from lrpinn.expressions.calculus import differentiate
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, Field, Number, UserCall, apply, walk
from lrpinn.expressions.operations import ARITY, COMPARISONS
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, shortened, suggestion
from lrpinn.expressions.tokens import Token, canonical, tokenize

_BINARY = {"+": "add", "-": "sub", "*": "mul", "/": "div"}
_COMPARING = {sign: function for function, sign in COMPARISONS.items()}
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
    repeated: bool  # part of diff(u, x, x), so `span` covers more than this one derivative
    coordinate: str
    operand_text: str
    source: Source
    span: tuple[int, int]


class Parser:
    """Reads one piece of text, as an expression or as an equation."""

    def __init__(self, source: Source, scope: Scope):
        self.diffs: list[Diff] = []
        self.work = 0  # nodes visited, so that a caller can limit the total
        self._source = source
        self._scope = scope
        self._tokens = tokenize(source)
        self._position = 0
        self._depth = 0

    def expression(self) -> Expression:
        value = self._sum()
        if self._next.kind in ("=", "=="):
            raise self._error("this must be an expression, with no '='.")
        self._expect("end")
        return self._within_limits(value)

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
        return self._within_limits(left - right)

    @property
    def _next(self) -> Token:
        return self._tokens[self._position]

    def _take(self) -> Token:
        self._position += 1
        return self._tokens[self._position - 1]

    def _error(self, cause: str, token: Token | None = None) -> LrpinnError:
        token = token or self._next
        return self._source.error(cause, token.start, token.end)

    def _expect(self, kind: str, opening: Token | None = None) -> Token:
        token, before = self._next, self._tokens[self._position - 1]
        if token.kind == kind:
            return self._take()
        if token.kind in ("number", "name", "("):
            mend = shortened(f"{before.text}*{token.text}", 40)
            cause = f"an operator is missing. To multiply, write '{mend}'."
            raise self._source.error(cause, before.start, token.end)
        if opening and token.kind in ("end", "="):
            raise self._error("this bracket is never closed. Add a ')'.", opening)
        if token.kind in _COMPARING:
            raise self._error("a comparison belongs first in where(a < b, c, d), unbracketed.")
        if token.kind == ")" and not opening:
            raise self._error("this bracket closes nothing. Remove it or add a '('.")
        if token.kind == ",":
            raise self._error("unexpected ','. Decimals take a point; equations, a string each.")
        raise self._error(f"expected '{kind}' here, not '{token.text}'.")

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
        if self._depth > limits.NESTING:
            raise self._error(
                f"the nesting is deeper than the limit of {limits.NESTING}. "
                "Name the inner parts under [constants]."
            )
        self._depth += 1
        negative = False
        while self._next.kind in ("+", "-"):
            negative ^= self._take().kind == "-"
        value = self._atom()
        if self._next.kind == "^":
            self._take()
            value = value ** self._signed()
        self._depth -= 1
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
        alternatives = [self._comparisons()]
        while self._next.text in ("and", "or"):
            if self._take().text == "or":
                alternatives.append([])
            alternatives[-1] += self._comparisons()
        self._expect(",", opening)
        branches = self._arguments(opening)
        if len(branches) != 2:
            raise self._error("where() takes 3 arguments, as in where(x < 1, a, b).", token)
        chosen, value = branches
        for comparisons in reversed(alternatives):
            otherwise, value = value, chosen
            for comparison in reversed(comparisons):
                value = apply("where", comparison, value, otherwise)
        return value

    def _comparisons(self) -> list[Expression]:
        left, comparisons = self._sum(), []
        while self._next.kind in _COMPARING:
            function, right = _COMPARING[self._take().kind], self._sum()
            comparisons.append(apply(function, left, right))
            left = right
        if not comparisons:
            raise self._error("where() starts with <, <=, > or >=, as in where(x < 1, a, b).")
        return comparisons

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
        for coordinate in along:
            result = differentiate(self._within_limits(value), coordinate, self._scope.coordinates)
            self.diffs.append(Diff(value, len(along) > 1, coordinate, text, self._source, span))
            value, text = result, f"diff({text}, {coordinate})"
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
