"""Solves a table of μ: the hypernetwork, then tuning, the estimate and a correction as needed."""

import dataclasses
import math
import numbers
from collections.abc import Callable

import jax
import numpy as np

from lrpinn.estimate.network_outputs import network_outputs
from lrpinn.estimate.outputs import with_formulas
from lrpinn.estimate.solver import ErrorSolver
from lrpinn.estimate.status import status_of
from lrpinn.estimate.verdict import Estimate
from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.cut_splines import CutSpline
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Model
from lrpinn.family.recipe import MOST_SEED, MOST_STEPS, whole_number
from lrpinn.family.solutions import DEFAULT_TOLERANCE, Answers, OwnWeights, Solutions, ragged
from lrpinn.problem.parameters import outside
from lrpinn.runtime.threads import in_parallel
from lrpinn.tuning.batches import tune
from lrpinn.tuning.refereed import solve_one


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
    """Solves each row of a checked table of μ on this process's devices.

    The hypernetwork answers first. Every μ that is not known to be within the tolerance is then
    tuned, and estimated afresh, and one that still misses it gets a correction.
    """
    tol, steps = request.tol, model.recipe.phase2_steps if request.steps is None else request.steps
    if model.formulation.weak and (steps or tol is not None):
        return _refereed(model, table, tol, steps, request.seed)
    weights, taken = hypernetwork_weights(model, table), np.zeros(len(table), np.int32)
    todo = np.flatnonzero(_finite(weights)).tolist()
    estimates: dict[int, Estimate] = {}
    if tol is not None:
        estimates |= _for_each(todo, model, weights, table, lambda solver: solver.estimate(tol))
        todo = [row for row in todo if not estimates[row].within(tol)]
    if steps and todo:
        tuned, taken[todo] = tune(model, weights.take(todo), table[todo], request.seed, steps)
        for leaf, new in zip(weights, tuned, strict=True):
            leaf[todo] = new
        estimates |= _for_each(todo, model, weights, table, lambda solver: _finish(solver, tol))
    outputs = network_outputs(model, weights, table)
    measured = with_formulas(model.problem, table, outputs, np.full_like(outputs, np.nan))
    return Solutions(
        model, tol, _answers(model, table, weights, taken, estimates, measured, tol, steps)
    )


def _refereed(
    model: Model, table: np.ndarray, tol: float | None, steps: int, seed: int
) -> Solutions:
    """As `solve`, but each μ is judged by the weak form's solution, and tuned towards it."""
    weights = hypernetwork_weights(model, table)
    found = in_parallel(
        lambda row: solve_one(model, weights.take(row), table[row], tol, steps, seed),
        range(len(table)),
    )
    weights = jax.tree.map(lambda *leaves: np.stack(leaves), *(one.weights for one in found))
    estimates, *measured = zip(*(one.judged for one in found), strict=True)
    taken, outputs = (
        np.array([one.steps for one in found], np.int32),
        tuple(map(np.stack, measured)),
    )
    return Solutions(
        model,
        tol,
        _answers(model, table, weights, taken, dict(enumerate(estimates)), outputs, tol, steps),
    )


def _for_each(
    rows: list[int],
    model: Model,
    weights: OwnWeights,
    table: np.ndarray,
    ask: Callable[[ErrorSolver], Estimate],
) -> dict[int, Estimate]:
    """Gives each μ a solver, which is dropped with its levels as soon as it has answered."""
    found = in_parallel(lambda row: ask(ErrorSolver(model, weights.take(row), table[row])), rows)
    return dict(zip(rows, found, strict=True))


def _finish(solver: ErrorSolver, tol: float | None) -> Estimate:
    """Estimates a tuned μ, and corrects it if it misses a tolerance that was asked for."""
    estimate = solver.estimate(tol or DEFAULT_TOLERANCE)
    return estimate if tol is None or estimate.within(tol) else solver.correct(tol)


def _answers(
    model: Model,
    table: np.ndarray,
    weights: OwnWeights,
    taken: np.ndarray,
    estimates: dict[int, Estimate],
    outputs: tuple[np.ndarray, ...],
    tol: float | None,
    steps: int,
) -> Answers:
    rows = range(len(table))
    finite, beyond = _finite(weights), outside(model.problem, table)
    verdicts = [status_of(estimates.get(row), finite[row], beyond[row], tol, steps) for row in rows]
    added = [estimates[row].correction if row in estimates else None for row in rows]
    means = [
        "splines"
        if isinstance(spline, CutSpline)
        else ("tuning" if count else "hypernetwork") + ("+correction" if spline else "")
        for count, spline in zip(taken, added, strict=True)
    ]
    return Answers(
        table=table,
        weights=weights,
        error_estimate=np.array([estimates[r].error if r in estimates else np.nan for r in rows]),
        status=np.array([status for status, _ in verdicts], object),
        messages=np.array([message for _, message in verdicts], object),
        means=np.array(means, object),
        steps=taken,
        corrections=ragged([spline.pack() if spline else np.zeros(0) for spline in added]),
        outputs=outputs[0],
        output_errors=outputs[1],
    )


def _finite(weights: OwnWeights) -> np.ndarray:
    return np.all(
        [np.isfinite(leaf).reshape(len(leaf), -1).all(axis=1) for leaf in weights], axis=0
    )
