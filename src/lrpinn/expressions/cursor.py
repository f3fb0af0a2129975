"""A place among the tokens of one piece of text, and the errors of what stands there."""

import contextlib
from collections.abc import Iterator

from lrpinn.expressions import advice, limits
from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.operations import COMPARISONS
from lrpinn.expressions.source import Source, shortened
from lrpinn.expressions.tokens import Token, tokenize


class Cursor:
    def __init__(self, source: Source):
        self._source = source
        self._tokens = tokenize(source)
        self._position = 0
        self._depth = 0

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
        if before.kind == "number" and token.text in ("i", "j", "J") and token.start == before.end:
            raise self._source.error(
                f"an operator is missing. {advice.COMPLEX}", before.start, token.end
            )
        if wanted := advice.for_keyword(token.text):
            raise self._error(f"there is no '{token.text}' here. {wanted}")
        if token.kind in ("number", "name", "("):
            mend = shortened(f"{before.text}*{token.text}", 40)
            cause = f"an operator is missing. To multiply, write '{mend}'."
            raise self._source.error(cause, before.start, token.end)
        if opening and token.kind in ("end", "="):
            raise self._error("this bracket is never closed. Add a ')'.", opening)
        if token.kind in COMPARISONS.values():
            raise self._error(
                "a comparison is a test, not a number. It belongs first in where(a < b, c, d), "
                "or under [shapes]."
            )
        if token.kind == ")" and not opening:
            raise self._error("this bracket closes nothing. Remove it or add a '('.")
        if token.kind == ",":
            raise self._error("unexpected ','. Decimals take a point; equations, a string each.")
        raise self._error(f"expected '{kind}' here, not '{token.text}'.")

    @contextlib.contextmanager
    def _nested(self) -> Iterator[None]:
        if self._depth > limits.NESTING:
            raise self._error(
                f"the nesting is deeper than the limit of {limits.NESTING}. "
                "Name the inner parts under [constants]."
            )
        self._depth += 1
        yield
        self._depth -= 1
