"""Writes the tables of fisher, phases and ringing, with none of lrpinn's solvers.

Run as `python -m experiments.tabled.tabulate`. It prints the gap between two grids.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp
from scipy.stats import qmc

import lrpinn
from experiments.tabled.cases import ROOT


def _by_lines(
    span: tuple[float, float],
    diffusivity: float,
    growth: Callable,
    start: Callable,
    points: np.ndarray,
    cells: int,
) -> np.ndarray:
    """Central differences between two insulated ends, with SciPy's Radau in time."""
    x, step = np.linspace(*span, cells + 1, retstep=True)
    second = sparse.diags_array(
        [1.0, -2.0, 1.0], offsets=[-1, 0, 1], shape=(len(x), len(x))
    ).tolil()
    second[0, 1] = second[-1, -2] = 2
    second = second.tocsr() * (diffusivity / step**2)
    solution = solve_ivp(
        lambda _, u: second @ u + growth(u),
        (0, 1),
        start(x),
        "Radau",
        jac_sparsity=second,
        rtol=1e-8,
        atol=1e-14,
        dense_output=True,
    ).sol
    return np.array([np.interp(place, x, solution(time)) for place, time in points])


def _fisher(points: np.ndarray, cells: int, diffusivity: float) -> np.ndarray:
    return _by_lines(
        (0, 4),
        diffusivity,
        lambda u: 8 * u * (1 - u),
        lambda x: np.exp(-(x**2) / 0.2),
        points,
        cells,
    )


def _phases(points: np.ndarray, cells: int, epsilon: float, rate: float) -> np.ndarray:
    # The solution is even, so its periodic ends are insulated ones.
    return _by_lines(
        (-1, 1),
        epsilon,
        lambda u: rate * (u - u**3),
        lambda x: x**2 * np.cos(np.pi * x),
        points,
        cells,
    )


def _ringing(points: np.ndarray, _: int, omega: float, decay: float) -> np.ndarray:
    return np.exp(-decay * points[:, 0]) * np.sin(omega * points[:, 0])


def main() -> None:
    solvers: dict[str, Callable] = {"fisher": _fisher, "phases": _phases, "ringing": _ringing}
    for name, solver in solvers.items():
        problem, rows = lrpinn.load_problem(ROOT / "examples" / f"{name}.toml"), []
        unit = np.array([[0, 0], [0.8, 0.3], [0.3, 0.6], [0.55, 0.85], [1, 1]])
        for mu in problem.domain.mu_at(unit[:, : len(problem.parameters)]):
            low, high = problem.box(mu[None])
            points = low + (high - low) * qmc.Sobol(low.size, rng=1).random(256)
            coarse, fine = (solver(points, cells, *mu) for cells in (4000, 8000))
            print(f"{name}: {np.abs(fine - coarse).max() / fine.std():.0e}")
            rows.append(np.column_stack([np.tile(mu, (256, 1)), points, fine]))
        header = ",".join(problem.parameter_names + problem.coordinates + problem.fields)
        path = ROOT / "tests" / "data" / f"{name}.csv"
        np.savetxt(path, np.vstack(rows), "%.10g", ",", header=header, comments="")


if __name__ == "__main__":
    main()
