"""Phase 2 for μ whose residuals show their error: tuning, the estimate and a correction."""

import functools
from collections.abc import Callable

import numpy as np

from lrpinn.family.model import Model
from lrpinn.family.solutions import DEFAULT_TOLERANCE, OwnWeights
from lrpinn.runtime.threads import in_parallel
from lrpinn.tuning.batches import tune
from lrpinn.tuning.work import Work
from lrpinn.verification.estimates import Judged
from lrpinn.verification.least_squares.solver import ErrorSolver
from lrpinn.verification.second_opinion import second_opinion


def solve_rows(work: Work, todo: list[int], tol: float | None, steps: int, seed: int) -> None:
    if tol is not None:
        _for_each(work, todo, functools.partial(_first_look, tol=tol, steps=steps))
        todo = [row for row in todo if row not in work.judged]
    if steps and todo:
        work.take_tuned(
            todo, *tune(work.model, work.weights.take(todo), work.table[todo], seed, steps)
        )
        _for_each(work, todo, functools.partial(_finish, tol=tol))


def _for_each(work: Work, rows: list[int], ask: Callable[..., Judged | None]) -> None:
    """Each μ's solvers are dropped with their levels as soon as they have answered."""
    found = in_parallel(lambda row: ask(work.model, work.weights.take(row), work.table[row]), rows)
    work.judged |= {row: one for row, one in zip(rows, found, strict=True) if one is not None}


def _first_look(
    model: Model, own: OwnWeights, mu: np.ndarray, tol: float, steps: int
) -> Judged | None:
    """Estimates the hypernetwork's answer. Returns None if that should be tuned."""
    judged = ErrorSolver(model, own, mu).estimate(tol)
    if judged.within(tol):
        return judged
    return None if steps else second_opinion(judged, model, own, mu, tol, may_answer=False)


def _finish(model: Model, own: OwnWeights, mu: np.ndarray, tol: float | None) -> Judged:
    """Estimates a tuned μ, and corrects it if it misses a tolerance that was asked for."""
    solver = ErrorSolver(model, own, mu)
    judged = solver.estimate(tol or DEFAULT_TOLERANCE)
    if tol is not None and not judged.within(tol):
        judged = solver.correct(tol)
    return second_opinion(
        judged, model, own, mu, tol, may_answer=bool(tol) or model.recipe.teaching
    )
