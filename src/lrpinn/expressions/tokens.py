"""Splits an expression into numbers, names and operators."""

import re
import unicodedata
from typing import NamedTuple

from lrpinn.expressions import advice, limits
from lrpinn.expressions.source import Source

_RAISED = "⁰¹²³⁴⁵⁶⁷⁸⁹"
NAME = re.compile(rf"[^\W\d{_RAISED}](?:[^\W{_RAISED}]|[\u0300-\u036f∞])*")

# What word processors put in place of plain signs. One character for one, so places hold.
MINUS_SIGNS = "−–—‐‑‒－"
_PLAIN = str.maketrans(
    dict.fromkeys(MINUS_SIGNS, "-")
    | dict.fromkeys("×·⋅∙∗", "*")
    | dict.fromkeys("÷∕⁄", "/")
    | dict.fromkeys("\u200b\u2060\ufeff", " ")
)
_SPELLINGS = {"**": "^", "≤": "<=", "≥": ">="}
_TOKEN = re.compile(
    r"(?P<space>\s+)"
    r"|(?P<number>(?:[0-9]+(?:_[0-9]+)*\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<name>{NAME.pattern})"
    rf"|(?P<raised>⁻?[{_RAISED}]+)"
    r"|(?P<operator>\*\*|<=|>=|==|[-+*/^(),<>=≤≥])"
)
_UNIT = re.compile(r"\[[^\[\]]*\]")
_BRACKETS = (
    "Use round brackets only, but for a unit straight after a number, as in 4[mm]. "
    "A list goes under [constants]."
)
_ADVICE = {
    **dict.fromkeys("[]{}", _BRACKETS),
    **dict.fromkeys("'′″∂", "Write a derivative as u_x, u_xx or diff(u, x)."),
    **dict.fromkeys("∇∆", "Write derivatives as u_x, diff(k * u_x, x) or laplacian(u, x, y)."),
    **dict.fromkeys("&|", "Join comparisons as in where(a < x < b, ...), or with 'and' or 'or'."),
    **dict.fromkeys("!~", "Negate a test with 'not'."),
    "∞": advice.INFINITE,
    "∫": advice.INTEGRAL,
    ".": "A dot belongs in numbers only: write sin(x) for np.sin(x), and * for .*.",
    "√": "Write sqrt(...).",
    ";": "Give each equation a string of its own in the list.",
    "#": "A comment goes outside the quotes.",
}


class Token(NamedTuple):
    kind: str  # "number", "name", "unit", "end", or the operator itself
    text: str
    start: int
    end: int


def canonical(name: str) -> str:
    """Returns one spelling for names that look alike, such as the micro sign and Greek mu."""
    return unicodedata.normalize("NFKC", name)


def tokenize(source: Source) -> list[Token]:
    """Returns the tokens of an expression, closed by one of kind "end"."""
    if len(source.text) > limits.EXPRESSION_CHARACTERS:
        raise source.error(
            f"the expression has {len(source.text):,} characters and the limit is "
            f"{limits.EXPRESSION_CHARACTERS:,}. Name its parts under [constants]."
        )
    text = source.text.translate(_PLAIN)
    tokens: list[Token] = []
    position = 0
    while position < len(text):
        if tokens and tokens[-1].kind == "number" and (unit := _UNIT.match(text, position)):
            tokens.append(Token("unit", source.text[position : unit.end()], *unit.span()))
            position = unit.end()
            continue
        found = _TOKEN.match(text, position)
        if found is None:
            mend = _ADVICE.get(text[position], "The operators are + - * / ^ and round brackets.")
            raise source.error(f"unexpected character {text[position]!r}. {mend}", position)
        word, span = found.group(), found.span()
        if found.lastgroup == "raised":
            power = canonical(word).translate(_PLAIN)
            tokens += [Token("^", word, *span), Token("number", power, *span)]
        elif found.lastgroup == "operator":
            tokens.append(Token(_SPELLINGS.get(word, word), word, *span))
        elif found.lastgroup != "space":
            tokens.append(Token(str(found.lastgroup), word, *span))
        position = found.end()
    return [*tokens, Token("end", "", len(text), len(text) + 1)]
