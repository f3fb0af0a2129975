"""Reference values of the five built-in problems."""

from functools import partial

import numpy as np

from experiments.references.arrays import Array, Fields
from experiments.references.spectral import solve_periodic


def _gaussian(x: Array, width: float) -> Array:
    return np.exp(-((x - np.pi) ** 2) / (2 * width**2))


def convection(x: Array, t: Array, beta: float) -> Fields:
    return {"u": 1 + np.sin(x - beta * t)}


def reaction(x: Array, t: Array, rho: float) -> Fields:
    start = _gaussian(x, np.pi / 4)
    return {"u": start / (start + (1 - start) * np.exp(-rho * t))}


def reaction_diffusion(x: Array, t: Array, nu: float) -> Fields:
    return {"u": solve_periodic(partial(_gaussian, width=np.pi / 4), 0, nu, 5, x, t)}


def cdr(x: Array, t: Array, beta: float, nu: float, rho: float) -> Fields:
    return {"u": solve_periodic(partial(_gaussian, width=np.pi / 2), beta, nu, rho, x, t)}


def helmholtz(x: Array, y: Array, a: float) -> Fields:
    return {"u": np.sin(a * np.pi * x) * np.sin(a * np.pi * y)}
