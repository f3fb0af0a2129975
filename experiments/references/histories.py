"""Reference values of the examples with long or fine histories."""

from collections.abc import Callable

import numpy as np
from scipy import fft

from experiments.references.arrays import Array, Fields, in_blocks


def driven(x: Array, y: Array, t: Array, f: float, damping: float) -> Fields:
    """Navier's series, in which each mode is an oscillator that starts at rest. In millimetres."""
    m, n = (one.reshape(-1, 1) for one in np.mgrid[1:60:2, 1:60:2])
    kx, ky, drive = m * np.pi / 0.5, n * np.pi / 0.36, 2 * np.pi * f
    squared = 150 / 15.7 * (kx**2 + ky**2) ** 2
    forced = 16e5 / (15.7 * np.pi**2 * m * n) / (squared - drive**2 + 1j * damping * drive)
    own = np.sqrt(squared - damping**2 / 4)
    sine = (drive * forced.real + damping / 2 * forced.imag) / own

    def deflection(x: Array, y: Array, t: Array) -> Array:
        free = (forced.imag * np.cos(own * t) + sine * np.sin(own * t)) * np.exp(-damping * t / 2)
        swings = (forced * np.exp(1j * drive * t)).imag - free
        return (swings * np.sin(kx * x) * np.sin(ky * y)).sum(axis=0)

    return {"w": in_blocks(deflection, x, y, t)}


def spots(x: Array, y: Array, t: Array, feed: float, modes: int = 64) -> Fields:
    """By a series of cosines, which react on a grid."""
    k, grid = np.arange(modes) * np.pi / 0.2, (np.arange(modes) + 0.5) * 0.2 / modes
    decay = np.multiply.outer([2e-5, 1e-5], k[:, None] ** 2 + k**2)
    seed = np.exp(-((grid[:, None] / 0.05) ** 2) - (grid / 0.03) ** 2)

    def spectrum(fields: list[Array]) -> Array:
        return fft.dctn(fields, axes=(1, 2), norm="forward")

    def rate(now: Array) -> Array:
        u, v = fft.idctn(now, axes=(1, 2), norm="forward")
        return spectrum([feed * (1 - u) - u * v**2, u * v**2 - (feed + 0.062) * v])

    history = _followed(-decay, rate, spectrum([1 - 0.5 * seed, 0.3 * seed]), t, 32 / modes)
    along, across = (np.where(k > 0, 2, 1) * np.cos(np.outer(one, k)) for one in (x, y))
    return dict(zip("uv", np.einsum("pfij,pi,pj->fp", history, along, across), strict=True))


def flame(x: Array, t: Array, height: float, points: int = 256) -> Fields:
    """By a Fourier series."""
    k, grid = np.arange(points // 2 + 1) / 16, np.arange(points) * 32 * np.pi / points

    def rate(now: Array) -> Array:
        return -0.5j * k * fft.rfft(fft.irfft(now) ** 2)

    start = height * np.cos(grid / 16) * (1 + np.sin(grid / 16))
    spectra = _followed(k**2 - k**4, rate, fft.rfft(start), t, 2.5 / points) / points
    return {"u": (np.where(k > 0, 2, 1) * spectra * np.exp(1j * np.outer(x, k))).real.sum(axis=1)}


def _followed(
    growth: Array, rate: Callable[[Array], Array], start: Array, t: Array, step: float
) -> Array:
    """The state at each of some times, by Lawson's method of fourth order. `growth` is exact."""
    now, state, found = 0.0, start, np.empty((len(t), *start.shape), start.dtype)
    for row in np.argsort(t):
        count = int((t[row] - now) / step) + 1
        h = (t[row] - now) / count
        half = np.exp(growth * h / 2)
        for _ in range(count):
            a = rate(state)
            b = rate(half * (state + h / 2 * a))
            c = rate(half * state + h / 2 * b)
            d = rate(half * (half * state + h * c))
            state = half * (half * (state + h / 6 * a) + h / 3 * (b + c)) + h / 6 * d
        now, found[row] = t[row], state
    return found
