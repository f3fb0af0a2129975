"""Keeps NaN out of JAX's gradients.

`jnp.where` drops the value of the branch not taken, but sends a zero back through it, and zero
times NaN is NaN. So whatever enters a branch passes a gate, which lets its gradient through only
where the branch is taken. No input has to be replaced by a guess at a safe one.
"""

from types import ModuleType
from typing import Any

from lrpinn.expressions.expression import (
    ONE,
    Apply,
    Expression,
    Number,
    Table,
    apply,
    rebuilt,
    walk,
)
from lrpinn.expressions.operations import COMPARISONS, LOGIC

_TESTS = (*COMPARISONS, *LOGIC, "floor")  # no gradient passes these
_ALWAYS_FINITE = {
    *("add", "sub", "mul", "neg", "where", "abs", "sign", "min", "max", "interp", "interp_slope"),
    *("sin", "cos", "tanh", "atan", "erf", "erfc", *_TESTS),
}


def shielded(expression: Expression) -> Expression:
    """Returns the same values, with `Apply("gate", (test, a))` where a gradient needs one."""
    nodes, taken = list(walk(expression)), in_use(expression)
    if all(when is ONE or _is_tame(node) for node, when in taken.items()):
        return expression
    new: dict[Expression, Expression] = {}
    for node in (node for node in nodes if node in taken):
        gated = {}
        for child, _ in _uses(node, ONE):
            # A gradient that comes from where this node is not taken must not travel further.
            leaves = not child.children or taken[child] is not taken[node]
            needed = leaves and taken[node] is not ONE and not isinstance(child, Number | Table)
            gated[child] = Apply("gate", (taken[node], new[child])) if needed else new[child]
        new[node] = rebuilt(node, tuple(gated.get(child, child) for child in node.children))
    return new[expression]


def in_use(expression: Expression) -> dict[Expression, Expression]:
    """For each node whose value may reach the result, the test for where it does."""
    taken: dict[Expression, Expression] = {expression: ONE}
    for node in reversed(list(walk(expression))):
        for child, when in _uses(node, taken[node]) if node in taken else ():
            before = taken.get(child, when)
            taken[child] = when if before is when else apply("or", before, when)
    return taken


def _uses(node: Expression, when: Expression) -> list[tuple[Expression, Expression]]:
    """Returns each argument that a gradient flows to, and the test for where it does."""
    match node:
        case Apply("where", (test, chosen, other)):
            return [
                (chosen, apply("and", when, test)),
                (other, apply("and", when, apply("not", test))),
            ]
        case Apply(function) if function in _TESTS:
            return []
    return [(child, when) for child in node.children]


def _is_tame(node: Expression) -> bool:
    match node:
        case Apply("pow", (_, Number(power))):
            return power.is_integer() and power > 0
        case Apply("div", (_, divisor)):
            return isinstance(divisor, Number)
        case Apply(function):
            return function in _ALWAYS_FINITE
    return not node.children


def gate(xp: ModuleType, test: Any, value: Any) -> Any:
    from jax.lax import stop_gradient

    return xp.where(test, value, stop_gradient(value))


def root(xp: ModuleType, function: Any, base: Any, *power: Any) -> Any:
    """A root or a real power, whose infinite slope at zero counts as zero.

    That is the limit of every product which it leaves finite, such as the slope of u sqrt(u).
    """
    from jax.lax import stop_gradient

    steep = (base == 0) & (power[0] < 1) if power else base == 0
    at_zero = stop_gradient(function(0.0, *map(stop_gradient, power)))
    return xp.where(steep, at_zero, function(xp.where(steep, 1.0, base), *power))
