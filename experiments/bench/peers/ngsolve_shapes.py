"""NGSolve on four shapes, timed from the parameters to the outputs, meshing included.

Each μ gets the degree and the mesh that are fastest within the tolerance, which no user knows.
"""

import functools
import itertools
import json
import sys
import time
from collections.abc import Callable
from typing import NamedTuple

import ngsolve as ng
import numpy as np
from netgen import geom2d, occ

from experiments.bench import scoring
from experiments.bench.timing import least_seconds

# The likeliest first, since a search gives up on what is slower than its best.
DEGREES = (4, 5, 3, 6, 2)
# Cells across the short side of the box.
FINENESS = (1, 1.4, 2, 2.8, 4, 5.6, 8)


class Setting(NamedTuple):
    degree: int
    fineness: float
    # How much smaller the cells are on a circle, or at an inner corner.
    focus: float


class Solved(NamedTuple):
    outputs: dict[str, float]
    mesh: ng.Mesh
    fields: dict[str, ng.CoefficientFunction]
    # The mesh's unit of length, in metres.
    unit: float = 1.0


def _mesh(geometry: object, side: float, setting: Setting, **more: float) -> ng.Mesh:
    degree, fineness, focus = setting
    sizes = {"maxh": side / fineness, "curvaturesafety": focus * fineness / 2, "grading": 0.6}
    mesh = ng.Mesh(geometry.GenerateMesh(**sizes, optsteps2d=1, **more))
    mesh.Curve(degree)
    return mesh


def _holed_box(
    corner: tuple[float, float], centre: tuple[float, float], radius: float, setting: Setting
) -> ng.Mesh:
    geometry = geom2d.SplineGeometry()
    geometry.AddRectangle((0, 0), corner, bcs=("bottom", "right", "top", "left"))
    geometry.AddCircle(centre, radius, leftdomain=0, rightdomain=1, bc="hole")
    return _mesh(geometry, corner[1], setting)


def _indicator(space: ng.FESpace, boundary: str) -> np.ndarray:
    """The coefficients of a function that is 1 on a boundary. It reads a flux off a residual."""
    function = ng.GridFunction(space)
    function.Set(1, definedon=space.mesh.Boundaries(boundary))
    return function.vec.FV().NumPy().copy()


def heatsink(setting: Setting, height: float, thickness: float, h: float) -> Solved:
    geometry, base, top = geom2d.SplineGeometry(), 0.004, 0.004 + height
    outline = [(-0.02, 0), (0.02, 0), (0.02, base)]
    for centre in (0.015, 0.005, -0.005, -0.015):
        right, left = centre + thickness / 2, centre - thickness / 2
        outline += [(right, base), (right, top), (left, top), (left, base)]
    outline.append((-0.02, base))
    inner = 0.01 / setting.fineness / setting.focus**3
    points = [
        geometry.AppendPoint(x, y, maxh=inner if y == base and abs(x) < 0.02 else 1)
        for x, y in outline
    ]
    for number, pair in enumerate(zip(points, [*points[1:], points[0]], strict=True)):
        geometry.Append(["line", *pair], bc="cooled" if number else "heated")
    mesh = _mesh(geometry, 0.01, setting)
    space = ng.H1(mesh, order=setting.degree)
    u, v = space.TnT()
    form = 170 * ng.grad(u) * ng.grad(v) * ng.dx + h * u * v * ng.ds("cooled")
    matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
    load = ng.LinearForm(5000 * v * ng.ds("heated") + 25 * h * v * ng.ds("cooled")).Assemble().vec
    T = ng.GridFunction(space)
    T.vec.data = matrix.Inverse(inverse="sparsecholesky") * load
    peak = T(mesh(np.linspace(-0.02, 0.02, 201), np.zeros(201))).max()
    return Solved({"peak": peak, "resistance": (peak - 25) / 200}, mesh, {"T": T})


def pipe(setting: Setting, radius: float, position: float, depth: float, Bi: float) -> Solved:
    mesh = _holed_box((0.4, 0.2), (position, 0.2 - depth), radius, setting)
    space, k, h = ng.H1(mesh, order=setting.degree, dirichlet="hole|bottom"), 1.4, Bi * 1.4 / 0.2
    u, v = space.TnT()
    form = k * ng.grad(u) * ng.grad(v) * ng.dx + h * u * v * ng.ds("top")
    matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
    load = ng.LinearForm(20 * h * v * ng.ds("top")).Assemble().vec
    T = ng.GridFunction(space)
    T.Set(mesh.BoundaryCF({"hole": 60, "bottom": 10}), ng.BND)
    T.vec.data += matrix.Inverse(space.FreeDofs(), "sparsecholesky") * (load - matrix * T.vec)
    reaction = (matrix * T.vec - load).Evaluate().FV().NumPy().copy()
    outputs = {
        "heat_flow": reaction @ _indicator(space, "hole"),
        "warmest_surface": T(mesh(np.linspace(0, 0.4, 201), np.full(201, 0.2))).max(),
    }
    return Solved(outputs, mesh, {"T": T})


