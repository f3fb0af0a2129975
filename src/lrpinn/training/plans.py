"""What each round of Phase 1 is to do, given how the rounds before it went."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.family.model import Model
from lrpinn.family.recipe import Recipe
from lrpinn.network.growth import Size, size_of
from lrpinn.physics.formulation import Formulation
from lrpinn.physics.waves import SLOWEST
from lrpinn.training.goals import Goal
from lrpinn.verification.family_check import LEAST_MARGIN
from lrpinn.verification.interpolation import Interpolant, logarithms

# Without a budget, a tolerance gets at most this many times the recipe's steps.
_MOST_RECIPES = 8
# At this tolerance the first round has these shares of the recipe's steps and of its full rank.
_USUAL_TOL, _FIRST_SHARE, _FIRST_RANK = 1e-3, 0.125, 0.36
# Further shares: for each decade tighter, each doubling of the waves in the box, and snapshots.
_RANK_PER_DECADE, _RANK_PER_OCTAVE, _RANK_IF_TAUGHT = 0.32, 0.06, 0.45
_LEAST_STEPS, _LEAST_RANK, _TAUGHT_LONGER, _MOST_WIDENING = 200, 8, 4, 2.5
# Below this tolerance short rounds end in noise, and the recipe's own long run gets further.
_TIGHT = 2e-4
# Two rounds have helped if they left this share of the error, or less.
_HELPED = 0.8
# So near the tolerance, more steps cost less than compiling a larger network.
_NEARLY = 1.2
# A first round that misses its own snapshots by this much is short of width.
_FAR = 2.0
# In a taught family, an error beyond this many times the median lacks snapshots, and not steps.
_STRAY = 2.0


class Round(NamedTuple):
    """`trouble` says why the residuals alone will not train this family, if that was found."""

    model: Model
    trouble: str = ""


class Plan(NamedTuple):
    """`start` is the model to go on from. A `size` of None is the recipe's."""

    steps: int
    size: Size | None
    start: Model | None
    taught: bool
    steps_before: int = 0


def next_plan(
    rounds: Sequence[Round], first: Formulation, recipe: Recipe, goal: Goal
) -> Plan | None:
    """Returns None once there is nothing more to do."""
    left, problem = steps_left(rounds, recipe, goal), first.problem
    if rounds and rounds[-1].trouble:
        return _afresh(first, recipe, goal.tol, True, left)
    if rounds:
        return _onward(since_trouble(rounds), recipe, goal, left) if left > 0 else None
    if (start := goal.start) is None:
        return _afresh(first, recipe, goal.tol, recipe.teaching and not problem.is_box, left)
    taught = bool(start.formulation.snapshots)
    # A model that may be good enough already is first only estimated.
    only_look = goal.tol is not None and start.problem == problem
    steps = 0 if only_look else _afresh(first, recipe, goal.tol, taught, left).steps
    return Plan(steps, start.size, start, taught, start.steps)


def _afresh(first: Formulation, recipe: Recipe, tol: float | None, taught: bool, left: int) -> Plan:
    if tol is None:
        return Plan(recipe.steps, None, None, taught)
    if tol < _TIGHT and not taught:
        return Plan(_affordable(recipe.steps, left), None, None, taught)
    decades = math.log10(_USUAL_TOL / tol)
    # Snapshots cost more than steps, so a taught family can afford a longer first round.
    share = min(_FIRST_SHARE * 3**decades * (_TAUGHT_LONGER if taught else 1), 1)
    octaves = sum(math.log2(max(rate / SLOWEST, 1)) for rate in first.frequencies)
    further = _RANK_IF_TAUGHT if taught else _RANK_PER_OCTAVE * octaves
    rank = round(recipe.width * (_FIRST_RANK + _RANK_PER_DECADE * decades + further))
    rank = max(rank, _LEAST_RANK)
    size = Size(recipe.width, min(rank, recipe.width)) if recipe.rank_share < 1 else None
    return Plan(_affordable(share * recipe.steps, left), size, None, taught)


