"""The paper's two preliminary studies, which motivate low ranks and orthogonal bases."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from experiments.paper.baselines import descent, networks
from experiments.paper.cases import Mu
from experiments.paper.methods import from_scratch
from experiments.paper.results import Row, errors, joined
from experiments.paper.sizes import Size
from experiments.paper.studies.jobs import Job, jobs
from experiments.paper.trial import Start, Trial
from lrpinn.network.layers import Dense, Layers, LowRank

BURGERS_WIDTH = 40
BASES = ("full", "svd_5", "orthogonal_5", "he_uniform_5", "he_normal_5")
RANKS = ("orthogonal_15", "orthogonal_30", "orthogonal_50")


def _errors(trial: Trial, start: Start, layers: Layers, mu: Mu) -> Row:
    points = trial.case.test_points
    values = descent.predict(start.family, layers, np.array(mu), points)
    return {"mu": joined(mu), **errors(values, trial.case.exact(mu, points))}


def _burgers_rows(trial: Trial, method: str) -> Iterator[Row]:
    """Truncates a trained PINN to each rank, and for `retrained` trains the diagonals again."""
    size, (mu,) = trial.size, trial.case.tested
    width = trial.paper().width if size.toy else BURGERS_WIDTH
    start = from_scratch(trial, networks.Pinn(width, trial.paper().layers + 1))
    # The front is too thin for the usual number of points.
    recipe = start.family.recipe
    recipe = dataclasses.replace(recipe, interior_points=4 * recipe.interior_points)
    start = start._replace(family=trial.family(recipe, start.family.module))
    family, task = start.family, trial.task(start, mu)
    full = trial.cache.call(
        descent.lbfgs, family, start.layers, start.free, task, size.lbfgs_iterations
    )
    factored = networks.truncated(full, width)
    outer, hidden = Dense(False, False), LowRank(False, True, False, False)
    diagonals = (outer, *[hidden] * (len(full) - 2), outer)
    for rank in range(width, 0, -2 if method == "retrained" else -1):
        # Zeros in place of narrower factors, so that one compiled program serves every rank.
        kept = np.arange(width) < rank
        cut = (layer._replace(diagonal=layer.diagonal * kept) for layer in factored[1:-1])
        layers = (factored[0], *cut, factored[-1])
        free = networks.free_entries(layers, diagonals, adaptive_rank=True)
        if method == "retrained":
            iterations = size.lbfgs_iterations // 10
            layers = trial.cache.call(descent.lbfgs, family, layers, free, task, iterations)
        yield {"rank": rank, **_errors(trial, start, layers, mu)}


def _advanced(trial: Trial, start: Start, mu: Mu, iterations: int) -> Start:
    arguments = (start.layers, start.free, trial.task(start, mu), iterations)
    return start._replace(layers=trial.cache.call(descent.lbfgs, start.family, *arguments))


def _at_the_first_speed(trial: Trial, method: str) -> Start:
    return _advanced(trial, _basis_start(trial, method), (1.0,), trial.size.lbfgs_iterations // 5)


def _basis_start(trial: Trial, method: str) -> Start:
    width, hidden = trial.paper().width, trial.paper().layers
    if method == "full":
        return from_scratch(trial, networks.Pinn(width, hidden))
    basis, _, rank = method.rpartition("_")
    if basis != "svd":
        return from_scratch(
            trial, networks.NaiveLowRank(width, hidden, rank=int(rank), basis=basis)
        )
    # Only the bases come from the trained PINN, so that they are all that differs.
    start = _basis_start(trial, f"orthogonal_{rank}")
    donor = networks.truncated(_at_the_first_speed(trial, "full").layers, int(rank))
    layers = tuple(
        own._replace(left=given.left, right=given.right) if isinstance(own, LowRank) else own
        for own, given in zip(start.layers, donor, strict=True)
    )
    return start._replace(layers=layers)


def _basis_rows(trial: Trial, method: str) -> Iterator[Row]:
    start = _at_the_first_speed(trial, method)
    for mu in trial.size.some(trial.case.tested, toy=3):
        start = _advanced(trial, start, mu, trial.size.curriculum_epochs)
        yield _errors(trial, start, start.layers, mu)


def preliminary(size: Size) -> list[Job]:
    return [
        *jobs(_burgers_rows, ["burgers"], ["truncated", "retrained"]),
        *jobs(_basis_rows, ["convection_diffusion"], size.some([*BASES, *RANKS], toy=3)),
    ]
