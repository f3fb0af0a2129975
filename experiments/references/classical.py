"""Reference values of the examples that need a classical solver."""

import numpy as np
from numpy.polynomial import chebyshev
from scipy.integrate import solve_ivp

from experiments.references.arrays import Array, Fields


def predators(t: Array, growth: float) -> Fields:
    # Logarithms keep the relative error small when a population nearly dies out.
    def rates(_: float, logarithms: Array) -> list[float]:
        prey, hunter = np.exp(logarithms)
        return [growth - 0.04 * hunter, 0.02 * prey - 1.06]

    span = (0, t.max(initial=10))
    solution = solve_ivp(
        rates, span, np.log([100, 15]), "DOP853", dense_output=True, rtol=1e-12, atol=1e-12
    )
    prey, hunter = np.exp(solution.sol(t))
    return {"prey": prey, "hunter": hunter}


def graded(x: Array, y: Array, a: float, b: float, *, degree: int = 44) -> Fields:
    """Chebyshev collocation of k (u_xx + u_yy) + a u_x + b u_y = -1."""
    if min(a, 0) + min(b, 0) <= -1:
        raise ValueError(f"The conductivity is not positive everywhere at a = {a}, b = {b}.")
    nodes = chebyshev.chebpts2(degree + 1)
    to_series = np.linalg.inv(chebyshev.chebvander(nodes, degree))
    slope = 2 * chebyshev.chebvander(nodes, degree - 1) @ chebyshev.chebder(to_series)
    # The edges are zero, so only the inner nodes are unknown.
    inner = slice(1, -1)
    first, second = slope[inner, inner], (slope @ slope)[inner, inner]
    grid, same = (nodes[inner] + 1) / 2, np.eye(degree - 1)
    k = (1 + a * grid[:, None] + b * grid).reshape(-1, 1)
    operator = k * (np.kron(second, same) + np.kron(same, second))
    operator += np.kron(a * first, same) + np.kron(same, b * first)
    values = np.linalg.solve(operator, -np.ones(len(k))).reshape(same.shape)
    series = to_series[:, inner] @ values @ to_series[:, inner].T
    along_x, along_y = (chebyshev.chebvander(2 * z - 1, degree) for z in (x, y))
    return {"u": np.sum((along_x @ series) * along_y, axis=1)}
