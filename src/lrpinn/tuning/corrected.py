"""Phase 2 for μ whose residuals show their error: tuning, the estimate and a correction."""

from collections.abc import Callable

from lrpinn.estimate.solver import ErrorSolver
from lrpinn.estimate.verdict import Judged
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.runtime.threads import in_parallel
from lrpinn.tuning.batches import tune
from lrpinn.tuning.work import Work


def solve_rows(work: Work, todo: list[int], tol: float | None, steps: int, seed: int) -> None:
    if tol is not None:
        _for_each(work, todo, lambda solver: _first_look(solver, tol, steps))
        todo = [row for row in todo if row not in work.judged]
    if steps and todo:
        work.take_tuned(
            todo, *tune(work.model, work.weights.take(todo), work.table[todo], seed, steps)
        )
        _for_each(work, todo, lambda solver: _finish(solver, tol))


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
