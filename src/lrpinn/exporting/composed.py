"""JAX's rarer functions in terms of its commonest, to nearly float64's accuracy.

ONNX has no log1p or atan2, and its runtimes have most of the rest in float32 alone.
"""

import functools
import math
from collections.abc import Callable

import jax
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


def leading_bits(x: Array, count: int) -> Array:
    """Cuts a float64 short after `count` significant bits, which are at most 26."""

    def nearest(x: Array) -> Array:  # Veltkamp's splitting.
        spread = x * (2.0 ** (53 - count) + 1)
        return spread - (spread - x)

    near = nearest(x)
    return jnp.where(abs(near) > abs(x), nearest(near * (1 - 2.0**-count)), near)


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


def _sinpi(x: Array) -> Array:
    whole = jnp.floor(x + 0.5)
    return jnp.sin(math.pi * (x - whole)) * (1 - 2 * (whole - 2 * jnp.floor(whole / 2)))


def _polynomial(x: Array, *coefficients: Array) -> Array:
    return functools.reduce(lambda total, one: total * x + one, reversed(coefficients))


def _argmax(x: Array, axis: int) -> Array:
    x = jnp.moveaxis(x, axis, -1)
    # As in NumPy, NaN wins.
    wins = (x == x.max(-1, keepdims=True)) | (x != x)
    return jnp.where(wins, np.arange(float(x.shape[-1])), jnp.inf).min(-1)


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
    "cospi": lambda x: _sinpi(0.5 - abs(x)),
    "erf": _erf,
    "erfc": _erfc,
    "exp2": lambda x: jnp.exp(math.log(2) * x),
    "expm1": _expm1,
    **dict.fromkeys(("fma", "fmuladd"), lambda x, y, z: x * y + z),
    "is_finite": lambda x: abs(x) < jnp.inf,
    "log1p": _log1p,
    "log2": lambda x: jnp.log(x) / math.log(2),
    "logistic": lambda x: 1 / (1 + jnp.exp(-x)),
    "ne": lambda x, y: ~(x == y),
    "one_minus_square": lambda x: (1 - x) * (1 + x),
    "polynomial": _polynomial,
    "rem": lambda x, y: x - truncated(x / y) * y,
    "rsqrt": lambda x: 1 / jnp.sqrt(x),
    "sign": _sign,
    "sinh": lambda x: (_expm1(x) - _expm1(-x)) / 2,
    "sinpi": _sinpi,
    "square": lambda x: x * x,
    "tan": lambda x: jnp.sin(x) / jnp.cos(x),
}


def composed(primitive: str, parameters: dict) -> Callable[..., Array] | None:
    """Returns what stands for a primitive on float64 arrays, if anything does."""
    if primitive == "integer_pow":
        return functools.partial(_integer_power, y=parameters["y"])
    if primitive == "round":
        return functools.partial(_round, to_even=bool(parameters["rounding_method"]))
    if primitive in ("cumsum", "cumprod"):
        step = jnp.add if primitive == "cumsum" else jnp.multiply
        return lambda x: jax.lax.associative_scan(
            step, x, parameters["reverse"], parameters["axis"]
        )
    if primitive in ("argmax", "argmin"):
        return lambda x: _argmax(x if primitive == "argmax" else -x, *parameters["axes"])
    return _PLAIN.get(primitive)
