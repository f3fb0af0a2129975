"""What is kept of the greedy loop between its rounds, so that a killed run need not solve again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.reduced.building import Snapshot
from lrpinn.reduced.measuring import Reading
from lrpinn.training.checkpoints import CheckpointStore

_PLAIN = "mu", "coefficients", "sizes", "roughness", "amplification"


class Stage(NamedTuple):
    """All that the next round needs, beside the snapshots."""

    failed: Sequence[np.ndarray]
    history: Sequence[tuple]
    worst: np.ndarray
    usual_gap: float
    held: float
    way: int


class Stages:
    """Each stage is stored with the snapshots that are new since the one before.

    `first` is a snapshot of this run's. It tells whether an earlier run had the very same mesh.
    """

    def __init__(self, store: CheckpointStore, first: Snapshot):
        self._store, self._mark, self._stored = store, first.coefficients, 0
        # A snapshot of modes needs its matrices too, and those are not stored.
        self._is_plain = first.kept is None

    def resumed(self) -> tuple[list[Snapshot], Stage] | None:
        found = self._store.take_stages()
        if not found or not np.array_equal(found[0]["mark"], self._mark):
            self._store.forget_stages()
            return None
        snapshots = [_snapshot(one, row) for one in found for row in range(len(one["mu"]))]
        self._stored = len(snapshots)
        failed, history, worst, *numbers = (found[-1][name] for name in Stage._fields)
        lists = list(failed), list(map(tuple, history))
        return snapshots, Stage(*lists, worst, *(one.item() for one in numbers))

    def offer(self, snapshots: Sequence[Snapshot], stage: Stage) -> None:
        if not (self._is_plain and (new := snapshots[self._stored :]) and self._store.wants_stage):
            return
        arrays = {name: np.array(part) for name, part in stage._asdict().items()}
        arrays |= {name: np.array([getattr(one, name) for one in new]) for name in _PLAIN}
        arrays |= {
            f"{row}.{column}.{name}": np.asarray(part)
            for row, one in enumerate(new)
            for column, reading in enumerate(one.readings)
            for name, part in reading._asdict().items()
            if part is not None
        }
        arrays["outputs"] = np.array(len(new[0].readings))
        self._store.keep_stage(arrays if self._stored else arrays | {"mark": self._mark})
        self._stored = len(snapshots)


def _snapshot(arrays: dict[str, np.ndarray], row: int) -> Snapshot:
    def reading(column: int) -> Reading:
        value, *rest = (f"{row}.{column}.{name}" for name in Reading._fields)
        return Reading(arrays[value].item(), *map(arrays.get, rest))

    readings = list(map(reading, range(arrays["outputs"].item())))
    return Snapshot(readings=readings, **{name: arrays[name][row] for name in _PLAIN})
