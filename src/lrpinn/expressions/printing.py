"""Writes an expression as text that parses back to it."""

from collections.abc import Mapping

from lrpinn.expressions.expression import (
    Apply,
    Expression,
    Field,
    Number,
    Shape,
    Symbol,
    Table,
    UserCall,
    walk,
)
from lrpinn.expressions.operations import COMPARISONS

_OR, _AND, _NOT, _SUM, _PRODUCT, _SIGNED, _POWER, _ATOM = range(8)

# The sign, how tightly it binds, and how tightly its left and right sides must bind.
_INFIX = {
    "add": (" + ", _SUM, _SUM, _PRODUCT),
    "sub": (" - ", _SUM, _SUM, _PRODUCT),
    "mul": ("*", _PRODUCT, _PRODUCT, _POWER),
    "div": ("/", _PRODUCT, _PRODUCT, _POWER),
    "pow": ("^", _POWER, _ATOM, _POWER),
    "or": (" or ", _OR, _OR, _AND),
    "and": (" and ", _AND, _AND, _NOT),
    **{function: (f" {sign} ", _SUM, _SUM, _SUM) for function, sign in COMPARISONS.items()},
}


def to_text(
    expression: Expression,
    coordinates: tuple[str, ...],
    *,
    digits: int | None = None,
    limit: int = 10_000,
    names: Mapping[Expression, str] | None = None,
) -> str:
    """Returns the expression as a user would write it.

    Args:
        expression: What to write.
        coordinates: The names that the orders of derivatives refer to.
        digits: Significant digits of numbers; by default, enough to give them back exactly.
        limit: Longer text ends in "...". Shared nodes can make it exponentially long.
        names: What to write in place of some parts, such as shapes.
    """
    done: dict[Expression, tuple[str, int]] = {}
    for node in walk(expression):
        text, binding = _node_text(node, [done[c] for c in node.children], coordinates, digits)
        done[node] = (
            (names[node], _ATOM) if names and node in names else (text[: limit + 1], binding)
        )
    text = done[expression][0]
    return text if len(text) <= limit else text[:limit] + "..."


def _node_text(
    node: Expression, parts: list[tuple[str, int]], coordinates: tuple[str, ...], digits: int | None
) -> tuple[str, int]:
    listed = ", ".join(text for text, _ in parts)
    match node:
        case Number(value):
            text = f"{value:.{digits}g}" if digits else repr(value).removesuffix(".0")
            return text, _SIGNED if value < 0 else _ATOM
        case Shape():
            return "drawing", _ATOM
        case Table(values):
            return f"[{values[0]:g}, ..., {values[-1]:g}]", _ATOM
        case Symbol(name):
            return name.replace(".", "_"), _ATOM
        case Field(name, orders):
            along = [c for c, order in zip(coordinates, orders, strict=True) for _ in range(order)]
            if any(len(coordinate) > 1 for coordinate in coordinates) and along:
                return f"diff({name}, {', '.join(along)})", _ATOM
            return f"{name}_{''.join(along)}" if along else name, _ATOM
        case UserCall(name, _, partials):
            primes = "".join("'" if len(parts) == 1 else f"'{i + 1}" for i in partials)
            return f"{name}{primes}({listed})", _ATOM
        case Apply("floor"):
            return f"floor({parts[0][0]})", _ATOM
        case Apply("neg"):
            return "-" + _bracketed(parts[0], _POWER), _SIGNED
        case Apply("not"):
            return "not " + _bracketed(parts[0], _NOT), _NOT
        case Apply(function) if function in _INFIX:
            sign, binding, left, right = _INFIX[function]
            return _bracketed(parts[0], left) + sign + _bracketed(parts[1], right), binding
        case Apply(function):
            return f"{function}({listed})", _ATOM
    raise TypeError(f"not a node of an expression: {type(node)}")


def _bracketed(part: tuple[str, int], needed: int) -> str:
    text, binding = part
    return text if binding >= needed else f"({text})"
