"""Reference values of the examples that have a formula."""

import numpy as np
from scipy.special import ndtr

from experiments.references.arrays import Array, Fields


def beam(x: Array, q: float, L: float) -> Fields:
    return {"w": -q * x**2 * (L - x) ** 2 / (24 * 8.0e4)}


def string(x: Array, t: Array, c: float) -> Fields:
    plucked = np.sin(np.pi * x) * np.cos(np.pi * c * t) / 2
    struck = np.pi * t * np.sin(3 * np.pi * x) * np.sinc(3 * c * t)
    return {"u": plucked + struck}


def plate(x: Array, y: Array, t: Array, alpha: float, W: float) -> Fields:
    def mode(m: int, n: int) -> Array:
        kx, ky = m * np.pi / 0.2, n * np.pi / W
        return np.sin(kx * x) * np.sin(ky * y) * np.exp(-alpha * (kx**2 + ky**2) * t)

    return {"T": 293.15 + 60 * mode(1, 1) + 20 * mode(3, 2)}


def kovasznay(x: Array, y: Array, Re: float) -> Fields:
    rate = Re / 2 - np.hypot(Re / 2, 2 * np.pi)
    wake = np.exp(rate * x)
    return {
        "u": 1 - wake * np.cos(2 * np.pi * y),
        "v": rate / (2 * np.pi) * wake * np.sin(2 * np.pi * y),
        "p": (1 - wake**2) / 2,
    }


def option(S: Array, t: Array, sigma: float, K: float) -> Fields:
    """V - (S - K) is a put that vanishes at S = 400: Black-Scholes less its mirror image."""
    top = 400.0
    if not 0 < K <= top:
        raise ValueError(f"The strike K must lie in the domain (0, 400], not at {K}.")
    # The floors give the right limits at expiry and at S = 0.
    spread = np.maximum(abs(sigma) * np.sqrt(1 - t), 1e-100)
    price = np.maximum(S, 1e-100)

    def put(price: Array) -> Array:
        distance = np.log(K / price) / spread
        return K * ndtr(distance + spread / 2) - price * ndtr(distance - spread / 2)

    return {"V": price - K + put(price) - price / top * put(top**2 / price)}
