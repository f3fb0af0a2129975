"""The outline of a text that is known to parse: which tokens make up each of its parts.

A bare number takes its unit from what stands round it, so units need the whole before the parts.
"""

import dataclasses
from collections.abc import Sequence

from lrpinn.expressions.operations import COMPARISONS
from lrpinn.expressions.tokens import Token

# From the loosest binding to the tightest.
_JOINED = {
    "or": ("or",),
    "and": ("and",),
    "relation": ("=", *COMPARISONS.values()),
    "sum": ("+", "-"),
    "product": ("*", "/"),
}


@dataclasses.dataclass(frozen=True, eq=False)
class Phrase:
    """The tokens from `first` up to `last`.

    Attributes:
        kind: A key of `_JOINED`, or "not", "neg", "power", "call", "name" or "number".
        head: Where its own name or number is, within any brackets.
        signs: What stands between the parts. A number has its own sign here.
    """

    kind: str
    first: int
    last: int
    parts: tuple["Phrase", ...] = ()
    signs: tuple[str, ...] = ()
    head: int = 0


def outline(tokens: Sequence[Token], negates: bool) -> Phrase:
    """`negates` says that "not" is no name of the user's."""
    return _joined(tokens, 0, 0, negates)


def _joined(tokens: Sequence[Token], at: int, level: int, negates: bool) -> Phrase:
    if level == len(_JOINED):
        return _signed(tokens, at, negates)
    kind, joints = list(_JOINED.items())[level]
    if kind == "relation" and negates and tokens[at].text == "not":
        test = _joined(tokens, at + 1, level, negates)
        return Phrase("not", at, test.last, (test,))
    parts, signs = [_joined(tokens, at, level + 1, negates)], []
    while (sign := _word(tokens[parts[-1].last])) in joints:
        signs.append(sign)
        parts.append(_joined(tokens, parts[-1].last + 1, level + 1, negates))
    return Phrase(kind, at, parts[-1].last, tuple(parts), tuple(signs)) if signs else parts[0]


def _word(token: Token) -> str:
    return token.text if token.kind == "name" else token.kind


def _signed(tokens: Sequence[Token], first: int, negates: bool) -> Phrase:
    at, is_negative = first, False
    while tokens[at].kind in ("+", "-"):
        at, is_negative = at + 1, is_negative ^ (tokens[at].kind == "-")
    phrase = _atom(tokens, at, negates)
    if tokens[phrase.last].kind == "^":
        power = _signed(tokens, phrase.last + 1, negates)
        phrase = Phrase("power", at, power.last, (phrase, power))
    if not is_negative:
        return phrase
    # -10[degC] is ten degrees of frost, and not -283 K.
    if phrase.kind == "number" and not phrase.signs:
        return dataclasses.replace(phrase, first=first, signs=("-",))
    return Phrase("neg", first, phrase.last, (phrase,))


def _atom(tokens: Sequence[Token], at: int, negates: bool) -> Phrase:
    if tokens[at].kind == "number":
        return Phrase("number", at, at + 1 + (tokens[at + 1].kind == "unit"), head=at)
    if tokens[at].kind == "(":
        inner = _joined(tokens, at + 1, 0, negates)
        return dataclasses.replace(inner, first=at, last=inner.last + 1)
    if tokens[at + 1].kind != "(":
        return Phrase("name", at, at + 1, head=at)
    parts = [_joined(tokens, at + 2, 0, negates)]
    while tokens[parts[-1].last].kind == ",":
        parts.append(_joined(tokens, parts[-1].last + 1, 0, negates))
    return Phrase("call", at, parts[-1].last + 1, tuple(parts), head=at)
