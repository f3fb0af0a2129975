"""Phase 1: rounds of training, each followed by an estimate of the error over the family."""

import dataclasses
import functools

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.fields import hypernetwork_weights
from lrpinn.family.model import Model, SpotCheck
from lrpinn.family.recipe import FAIR_TRIAL, Recipe
from lrpinn.network import growth
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.reduced.network import Unfit
from lrpinn.runtime import hosts
from lrpinn.runtime.progress import say
from lrpinn.training import plans, reports, teaching
from lrpinn.training.checkpoints import CheckpointStore
from lrpinn.training.descent import Descent, FallsShort
from lrpinn.training.goals import Goal, refuse_unchecked
from lrpinn.training.plans import Plan, Round
from lrpinn.training.reduction.handover import SharesTooLittle
from lrpinn.training.reduction.phase1 import reduced_family
from lrpinn.training.series import worst_fitted
from lrpinn.training.snapshots import Snapshot, misfits
from lrpinn.verification import second_opinion, spot_check

_SMALL_LOSS, _PRUNING_MU = 1e-3, 4096
_REDUCED_TOL = 1e-3


def train_family(
    formulation: Formulation, recipe: Recipe, seed: int, goal: Goal, store: CheckpointStore
) -> Model:
    """Trains the bases and the hypernetwork until the goal is met or more work stops helping.

    Without a tolerance there is one round, and a second only if the residuals alone fall short.
    """
    made = None
    if goal.network == "reduced" or (goal.network == "either" and not store.has_begun):
        try:
            return _reduced(formulation.problem, seed, goal, store)
        except Unfit as unfit:
            made = _given_up(formulation, goal, unfit)
    goal = goal._replace(start=goal.start if goal.network == "deep" else None)
    while plan := plans.next_plan(store.rounds, formulation, recipe, goal):
        reports.announce(plan, store.rounds)
        snapshots = teaching.snapshots_for(plan, formulation.problem, recipe, goal.tol, store, made)
        own = hosts.from_writer(
            functools.partial(teaching.formulation_of, plan, formulation, recipe, snapshots)
        )
        store.keep_round(_round(Descent(own, recipe, seed, goal.tol, plan, store, snapshots), goal))
        reports.after_round(store.rounds[-1], goal.tol)
    model = plans.best(store.rounds, goal.tol)
    return _pruned(model) if model.size else model


def _reduced(problem: Problem, seed: int, goal: Goal, store: CheckpointStore) -> Model:
    start = goal.start
    tol = goal.tol or (start.reduced.tol if start and start.reduced else _REDUCED_TOL)
    if start and start.reduced and start.problem == problem and start.reduced.tol <= tol:
        return dataclasses.replace(start, seed=seed)
    return reduced_family(problem, tol, seed, store)


def _given_up(formulation: Formulation, goal: Goal, unfit: Unfit) -> Snapshot | None:
    """Says why the deep network is trained instead, if it may be. Returns what it can reuse."""
    name, cause = formulation.problem.name, f"the reduced network cannot hold this family: {unfit}."
    if goal.network == "reduced":
        raise LrpinnError(f"{name}: {cause} Leave the recipe out to train the deep one.") from None
    say(f"Phase 1: {cause} The deep network is trained instead.")
    if goal.tol is not None:
        refuse_unchecked(formulation)
    return unfit.snapshots() if isinstance(unfit, SharesTooLittle) else None


def _pruned(model: Model) -> Model:
    """Without the columns of the bases that no μ uses, which changes no answer."""
    diagonals = hypernetwork_weights(model, model.problem.domain.sample_mu(_PRUNING_MU)).diagonals
    return dataclasses.replace(model, params=growth.pruned(model.params, np.any(diagonals, axis=0)))


def _round(descent: Descent, goal: Goal) -> Round:
    recipe, rounds = descent.recipe, descent.store.rounds
    on_trial = _is_on_trial(descent.plan, descent.formulation, recipe)

    def halfway(model: Model) -> str:
        lost = hosts.from_writer(lambda: second_opinion.is_lost(model))
        return f"training is going nowhere: {_likely_cause(model)}" if lost else ""

    def may_hand_over(model: Model) -> bool:
        left = plans.steps_left([*rounds, Round(model)], recipe, goal)
        return on_trial and (goal.tol is None or left >= FAIR_TRIAL)

    try:
        model = descent.run(halfway if on_trial and goal.tol is None else None)
    except FallsShort as short:
        if may_hand_over(short.model):
            return Round(short.model, short.cause)
        raise short.error from None
    if unfinished := _short_of_its_snapshots(model, descent, goal):
        return Round(unfinished)
    model = _checked(model, goal.tol, len(rounds), descent.snapshots)
    if not may_hand_over(model):
        return Round(model)
    # Rounds that have not yet had the recipe's steps are given up only if they are blind or lost.
    tried = model.steps >= 0.75 * recipe.steps or model.formulation.weak
    if tried and hosts.from_writer(lambda: _needs_teacher(model, goal.tol)):
        return Round(model, f"the residuals alone fall short: {_likely_cause(model)}")
    return Round(model, "" if tried or model.steps < FAIR_TRIAL else halfway(model))


def _short_of_its_snapshots(model: Model, descent: Descent, goal: Goal) -> Model | None:
    """Estimates cost as much as snapshots, so they wait until the model has learnt those it has.

    Returns the model with its errors at the snapshots, if they alone call for another round.
    """
    rounds, snapshots = descent.store.rounds, descent.snapshots
    if goal.tol is None or snapshots is None or not descent.plan.taught:
        return None
    if any(map(plans.is_calibrated, plans.since_trouble(rounds))):
        return None
    errors = hosts.from_writer(lambda: misfits(model, snapshots))
    model = dataclasses.replace(
        model, spot_check=SpotCheck(snapshots.mu, errors, ("",) * len(errors))
    )
    goes_on = plans.next_plan([*rounds, Round(model)], model.formulation, descent.recipe, goal)
    return model if goes_on and plans.miss_for_steps(model, goal.tol) > 1 else None


def _is_on_trial(plan: Plan, formulation: Formulation, recipe: Recipe) -> bool:
    """Whether the spline solver could teach a family that is to train on its residuals."""
    allowed = recipe.teaching and not plan.taught and recipe.steps >= FAIR_TRIAL
    return allowed and second_opinion.can_solve(formulation.problem)


def _needs_teacher(model: Model, tol: float | None) -> bool:
    blind = model.formulation.weak and tol is not None and plans.worst_error(model) > tol
    return blind or second_opinion.needs_teacher(model)


def _likely_cause(model: Model) -> str:
    losses = {label: model.history[label][-1] for label in model.formulation.labels}
    if np.sum(list(losses.values())) < _SMALL_LOSS:
        return "the loss is small but the answer wrong, as in stiff, unstable or slender problems"
    worst = max(losses, key=lambda label: losses[label])
    return f"the loss of '{worst}' stays large, as at fronts, narrow features or many waves"


def _checked(model: Model, tol: float | None, number: int, snapshots: Snapshot | None) -> Model:
    if not second_opinion.can_check(model.formulation):
        return model
    say("Phase 1: estimating the error over the family")
    doubtful = worst_fitted(model, snapshots) if snapshots and model.formulation.snapshots else None
    check, weak = hosts.from_writer(lambda: spot_check.spot_check(model, tol, number, doubtful))
    formulation = dataclasses.replace(model.formulation, weak=weak)
    return dataclasses.replace(model, formulation=formulation, spot_check=check)
