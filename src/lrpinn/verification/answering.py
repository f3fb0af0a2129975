"""The solver's own answer for one μ, in the form that `Solutions` holds."""

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.solutions import Answers, ragged
from lrpinn.problem.problem import Problem
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.planning import first_plan
from lrpinn.verification.adaptive import AdaptiveSolver
from lrpinn.verification.status import solver_status


def tried(problem: Problem, mu: np.ndarray, tol: float) -> AdaptiveSolver:
    """Returns a solver that has tried its first level, since some faults show only there.

    Raises:
        LrpinnError: If the solver cannot take the problem, here or in the middle of the ranges.
    """
    solver = AdaptiveSolver(problem, mu, tol)
    if solver.deepen() or not solver.refusal:
        return solver
    if all(_has_no_weak_form(problem, at, tol) for at in (mu, *problem.domain.mu_along([0.5]))):
        raise _refusal(problem, solver.refusal)
    return solver


def _refusal(problem: Problem, cause: str) -> LrpinnError:
    other = "You can train a network on it as it is, with phase1."
    if not problem.is_box:
        other = (
            "phase1 takes such equations only on a whole box, with conditions on whole faces and "
            "no materials, integrals or unknowns."
        )
    return LrpinnError(f"{problem.name}: the solver cannot take this problem: {cause} {other}")


def _has_no_weak_form(problem: Problem, mu: np.ndarray, tol: float) -> bool:
    try:
        with np.errstate(all="ignore"):
            first_plan(problem, mu, tol).solve(tol)
    except (NoWeakForm, Unsolved, np.linalg.LinAlgError) as error:
        return isinstance(error, NoWeakForm)
    return False


def answers_of(solver: AdaptiveSolver, tol: float) -> Answers:
    """A batch of one. Where there is no answer, there are no fields and every output is NaN."""
    judged = solver.answer(tol)
    status, message = solver_status(solver.problem, judged, tol)
    spline, outputs, errors = judged.estimate.correction, judged.outputs, judged.output_errors
    if spline is None:
        outputs, errors = np.full_like(outputs, np.nan), np.full_like(errors, np.inf)
    return Answers(
        table=solver.mu[None],
        weights=None,
        error_estimate=np.array([judged.estimate.error]),
        status=np.array([status.value], object),
        messages=np.array([message], object),
        means=np.array(["splines"], object),
        steps=np.zeros(1, np.int32),
        corrections=ragged(1, {} if spline is None else {0: spline.pack()}),
        outputs=outputs[None],
        output_errors=errors[None],
        vouched=np.zeros(1, bool),
    )
