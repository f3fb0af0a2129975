"""What an estimate means for the user: a status, and advice."""

import enum

import numpy as np

from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.problem.problem import Problem
from lrpinn.verification.estimates import Judged, Trust

# No network's answer, corrected or not, gets much below this.
FLOAT32_LIMIT = 3e-6
# More work would not help, and the doubt says what would.
_SELF_EXPLAINED = (Trust.NO_ANSWER, Trust.TOO_LARGE, Trust.BLIND)


class Status(enum.StrEnum):
    OK = "ok"
    INACCURATE = "inaccurate"
    DIVERGED = "diverged"
    UNCHECKED = "unchecked"


def shortfall(problem: Problem, judged: Judged, tol: float | None) -> str:
    """Why an answer is not `ok`; empty if it is. Outputs count only under a tolerance."""
    estimate = judged.estimate
    if not estimate.within(tol or DEFAULT_TOLERANCE):
        return estimate.doubt or f"The estimated error is above {tol or DEFAULT_TOLERANCE:g}."
    if tol is None or not (missed := np.flatnonzero(judged.missed(tol))).size:
        return ""
    each = (
        f"'{problem.outputs[n].name}' is {judged.outputs[n]:.6g} ± {judged.output_errors[n]:.2g}"
        for n in missed[:3]
    )
    more = f", and {len(missed) - 3} more" if len(missed) > 3 else ""
    which = "An output is" if len(missed) == 1 else "Some outputs are"
    return f"{which} not within {tol:g}: {', '.join(each)}{more}. {estimate.doubt}".rstrip()


def _at_its_limit(problem: Problem) -> str:
    advice = "The solver can afford no better: ask for a larger tolerance."
    if problem.domain.endless:
        advice += (
            " Or something fades too slowly towards infinity, or not at all, as a logarithm or a "
            "mode that is not bound does. Then the answer depends on where the coordinate ends: "
            "give it its true end."
        )
    return advice


def solver_status(problem: Problem, judged: Judged, tol: float | None) -> tuple[Status, str]:
    """Of the solver's own answer, with a message as `status_of` gives."""
    if not (cause := shortfall(problem, judged, tol)):
        return Status.OK, ""
    if judged.estimate.trust in _SELF_EXPLAINED:
        return Status.INACCURATE, cause
    if judged.estimate.replaces:
        return Status.INACCURATE, f"{cause} {_at_its_limit(problem)}"
    return Status.INACCURATE, f"{cause} Check that the problem has a solution at this μ."


def status_of(
    problem: Problem,
    judged: Judged | None,
    finite: bool,
    beyond: bool,
    tol: float | None,
    steps: int,
) -> tuple[Status, str]:
    """Of a network's answer. Also returns a message that says why and what may help."""
    widen = "μ is outside the trained ranges: widen them and train again."
    if not finite or (judged and judged.estimate.trust is Trust.NOT_FINITE):
        advice = widen if beyond else "Check that the problem is defined at this μ."
        return Status.DIVERGED, f"The solution or its residual is not finite. {advice}"
    if judged is None:
        return Status.UNCHECKED, ""
    cause = shortfall(problem, judged, tol)
    if not cause or judged.estimate.trust in _SELF_EXPLAINED or judged.estimate.replaces:
        return solver_status(problem, judged, tol)
    if not steps:
        advice = "Let Phase 2 take steps."
    elif tol is None:
        advice = "Ask for a tolerance (--tol), which adds a correction."
    elif judged.estimate.error < FLOAT32_LIMIT:
        return (
            Status.INACCURATE,
            f"{cause} Float32 rounding allows no better: ask for a larger one.",
        )
    else:
        advice = "Check the conditions."
    retrain = widen if beyond else "Or train longer (--steps), or on narrower ranges."
    return Status.INACCURATE, f"{cause} {advice} {retrain}"
