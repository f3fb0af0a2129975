"""Classical solvers, as coarse at each μ as the error allows, timed up to values at points."""

import functools
import itertools
import json
import sys
from collections.abc import Callable

import numpy as np
import scipy.sparse
import skfem
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline
from scipy.ndimage import map_coordinates
from skfem.helpers import dot, grad

from experiments.bench import scoring
from experiments.bench.timing import least_seconds


def burgers(cells: int, x: np.ndarray, t: np.ndarray, nu: float) -> np.ndarray:
    """Method of lines: central fluxes, and LSODA with a tridiagonal Jacobian."""
    grid, times, step = np.linspace(-1, 1, cells + 1), np.linspace(0, 1, 21), 2 / cells

    def rate(_: float, u: np.ndarray) -> np.ndarray:
        flux = (u[1:] ** 2 + u[:-1] ** 2) / 4 - nu * np.diff(u) / step
        return np.concatenate([[0], -np.diff(flux) / step, [0]])

    start = -np.sin(np.pi * grid)
    found = solve_ivp(rate, (0, 1), start, "LSODA", times, rtol=1e-4, atol=1e-5, lband=1, uband=1)
    return RectBivariateSpline(grid, times, found.y).ev(x, t)


def graded(cells: int, x: np.ndarray, y: np.ndarray, a: float, b: float) -> np.ndarray:
    """Biquadratic finite elements. The mesh and the probes are made once, as a sweep would."""
    basis, probes, load = _elements(cells)
    stiffness = skfem.BilinearForm(
        lambda u, v, w: (1 + a * w.x[0] + b * w.x[1]) * dot(grad(u), grad(v))
    ).assemble(basis)
    return probes @ skfem.solve(*skfem.condense(stiffness, load, D=basis.get_dofs()))


@functools.cache
def _elements(cells: int) -> tuple[skfem.Basis, scipy.sparse.spmatrix, np.ndarray]:
    grid = np.linspace(0, 1, cells + 1)
    basis = skfem.Basis(skfem.MeshQuad.init_tensor(grid, grid), skfem.ElementQuad2())
    probes = basis.probes(np.stack(list(scoring.points_of("graded").values())))
    return basis, probes.tocsr(), skfem.LinearForm(lambda v, _: v).assemble(basis)


def plate(
    cells: int, x: np.ndarray, y: np.ndarray, t: np.ndarray, alpha: float, W: float
) -> np.ndarray:
    """Method of lines: five-point differences and an explicit Runge–Kutta pair."""
    unit, times = np.linspace(0, 1, cells + 1), np.linspace(0, 30, 16)
    start = 60 * np.outer(*[np.sin(np.pi * unit)] * 2)
    start += 20 * np.outer(np.sin(3 * np.pi * unit), np.sin(2 * np.pi * unit))

    def rate(_: float, flat: np.ndarray) -> np.ndarray:
        u, change = flat.reshape(start.shape), np.zeros_like(start)
        bend = np.diff(u[:, 1:-1], 2, axis=0) / 0.2**2 + np.diff(u[1:-1], 2, axis=1) / W**2
        change[1:-1, 1:-1] = alpha * cells**2 * bend
        return change.ravel()

    found = solve_ivp(rate, (0, 30), start.ravel(), "RK23", times, rtol=1e-4, atol=1e-3)
    places = [cells * x / 0.2, cells * y / W, t / times[1]]
    # Odd reflection at the ends keeps the cubic interpolation accurate up to them.
    values = np.pad(found.y.reshape(*start.shape, -1), 4, "reflect", reflect_type="odd")
    return 293.15 + map_coordinates(values, np.add(places, 4), mode="nearest")


SOLVERS: dict[str, Callable[..., np.ndarray]] = {
    "burgers": burgers,
    "graded": graded,
    "plate": plate,
}


def _coarsest(name: str, check: scoring.Check) -> dict[str, float]:
    (field,) = check.fields
    for level in itertools.count():
        cells = 2 * round(2 * 1.2**level)
        solve = functools.partial(SOLVERS[name], cells, **check.points, **check.mu)
        if (error := check.error({field: solve()})) <= scoring.TOLERANCES[name]:
            break
    return {"cells": cells, "error": error, "seconds": least_seconds(solve, 9)}


def measure(name: str) -> dict:
    each = [_coarsest(name, check) for check in scoring.checks(name)]
    return {
        "each": each,
        "error": max(one["error"] for one in each),
        "seconds": np.mean([one["seconds"] for one in each]),
    }


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
