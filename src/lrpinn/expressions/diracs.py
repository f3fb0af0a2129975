"""Terms with `Apply("dirac", (level,))` as a factor, which act only where the levels are zero.

Such a factor evaluates to zero, as it is almost everywhere. So an expression gives its smooth
part, and `concentrated` the rest.
"""

from collections.abc import Sequence

from lrpinn.expressions.calculus import is_linear_in, partial
from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Symbol,
    apply,
    rebuilt,
    substitute,
    symbols_in,
    walk,
)

# The arguments of the factors of one term.
Levels = tuple[Expression, ...]


class NotAFactor(ValueError):
    """A dirac() stands under a function."""


def is_dirac(node: Expression) -> bool:
    return isinstance(node, Apply) and node.function == "dirac"


def has_dirac(*expressions: Expression) -> bool:
    return any(map(is_dirac, walk(*expressions)))


def concentrated(expression: Expression) -> dict[Levels, Expression]:
    """What multiplies each product of dirac(). Raises `NotAFactor`."""
    terms: dict[Expression, dict[Levels, Expression]] = {}
    for node in walk(expression):
        parts = [terms[child] for child in node.children]
        held = [any(part) for part in parts]
        keys = dict.fromkeys(key for part in parts for key in part)
        match getattr(node, "function", ""), held:
            case "dirac", [False]:
                terms[node] = {node.children: ONE}
            case _ if not any(held):
                terms[node] = {(): node}
            case "add" | "sub" | "neg", _:
                terms[node] = {k: rebuilt(node, tuple(p.get(k, ZERO) for p in parts)) for k in keys}
            case "where", [False, _, _]:
                test, branches = node.children[0], parts[1:]
                terms[node] = {
                    key: apply("where", test, *(one.get(key, ZERO) for one in branches))
                    for key in keys
                }
            case "div", [True, False]:
                terms[node] = {key: one / node.children[1] for key, one in parts[0].items()}
            case "mul", _:
                terms[node] = {}
                for key, one in parts[0].items():
                    for more, other in parts[1].items():
                        terms[node][key + more] = terms[node].get(key + more, ZERO) + one * other
            case _:
                raise NotAFactor
    return {key: one for key, one in terms[expression].items() if key and one is not ZERO}


def loaded_part(residual: Expression) -> Expression:
    """Of contact, as in min(residual, gap), the argument that has the sources. Else the whole."""
    if getattr(residual, "function", "") in ("neg", "min", "max"):
        loaded = list(filter(has_dirac, residual.children))
        return loaded_part(loaded[0]) if len(loaded) == 1 else residual
    return residual


def with_strengths(expression: Expression) -> Expression:
    """Puts one for each dirac(), so that what multiplies it can be looked at."""
    return substitute(expression, dict.fromkeys(filter(is_dirac, walk(expression)), ONE))


def planes_of(levels: Levels, coordinates: Sequence[str]) -> dict[int, Expression]:
    """For each level that is linear in one coordinate and free of the rest, where it is zero."""
    planes = {}
    for level in levels:
        used = [name for name in coordinates if name in symbols_in(level)]
        if len(used) == 1 and is_linear_in(level, variable := Symbol(used[0])):
            root = -substitute(level, {variable: ZERO}) / partial(level, variable)
            planes[coordinates.index(used[0])] = root
    return planes
