"""Solves a table of μ: the hypernetwork, then tuning, the estimate and a correction as needed."""

import dataclasses
import functools
import math
import numbers
from collections.abc import Callable

import jax
import numpy as np

from lrpinn.estimate.linearisation import Linearisation
from lrpinn.estimate.status import status_of
from lrpinn.estimate.verdict import ErrorSolver, Estimate
from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Model
from lrpinn.family.recipe import MOST_SEED, MOST_STEPS, whole_number
from lrpinn.family.solutions import DEFAULT_TOLERANCE, Answers, OwnWeights, Solutions, ragged
from lrpinn.problem.parameters import outside
from lrpinn.runtime.threads import in_parallel
from lrpinn.tuning.batches import Tuner


@dataclasses.dataclass(frozen=True)
class Request:
    """What is asked of Phase 2. `steps=None` is the recipe's number."""

    steps: int | None = None
    tol: float | None = None
    seed: int = 0

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, MOST_SEED))
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps, 0, MOST_STEPS))
        if self.tol is not None:
            real = isinstance(self.tol, numbers.Real) and not isinstance(self.tol, bool)
            if not real or not 0 < self.tol < math.inf:
                raise LrpinnError(f"tol must be a positive number, such as 1e-4, not {self.tol!r}.")
            object.__setattr__(self, "tol", float(self.tol))


def solve(model: Model, table: np.ndarray, request: Request) -> Solutions:
    """Solves each row of a checked table of μ on this process's devices."""
    steps = model.recipe.phase2_steps if request.steps is None else request.steps
    tol, rows = request.tol, range(len(table))
    weights, taken = hypernetwork_weights(model, table), np.zeros(len(table), np.int32)
    estimates: dict[int, Estimate] = {}

    def judge(how: Callable[[ErrorSolver], Estimate], row: int) -> Estimate:
        own = jax.tree.map(lambda leaf: leaf[row], weights)
        with np.errstate(all="ignore"):
            return how(ErrorSolver(Linearisation(model, own, table[row])))

    def assess(rows: list[int], how: Callable[[ErrorSolver], Estimate]) -> None:
        estimates.update(zip(rows, in_parallel(functools.partial(judge, how), rows), strict=True))

    def short_of(tol: float) -> list[int]:
        return [row for row, estimate in estimates.items() if not estimate.within(tol)]

    estimate = functools.partial(ErrorSolver.estimate, tol=tol or DEFAULT_TOLERANCE)
    todo = [row for row, finite in enumerate(_finite(weights)) if finite]
    if tol is not None:
        assess(todo, estimate)
        todo = short_of(tol)
    if steps and todo:
        tuner = Tuner(model, request.seed, steps)
        batches = [todo[at : at + tuner.batch] for at in range(0, len(todo), tuner.batch)]

        def tune(batch: list[int]) -> tuple[OwnWeights, np.ndarray]:
            return tuner(jax.tree.map(lambda leaf: leaf[batch], weights), table[batch])

        for batch, (tuned, count) in zip(batches, in_parallel(tune, batches), strict=True):
            taken[batch] = count
            for leaf, new in zip(weights, tuned, strict=True):
                leaf[batch] = new
        assess(todo, estimate)
        if tol is not None:
            assess(short_of(tol), lambda one: one.correct(tol))

    finite, beyond = _finite(weights), outside(model.problem, table)
    verdicts = [
        status_of(estimates.get(row), finite[row], beyond[row], request.tol, steps) for row in rows
    ]
    added = [estimates[row].correction if row in estimates else None for row in rows]
    means = [
        ("tuning" if count else "hypernetwork") + ("+correction" if spline else "")
        for count, spline in zip(taken, added, strict=True)
    ]
    answers = Answers(
        table=table,
        weights=weights,
        error_estimate=np.array([estimates[r].error if r in estimates else np.nan for r in rows]),
        status=np.array([status for status, _ in verdicts], object),
        messages=np.array([message for _, message in verdicts], object),
        means=np.array(means, object),
        steps=taken,
        corrections=ragged([spline.pack() if spline else np.zeros(0) for spline in added]),
    )
    return Solutions(model, tol, answers)


def _finite(weights: OwnWeights) -> np.ndarray:
    return np.all(
        [np.isfinite(leaf).reshape(len(leaf), -1).all(axis=1) for leaf in weights], axis=0
    )
