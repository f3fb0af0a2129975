"""The studies that look inside: ranks and diagonals against μ, and pictures of solutions."""

from collections.abc import Iterator

import numpy as np

from experiments.paper import methods
from experiments.paper.cases import FAILURE_MODES, each
from experiments.paper.results import Row, joined
from experiments.paper.sizes import Size
from experiments.paper.studies.jobs import OURS, Job, jobs
from experiments.paper.trial import Trial

PICTURE = (40, 64)


def _rank_rows(trial: Trial, method: str) -> Iterator[Row]:
    (parameter,) = trial.case.problem.parameters
    # A quarter of the range again, to show what the ranks do beyond it.
    beyond = int((parameter.high - parameter.low) / 4 + 0.5)
    for mu in each(*np.arange(parameter.low, parameter.high + beyond + 1)):
        for number, layer in enumerate(methods.STARTS[method](trial, mu).layers[1:-1], 1):
            yield {
                "mu": joined(mu),
                "layer": number,
                "outside": int(mu[0] > parameter.high),
                "rank": int((layer.diagonal > 0).sum()),
                "diagonal": joined(layer.diagonal, 2),
            }


def ranks(size: Size) -> list[Job]:
    others = [problem for problem in FAILURE_MODES if problem != "convection"]
    return [
        *jobs(_rank_rows, ["convection"], OURS, size.last_seed),
        *jobs(_rank_rows, size.some(["convection_1_20", *others]), size.some(OURS)),
        *jobs(_rank_rows, size.some(["convection_1_10", "convection_1_40"], toy=0), ["hyper_lr"]),
    ]


def _picture_rows(trial: Trial, method: str) -> Iterator[Row]:
    points = trial.case.grid(PICTURE)
    for mu in trial.case.tested:
        values = np.asarray(methods.answer(trial, method, mu).at(points))
        yield {"mu": joined(mu), "values": joined(values.round(2) + 0.0, 3)}


def pictures(size: Size) -> list[Job]:
    return [
        *jobs(_picture_rows, ["convection"], ["pinn", "hyper_lr_phase1", *OURS], size.last_seed),
        *jobs(_picture_rows, ["helmholtz"], size.some([*OURS, "pinn"])),
    ]
