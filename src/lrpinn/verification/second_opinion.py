"""Has the solver judge a model's network, where least squares cannot or may be blind."""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.fields import hypernetwork_weights, network_fields
from lrpinn.family.model import Model
from lrpinn.family.recipe import FAIR_TRIAL
from lrpinn.family.solutions import DEFAULT_TOLERANCE, OwnWeights
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.problem.structure import value_of
from lrpinn.runtime import devices
from lrpinn.runtime.threads import in_parallel
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.weak_form import weak_form
from lrpinn.verification.adaptive import AdaptiveSolver, why_unsolvable
from lrpinn.verification.estimates import TOO_LARGE, Estimate, Judged, Trust
from lrpinn.verification.least_squares.levels import can_estimate
from lrpinn.verification.network_outputs import network_outputs
from lrpinn.verification.rough_data import is_rough
from lrpinn.verification.status import FLOAT32_LIMIT, shortfall

# The most nominal seconds that a level may cost, where it only confirms another estimate.
_SECOND_OPINION = 0.5
# Least squares are blind if the weak form finds an error this many times theirs.
_BLIND = 2.5
# Half the steps bring a family that trains far nearer than this.
_LOST = 0.25


def can_solve(problem: Problem) -> bool:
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


def judge_network(solver: AdaptiveSolver, model: Model, own: OwnWeights, tol: float) -> Judged:
    weights, table = type(own)(*(leaf[None] for leaf in own)), solver.mu[None]
    outputs = network_outputs(model, weights, table)[0]
    return solver.judge(network_at(model, solver.mu, weights), outputs, tol)


def second_opinion(
    judged: Judged,
    model: Model,
    own: OwnWeights,
    mu: np.ndarray,
    tol: float | None,
    may_answer: bool,
) -> Judged:
    """Turns to the solver where least squares have not settled, or cannot reach `tol`.

    Without `tol` a network that misses is left as it is, unless rough data are the likely cause.
    """
    wanted, trust = tol or DEFAULT_TOLERANCE, judged.estimate.trust
    if not shortfall(model.problem, judged, tol) or not can_solve(model.problem):
        return judged
    short = trust is Trust.SETTLED and may_answer
    short = short and (tol > FLOAT32_LIMIT if tol else is_rough(model.problem, mu))
    if not (short or trust in (Trust.UNSETTLED, Trust.TOO_LARGE)):
        return judged
    solver = AdaptiveSolver(model.problem, mu, wanted)
    other = judge_network(solver, model, own, wanted)
    if may_answer and shortfall(model.problem, other, tol):
        other = better(other, solver.answer(wanted, tol is not None), wanted)
    return better(judged, other, wanted)


def better(one: Judged, other: Judged, tol: float) -> Judged:
    """The first, unless the other is more surely within a tolerance, or nearer to it."""

    def rank(judged: Judged) -> tuple:
        estimate = judged.estimate
        refused = estimate.trust is Trust.NO_ANSWER
        return (
            not judged.within(tol),
            not refused,
            estimate.at_worst,
            np.nan_to_num(estimate.error, nan=np.inf),
        )

    return min(one, other, key=rank)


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
    if theirs.trust is not Trust.SETTLED and (
        weak_form(model.problem).is_linear or model.steps >= FAIR_TRIAL
    ):
        least = min(least, DEFAULT_TOLERANCE)
    return AdaptiveSolver(model.problem, mu, least).shows_beyond(
        network_at(model, mu), least, _SECOND_OPINION
    )


def is_lost(model: Model) -> bool:
    """Whether the hypernetwork is surely far off in the middle or at an end of the ranges."""

    def lost(mu: np.ndarray) -> bool:
        return AdaptiveSolver(model.problem, mu, DEFAULT_TOLERANCE).shows_beyond(
            network_at(model, mu), _LOST, _SECOND_OPINION
        )

    return any(in_parallel(lost, model.problem.domain.mu_along([0, 0.5, 1])))


def needs_teacher(model: Model) -> bool:
    """Whether the hypernetwork misses the default tolerance where the spline solver does better."""
    check = model.spot_check
    if check is None or not any(check.messages):
        return False
    mu = check.table[np.argmax(np.where(np.array(check.messages) != "", check.error_estimate, -1))]
    return AdaptiveSolver(model.problem, mu).shows_beyond(
        network_at(model, mu), DEFAULT_TOLERANCE / 2
    )
