"""The heat sink's design by SLSQP over NGSolve solves. It also judges lrpinn's, given as JSON."""

import functools
import json
import sys
import time

import ngsolve as ng
import numpy as np
from netgen import occ
from scipy import optimize

from experiments.bench.heat_sink import COOLING, LIMIT, RANGES

# As in examples/heatsink.toml. The mesh is in millimetres, which suit the geometry kernel.
CONDUCTIVITY, FLUX, AIR, MM = 170, 5000, 25, 1e-3
# The degree, the cell size and the layers at each fin's root, to search and to judge.
QUICK, FINE = (3, 4.0, 2), (6, 1.0, 5)


@functools.cache
def peak(height: float, thickness: float, degree: int, cell: float, layers: int) -> float:
    shape = occ.MoveTo(-20, 0).Rectangle(40, 4).Face()
    for centre in (-15, -5, 5, 15):
        corner = occ.MoveTo(centre - thickness / MM / 2, 0)
        shape += corner.Rectangle(thickness / MM, 4 + height / MM).Face()
    shape = shape.UnifySameDomain()
    for edge in shape.edges:
        edge.name = "heated" if abs(edge.center.y) < 1e-6 else "cooled"
    for vertex in shape.vertices:
        vertex.hpref = int(abs(vertex.p.y - 4) < 1e-6 and abs(vertex.p.x) < 19)
    mesh = ng.Mesh(occ.OCCGeometry(shape, dim=2).GenerateMesh(maxh=cell))
    mesh.RefineHP(layers, 0.2)
    space = ng.H1(mesh, order=degree)
    u, v = space.TnT()
    conduction = CONDUCTIVITY / MM * ng.grad(u) * ng.grad(v) * ng.dx
    matrix = ng.BilinearForm(conduction + COOLING * u * v * ng.ds("cooled")).Assemble().mat
    rise = ng.GridFunction(space)
    load = ng.LinearForm(FLUX * v * ng.ds("heated")).Assemble().vec
    rise.vec.data = matrix.Inverse(inverse="sparsecholesky") * load
    # Heat enters only below, so the maximum is there.
    return AIR + float(rise(mesh(np.linspace(-20, 20, 401), np.zeros(401))).max())


def search() -> dict[str, float]:
    """In logarithms, where the metal is linear and the rise nearly so."""
    bounds = np.log(list(RANGES.values()))

    def room(logs: np.ndarray) -> float:
        return np.log((LIMIT - AIR) / (peak(*np.exp(logs), *QUICK) - AIR))

    def slopes(logs: np.ndarray) -> list[float]:
        # Each design has a new mesh, so the differences need a long step.
        return [(room(logs + step) - room(logs - step)) / 0.04 for step in 0.02 * np.eye(2)]

    found = optimize.minimize(
        np.sum,
        bounds.mean(axis=1),
        method="SLSQP",
        jac=np.ones_like,
        bounds=bounds,
        constraints={"type": "ineq", "fun": room, "jac": slopes},
        options={"ftol": 1e-4},
    )
    return dict(zip(RANGES, np.exp(found.x).tolist(), strict=True))


def main(ours: str) -> dict:
    start = time.process_time()
    design = search()
    spent = {"seconds": time.process_time() - start, "solves": peak.cache_info().currsize}
    peaks = [peak(*one.values(), *FINE) for one in (design, json.loads(ours))]
    return {"design": design, "peak": peaks[0], "peak_of_ours": peaks[1]} | spent


if __name__ == "__main__":
    print(json.dumps(main(*sys.argv[1:])))
