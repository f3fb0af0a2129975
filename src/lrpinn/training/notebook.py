"""What Phase 1 keeps of its work as it goes. This one keeps nothing; a run directory keeps all."""

import contextlib
from collections.abc import Callable, Iterator

import numpy as np

from lrpinn.physics.formulation import Formulation
from lrpinn.training.lessons import Lesson
from lrpinn.training.update import TrainingState

# The state, and a row of the history for each block of steps so far.
Progress = tuple[TrainingState, np.ndarray]


class Notebook:
    """`lessons` are those that are solved so far, in batches."""

    place: object = None

    def __init__(self) -> None:
        self.lessons: list[Lesson] = []

    def keep_lessons(self, batch: Lesson) -> None:
        self.lessons.append(batch)

    def begin_again(self, formulation: Formulation) -> None:
        """Drops the training so far, to start afresh with another formulation."""

    def resumed(self, start: TrainingState) -> Progress | None:
        return None

    @contextlib.contextmanager
    def keeping(
        self, formulation: Formulation, progress: Callable[[], Progress]
    ) -> Iterator[Callable[[], None]]:
        """Yields a function to call whenever there is new progress to keep."""
        yield lambda: None
