"""The directory of a Phase 1 run while it is being written."""

import dataclasses
import os
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrpinn.estimate import spot_check
from lrpinn.estimate.levels import can_estimate
from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.family.family import Family, formulation_for
from lrpinn.family.model import Model
from lrpinn.family.recipe import Recipe, as_first_released
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.runs import bundles, models
from lrpinn.runs import directory as runs
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import DamagedRun, Manifest
from lrpinn.runs.saving import Saver
from lrpinn.runtime import devices, hosts
from lrpinn.runtime.progress import progress, say
from lrpinn.training import phase1
from lrpinn.training.update import TrainingState

_CHECKPOINTS = "checkpoints"
# The older one is there in case the disk spoils the newer.
_KEPT = 2


class Found(NamedTuple):
    """Where a run stands. `arrays` are the model's if it is finished, or else a checkpoint's."""

    manifest: Manifest
    arrays: Arrays | None = None
    finished: bool = False


def run(problem: Problem, recipe: Recipe, seed: int, path: Path | None) -> Model:
    """Runs Phase 1, or what is left of it in `path`."""
    hosts.require_agreement(runs.digest([models.identity(problem, recipe, seed), path is None]))

    with ExitStack() as held:
        found = hosts.from_writer(lambda: begin(path, problem, recipe, seed, held))
        if found.finished and found.arrays:
            say(f"{path}: Phase 1 has already finished here; there is nothing to do.")
            model = models.from_arrays(found.manifest, found.arrays, problem, path)
        else:
            model = _train(found, problem, path)
            if can_estimate(model.formulation):
                say("Phase 1: estimating the error over the family")
                check = hosts.from_writer(lambda: spot_check.spot_check(model))
                model = dataclasses.replace(model, spot_check=check)
            if path is not None:
                hosts.from_writer(lambda: finish(path, model))
    return model


def _train(found: Found, problem: Problem, path: Path | None) -> Model:
    formulation, recipe = models.setting(found.manifest, problem, path)
    spot_check.warn_if_no_estimate(formulation)
    family, seed = Family.of(formulation, recipe), found.manifest["seed"]
    state = phase1.start(family, seed)
    rows: list[np.ndarray] = []
    on = f"on {devices.in_use()}"
    if found.arrays:
        state, rows = restored(state, found.arrays, path)
        say(f"{path}: resuming Phase 1 at step {int(state.step):,} of {recipe.steps:,} {on}")
    else:
        say(f"Phase 1: training {problem.name} for {recipe.steps:,} steps {on}")

    def history() -> np.ndarray:
        table = np.reshape(rows, (-1, 1 + len(formulation.labels)))
        # Ctrl-C can fall between noting a block's row and taking its state.
        return table[table[:, 0] <= int(state.step)]

    def save(path: Path) -> None:
        if int(state.step):
            save_checkpoint(path, formulation, state, history())

    with (
        Saver(path, save) as saver,
        progress("Phase 1", "steps", int(state.step), recipe.steps) as report,
    ):
        for after, terms in phase1.train(family, state, seed, recipe.steps):
            rows.append(np.array([after.step, *terms], float))
            state = after
            saver.offer()
            report(int(state.step), f"loss {terms.sum():.1e}")
    return Model(
        formulation=formulation,
        recipe=recipe,
        seed=seed,
        params=state.params,
        profile=np.asarray(state.profile),
        history=models.history_by_name(formulation, history()),
    )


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
