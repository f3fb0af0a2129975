"""JAX's rarer functions in terms of its commonest, to nearly float64's accuracy.

ONNX has no log1p or atan2, and its runtimes have most of the rest in float32 alone.
"""

import functools
import math
from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array
from numpy.polynomial import Chebyshev
from scipy import special

# Beyond this, x² + 1 is x² in float64.
_LARGE = 1e9


def _series(function: Callable[[np.ndarray], np.ndarray], x: Array, degree: int) -> Array:
    """Interpolates a smooth function on [0, 1], and sums the series by Clenshaw's rule."""
    first, *rest = Chebyshev.interpolate(function, degree, [0, 1]).coef.tolist()
    twice, this, last = 4 * x - 2, jnp.zeros(()), jnp.zeros(())
    for coefficient in reversed(rest):
        this, last = twice * this - last + coefficient, this
    return twice / 2 * this - last + first


def _sign(x: Array) -> Array:
    return jnp.where(x > 0, 1.0, jnp.where(x < 0, -1.0, x))


def truncated(x: Array) -> Array:
    return jnp.where(x < 0, -jnp.floor(-x), jnp.floor(x))


def _round(x: Array, to_even: bool) -> Array:
    size = jnp.floor(abs(x) + 0.5)
    odd_tie = (size - abs(x) == 0.5) & (size != 2 * jnp.floor(size / 2))
    return _sign(x) * jnp.where(odd_tie & to_even, size - 1, size)


def _log1p(x: Array) -> Array:
    # The quotient undoes the rounding of the sum.
    y = 1 + x
    return jnp.where((y == 1) | (y == jnp.inf), x, jnp.log(y) * (x / (y - 1)))


def _expm1(x: Array) -> Array:
    y = jnp.exp(x)
    return jnp.where(abs(x) > 1, y - 1, jnp.where(y == 1, x, (y - 1) * (x / jnp.log(y))))


def _atan2(y: Array, x: Array) -> Array:
    steep = abs(y) > abs(x)
    slope = jnp.where(steep, abs(x / y), jnp.where(y == 0, 0.0, abs(y / x)))
    angle = slope * _series(lambda s: np.arctan(s**0.5) / s**0.5, slope * slope, 18)
    angle = jnp.where(steep, math.pi / 2 - angle, angle)
    angle = jnp.where(x < 0, math.pi - angle, angle)
    return jnp.where(y < 0, -angle, angle)


def _asinh(x: Array) -> Array:
    moderate = _log1p(abs(x) + x * x / (1 + jnp.sqrt(1 + x * x)))
    return _sign(x) * jnp.where(abs(x) > _LARGE, jnp.log(abs(x)) + math.log(2), moderate)


def _erfc(x: Array) -> Array:
    t = 3 / (3 + abs(x))
    tail = jnp.exp(-x * x) * t * _series(lambda t: special.erfcx(3 / t - 3) / t, t, 22)
    return jnp.where(x < 0, 2 - tail, tail)


def _erf(x: Array) -> Array:
    near = x * _series(lambda s: special.erf(s**0.5) / s**0.5, x * x, 10)
    return jnp.where(abs(x) < 1, near, 1 - _erfc(x))


def _integer_power(x: Array, y: int) -> Array:
    if y < 0:
        return 1 / _integer_power(x, -y)
    if y < 2:
        return x if y else jnp.ones_like(x)
    half = _integer_power(x, y // 2)
    return half * half * x if y % 2 else half * half


def _cosine_of_arcsine(x: Array) -> Array:
    return jnp.sqrt((1 - x) * (1 + x))


_PLAIN: dict[str, Callable[..., Array]] = {
    "acos": lambda x: _atan2(_cosine_of_arcsine(x), x),
    "acosh": lambda x: _asinh(jnp.sqrt(x - 1) * jnp.sqrt(x + 1)),
    "asin": lambda x: _atan2(x, _cosine_of_arcsine(x)),
    "asinh": _asinh,
    "atan": lambda x: _atan2(x, jnp.ones(())),
    "atan2": _atan2,
    "atanh": lambda x: (_log1p(x) - _log1p(-x)) / 2,
    "cbrt": lambda x: _sign(x) * abs(x) ** (1 / 3),
    "ceil": lambda x: -jnp.floor(-x),
    "clamp": lambda low, x, high: jnp.minimum(jnp.maximum(x, low), high),
    "cosh": lambda x: (jnp.exp(x) + jnp.exp(-x)) / 2,
    "erf": _erf,
    "erfc": _erfc,
    "exp2": lambda x: jnp.exp(math.log(2) * x),
    "expm1": _expm1,
    "is_finite": lambda x: abs(x) < jnp.inf,
    "log1p": _log1p,
    "logistic": lambda x: 1 / (1 + jnp.exp(-x)),
    "ne": lambda x, y: ~(x == y),
    "rem": lambda x, y: x - truncated(x / y) * y,
    "rsqrt": lambda x: 1 / jnp.sqrt(x),
    "sign": _sign,
    "sinh": lambda x: (_expm1(x) - _expm1(-x)) / 2,
    "square": lambda x: x * x,
    "tan": lambda x: jnp.sin(x) / jnp.cos(x),
}


def composed(primitive: str, parameters: dict) -> Callable[..., Array] | None:
    """Returns what stands for a primitive on float64 arrays, if anything does."""
    if primitive == "integer_pow":
        return functools.partial(_integer_power, y=parameters["y"])
    if primitive == "round":
        return functools.partial(_round, to_even=bool(parameters["rounding_method"]))
    return _PLAIN.get(primitive)
