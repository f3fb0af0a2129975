"""What is asked of Phase 1 beside its recipe, checked before any work starts."""

import dataclasses
from typing import NamedTuple

from lrpinn.expressions.errors import LrpinnError
from lrpinn.family.family import formulation_for
from lrpinn.family.model import Model
from lrpinn.family.recipe import MOST_STEPS, Recipe, ReducedRecipe, whole_number
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.labels import without_words
from lrpinn.problem.parameters import lists_of
from lrpinn.problem.problem import Problem
from lrpinn.verification.estimates import TOO_LARGE
from lrpinn.verification.second_opinion import can_check, can_solve

# The network computes in float32.
LEAST_TOL = 1e-6
# What a model's weights and formulation mean depends on these.
_BINDING = (
    *("width", "layers", "activation", "shift_outer_layers", "hidden_biases"),
    *("scaling", "exact_periodicity", "shaping", "teaching"),
)


class Goal(NamedTuple):
    """`budget` is the most steps for `tol`, and `start` a model to go on from.

    `network` is "deep", "reduced", or "either" to try the reduced one first.
    """

    tol: float | None = None
    budget: int | None = None
    start: Model | None = None
    network: str = "deep"


def settled(
    problem: Problem,
    recipe: str | Recipe | None,
    steps: int | None,
    tol: float | None,
    start: Model | None,
) -> tuple[Recipe, Goal]:
    if isinstance(recipe if not isinstance(recipe, str) else Recipe.named(recipe), ReducedRecipe):
        if steps is not None:
            raise LrpinnError(
                "the recipe 'reduced' takes no steps: its tolerance decides its size."
            )
        network = "reduced"
    else:
        free = recipe is None and steps is None and (start is None or bool(start.reduced))
        suits = tol or start or lists_of(problem) or not problem.is_box
        network = "either" if free and suits else "deep"
    if start:
        _refuse_other_problem(problem, start)
    if network == "deep":
        return _deep(problem, recipe, steps, tol, None if start and start.reduced else start)
    _refuse_too_tight(tol)
    if tol is not None and not can_solve(problem):
        refuse_unchecked(formulation_for(problem, Recipe()))
    return Recipe.named("tuned"), Goal(tol, None, start, network)


def _refuse_too_tight(tol: float | None) -> None:
    if tol is not None and tol < LEAST_TOL:
        raise LrpinnError(f"tol={tol:g} is beyond float32: ask Phase 1 for {LEAST_TOL:g} or more.")


def refuse_unchecked(formulation: Formulation) -> None:
    if not can_check(formulation):
        name = formulation.problem.name
        raise LrpinnError(f"{name}: Phase 1 cannot train to a tolerance. {TOO_LARGE}")


def _deep(
    problem: Problem,
    recipe: str | Recipe | None,
    steps: int | None,
    tol: float | None,
    start: Model | None,
) -> tuple[Recipe, Goal]:
    if recipe is None:
        tuned = Recipe.named("tuned")
        # The start's own count of steps may have been a short trial.
        recipe = dataclasses.replace(start.recipe, steps=tuned.steps) if start else tuned
    chosen = recipe if isinstance(recipe, Recipe) else Recipe.named(recipe)
    if start:
        _refuse_other_recipe(chosen, start)
    if tol is None:
        chosen = chosen if steps is None else dataclasses.replace(chosen, steps=steps)
        return chosen, Goal(start=start)
    _refuse_too_tight(tol)
    refuse_unchecked(start.formulation if start else formulation_for(problem, chosen))
    budget = None if steps is None else whole_number("steps", steps, 0, MOST_STEPS)
    return chosen, Goal(tol, budget, start)


def _refuse_other_problem(problem: Problem, start: Model) -> None:
    ours, theirs = without_words(problem.to_dict()), without_words(start.problem.to_dict())
    for one, definition in ((problem, ours), (start.problem, theirs)):
        # Neither ranges, outputs nor closed forms are built into the weights.
        definition |= {"parameters": one.parameter_names, "outputs": None, "exact": None}
        definition["domain"] = list(definition["domain"].items())
    if unlike := [key for key in ours | theirs if ours.get(key) != theirs.get(key)]:
        raise LrpinnError(
            f"start: the model was trained on a problem with other {unlike[0]}. Only the "
            "parameters' ranges and the outputs may differ: train this one from the beginning."
        )


def _refuse_other_recipe(recipe: Recipe, start: Model) -> None:
    if unlike := [
        name for name in _BINDING if getattr(recipe, name) != getattr(start.recipe, name)
    ]:
        raise LrpinnError(
            f"start: the model's recipe has {unlike[0]}={getattr(start.recipe, unlike[0])!r}. "
            "Keep that, or leave the recipe out to go on with the model's own."
        )
