"""Solves a table of μ: the hypernetwork, then tuning, the estimate and a correction as needed."""

import dataclasses
from collections.abc import Callable

import numpy as np

from lrpinn.estimate.family_check import FamilyCheck, family_check
from lrpinn.estimate.solver import ErrorSolver
from lrpinn.estimate.weak.referee import Judged
from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Model
from lrpinn.family.recipe import MOST_SEED, MOST_STEPS, tolerance, whole_number
from lrpinn.family.solutions import DEFAULT_TOLERANCE, Solutions
from lrpinn.runtime.threads import in_parallel
from lrpinn.tuning.batches import tune
from lrpinn.tuning.refereed import solve_one
from lrpinn.tuning.work import Work


@dataclasses.dataclass(frozen=True)
class Request:
    """What is asked of Phase 2. `steps=None` is the recipe's number."""

    steps: int | None = None
    tol: float | None = None
    seed: int = 0
    check: str = "auto"

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, 0, MOST_SEED))
        if self.steps is not None:
            object.__setattr__(self, "steps", whole_number("steps", self.steps, 0, MOST_STEPS))
        object.__setattr__(self, "tol", tolerance(self.tol))
        if not isinstance(self.check, str) or self.check not in ("auto", "each"):
            raise LrpinnError(f'check must be "auto" or "each", not {self.check!r}.')


def solve(model: Model, table: np.ndarray, request: Request) -> Solutions:
    """Solves each row of a checked table of μ on this process's devices.

    The hypernetwork answers first, and the family's check passes what it can. Every other μ that
    is not found to be within the tolerance is then tuned, and estimated afresh, and one that
    still misses it gets a correction.
    """
    tol, steps = request.tol, model.recipe.phase2_steps if request.steps is None else request.steps
    work = Work(model, table, hypernetwork_weights(model, table))
    if tol is not None and (check := _family_check(model, request)):
        work.vouched = check(work.weights, table, tol)
    if steps or tol is not None:
        todo = np.flatnonzero(~work.vouched.passed & work.is_finite()).tolist()
        way = _by_weak_form if model.formulation.weak else _by_least_squares
        way(work, todo, tol, steps, request.seed)
    return Solutions(model, tol, work.answers(tol, steps))


def needs_work(model: Model, table: np.ndarray, request: Request) -> np.ndarray:
    """Which μ are likely to cost far more than the hypernetwork."""
    if request.tol is not None and (check := _family_check(model, request)):
        return ~(check.expected_bounds(table) <= request.tol)
    return np.full(len(table), request.steps != 0 or request.tol is not None)


def _family_check(model: Model, request: Request) -> FamilyCheck | None:
    return family_check(model) if request.check == "auto" else None


def _by_least_squares(
    work: Work, todo: list[int], tol: float | None, steps: int, seed: int
) -> None:
    if tol is not None:
        _for_each(work, todo, lambda solver: _first_look(solver, tol, steps))
        todo = [row for row in todo if row not in work.judged]
    if steps and todo:
        work.take_tuned(
            todo, *tune(work.model, work.weights.take(todo), work.table[todo], seed, steps)
        )
        _for_each(work, todo, lambda solver: _finish(solver, tol))


def _by_weak_form(work: Work, todo: list[int], tol: float | None, steps: int, seed: int) -> None:
    """Each μ is judged by the weak form's solution, and tuned towards it."""
    found = in_parallel(
        lambda row: solve_one(
            work.model, work.weights.take(row), work.table[row], tol, steps, seed
        ),
        todo,
    )
    for row, one in zip(todo, found, strict=True):
        work.take_tuned(row, one.weights, one.steps)
        work.judged[row] = one.judged


def _for_each(work: Work, rows: list[int], ask: Callable[[ErrorSolver], Judged | None]) -> None:
    """Gives each μ a solver, which is dropped with its levels as soon as it has answered."""
    found = in_parallel(
        lambda row: ask(ErrorSolver(work.model, work.weights.take(row), work.table[row])), rows
    )
    work.judged |= {row: one for row, one in zip(rows, found, strict=True) if one is not None}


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
