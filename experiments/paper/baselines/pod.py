"""POD-Galerkin for u_t + β u_x = ν u_xx + ρ u (1 − u), on an even grid round the circle."""

import numpy as np
from scipy.integrate import solve_ivp


def modes(snapshots: np.ndarray) -> np.ndarray:
    """The left singular vectors of snapshots of shape (grid, n), the strongest first."""
    return np.linalg.svd(snapshots, full_matrices=False)[0]


def _derivative(columns: np.ndarray, order: int) -> np.ndarray:
    spectrum = np.fft.rfft(columns, axis=0)
    wavenumbers = np.arange(len(spectrum))[:, None]
    return np.fft.irfft((1j * wavenumbers) ** order * spectrum, len(columns), axis=0)


def solve(
    basis: np.ndarray, start: np.ndarray, times: np.ndarray, beta: float, nu: float, rho: float
) -> np.ndarray:
    """Integrates the equation projected on the basis. Returns u of shape (grid, times)."""
    linear = basis.T @ (nu * _derivative(basis, 2) - beta * _derivative(basis, 1) + rho * basis)

    def rate(_: float, c: np.ndarray) -> np.ndarray:
        return linear @ c - rho * basis.T @ (basis @ c) ** 2

    span = (0, times[-1])
    found = solve_ivp(rate, span, basis.T @ start, "LSODA", times, rtol=1e-9, atol=1e-11)
    if not found.success:
        return np.full((len(start), len(times)), np.nan)
    return basis @ found.y
