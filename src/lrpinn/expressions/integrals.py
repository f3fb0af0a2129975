"""What `Apply("integral", (integrand, x, ...))` binds and holds."""

from collections.abc import Sequence

from lrpinn.expressions.expression import Apply, Expression, Field, Symbol, rebuilt, walk


def is_integral(node: Expression) -> bool:
    return isinstance(node, Apply) and node.function == "integral"


def has_integral(*expressions: Expression) -> bool:
    return any(map(is_integral, walk(*expressions)))


def with_integrands(expression: Expression) -> Expression:
    """Puts each integrand in the place of its integral, which gives a value at a point."""
    new: dict[Expression, Expression] = {}
    for node in walk(expression):
        arguments = tuple(new[child] for child in node.children)
        new[node] = arguments[0] if is_integral(node) else rebuilt(node, arguments)
    return new[expression]


def free_coordinates(expression: Expression, coordinates: Sequence[str]) -> list[str]:
    """Returns the coordinates along which the expression may still vary."""
    every: set[Expression] = set(map(Symbol, coordinates))
    free: dict[Expression, set[Expression]] = {}
    for node in walk(expression):
        if is_integral(node):
            free[node] = free[node.children[0]] - set(node.children[1:])
        elif node.children:
            free[node] = set().union(*(free[child] for child in node.children))
        else:
            free[node] = every if isinstance(node, Field) else every & {node}
    return [name for name in coordinates if Symbol(name) in free[expression]]
