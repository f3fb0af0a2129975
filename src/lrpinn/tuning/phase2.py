"""Solves a table of μ: the hypernetwork, then tuning, the estimate and a correction as needed."""

import dataclasses

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Model
from lrpinn.family.recipe import MOST_SEED, MOST_STEPS, tolerance, whole_number
from lrpinn.family.solutions import DEFAULT_TOLERANCE, Solutions
from lrpinn.tuning import reduced
from lrpinn.tuning.work import Work
from lrpinn.verification.family_check import FamilyCheck, family_check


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
    checked = steps or tol is not None
    if model.reduced and checked:
        reduced.answer(work, tol, steps, request.check == "auto")
    elif tol is not None and (check := _family_check(model, request)):
        work.vouched = check(work.weights, table, tol)
    if checked and (todo := np.flatnonzero(~work.vouched.passed & work.is_finite()).tolist()):
        # Each solver is slow to import, and most calls need one or none.
        if model.formulation.weak:
            from lrpinn.tuning.matched import solve_rows
        else:
            from lrpinn.tuning.corrected import solve_rows
        solve_rows(work, todo, tol, steps, request.seed)
    return Solutions(model, tol, work.answers(tol, steps))


def needs_work(model: Model, table: np.ndarray, request: Request) -> np.ndarray:
    """Which μ are likely to cost far more than the hypernetwork."""
    checked = request.steps != 0 or request.tol is not None
    if model.reduced and checked and request.check == "auto":
        bounds = reduced.expected_bounds(model, table, request.steps != 0)
        return ~(bounds <= (request.tol or DEFAULT_TOLERANCE))
    if request.tol is not None and (deep := _family_check(model, request)):
        return ~(deep.expected_bounds(table) <= request.tol)
    return np.full(len(table), checked)


def _family_check(model: Model, request: Request) -> FamilyCheck | None:
    return family_check(model) if request.check == "auto" else None
