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
from lrpinn.estimate.weak.referee import Judged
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
    found: dict[int, Judged] = {}
    if tol is not None:
        found |= _for_each(todo, model, weights, table, lambda one: _first_look(one, tol, steps))
        todo = [row for row in todo if row not in found]
    if steps and todo:
        tuned, taken[todo] = tune(model, weights.take(todo), table[todo], request.seed, steps)
        for leaf, new in zip(weights, tuned, strict=True):
            leaf[todo] = new
        found |= _for_each(todo, model, weights, table, lambda solver: _finish(solver, tol))
    return Solutions(model, tol, _answers(model, table, weights, taken, found, tol, steps))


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
    judged = {row: one.judged for row, one in enumerate(found)}
    taken = np.array([one.steps for one in found], np.int32)
    return Solutions(model, tol, _answers(model, table, weights, taken, judged, tol, steps))


def _for_each(
    rows: list[int],
    model: Model,
    weights: OwnWeights,
    table: np.ndarray,
    ask: Callable[[ErrorSolver], Judged | None],
) -> dict[int, Judged]:
    """Gives each μ a solver, which is dropped with its levels as soon as it has answered."""
    found = in_parallel(lambda row: ask(ErrorSolver(model, weights.take(row), table[row])), rows)
    return {row: one for row, one in zip(rows, found, strict=True) if one is not None}


def _first_look(solver: ErrorSolver, tol: float, steps: int) -> Judged | None:
    """Estimates the hypernetwork's answer. Returns None if that should be tuned."""
    estimate = solver.estimate(tol)
    return solver.with_outputs(estimate) if not steps or solver.accepts(estimate, tol) else None


def _finish(solver: ErrorSolver, tol: float | None) -> Judged:
    """Estimates a tuned μ, and corrects it if it misses a tolerance that was asked for."""
    estimate = solver.estimate(tol or DEFAULT_TOLERANCE)
    if tol is not None and not solver.accepts(estimate, tol):
        estimate = solver.correct(tol)
    return solver.with_outputs(estimate)


def _outputs(
    model: Model, table: np.ndarray, weights: OwnWeights, found: dict[int, Judged]
) -> np.ndarray:
    """Returns the values and the errors. Where nothing was judged, they are the network's."""
    both = np.full((2, len(table), len(model.problem.outputs)), np.nan)
    if model.problem.outputs and (rest := [r for r in range(len(table)) if r not in found]):
        values = network_outputs(model, weights.take(rest), table[rest])
        both[0, rest] = with_formulas(model.problem, table[rest], values, both[1, rest])[0]
    for row, one in found.items():
        both[:, row] = one.outputs, one.output_errors
    return both


def _answers(
    model: Model,
    table: np.ndarray,
    weights: OwnWeights,
    taken: np.ndarray,
    found: dict[int, Judged],
    tol: float | None,
    steps: int,
) -> Answers:
    rows, outputs = range(len(table)), _outputs(model, table, weights, found)
    estimates = {row: one.estimate for row, one in found.items()}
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
