"""What an estimate means for the user: a status, and advice."""

from lrpinn.estimate.verdict import TOO_LARGE, Estimate
from lrpinn.family.solutions import DEFAULT_TOLERANCE


def status_of(
    estimate: Estimate | None, finite: bool, beyond: bool, tol: float | None, steps: int
) -> tuple[str, str]:
    """Returns a status, and a message that says why and what may help."""
    widen = "μ is outside the trained ranges: widen them and train again."
    if not finite or (estimate is not None and estimate.diverged):
        advice = widen if beyond else "Check that the problem is defined at this μ."
        return "diverged", f"The solution or its residual is not finite. {advice}"
    if estimate is None:
        return "unchecked", ""
    if estimate.within(tol or DEFAULT_TOLERANCE):
        return "ok", ""
    if estimate.singular or estimate.doubt == TOO_LARGE:
        return "inaccurate", estimate.doubt
    cause = estimate.doubt or f"The estimated error is above {tol or DEFAULT_TOLERANCE:g}."
    if not steps:
        advice = "Let Phase 2 take steps."
    elif tol is None:
        advice = "Ask for a tolerance (--tol), which adds a correction."
    elif estimate.error < 3e-6:
        return "inaccurate", f"{cause} Float32 rounding allows no better: ask for a larger one."
    else:
        advice = "Check the conditions."
    retrain = widen if beyond else "Or train longer (--steps), or on narrower ranges."
    return "inaccurate", f"{cause} {advice} {retrain}"
