"""Symbolic derivatives of expressions."""

import math
from collections.abc import Callable, Sequence

from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Field,
    Number,
    Symbol,
    UserCall,
    apply,
    fields_in,
    rebuilt,
    walk,
)

# The derivative of y = f(a), from a and y.
_SLOPES: dict[str, Callable[[Expression, Expression], Expression]] = {
    "exp": lambda a, y: y,
    "expm1": lambda a, y: apply("exp", a),
    "log": lambda a, y: 1 / a,
    "log1p": lambda a, y: 1 / (1 + a),
    "log2": lambda a, y: 1 / (math.log(2) * a),
    "log10": lambda a, y: 1 / (math.log(10) * a),
    "sqrt": lambda a, y: 0.5 / y,
    "cbrt": lambda a, y: 1 / (3 * y**2),
    "sin": lambda a, y: apply("cos", a),
    "cos": lambda a, y: -apply("sin", a),
    "tan": lambda a, y: 1 + y**2,
    "asin": lambda a, y: 1 / apply("sqrt", 1 - a**2),
    "acos": lambda a, y: -1 / apply("sqrt", 1 - a**2),
    "atan": lambda a, y: 1 / (1 + a**2),
    "sinh": lambda a, y: apply("cosh", a),
    "cosh": lambda a, y: apply("sinh", a),
    "tanh": lambda a, y: 1 - y**2,
    "asinh": lambda a, y: 1 / apply("sqrt", a**2 + 1),
    "acosh": lambda a, y: 1 / apply("sqrt", a**2 - 1),
    "atanh": lambda a, y: 1 / (1 - a**2),
    "erf": lambda a, y: 2 / math.sqrt(math.pi) * apply("exp", -(a**2)),
    "erfc": lambda a, y: -2 / math.sqrt(math.pi) * apply("exp", -(a**2)),
    "abs": lambda a, y: apply("sign", a),
}


def differentiate(
    expression: Expression, coordinate: str, coordinates: tuple[str, ...]
) -> Expression:
    """Returns the total derivative along a coordinate: u becomes u_x, and u_x becomes u_xx."""
    axis = coordinates.index(coordinate)

    def of_leaf(leaf: Expression) -> Expression:
        if isinstance(leaf, Field):
            return Field(leaf.name, tuple(n + (i == axis) for i, n in enumerate(leaf.orders)))
        return ONE if leaf is Symbol(coordinate) else ZERO

    return _chain([expression], of_leaf)[0]


def expand(
    expression: Expression,
    coordinates: tuple[str, ...],
    vet: Callable[[Expression], object] = lambda operand: None,
) -> Expression:
    """Carries out each `Apply("diff", (a, x))`. `vet` sees each operand first, and may raise."""
    new: dict[Expression, Expression] = {}
    for node in walk(expression):
        match node:
            case Apply("diff", (operand, Symbol(coordinate))):
                vet(new[operand])
                new[node] = differentiate(new[operand], coordinate, coordinates)
            case _:
                new[node] = rebuilt(node, tuple(new[child] for child in node.children))
    return new[expression]


def partial(expression: Expression, variable: Field | Symbol) -> Expression:
    """Returns the derivative by one leaf with all others held, so ∂(u u_x)/∂u is u_x."""
    return partials([expression], variable)[0]


def partials(expressions: Sequence[Expression], variable: Field | Symbol) -> list[Expression]:
    """As `partial` for each, in one pass over what they share."""
    return _chain(expressions, lambda leaf: ONE if leaf is variable else ZERO)


def is_linear_in(expression: Expression, variable: Field | Symbol) -> bool:
    """Whether the expression is written as a + b · variable, with neither a nor b holding it."""
    holding: set[Expression] = {variable}
    for node in walk(expression):
        held = [child in holding for child in node.children]
        if not any(held):
            continue
        match node, held:
            case (
                (Apply("add" | "sub" | "neg"), _)
                | (Apply("mul" | "div"), [True, False])
                | (Apply("mul"), [False, True])
            ):
                holding.add(node)
            case _:
                return False
    return True


def _chain(
    expressions: Sequence[Expression], of_leaf: Callable[[Expression], Expression]
) -> list[Expression]:
    rates: dict[Expression, Expression] = {}
    for node in walk(*expressions):
        inner = [rates[child] for child in node.children]
        if not inner:
            rates[node] = of_leaf(node)
        elif all(rate is ZERO for rate in inner):
            rates[node] = ZERO
        elif isinstance(node, Apply):
            rates[node] = _of_operation(node, inner)
        elif isinstance(node, UserCall):
            rates[node] = _of_user_call(node, inner)
    return [rates[expression] for expression in expressions]


def _of_user_call(node: UserCall, inner: list[Expression]) -> Expression:
    total: Expression = ZERO
    for position, rate in enumerate(inner):
        along = tuple(sorted((*node.partials, position)))
        total += UserCall(node.name, node.arguments, along) * rate
    return total


def _tamed(
    slope: Expression, base: Expression, steep: Expression, always: bool = False
) -> Expression:
    """Returns zero in place of the infinite slope of a root, where its base is exactly zero.

    Fields are zero over whole regions, and every product that this slope leaves finite there,
    as in the slope of u sqrt(u), tends to zero. A known base keeps its true, infinite slope.
    """
    if slope is ZERO or not (always or fields_in(base)):
        return slope
    return apply("where", apply("and", apply("le", apply("abs", base), 0), steep), 0, slope)


def _of_operation(node: Apply, inner: list[Expression]) -> Expression:
    a, b = node.arguments[0], node.arguments[-1]
    da, db = inner[0], inner[-1]
    match node.function:
        case "add" | "sub" | "neg":
            return apply(node.function, *inner)
        case "mul":
            return da * b + a * db
        case "div":
            return (da - node * db) / b
        case "pow":
            slope = b * a ** (b - 1)
            if not isinstance(b, Number) or b.value > 0:
                slope = _tamed(slope, a, apply("lt", b, 1))
            return slope * da + node * _tamed(apply("log", a), a, ONE, always=True) * db
        case "sqrt" | "cbrt":
            return _tamed(_SLOPES[node.function](a, node), a, ONE) * da
        case "integral":
            bound = any(rate is not ZERO for rate in inner[1:])
            return ZERO if bound else apply("integral", da, *node.arguments[1:])
        case "interp":
            return apply("interp_slope", *node.arguments) * da
        case "distance":
            slopes = (apply("slope", a, n, *node.arguments[1:]) for n in range(len(inner) - 1))
            return sum(map(Expression.__mul__, slopes, inner[1:]), ZERO)
        case "side" | "slope" | "floor" | "dirac":
            return ZERO
        case "atan2":
            return (b * da - a * db) / (a**2 + b**2)
        case "min":
            return apply("where", apply("lt", a, b), da, db)
        case "max":
            return apply("where", apply("gt", a, b), da, db)
        case "where":
            return apply("where", a, inner[1], inner[2])
        case "sign" | "lt" | "le" | "gt" | "ge" | "and" | "or" | "not" | "interp_slope":
            return ZERO
    return _SLOPES[node.function](a, node) * da
