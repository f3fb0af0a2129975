"""A Fourier solver for u_t + beta u_x = nu u_xx + rho u (1 - u) on the circle [0, 2 pi)."""

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray
from scipy.interpolate import make_interp_spline

from experiments.references.arrays import Array, in_blocks

Spectrum = NDArray[np.complex128]

# A Gaussian wrapped round the circle has a kink, so its coefficients fall only as 1/k². Sampling
# it finely keeps the aliasing error below 1e-8.
_SAMPLES = 2**16
# A mode that has decayed by exp(-_FADED) no longer counts.
_FADED = 16.0


def solve_periodic(
    initial: Callable[[Array], Array],
    beta: float,
    nu: float,
    rho: float,
    x: Array,
    t: Array,
    *,
    modes: int | None = None,
    steps: int | None = None,
) -> Array:
    """Returns u at the scattered points (x, t), starting from u = initial(x) at t = 0.

    Convection is removed exactly by moving with the flow. The rest is integrated by the
    fourth-order exponential Runge-Kutta method of Cox and Matthews, with `modes` wavenumbers and
    `steps` steps. By default both follow the coefficients, for an error of about 1e-7.
    """
    x, t = np.broadcast_arrays(np.asarray(x, float), np.asarray(t, float))
    if nu < 0 or np.any(t < 0):
        raise ValueError("Diffusion cannot run backwards: nu and t must not be negative.")
    origin = np.mod(x - beta * t, 2 * np.pi)
    start = np.array(initial(origin), float)
    if nu == 0 or not np.any(t > 0):
        return start / (start + (1 - start) * np.exp(-rho * t))

    end = float(t.max())
    modes = modes or int(np.clip(2 ** math.ceil(math.log2(128 / math.sqrt(nu))), 128, 1024))
    steps = steps or math.ceil(max(200, 60 * abs(rho) * end))
    spectrum = np.fft.rfft(initial(np.arange(_SAMPLES) * 2 * np.pi / _SAMPLES), norm="forward")
    # Steps crowd towards t = 0, where a rough initial value is smoothed fastest.
    clock = np.linspace(0, 1, steps + 1)
    history = _integrate(spectrum[:modes], nu, rho, np.diff(end * clock**3))
    spline = make_interp_spline(clock, history, k=5)

    def resolved(x: Array, t: Array) -> Array:
        coefficients = spline(np.cbrt(t / end))
        return 2 * polyval(np.exp(1j * x), coefficients.T, tensor=False).real - (
            coefficients[:, 0].real
        )

    u = in_blocks(resolved, origin, t)
    early = (t > 0) & (nu * modes**2 * t < _FADED)
    for index in np.flatnonzero(early):
        u[index] += _fine_modes(spectrum, modes, nu, rho, start[index], origin[index], t[index])
    return np.where(t == 0, start, u)


def _fine_modes(
    spectrum: Spectrum, first: int, nu: float, rho: float, start: float, x: float, t: float
) -> float:
    """Sums the modes beyond the grid, which are small and brief enough to evolve linearly."""
    k = np.arange(first, int(min(len(spectrum) - 1, math.sqrt(_FADED / nu / t))))
    growth = rho * (1 - 2 * start) - nu * k**2
    return 2 * float(np.sum(spectrum[k] * np.exp(growth * t + 1j * k * x)).real)


def _integrate(spectrum: Spectrum, nu: float, rho: float, steps: Array) -> Spectrum:
    """Returns the spectrum at the start and after each step."""
    modes = len(spectrum)

    def reaction(v: Spectrum) -> Spectrum:
        # Three points for each mode leave a quadratic term free of aliasing.
        u = np.fft.irfft(v, 3 * modes, norm="forward")
        return np.fft.rfft(rho * u * (1 - u), norm="forward")[:modes]

    h = steps[:, None]
    z = -nu * np.arange(modes) ** 2 * h
    phi1, phi2, phi3 = (h * _phi(order, z) for order in (1, 2, 3))
    weights = phi1 - 3 * phi2 + 4 * phi3, 2 * phi2 - 4 * phi3, 4 * phi3 - phi2
    history = [spectrum]
    for decay, half, first, middle, last in zip(
        np.exp(z / 2), h / 2 * _phi(1, z / 2), *weights, strict=True
    ):
        v = history[-1]
        at_v = reaction(v)
        a = decay * v + half * at_v
        at_a = reaction(a)
        at_b = reaction(decay * v + half * at_a)
        at_c = reaction(decay * a + half * (2 * at_b - at_v))
        history.append(decay**2 * v + first * at_v + middle * (at_a + at_b) + last * at_c)
    return np.array(history)


def _phi(order: int, z: Array) -> Array:
    """Returns the sum of z^j / (j + order)! over j, without cancellation near zero."""
    small = np.abs(z) < 0.1
    safe = np.where(small, -1.0, z)
    value = np.exp(safe)
    for j in range(order):
        value = (value - 1 / math.factorial(j)) / safe
    value[small] = polyval(z[small], [1 / math.factorial(j + order) for j in range(10)])
    return value
