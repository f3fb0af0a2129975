"""The reduced-order model with which the paper draws its analogy."""

from collections.abc import Iterator

import numpy as np

from experiments.paper.baselines import pod
from experiments.paper.cases import GRID, each, tested_nodes
from experiments.paper.results import Row, errors, joined
from experiments.paper.sizes import Size
from experiments.paper.studies.jobs import Job, jobs
from experiments.paper.trial import Trial

MODES = (2, 3, 5, 10, 20)


def _rows(trial: Trial, method: str, coefficients: dict[str, float]) -> Iterator[Row]:
    """Takes its snapshots at the paper's training μ, and is tested where the networks are."""
    case, grid = trial.case, trial.case.grid(GRID)
    (parameter,) = case.problem.parameters
    trained = trial.size.some(each(*np.linspace(parameter.low, parameter.high, case.members)))
    snapshots = np.hstack([case.exact(mu, grid).reshape(GRID) for mu in trained])
    basis, times = pod.modes(snapshots), grid[1, : GRID[1]]
    # Modes beyond the snapshots' rank are rounding errors.
    most = np.linalg.matrix_rank(snapshots)
    for mu in case.tested:
        exact = case.exact(mu, case.test_points)
        own = coefficients | {parameter.name: mu[0]}
        for count in (count for count in MODES if count <= most):
            found = pod.solve(basis[:, :count], snapshots[:, 0], times, **own)
            yield {"mu": joined(mu), "modes": count, **errors(found.ravel()[tested_nodes()], exact)}


def reduced_order(size: Size) -> list[Job]:
    return [
        *jobs(_rows, ["convection"], ["pod"], coefficients={"nu": 0, "rho": 0}),
        *jobs(_rows, ["reaction_diffusion"], ["pod"], coefficients={"beta": 0, "rho": 5}),
    ]
