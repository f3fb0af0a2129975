"""The hypernetwork's estimated error over a spread of μ, with which Phase 1 ends."""

import contextlib
import warnings
from collections.abc import Callable

import numpy as np

from lrpinn.estimate.levels import can_estimate
from lrpinn.estimate.network_outputs import network_outputs
from lrpinn.estimate.solver import ErrorSolver
from lrpinn.estimate.status import status_of
from lrpinn.estimate.verdict import TOO_LARGE, Estimate
from lrpinn.estimate.weak.referee import Judged, Referee, why_unsolvable
from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.fields import hypernetwork_weights, network_fields
from lrpinn.family.model import Model, SpotCheck
from lrpinn.family.recipe import FAIR_TRIAL
from lrpinn.family.solutions import DEFAULT_TOLERANCE, OwnWeights
from lrpinn.geometry.sampling import spread_evenly
from lrpinn.physics.formulation import Formulation
from lrpinn.physics.localised import NoWeakForm
from lrpinn.physics.survey import value_of
from lrpinn.physics.weak_form import weak_form
from lrpinn.problem.problem import Problem
from lrpinn.runtime import devices
from lrpinn.runtime.progress import say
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
    return referee.judge(
        _answer(model, weights, table), network_outputs(model, weights, table)[0], tol
    )


def _answer(
    model: Model, weights: OwnWeights, table: np.ndarray
) -> Callable[[np.ndarray], np.ndarray]:
    fields = tuple(value_of(name, model.problem) for name in model.problem.fields)
    return lambda points: network_fields(model, weights, table, points[None], fields)[:, 0].T


def spot_check(model: Model) -> tuple[SpotCheck, bool]:
    """Estimates the error at ten μ, the extreme corners among them.

    Also says whether it took the weak form, which then judges all of the model's solutions.
    """
    count = len(model.problem.parameters)
    # Set off from the even spread, on which a taught model has its lessons.
    spread = (spread_evenly(8, count) + 0.03 * bool(model.formulation.lessons)) % 1
    table = model.problem.domain.mu_at(
        np.unique([np.zeros(count), np.ones(count), *spread], axis=0)
    )
    weights, rows = hypernetwork_weights(model, table), range(len(table))
    weak = model.formulation.weak

    def by_least_squares(row: int) -> Estimate:
        return ErrorSolver(model, weights.take(row), table[row]).estimate(DEFAULT_TOLERANCE)

    def by_weak_form(row: int) -> Estimate:
        referee = Referee(model.problem, table[row])
        return judge_network(referee, model, weights.take(row), DEFAULT_TOLERANCE).estimate

    def blind(row: int) -> bool:
        referee = Referee(model.problem, table[row])
        answer = _answer(model, weights.take([row]), table[[row]])
        least = max(_BLIND * found[row].error, DEFAULT_TOLERANCE / 30)
        # Far from a nonlinear problem's solution, doubt is only to be expected.
        if found[row].doubt and (
            weak_form(model.problem).is_linear or model.recipe.steps >= FAIR_TRIAL
        ):
            least = min(least, DEFAULT_TOLERANCE)
        return referee.shows_beyond(answer, least, _SECOND_OPINION)

    if not weak:
        found = in_parallel(by_least_squares, rows)
        weak = can_referee(model.problem) and any(in_parallel(blind, {0, len(table) - 1}))
    if weak:
        found = in_parallel(by_weak_form, rows)
    messages = (status_of(one, True, False, DEFAULT_TOLERANCE, 0)[1] for one in found)
    return SpotCheck(table, np.array([one.error for one in found]), tuple(messages)), weak


def is_lost(model: Model) -> bool:
    """Whether the hypernetwork is surely far off in the middle or at an end of the ranges."""
    table = model.problem.domain.mu_at(
        np.outer([0, 0.5, 1], np.ones(len(model.problem.parameters)))
    )
    weights = hypernetwork_weights(model, table)

    def lost(row: int) -> bool:
        answer = _answer(model, weights.take([row]), table[[row]])
        return Referee(model.problem, table[row]).shows_beyond(answer, _LOST, _SECOND_OPINION)

    return any(in_parallel(lost, range(len(table))))


def needs_teacher(model: Model) -> bool:
    """Whether the hypernetwork misses the default tolerance where the spline solver does better."""
    check = model.spot_check
    if check is None or not any(check.messages):
        return False
    worst = np.argmax(np.where(np.array(check.messages) != "", check.error_estimate, -1))
    referee, table = Referee(model.problem, check.table[worst]), check.table[[worst]]
    answer = _answer(model, hypernetwork_weights(model, table), table)
    return referee.shows_beyond(answer, DEFAULT_TOLERANCE / 2)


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

    if count := model.formulation.lessons:
        say(f"The spline solver taught the hypernetwork, with its solutions at {count} μ.")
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