def cylinder(setting: Setting, U: float, radius: float) -> Solved:
    """Taylor–Hood elements, and Newton's method from Stokes flow."""
    mesh = _holed_box((2.2, 0.41), (0.2, 0.2), radius, setting)
    velocities = ng.VectorH1(mesh, order=setting.degree, dirichlet="left|top|bottom|hole")
    space = velocities * ng.H1(mesh, order=setting.degree - 1)
    (u, p), (v, q) = space.TnT()
    state, wind = ng.GridFunction(space), ng.GridFunction(velocities)
    velocity, pressure = state.components
    inflow = ng.CF((4 * U * ng.y * (0.41 - ng.y) / 0.41**2, 0))
    velocity.Set(inflow, definedon=mesh.Boundaries("left"))
    viscous = 0.001 * ng.InnerProduct(ng.grad(u), ng.grad(v))
    stokes = ng.BilinearForm((viscous - ng.div(u) * q - ng.div(v) * p) * ng.dx).Assemble().mat
    # Applied to the wind itself, this is twice the convection.
    carried = ng.BilinearForm(space)
    carried += ((ng.grad(u) * wind + ng.grad(wind) * u) * v).Compile() * ng.dx
    jacobian, step = stokes.CreateMatrix(), state.vec.CreateVector()
    jacobian.AsVector().data = stokes.AsVector()
    inverse, residual = jacobian.Inverse(space.FreeDofs(), "umfpack"), state.vec.CreateVector()
    residual.data = stokes * state.vec
    for _ in range(12):
        step.data = inverse * residual
        state.vec.data -= step
        # The error after a step is about the square of the step.
        if step.Norm() < 0.02 * state.vec.Norm():
            break
        wind.vec.data = velocity.vec
        convection = carried.Assemble().mat
        residual.data = stokes * state.vec + 0.5 * convection * state.vec
        jacobian.AsVector().data = stokes.AsVector() + convection.AsVector()
        inverse.Update()
    residual.data -= jacobian * step
    on_hole = _indicator(velocities.components[0], "hole")
    forces = -residual.FV().NumPy()[: 2 * len(on_hole)].reshape(2, -1) @ on_hole
    drag, lift = forces / ((2 * U / 3) ** 2 * radius)
    front, back = (pressure(mesh(0.2 + side * radius, 0.2)) for side in (-1, 1))
    outputs = {"drag": drag, "lift": lift, "front": front, "back": back}
    fields = {"u": velocity[0], "v": velocity[1], "p": pressure}
    return Solved(outputs | {"pressure_difference": front - back}, mesh, fields)


def manifold(
    setting: Setting,
    supply_radius: float,
    drain_radius: float,
    spacing: float,
    depth: float,
    h: float,
    k: float,
) -> Solved:
    """Curved tetrahedra, in millimetres, which suit the geometry kernel."""
    mm, block = 1e-3, occ.Box((-40, 0, 0), (40, 60, 40))
    block.faces.Max(occ.Z).name = "top"
    for name, side, radius in (("supply", -1, supply_radius), ("drain", 1, drain_radius)):
        start = occ.Pnt(side * spacing / mm / 2, -1, 40 - depth / mm)
        block -= occ.Cylinder(start, occ.Y, r=radius / mm, h=62, mantle=name)
    mesh = _mesh(occ.OCCGeometry(block), 40, setting, segmentsperedge=0.3, optsteps3d=1)
    space = ng.H1(mesh, order=setting.degree)
    u, v = space.TnT()
    form = k / mm * ng.grad(u) * ng.grad(v) * ng.dx + h * u * v * ng.ds("supply|drain")
    matrix = ng.BilinearForm(form, symmetric=True).Assemble().mat
    spot = 1.5e5 * ng.exp(-(ng.x**2 + (ng.y - 20) ** 2) / 15**2)
    sources = spot * v * ng.ds("top", bonus_intorder=6)
    sources += 20 * h * v * ng.ds("supply") + 25 * h * v * ng.ds("drain")
    T = ng.GridFunction(space)
    T.vec.data = matrix.Inverse(inverse="sparsecholesky") * ng.LinearForm(sources).Assemble().vec
    # Heat enters only at the spot, so the maximum is there.
    x, y = np.mgrid[-5:5:11j, 12:22:11j].reshape(2, -1)
    outputs = {
        "peak": T(mesh(x, y, np.full(len(x), 40.0))).max(),
        "top_average": ng.Integrate(T, mesh.Boundaries("top"), order=setting.degree) / (80 * 60),
        "heat_to_supply": ng.Integrate(h * (T - 20), mesh.Boundaries("supply")) * mm**2,
    }
    return Solved(outputs, mesh, {"T": T}, mm)


SOLVERS: dict[str, Callable[..., Solved]] = {
    "heatsink": heatsink,
    "pipe": pipe,
    "cylinder": cylinder,
    "manifold": manifold,
}


def _error(solved: Solved, check: scoring.Check) -> float:
    """A point that a coarse mesh leaves out is not held against it."""
    places = solved.mesh(*(values / solved.unit for values in check.points.values()))
    kept = places["nr"] >= 0
    right = check._replace(fields={name: values[kept] for name, values in check.fields.items()})
    return right.error({name: field(places[kept]) for name, field in solved.fields.items()})


def _fastest(name: str, tol: float, check: scoring.Check) -> dict:
    best: dict = {"seconds": np.inf}
    for degree, focus in itertools.product(DEGREES, (1, 2)):
        for fineness in FINENESS:
            solve = functools.partial(SOLVERS[name], Setting(degree, fineness, focus), **check.mu)
            started, solved = time.process_time(), solve()
            if (seconds := time.process_time() - started) > 1.2 * best["seconds"]:
                break
            if (error := _error(solved, check)) <= tol:
                if (seconds := least_seconds(solve, seconds)) < best["seconds"]:
                    best = {"degree": degree, "cells": solved.mesh.ne, "error": error}
                    best |= {"seconds": seconds}
                break
            if seconds > 0.7 * best["seconds"]:
                break
    return best


def measure(name: str, tol: float) -> dict:
    ng.SetNumThreads(1)
    ng.ngsglobals.msg_level = 0
    answers = [_fastest(name, tol, check) for check in scoring.checks(name)]
    return {"query": np.mean([one["seconds"] for one in answers]), "answers": answers}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1], float(sys.argv[2]))))
