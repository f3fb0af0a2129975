"""Puts a model's network before the weak form's referee."""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np

from lrpinn.estimate.levels import can_estimate
from lrpinn.estimate.network_outputs import network_outputs
from lrpinn.estimate.verdict import TOO_LARGE, Estimate, Judged
from lrpinn.estimate.weak.referee import Referee, why_unsolvable
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.fields import hypernetwork_weights, network_fields
from lrpinn.family.model import Model
from lrpinn.family.recipe import FAIR_TRIAL
from lrpinn.family.solutions import DEFAULT_TOLERANCE, OwnWeights
from lrpinn.physics.formulation import Formulation
from lrpinn.physics.localised import NoWeakForm
from lrpinn.physics.survey import value_of
from lrpinn.physics.weak_form import weak_form
from lrpinn.problem.problem import Problem
from lrpinn.runtime import devices
from lrpinn.runtime.threads import in_parallel

# The most that a level of the weak form may cost, where it only confirms another estimate.
_SECOND_OPINION = 1e10
# Least squares are blind if the weak form finds an error this many times theirs.
_BLIND = 2.5
# Half the steps bring a family that trains far nearer than this.
_LOST = 0.25


def can_referee(problem: Problem) -> bool:
    with contextlib.suppress(NoWeakForm):
        return bool(weak_form(problem))
    return False


def can_check(formulation: Formulation) -> bool:
    return formulation.weak or can_estimate(formulation)


def warn_if_no_estimate(formulation: Formulation) -> None:
    if devices.is_writer() and not can_check(formulation):
        message = f"{formulation.problem.name}: Phase 2 will call no solution 'ok'. {TOO_LARGE}"
        warnings.warn(message, LrpinnWarning, stacklevel=6)


def refuse_unsolvable(problem: Problem) -> None:
    """Tries a problem that only the weak form can check, in the middle of its ranges."""
    if not problem.is_box and (cause := why_unsolvable(problem)):
        raise LrpinnError(f"{problem.name}: {cause}")


def judge_network(referee: Referee, model: Model, own: OwnWeights, tol: float) -> Judged:
    weights, table = OwnWeights(*(leaf[None] for leaf in own)), referee.mu[None]
    outputs = network_outputs(model, weights, table)[0]
    return referee.judge(network_at(model, referee.mu, weights), outputs, tol)


def network_at(
    model: Model, mu: np.ndarray, weights: OwnWeights | None = None
) -> Callable[[np.ndarray], np.ndarray]:
    """One μ's fields as a function of points. Any weights are a batch of one."""
    own = weights or hypernetwork_weights(model, mu[None])
    fields = tuple(value_of(name, model.problem) for name in model.problem.fields)
    return lambda points: network_fields(model, own, mu[None], points[None], fields)[:, 0].T


def least_squares_are_blind(model: Model, mu: np.ndarray, theirs: Estimate) -> bool:
    least = max(_BLIND * theirs.error, DEFAULT_TOLERANCE / 30)
    # Far from a nonlinear problem's solution, doubt is only to be expected.
    if theirs.doubt and (weak_form(model.problem).is_linear or model.steps >= FAIR_TRIAL):
        least = min(least, DEFAULT_TOLERANCE)
    return Referee(model.problem, mu).shows_beyond(network_at(model, mu), least, _SECOND_OPINION)


def is_lost(model: Model) -> bool:
    """Whether the hypernetwork is surely far off in the middle or at an end of the ranges."""

    def lost(mu: np.ndarray) -> bool:
        return Referee(model.problem, mu).shows_beyond(
            network_at(model, mu), _LOST, _SECOND_OPINION
        )

    return any(in_parallel(lost, model.problem.domain.mu_along([0, 0.5, 1])))


def needs_teacher(model: Model) -> bool:
    """Whether the hypernetwork misses the default tolerance where the spline solver does better."""
    check = model.spot_check
    if check is None or not any(check.messages):
        return False
    mu = check.table[np.argmax(np.where(np.array(check.messages) != "", check.error_estimate, -1))]
    return Referee(model.problem, mu).shows_beyond(network_at(model, mu), DEFAULT_TOLERANCE / 2)
