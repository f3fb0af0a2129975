"""The hypernetwork's estimated error over a spread of μ, with which Phase 1 ends."""

import warnings

import numpy as np

from lrpinn.estimate.levels import can_estimate
from lrpinn.estimate.solver import ErrorSolver
from lrpinn.estimate.status import status_of
from lrpinn.estimate.verdict import TOO_LARGE, Estimate
from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Model, SpotCheck
from lrpinn.family.solutions import DEFAULT_TOLERANCE
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.physics.formulation import Formulation
from lrpinn.runtime import devices
from lrpinn.runtime.progress import say
from lrpinn.runtime.threads import in_parallel


def warn_if_no_estimate(formulation: Formulation) -> None:
    if devices.is_writer() and not can_estimate(formulation):
        message = f"{formulation.problem.name}: Phase 2 will call no solution 'ok'. {TOO_LARGE}"
        warnings.warn(message, LrpinnWarning, stacklevel=5)


def spot_check(model: Model) -> SpotCheck:
    """Estimates the error at ten μ, the extreme corners among them."""
    count = len(model.problem.parameters)
    unit = np.unique([np.zeros(count), np.ones(count), *spread_evenly(8, count)], axis=0)
    table = model.problem.domain.mu_at(unit)
    weights = hypernetwork_weights(model, table)

    def estimate(row: int) -> Estimate:
        return ErrorSolver(model, weights.take(row), table[row]).estimate(DEFAULT_TOLERANCE)

    found = in_parallel(estimate, range(len(table)))
    messages = (status_of(one, True, False, DEFAULT_TOLERANCE, 0)[1] for one in found)
    return SpotCheck(table, np.array([one.error for one in found]), tuple(messages))


def report_spot_check(model: Model) -> None:
    check = model.spot_check
    if check is None or not devices.is_writer():
        return
    # No estimate at all is worse than any estimate.
    errors = np.where(np.isnan(check.error_estimate), np.inf, check.error_estimate)
    worst = int(np.argmax(errors))

    def at(row: int) -> str:
        spelt = model.problem.domain.spell(check.table[row])
        return f" at {spelt}" if spelt else ""

    say(
        "Estimated error over the family, before Phase 2: "
        f"median {np.median(errors):.1e}, worst {errors[worst]:.1e}{at(worst)}"
    )
    doubts = [row for row in np.argsort(-errors) if check.messages[row]]
    if doubts or errors[worst] > DEFAULT_TOLERANCE:
        row = doubts[0] if doubts else worst
        advice = (
            check.messages[row] or "Train for more steps, narrow a range, or check the conditions."
        )
        warnings.warn(
            f"{model.problem.name} did not train well: the estimated error is "
            f"{errors[row]:.1e}{at(row)}. {advice}",
            LrpinnWarning,
            stacklevel=3,
        )
