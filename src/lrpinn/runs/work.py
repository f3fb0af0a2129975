"""Phase 1's work in progress, as files: the rounds that are over, snapshots, and checkpoints."""

import functools
import json
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import numpy as np

from lrpinn.expressions.errors import LrpinnWarning
from lrpinn.family.model import Model, history_by_name
from lrpinn.physics.formulation import Formulation
from lrpinn.problem.problem import Problem
from lrpinn.runs import bundles, models, saving
from lrpinn.runs.bundles import Arrays
from lrpinn.runs.directory import DamagedRun, clear_drafts
from lrpinn.runtime import hosts
from lrpinn.training.checkpoints import CheckpointStore, Progress
from lrpinn.training.plans import Round
from lrpinn.training.snapshots import Snapshot
from lrpinn.training.update import TrainingState

_CHECKPOINTS, _SNAPSHOTS, _ROUNDS = "checkpoints", "lessons", "rounds"
# The reduced network's rounds come before any of the deep one's.
_STAGES, _PARTS = f"{_ROUNDS}-0", "parts"
# The older one is there in case the disk spoils the newer.
_KEPT = 2


class Directory(CheckpointStore):
    """Keeps Phase 1's work in its run directory. The writing process alone touches it."""

    def __init__(self, path: Path, problem: Problem):
        super().__init__()
        self.place = self._path = path
        self._problem = problem
        for arrays in hosts.from_writer(lambda: _read_in_order(path / _ROUNDS)):
            manifest, trouble = json.loads(arrays["round"].tobytes())
            self.rounds.append(Round(models.from_arrays(manifest, arrays, problem, path), trouble))
        for number in range(len(self.rounds) + 1):
            found = hosts.from_writer(
                functools.partial(_read_in_order, self._folder(_SNAPSHOTS, number))
            )
            self.snapshots[number] = [Snapshot(**arrays) for arrays in found]
        self._checkpoint = hosts.from_writer(lambda: _latest_checkpoint(self._checkpoints))
        self._stages = hosts.from_writer(lambda: _read_in_order(path / _STAGES))
        self._staged = time.monotonic()
        # Only now, so that a run which is refused as damaged stays as it was.
        hosts.from_writer(lambda: clear_drafts(path))

    @property
    def has_begun(self) -> bool:
        return super().has_begun or self._checkpoint is not None

    def _folder(self, name: str, number: int) -> Path:
        return self._path / (f"{name}-{number}" if number else name)

    @property
    def _checkpoints(self) -> Path:
        return self._folder(_CHECKPOINTS, len(self.rounds))

    def keep_round(self, done: Round) -> None:
        def save() -> None:
            text = json.dumps([models.manifest_of(done.model), done.trouble])
            arrays = models.to_arrays(done.model) | {
                "round": np.frombuffer(text.encode(), np.uint8)
            }
            bundles.save_bundle(self._path / _ROUNDS / f"{len(self.rounds):010d}", arrays)

        hosts.from_writer(save)
        self._checkpoint = None
        super().keep_round(done)

    def keep_snapshots(self, batch: Snapshot) -> None:
        number = len(self.rounds)
        target = self._folder(_SNAPSHOTS, number) / f"{len(self.snapshots[number]):010d}"
        hosts.from_writer(lambda: bundles.save_bundle(target, batch._asdict()))
        super().keep_snapshots(batch)

    @property
    def wants_stage(self) -> bool:
        return hosts.is_writer() and time.monotonic() - self._staged >= saving.SECONDS_BETWEEN_SAVES

    def keep_stage(self, arrays: Arrays) -> None:
        _append(self._path / _STAGES, arrays)
        self._staged = time.monotonic()

    def take_stages(self) -> list[Arrays]:
        stages, self._stages = self._stages, []
        return stages

    def forget_stages(self) -> None:
        if hosts.is_writer():
            bundles.discard(self._path / _STAGES)

    def keep_part(self, part: Model | None, left: list[np.ndarray]) -> None:
        if hosts.is_writer():
            arrays = (models.part_to_arrays(part) if part else {}) | {"left": np.array(left)}
            _append(self._path / _PARTS, arrays)
        self.forget_stages()

    def parts_so_far(self, seed: int) -> tuple[list[Model], list[np.ndarray]] | None:
        found = hosts.from_writer(lambda: _read_in_order(self._path / _PARTS))
        done = (one for one in found if "ranges" in one)
        parts = [models.part_from_arrays(one, self._problem, seed) for one in done]
        return (parts, list(found[-1]["left"])) if found else None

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
            target = self._checkpoints / f"{int(state.step):010d}"
            if not int(state.step):
                return
            if not target.exists():
                bundles.save_bundle(target, bundles.by_name({"state": state, "history": history}))
            models.write_history(path, history_by_name(formulation, history))
            for old in list(bundles.numbered(self._checkpoints).values())[:-_KEPT]:
                bundles.discard(old)

        with saving.Saver(self._path, save) as saver:
            yield saver.offer


def discard(path: Path) -> None:
    for name in (_CHECKPOINTS, _SNAPSHOTS, _ROUNDS, _PARTS):
        for folder in [path / name, *path.glob(f"{name}-[0-9]*")]:
            bundles.discard(folder)


def _append(folder: Path, arrays: Arrays) -> None:
    bundles.save_bundle(folder / f"{len(bundles.numbered(folder)):010d}", arrays, plain=True)


def _read_in_order(folder: Path) -> list[Arrays]:
    """A bundle that is damaged is made again, with those after it."""
    found: list[Arrays] = []
    for number, bundle in bundles.numbered(folder).items():
        with suppress(DamagedRun):
            if number == len(found):
                found.append(bundles.load_bundle(bundle))
                continue
        bundles.discard(bundle)
    return found


def _latest_checkpoint(folder: Path) -> Arrays | None:
    damaged: dict[Path, DamagedRun] = {}
    for checkpoint in reversed(bundles.numbered(folder).values()):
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