def _onward(models: list[Model], recipe: Recipe, goal: Goal, left: int) -> Plan | None:
    if goal.tol is None:
        return None
    last, models = models[-1], _like_the_last(models)
    misses = [shortfall(model, goal.tol) for model in models]
    stalled = len(misses) > 2 and not min(misses[-2:]) < _HELPED * min(misses[:-2])
    if misses[-1] <= 1 or stalled:
        return None
    before = last.steps + (goal.start.steps if goal.start else 0)
    size, taught = size_of(last.params), bool(last.formulation.snapshots)
    # The fields' error falls about as the steps rise. Outputs gain from the new snapshots alone.
    miss = miss_for_steps(last, goal.tol)
    steps = _affordable(before * np.clip(0.6 * miss, 0.5, 2), left)
    # A network that is large enough gains at least as the root of the steps.
    if miss > _NEARLY and len(models) > 1:
        expected = misses[-2] * (1 - (last.steps - models[-2].steps) / before) ** 0.5
        size = _larger(size, recipe, taught) if misses[-1] > expected else size
    elif miss > _FAR and taught and not is_calibrated(last):
        size = _larger(size, recipe, taught)
    own = size if recipe.rank_share < 1 or size.width > recipe.width else None
    return Plan(steps, own, last, taught, before)


def _affordable(steps: float, left: int) -> int:
    """A round takes the rest of the budget if that would leave too little for another."""
    whole = max(round(steps / 100) * 100, _LEAST_STEPS)
    return left if left < 1.5 * whole else whole


def _larger(size: Size, recipe: Recipe, taught: bool) -> Size:
    """The rank is the first to grow, since it costs least. But snapshots gain little from it."""
    width = round(min(1.6 * size.width, _MOST_WIDENING * recipe.width))
    if width <= size.width or (size.rank < size.width and not taught):
        return Size(size.width, min(2 * size.rank, size.width))
    return Size(width, round(size.rank * width / size.width))


def steps_left(rounds: Sequence[Round], recipe: Recipe, goal: Goal) -> int:
    budget = _MOST_RECIPES * recipe.steps if goal.budget is None else goal.budget
    # A model counts the steps of the rounds that it went on from.
    ends = [one for one in rounds if one.trouble or one is rounds[-1]]
    return budget - sum(one.model.steps for one in ends)


def since_trouble(rounds: Sequence[Round]) -> list[Model]:
    first = max((n + 1 for n, one in enumerate(rounds) if one.trouble), default=0)
    return [one.model for one in rounds[first:]]


def best(rounds: Sequence[Round], tol: float | None) -> Model:
    models = since_trouble(rounds)
    if tol is None:
        return models[-1]
    newest_first = reversed(_like_the_last(models))
    return min(newest_first, key=lambda m: (max(worst_error(m), tol), shortfall(m, tol)))


def is_calibrated(model: Model) -> bool:
    """With a tolerance, a round that is not was judged only by its own snapshots."""
    return bool(model.spot_check and model.spot_check.calibration)


def _like_the_last(models: list[Model]) -> list[Model]:
    """The error at the snapshots flatters a model, so it is not compared with that at new μ."""
    return [model for model in models if is_calibrated(model) == is_calibrated(models[-1])]


def errors_at_worst(model: Model) -> np.ndarray:
    """For each μ of the spot check. No estimate at all is worse than any estimate."""
    if (check := model.spot_check) is None:
        return np.full(1, np.inf)
    errors = np.nan_to_num(check.error_estimate, nan=np.inf, posinf=np.inf)
    if known := check.tuned or check.calibration:
        errors[: len(known.errors)] = known.errors
    return errors


def expected_errors(model: Model, table: np.ndarray) -> np.ndarray:
    """At any μ, of the fields or of the output that is worst."""
    known = model.spot_check and model.spot_check.calibration
    assert known
    shares = np.where(np.isfinite(known.output_shares), known.output_shares, 0)
    logs = logarithms(np.column_stack([known.errors, shares]).max(axis=1), 0.1)
    return np.exp(Interpolant(known.unit, logs)(model.problem.domain.unit_of(table)))


def worst_error(model: Model) -> float:
    return float(errors_at_worst(model).max())


def shortfall(model: Model, tol: float) -> float:
    """By what factor the family's check misses `tol`, in the fields or in a bounded output."""
    errors = errors_at_worst(model)
    if model.spot_check and (known := model.spot_check.calibration):
        errors = np.append(errors, known.output_shares)
    miss = LEAST_MARGIN * _worst_with_a_bound(errors) / tol
    return max(miss, 1.01) if np.isinf(worst_error(model)) else miss


def miss_for_steps(model: Model, tol: float) -> float:
    """By what factor the fields miss `tol` for want of steps, or of a larger network."""
    errors = errors_at_worst(model)
    if model.formulation.snapshots:
        errors = np.minimum(errors, _STRAY * np.median(errors))
    return LEAST_MARGIN * _worst_with_a_bound(errors) / tol


def _worst_with_a_bound(errors: np.ndarray) -> float:
    """A few μ with no bound, as at a resonance, must not hide the progress at the others."""
    return max(errors[np.isfinite(errors)], default=np.inf)
