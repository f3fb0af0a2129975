"""A PINN for one μ, with the settings of DeepXDE's own example for Burgers' equation."""

import json
import os
import sys
import time

import numpy as np

from experiments.bench import scoring

os.environ["DDE_BACKEND"] = "pytorch"
import deepxde as dde


def _burgers(nu: float) -> dde.data.TimePDE:
    box = dde.geometry.GeometryXTime(dde.geometry.Interval(-1, 1), dde.geometry.TimeDomain(0, 1))

    def residual(points, u):
        u_x, u_t = (dde.grad.jacobian(u, points, j=axis) for axis in (0, 1))
        return u_t + u * u_x - nu * dde.grad.hessian(u, points)

    conditions = [
        dde.icbc.DirichletBC(box, lambda _: 0, lambda _, on_edge: on_edge),
        dde.icbc.IC(box, lambda points: -np.sin(np.pi * points[:, :1]), lambda _, first: first),
    ]
    return dde.data.TimePDE(
        box, residual, conditions, num_domain=2540, num_boundary=80, num_initial=160
    )


def measure(name: str) -> dict:
    """At one reference μ, near the middle of the range. A PINN takes no tolerance."""
    dde.config.set_random_seed(0)
    check, started = scoring.checks(name)[2], time.process_time()
    model = dde.Model(_burgers(**check.mu), dde.nn.FNN([2, 20, 20, 20, 1], "tanh", "Glorot normal"))
    model.compile("adam", lr=1e-3, verbose=0)
    model.train(iterations=15_000, verbose=0)
    model.compile("L-BFGS", verbose=0)
    model.train(verbose=0)
    seconds = time.process_time() - started
    error = check.error({"u": model.predict(np.column_stack(list(check.points.values())))})
    return {"query": seconds, "answers": [{"error": error}]}


if __name__ == "__main__":
    print(json.dumps(measure(sys.argv[1])))
