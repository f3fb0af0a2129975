"""The directory of a Phase 1 run while it is being written."""

import os
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lrpinn.estimate import spot_check
from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.family.family import formulation_for
from lrpinn.family.model import Model, history_by_name
from lrpinn.family.recipe import Recipe, as_first_released, stored_recipe
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.runs import bundles, models
from lrpinn.runs import directory as runs
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import DamagedRun, Manifest
from lrpinn.runs.saving import Saver
from lrpinn.runtime import hosts
from lrpinn.runtime.progress import say
from lrpinn.training.lessons import Lesson
from lrpinn.training.notebook import Notebook, Progress
from lrpinn.training.phase1 import train_family
from lrpinn.training.update import TrainingState

_CHECKPOINTS, _LESSONS = "checkpoints", "lessons"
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
            formulation, recipe = models.setting(found.manifest, problem, path)
            notebook = Notebook() if path is None else _Directory(path, found, recipe)
            model = train_family(formulation, recipe, seed, notebook)
            if path is not None:
                hosts.from_writer(lambda: finish(path, model))
    return model


class _Directory(Notebook):
    """Keeps Phase 1's work in its run directory. The writing process alone touches it."""

    def __init__(self, path: Path, found: Found, recipe: Recipe):
        self.place = self._path = path
        self._checkpoint, self._recipe, self._seed = found.arrays, recipe, found.manifest["seed"]
        self.lessons = hosts.from_writer(lambda: _read_lessons(path))

    def keep_lessons(self, batch: Lesson) -> None:
        target = self._path / _LESSONS / f"{len(self.lessons):010d}"
        hosts.from_writer(lambda: bundles.save_bundle(target, batch._asdict()))
        super().keep_lessons(batch)

    def begin_again(self, formulation: Formulation) -> None:
        def rewrite() -> None:
            bundles.discard(self._path / _CHECKPOINTS)
            runs.write_manifest(
                self._path, models.manifest_for(formulation, self._recipe, self._seed)
            )

        self._checkpoint = None
        hosts.from_writer(rewrite)

    def resumed(self, start: TrainingState) -> Progress | None:
        if (arrays := self._checkpoint) is None:
            return None
        return bundles.shaped_like({"state": start}, arrays, self._path)["state"], arrays["history"]

    @contextmanager
    def keeping(
        self, formulation: Formulation, progress: Callable[[], Progress]
    ) -> Iterator[Callable[[], None]]:
        def save(path: Path) -> None:
            state, history = progress()
            if int(state.step):
                save_checkpoint(path, formulation, state, history)

        with Saver(self._path, save) as saver:
            yield saver.offer


def _read_lessons(path: Path) -> list[Lesson]:
    """One that is damaged is solved again, with those after it."""
    lessons: list[Lesson] = []
    for number, bundle in bundles.numbered(path / _LESSONS).items():
        with suppress(DamagedRun):
            if number == len(lessons):
                lessons.append(Lesson(**bundles.load_bundle(bundle)))
                continue
        bundles.discard(bundle)
    return lessons


def begin(path: Path | None, problem: Problem, recipe: Recipe, seed: int, held: ExitStack) -> Found:
    """Starts a run or finds how far it has come. Unless it is finished, `held` takes its lock."""
    recipe = recipe if path is None else _recipe_to_go_on_with(path, recipe)
    identity = models.identity(problem, recipe, seed)
    stored = None if path is None else runs.existing_run(path, "phase1", identity)
    if stored is None:
        spot_check.refuse_unsolvable(problem)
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
    models.write_history(path, history_by_name(formulation, history))
    for old in list(bundles.numbered(path / _CHECKPOINTS).values())[:-_KEPT]:
        bundles.discard(old)


def finish(path: Path, model: Model) -> None:
    if model.formulation.weak:  # The spot check may only now have found that it must be.
        runs.write_manifest(path, models.manifest_for(model.formulation, model.recipe, model.seed))
    models.save_model(path, model)
    for folder in (_CHECKPOINTS, _LESSONS):
        bundles.discard(path / folder)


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
