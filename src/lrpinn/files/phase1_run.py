"""The directory of a Phase 1 run while it is being written."""

import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrpinn.files import bundles, models, runs
from lrpinn.files.bundles import Arrays
from lrpinn.files.runs import DamagedRun, Manifest
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.errors import LrpinnWarning
from lrpinn.problem.problem import Problem
from lrpinn.solve.family import formulation_for
from lrpinn.solve.model import Model
from lrpinn.solve.phase1 import TrainingState
from lrpinn.solve.recipe import Recipe, as_first_released

_CHECKPOINTS = "checkpoints"
# The older one is there in case the disk spoils the newer.
_KEPT = 2


class Found(NamedTuple):
    """Where a run stands. `arrays` are the model's if it is finished, or else a checkpoint's."""

    manifest: Manifest
    arrays: Arrays | None = None
    finished: bool = False


def begin(path: Path | None, problem: Problem, recipe: Recipe, seed: int, held: ExitStack) -> Found:
    """Starts a run or finds how far it has come. Unless it is finished, `held` takes its lock."""
    recipe = recipe if path is None else _recipe_to_go_on_with(path, recipe)
    identity = models.identity(problem, recipe, seed)
    stored = None if path is None else runs.existing_run(path, "phase1", identity)
    manifest = stored or models.manifest_for(formulation_for(problem, recipe), recipe, seed)
    if path is None:
        return Found(manifest)
    if not models.is_finished(path):
        held.enter_context(runs.sole_writer(path))
        # Another writer may have come and gone before the lock was ours.
        stored = runs.existing_run(path, "phase1", identity)
    if models.is_finished(path):
        return Found(stored or manifest, bundles.load_bundle(path / models.MODEL), finished=True)
    checkpoint = _latest_checkpoint(path)
    runs.clear_drafts(path)
    if stored is None:
        runs.write_manifest(path, manifest)
    return Found(stored or manifest, checkpoint)


def save_checkpoint(
    path: Path, formulation: Formulation, state: TrainingState, history: np.ndarray
) -> None:
    target = path / _CHECKPOINTS / f"{int(state.step):010d}"
    if not target.exists():
        bundles.save_bundle(target, bundles.by_name({"state": state, "history": history}))
    models.write_history(path, models.history_by_name(formulation, history))
    for old in list(bundles.numbered(path / _CHECKPOINTS).values())[:-_KEPT]:
        bundles.discard(old)


def restored(start: TrainingState, arrays: Arrays, place: object) -> tuple[TrainingState, list]:
    """Returns a checkpoint's state, which is shaped like `start`, and the rows of its history."""
    return bundles.shaped_like({"state": start}, arrays, place)["state"], list(arrays["history"])


def finish(path: Path, model: Model) -> None:
    models.save_model(path, model)
    bundles.discard(path / _CHECKPOINTS)


def _recipe_to_go_on_with(path: Path, recipe: Recipe) -> Recipe:
    """A run that was begun under the first release's `paper` recipe keeps that recipe."""
    if not os.path.exists(path / runs.MANIFEST):
        return recipe
    settings = runs.read_manifest(path)["recipe"]
    # Later releases store this field, so they meant what they stored.
    if "hidden_biases" in settings or not as_first_released(recipe, stored := Recipe(**settings)):
        return recipe
    message = (
        f"{path}: the run keeps the earlier settings of the recipe 'paper', with which it was "
        "begun. Today's come closer to the published errors: train into a new directory for those."
    )
    warnings.warn(message, LrpinnWarning, stacklevel=2)
    return stored


def _latest_checkpoint(path: Path) -> Arrays | None:
    damaged: dict[Path, DamagedRun] = {}
    for checkpoint in reversed(bundles.numbered(path / _CHECKPOINTS).values()):
        try:
            arrays = bundles.load_bundle(checkpoint)
        except DamagedRun as error:
            damaged[checkpoint] = error
            continue
        for spoilt in damaged:
            message = f"{spoilt}: the checkpoint is damaged, so training resumes from an older one."
            warnings.warn(message, LrpinnWarning, stacklevel=2)
            bundles.discard(spoilt)
        return arrays
    if damaged:
        raise next(iter(damaged.values()))
    return None
