"""Reference values of the examples that yield to the Laplace or the Cole-Hopf transform.

Unlike a Fourier series, an inverted Laplace transform stays accurate just after a sudden start.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy.special import erfc, erfcx

from experiments.references.arrays import Array, Fields, in_blocks

Complex = NDArray[np.complex128]


def _step_response(transfer: Callable[[Array, Complex], Complex], x: Array, t: Array) -> Array:
    """Inverts transfer(x, s) / s by the trapezoidal rule on a parabola round the negative axis."""
    nodes = 16
    spacing, scale = 3 / nodes, np.pi * nodes / 12
    root = 1 + 1j * spacing * (np.arange(nodes) + 0.5)
    exponent = scale * root**2
    weights = 2 * spacing / np.pi * np.exp(exponent) / root

    def invert(x: Array, t: Array) -> Array:
        return (transfer(x[:, None], exponent / t[:, None]) @ weights).real

    # The floor gives the limit from above at t = 0.
    return in_blocks(invert, x, np.maximum(t, 1e-100))


def rod(x: Array, t: Array, alpha: float, hot: float) -> Fields:
    def from_left(x: Array, s: Complex) -> Complex:
        q = np.sqrt(s)
        return (np.exp(-q * x) - np.exp(-q * (2 - x))) / (1 - np.exp(-2 * q))

    x, t = np.clip(x / 0.1, 0, 1), alpha * t / 0.1**2
    left, right = _step_response(from_left, x, t), _step_response(from_left, 1 - x, t)
    return {"T": 323.15 + (hot - 323.15) * left + (313.15 - 323.15) * right}


def slab(x: Array, t: Array, Bi: float) -> Fields:
    def cooling(x: Array, s: Complex) -> Complex:
        q = np.sqrt(s)
        waves = np.exp(-q * (1 - x)) + np.exp(-q * (1 + x))
        return Bi * waves / (Bi + q + (Bi - q) * np.exp(-2 * q))

    return {"u": 1 - _step_response(cooling, np.clip(x, 0, 1), t)}


def channel(x: Array, t: Array, v: float, D: float) -> Fields:
    x, t, peclet = np.clip(x / 0.02, 0, 1), D * t / 0.02**2, v * 0.02 / D
    if peclet > 18:
        return {"c": _fast_channel(x, np.maximum(t, 1e-100), peclet)}

    def from_inlet(x: Array, s: Complex) -> Complex:
        q = np.sqrt(s + peclet**2 / 4)
        echo = s / (q + peclet / 2) ** 2
        waves = np.exp(-q * x) + echo * np.exp(-q * (2 - x))
        return np.exp(peclet * x / 2) * waves / (1 + echo * np.exp(-2 * q))

    return {"c": _step_response(from_inlet, x, t)}


def _fast_channel(x: Array, t: Array, peclet: float) -> Array:
    """The front and its first echo from the outlet. Later echoes are below exp(-peclet)."""
    width, travel = 2 * np.sqrt(t), peclet * t
    ahead, behind, mirrored = (x - travel) / width, (x + travel) / width, (2 - x + travel) / width
    front = (erfc(ahead) + np.exp(-(ahead**2)) * erfcx(behind)) / 2
    echo = (1 + peclet * (2 - x + travel) / 2) * erfcx(mirrored) - peclet * np.sqrt(t / np.pi)
    return front + np.exp(peclet - mirrored**2) * echo


def burgers(x: Array, t: Array, nu: float) -> Fields:
    """The Cole-Hopf solution: a weighted mean of the initial value."""
    reach = np.sqrt(1 / (np.pi * nu) + 36)
    spacing = 0.4 / np.sqrt(1 + (np.pi + 16 * nu) * t.max(initial=0))
    z = np.arange(-reach, reach, spacing)

    def mean(x: Array, t: Array) -> Array:
        phase = np.pi * (x[:, None] - np.sqrt(4 * nu * t[:, None]) * z)
        exponent = -np.cos(phase) / (2 * np.pi * nu) - z**2
        weights = np.exp(exponent - exponent.max(axis=1, keepdims=True))
        return -np.average(np.sin(phase), axis=1, weights=weights)

    return {"u": in_blocks(mean, x, t)}
