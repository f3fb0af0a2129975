"""Runs both phases of both networks on JAX's default device, and saves what they gave.

Usage: python -m experiments.gpu.jobs FOLDER MODELS SIZE

It also evaluates the models in the folder MODELS, so that two devices share one set of weights.
"""

import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lrpinn
from lrpinn.cli import process
from lrpinn.geometry.box import scattered_points
from lrpinn.queries.truth import true_errors

_POINTS = 512
# A quarter of a pipe's lagging, whose bore moves with μ.
_LAGGING = {
    "fields": ["T"],
    "equations": ["T_xx + T_yy = 0"],
    "region": "rim and not bore",
    "domain": {"x": [0, 1], "y": [0, 1]},
    "parameters": {"a": [0.3, 0.6], "Bi": {"range": [1, 4], "scale": "log"}},
    "shapes": {"bore": "x^2 + y^2 < a^2", "rim": "x^2 + y^2 < 1"},
    "conditions": {"bore": ["T = 1"], "rim": ["-T_n = Bi * T"], "elsewhere": ["T_n = 0"]},
    "exact": {"T": "1 - log(sqrt(x^2 + y^2) / a) / (log(1 / a) + 1 / Bi)"},
}
_FIN = {
    "fields": ["u"],
    "equations": ["u_xx = m^2 * u"],
    "domain": {"x": [0, 1]},
    "parameters": {"m": [1, 2]},
    "conditions": {"x = 0": ["u = 1"], "x = 1": ["u_x = 0"]},
    "exact": {"u": "cosh(m * (1 - x)) / cosh(m)"},
}


class Job(NamedTuple):
    """Its answers at `count` μ must be within `allowed` of the closed form."""

    problem: lrpinn.Problem
    settings: dict
    count: int
    allowed: float


def jobs(size: str) -> dict[str, Job]:
    if size == "toy":
        problem = lrpinn.Problem(**_FIN)
        small = lrpinn.Recipe(width=8, layers=1, steps=600, learning_rate=1e-2, phase2_steps=3)
        return {
            "deep": Job(problem, {"recipe": small}, 4, 1e-2),
            "reduced": Job(problem, {"recipe": "reduced"}, 4, 1e-3),
        }
    return {
        "deep": Job(lrpinn.load_problem("reaction"), {"steps": 6000}, 200, 1e-3),
        "reduced": Job(lrpinn.Problem(**_LAGGING), {"recipe": "reduced"}, 200, 1e-3),
    }


def measured(job: Job, run: Path, shared_run: Path) -> dict[str, np.ndarray | float]:
    import jax

    problem, domain = job.problem, job.problem.domain
    table = domain.sample_mu(job.count)[-job.count :]
    mu = dict(zip(problem.parameter_names, table.T, strict=True))
    points = scattered_points(domain, table, _POINTS)
    named = dict(zip(problem.coordinates, np.moveaxis(points, 2, 0), strict=True))

    start = time.perf_counter()
    model = lrpinn.phase1(problem, directory=run, **job.settings)
    trained = time.perf_counter()
    tuned = lrpinn.phase2(model, mu)
    found = {"Phase 1 seconds": trained - start, "Phase 2 seconds": time.perf_counter() - trained}
    for phase, solutions in (("Phase 1", lrpinn.phase2(model, mu, steps=0)), ("Phase 2", tuned)):
        found[f"{phase} values"] = lrpinn.evaluate(solutions, named)
        found[f"{phase} errors"] = true_errors(solutions)
    function = jax.jit(jax.vmap(lrpinn.as_function(lrpinn.load_model(shared_run))))
    return found | {
        "same weights values": np.asarray(function(table[:, None], points))[:, 0, :, 0],
        # An answer of the solver's could hide a fault of the device.
        "sound": (tuned.status == "ok") & np.isin(tuned.answered_by, ["hypernetwork", "tuning"]),
        "allowed": job.allowed,
    }


def main(folder: str, models: str, size: str) -> None:
    process.set_up()
    warnings.simplefilter("ignore", lrpinn.LrpinnWarning)
    for name, job in jobs(size).items():
        found = measured(job, Path(folder, name), Path(models, name))
        np.savez(Path(folder, f"{name}.npz"), **found)


if __name__ == "__main__":
    main(*sys.argv[1:])
