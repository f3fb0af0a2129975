"""Parts a complex expression into two real ones, so that nothing else need know of i."""

from collections.abc import Callable

from lrpinn.expressions.expression import (
    ONE,
    ZERO,
    Apply,
    Expression,
    Number,
    UserCall,
    apply,
    rebuilt,
    walk,
)
from lrpinn.expressions.operations import COMPARISONS

Parts = tuple[Expression, Expression]
SUFFIXES = ("_real", "_imag")
_LARGEST_WHOLE_POWER = 64


class NotForComplex(Exception):
    """Names an operation that was given a complex argument, and has no meaning for one."""


def joined(real: Expression, imag: Expression) -> Expression:
    return real if imag is ZERO else Apply("complex", (real, imag))


def parted(expression: Expression) -> Parts:
    """Returns the real and imaginary parts. The second is `ZERO` for what is written as real."""
    parts: dict[Expression, Parts] = {}
    for node in walk(expression):
        inner = [parts[child] for child in node.children]
        if isinstance(node, Apply) and node.function == "complex":
            parts[node] = inner[0][0], inner[1][0]
        elif all(imag is ZERO for _, imag in inner):
            parts[node] = _real(node, tuple(real for real, _ in inner)), ZERO
        elif isinstance(node, Apply):
            parts[node] = _of_operation(node.function, inner)
        elif isinstance(node, UserCall):
            raise NotForComplex(f"{node.name}()")
    return parts[expression]


def modulus(z: Parts) -> Expression:
    return apply("abs", z[0]) if z[1] is ZERO else apply("sqrt", _norm(z))


def _real(node: Expression, arguments: tuple[Expression, ...]) -> Expression:
    match node, arguments:
        # abs(A)^2 is smooth where A is zero, though its root is not.
        case Apply("pow", (Apply("abs"), _)), (Apply("sqrt", (square,)), power) if (
            arguments != node.children
        ):
            return square ** (power / 2)
    return rebuilt(node, arguments)


def _norm(z: Parts) -> Expression:
    return z[0] ** 2 + z[1] ** 2


def _times(z: Parts, w: Parts) -> Parts:
    return z[0] * w[0] - z[1] * w[1], z[0] * w[1] + z[1] * w[0]


def _over(z: Parts, w: Parts) -> Parts:
    if w[1] is ZERO:
        return z[0] / w[0], z[1] / w[0]
    # Scaled by the modulus twice, since its square may not fit a float32.
    size = modulus(w)
    real, imag = _times(z, (w[0] / size, -w[1] / size))
    return real / size, imag / size


def _power(z: Parts, w: Parts) -> Parts:
    match w:
        case Number(power), Number(0) if power.is_integer() and abs(power) <= _LARGEST_WHOLE_POWER:
            result: Parts = ONE, ZERO
            for _ in range(int(abs(power))):
                result = _times(result, z)
            return result if power > 0 else _over((ONE, ZERO), result)
        case power, Number(0):
            return _polar(modulus(z) ** power, power * _angle(z))
    return _FUNCTIONS["exp"](*_times(w, _FUNCTIONS["log"](*z)))


def _angle(z: Parts) -> Expression:
    return apply("atan2", z[1], z[0])


def _polar(size: Expression, angle: Expression) -> Parts:
    return size * apply("cos", angle), size * apply("sin", angle)


def _product(first: str, a: Expression, second: str, b: Expression) -> Expression:
    return apply(first, a) * apply(second, b)


_FUNCTIONS: dict[str, Callable[[Expression, Expression], Parts]] = {
    "neg": lambda a, b: (-a, -b),
    "abs": lambda a, b: (modulus((a, b)), ZERO),
    "exp": lambda a, b: _polar(apply("exp", a), b),
    "log": lambda a, b: (apply("log", modulus((a, b))), _angle((a, b))),
    "sqrt": lambda a, b: _power((a, b), (Number(0.5), ZERO)),
    "sin": lambda a, b: (_product("sin", a, "cosh", b), _product("cos", a, "sinh", b)),
    "cos": lambda a, b: (_product("cos", a, "cosh", b), -_product("sin", a, "sinh", b)),
    "sinh": lambda a, b: (_product("sinh", a, "cos", b), _product("cosh", a, "sin", b)),
    "cosh": lambda a, b: (_product("cosh", a, "cos", b), _product("sinh", a, "sin", b)),
    "tan": lambda a, b: _over(_FUNCTIONS["sin"](a, b), _FUNCTIONS["cos"](a, b)),
    "tanh": lambda a, b: _over(_FUNCTIONS["sinh"](a, b), _FUNCTIONS["cosh"](a, b)),
}


def _of_operation(function: str, inner: list[Parts]) -> Parts:
    reals, imags = ([parts[n] for parts in inner] for n in (0, 1))
    match function:
        case "add" | "sub":
            return apply(function, *reals), apply(function, *imags)
        case "mul" | "div" | "pow":
            return {"mul": _times, "div": _over, "pow": _power}[function](*inner)
        case "where":
            return apply(function, *reals), apply(function, reals[0], *imags[1:])
        case "diff" | "integral":
            return apply(function, *reals), apply(function, imags[0], *reals[1:])
        case _ if function in _FUNCTIONS:
            return _FUNCTIONS[function](*inner[0])
    raise NotForComplex("a comparison" if function in COMPARISONS else f"{function}()")
