"""The grammar of tests.

test   = all {"or" all}
all    = factor {"and" factor}
factor = "not" factor | "(" test ")" | shape | sum comparison sum {comparison sum}
"""

import abc
import functools

from lrpinn.expressions.cursor import Cursor
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.expression import Expression, apply
from lrpinn.expressions.operations import COMPARISONS, LOGIC
from lrpinn.expressions.scope import Scope
from lrpinn.expressions.source import Source, shortened, suggestion

_COMPARING = {sign: function for function, sign in COMPARISONS.items()}


class LogicParser(Cursor, abc.ABC):
    """Reads tests, and leaves the arithmetic in them to a subclass."""

    def __init__(self, source: Source, scope: Scope):
        super().__init__(source)
        self.needs_format_2 = False  # whether the text has words that format 1 lacks
        self._scope = scope

    @abc.abstractmethod
    def _sum(self) -> Expression: ...

    def _test(self) -> Expression:
        both, either = functools.partial(apply, "and"), functools.partial(apply, "or")
        return functools.reduce(
            either, (functools.reduce(both, factors) for factors in self._alternatives())
        )

    def _alternatives(self) -> list[list[Expression]]:
        """Returns lists of tests. The whole holds where all the tests of some list do."""
        alternatives = [self._factor()]
        while self._next.text in ("and", "or"):
            if self._take().text == "or":
                alternatives.append([])
            alternatives[-1] += self._factor()
        return alternatives

    def _factor(self) -> list[Expression]:
        token = self._next
        if token.text == "not" and not self._scope.kind("not"):
            self._take()
            with self._nested():
                both = functools.partial(apply, "and")
                test = apply("not", functools.reduce(both, self._factor()))
        elif token.kind == "(" and self._brackets_hold_a_test():
            self._take()
            with self._nested():
                test = self._test()
            self._expect(")", token)
        elif self._is_shape(self._position):
            test = self._scope.shape(self._take().text)
        else:
            return self._comparisons()
        if self._next.kind not in ("end", ",", ")") and self._next.text not in ("and", "or"):
            raise self._error("tests are joined by 'and' or 'or', as in 'plate and not hole'.")
        self.needs_format_2 = True
        return [test]

    def _is_shape(self, position: int) -> bool:
        token = self._tokens[position]
        return self._scope.kind(token.text) == "shape" and self._tokens[position + 1].kind != "("

    def _brackets_hold_a_test(self) -> bool:
        """Tells "(a < b or c)" from "(a - b)^2 < c". What a function is given does not count."""
        calls: list[bool] = []
        for position in range(self._position, len(self._tokens)):
            token, before = self._tokens[position], self._tokens[position - 1]
            if token.kind == "(":
                called = before.kind == "name" and before.text not in LOGIC
                calls.append(bool(calls) and (called or calls[-1]))
            elif token.kind == ")":
                calls.pop()
                if not calls:
                    break
            elif not calls[-1] and (
                token.kind in _COMPARING or self._is_shape(position) or self._joins(position)
            ):
                return True
        return False

    def _joins(self, position: int) -> bool:
        word = self._tokens[position].text
        return word in LOGIC and not self._scope.kind(word)

    def _comparisons(self) -> list[Expression]:
        if self._next.kind == "name":
            after = self._tokens[self._position + 1]
            if after.kind in ("end", ",", ")") or after.text in ("and", "or"):
                raise self._not_a_shape()
        left, comparisons = self._sum(), []
        while self._next.kind in _COMPARING:
            function, right = _COMPARING[self._take().kind], self._sum()
            comparisons.append(apply(function, left, right))
            left = right
        if not comparisons:
            raise self._error("a test compares with <, <=, > or >=, as in x < 1, or names a shape.")
        return comparisons

    def _not_a_shape(self) -> LrpinnError:
        name = shortened(self._next.text, 60)
        if kind := self._scope.kind(name):
            return self._error(
                f"'{name}' is a {kind}, not a test. Compare it, as in {name} > 0, or name a shape."
            )
        return self._error(
            f"unknown shape '{name}'. {suggestion(name, self._scope.shapes, 'shapes')}"
        )
