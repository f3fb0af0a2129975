"""A PINN for one μ, with the settings of DeepXDE's own example for Burgers' equation."""

import json
import os
import sys
import time

import numpy as np

from experiments.bench import scoring

os.environ["DDE_BACKEND"] = "pytorch"
import deepxde as dde


def _problem(name: str, mu: scoring.Mu) -> dde.data.TimePDE:
    low, high = scoring.BOXES[name]["x"]
    box = dde.geometry.GeometryXTime(
        dde.geometry.Interval(low, high), dde.geometry.TimeDomain(0, 1)
    )

    def at(end: float):
        return lambda point, on_edge: on_edge and dde.utils.isclose(point[0], end)

    def residual(points, u):
        u_x, u_t = (dde.grad.jacobian(u, points, j=axis) for axis in (0, 1))
        if name == "convection":
            return u_t + mu["beta"] * u_x
        u_xx = dde.grad.hessian(u, points)
        return u_t - u_xx if name == "slab" else u_t + u * u_x - mu["nu"] * u_xx

    start, edges = {
        "slab": (
            np.ones_like,
            [
                dde.icbc.NeumannBC(box, lambda _: 0, at(low)),
                dde.icbc.RobinBC(box, lambda _, u: -mu["Bi"] * u, at(high)),
            ],
        ),
        "burgers": (
            lambda x: -np.sin(np.pi * x),
            [dde.icbc.DirichletBC(box, lambda _: 0, lambda _, on_edge: on_edge)],
        ),
        "convection": (lambda x: 1 + np.sin(x), [dde.icbc.PeriodicBC(box, 0, at(low))]),
    }[name]
    initial = dde.icbc.IC(box, lambda points: start(points[:, :1]), lambda _, first: first)
    return dde.data.TimePDE(
        box, residual, [*edges, initial], num_domain=2540, num_boundary=80, num_initial=160
    )


def measure(name: str) -> dict[str, float]:
    dde.config.set_random_seed(0)
    mu, started = scoring.MIDDLE[name], time.perf_counter()
    model = dde.Model(_problem(name, mu), dde.nn.FNN([2, 20, 20, 20, 1], "tanh", "Glorot normal"))
    model.compile("adam", lr=1e-3, verbose=0)
    model.train(iterations=15_000, verbose=0)
    model.compile("L-BFGS", verbose=0)
    model.train(verbose=0)
    seconds = time.perf_counter() - started
    error = scoring.centred_error(name, mu, lambda x, t: model.predict(np.stack([x, t], axis=1)))
    return {"seconds": seconds, "error": error}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
