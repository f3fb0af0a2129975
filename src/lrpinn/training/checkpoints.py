"""What Phase 1 keeps of its work as it goes. This one keeps nothing; a run directory keeps all."""

import collections
import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from lrpinn.family.model import Model
from lrpinn.physics.formulation import Formulation
from lrpinn.training.plans import Round
from lrpinn.training.snapshots import Snapshot
from lrpinn.training.update import TrainingState

# The state, and a row of the history for each block of steps so far.
Progress = tuple[TrainingState, np.ndarray]


class CheckpointStore:
    """`rounds` are those that are over. `snapshots` are each round's, in batches.

    Those are the deep network's. The reduced one keeps stages of its greedy loop, and parts.
    """

    place: object = None

    def __init__(self) -> None:
        self.rounds: list[Round] = []
        self.snapshots: dict[int, list[Snapshot]] = collections.defaultdict(list)

    @property
    def has_begun(self) -> bool:
        return bool(self.rounds or any(self.snapshots.values()))

    def keep_round(self, done: Round) -> None:
        self.rounds.append(done)

    def keep_snapshots(self, batch: Snapshot) -> None:
        self.snapshots[len(self.rounds)].append(batch)

    @property
    def wants_stage(self) -> bool:
        return False

    def keep_stage(self, arrays: dict[str, np.ndarray]) -> None:
        """Only a store that wants one need keep it."""

    def take_stages(self) -> list[dict[str, np.ndarray]]:
        """Those of an earlier run, given out once since they may be large."""
        return []

    def forget_stages(self) -> None:
        """Makes room for those of a run that starts again."""

    def keep_part(self, part: Model | None, left: list[np.ndarray]) -> None:
        """After a box of the ranges has been finished, or split. `left` are those still to do."""

    def parts_so_far(self, seed: int) -> tuple[list[Model], list[np.ndarray]] | None:
        """What an earlier run finished, and what it left."""
        return None

    def resumed(self, start: TrainingState) -> Progress | None:
        return None

    @contextlib.contextmanager
    def keeping(
        self, formulation: Formulation, progress: Callable[[], Progress]
    ) -> Iterator[Callable[[], None]]:
        """Yields a function to call whenever there is new progress to keep."""
        yield lambda: None
