"""Activations, each with its own derivatives, so that one evaluation serves every order."""

import math
from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array
from numpy.polynomial import Polynomial

# π in two parts. The first has few digits, so its whole multiples are exact in float32.
_PI_HEAD = 3.140625
_PI_TAIL = math.pi - _PI_HEAD
_Pair = tuple[Array, Array]


def _fit(function: Callable[[float], float]) -> list[float]:
    """Interpolates an even function on [-π/2, π/2] by a polynomial in x², highest power first."""
    squares = [(math.pi / 2 * math.cos(math.pi * (k + 0.5) / 12)) ** 2 for k in range(6)]
    values = [function(math.sqrt(square)) for square in squares]
    return [float(c) for c in Polynomial.fit(squares, values, 5).convert().coef[::-1]]


_SINE_OVER_X = _fit(lambda x: math.sin(x) / x)
_COSINE = _fit(math.cos)


def _horner(coefficients: list[float], x: Array) -> Array:
    total = coefficients[0] * x + coefficients[1]
    for coefficient in coefficients[2:]:
        total = total * x + coefficient
    return total


@jax.custom_jvp
def sine_and_cosine(x: Array) -> _Pair:
    """Returns sin x and cos x to float32 accuracy, several times faster than XLA's on a CPU."""
    if x.dtype != jnp.float32:
        return jnp.sin(x), jnp.cos(x)
    half_turns = jnp.floor(x * (1 / math.pi) + 0.5)
    angle = x - half_turns * _PI_HEAD - half_turns * _PI_TAIL
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(half_turns * 0.5))
    square = angle * angle
    return sign * angle * _horner(_SINE_OVER_X, square), sign * _horner(_COSINE, square)


@sine_and_cosine.defjvp
def _rotate(primals: tuple[Array], tangents: tuple[Array]) -> tuple[_Pair, _Pair]:
    sine, cosine = sine_and_cosine(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])


def _sine_derivatives(x: Array, order: int) -> list[Array]:
    sine, cosine = sine_and_cosine(x)
    cycle = (sine, cosine, -sine, -cosine)
    return [cycle[k % 4] for k in range(order + 1)]


@jax.custom_jvp
def _tanh(x: Array) -> Array:
    return jnp.tanh(x)


@_tanh.defjvp
def _tanh_tangent(primals: tuple[Array], tangents: tuple[Array]) -> _Pair:
    """JAX's own rule is kinder to rounding, at the price of more passes over memory."""
    value = _tanh(*primals)
    return value, (1 - value * value) * tangents[0]


def _tanh_derivatives(x: Array, order: int) -> list[Array]:
    derivatives = [_tanh(x)]
    polynomial = Polynomial([0, 1])
    for _ in range(order):
        polynomial = polynomial.deriv() * Polynomial([1, 0, -1])
        derivatives.append(_horner([float(c) for c in polynomial.coef[::-1]], derivatives[0]))
    return derivatives


# Each maps x and an order to the activation's derivatives from 0 to that order.
ACTIVATIONS: dict[str, Callable[[Array, int], list[Array]]] = {
    "sine": _sine_derivatives,
    "tanh": _tanh_derivatives,
}
