"""The directory of a Phase 1 run while it is being written."""

import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from lrpinn.expressions.errors import LrpinnError, LrpinnWarning
from lrpinn.family.family import formulation_for
from lrpinn.family.model import Model
from lrpinn.family.recipe import Recipe, as_first_released, stored_recipe
from lrpinn.problem.problem import Problem
from lrpinn.runs import bundles, models, work
from lrpinn.runs import directory as runs
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import Manifest
from lrpinn.runtime import hosts
from lrpinn.runtime.progress import say
from lrpinn.training.checkpoints import CheckpointStore
from lrpinn.training.goals import Goal
from lrpinn.training.phase1 import train_family
from lrpinn.verification import second_opinion


def run(problem: Problem, recipe: Recipe, seed: int, goal: Goal, path: Path | None) -> Model:
    """Runs Phase 1, or what is left of it in `path`."""
    asked = _as_stored(goal)
    wanted = models.identity(problem, recipe, seed) | asked
    hosts.require_agreement(runs.digest([wanted, path is None]))

    with ExitStack() as held:
        manifest, finished = hosts.from_writer(
            lambda: begin(path, problem, recipe, seed, asked, held)
        )
        if finished:
            _refuse_other_network(path, manifest, goal)
            say(f"{path}: Phase 1 has already finished here; there is nothing to do.")
            return models.from_arrays(manifest, finished, problem, path)
        formulation, recipe = models.setting(manifest, problem, path)
        store = CheckpointStore() if path is None else work.Directory(path, problem)
        model = train_family(formulation, recipe, seed, goal, store)
        if path is not None:
            hosts.from_writer(lambda: finish(path, model, manifest, asked))
    return model


def _refuse_other_network(path: Path | None, manifest: Manifest, goal: Goal) -> None:
    held = manifest.get("network", "deep")
    if goal.network not in (held, "either"):
        raise LrpinnError(
            f"{path}: the directory holds a different run: it has the {held} network. Choose "
            "another directory."
        )


def _as_stored(goal: Goal) -> dict[str, Any]:
    start = goal.start and bundles.checksum_of(models.weights_of(goal.start))
    return {"tol": goal.tol, "budget": goal.budget, "starting_weights_checksum": start}


def _with_goal(manifest: Manifest, asked: dict[str, Any]) -> Manifest:
    given = {name: value for name, value in asked.items() if value is not None}
    return manifest | given | ({"format": max(manifest["format"], 2)} if given else {})


def begin(
    path: Path | None,
    problem: Problem,
    recipe: Recipe,
    seed: int,
    asked: dict[str, Any],
    held: ExitStack,
) -> tuple[Manifest, Arrays | None]:
    """Starts a run or finds it. Returns the model's arrays if it is finished, or else locks it."""
    recipe = recipe if path is None else _recipe_to_go_on_with(path, recipe)
    identity = models.identity(problem, recipe, seed) | asked
    stored = None if path is None else runs.existing_run(path, "phase1", identity)
    if path and stored:
        runs.reword(path, identity["problem"])
    else:
        second_opinion.refuse_unsolvable(problem)
    manifest = stored or _with_goal(
        models.manifest_for(formulation_for(problem, recipe), recipe, seed), asked
    )
    if path is None:
        return manifest, None
    if not models.is_finished(path):
        held.enter_context(runs.sole_writer(path))
        # Another writer may have come and gone before the lock was ours.
        stored = runs.existing_run(path, "phase1", identity)
    if models.is_finished(path):
        return stored or manifest, bundles.load_bundle(path / models.MODEL)
    if stored is None:
        runs.write_manifest(path, manifest)
    return stored or manifest, None


def finish(path: Path, model: Model, first: Manifest, asked: dict[str, Any]) -> None:
    last = _with_goal(models.manifest_of(model), asked)
    if last["format"] > 1 and last != first:  # Training has changed the formulation.
        runs.write_manifest(path, last)
    models.save_model(path, model)
    work.discard(path)


def _recipe_to_go_on_with(path: Path, recipe: Recipe) -> Recipe:
    """A run that was begun under the first release's `paper` recipe keeps that recipe."""
    if not os.path.exists(path / runs.MANIFEST):
        return recipe
    settings = runs.read_manifest(path)["recipe"]
    # Later releases store this field, so they meant what they stored.
    if "hidden_biases" in settings or not as_first_released(
        recipe, stored := stored_recipe(settings)
    ):
        return recipe
    message = (
        f"{path}: the run keeps the earlier settings of the recipe 'paper', with which it was "
        "begun. Today's come closer to the published errors: train into a new directory for those."
    )
    warnings.warn(message, LrpinnWarning, stacklevel=2)
    return stored
