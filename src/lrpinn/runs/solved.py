"""The solutions of a Phase 2 run so far, and the chunks in which they are stored."""

from typing import Any

import jax
import numpy as np

from lrpinn.family import solutions as packing
from lrpinn.family.model import Model
from lrpinn.family.solutions import Answers, Solutions
from lrpinn.runs.bundles import Arrays

_ERROR = "true_error"


class Solved:
    """Copies each part into its final place, so that the results are never held twice."""

    def __init__(self, model: Model, tol: float | None, count: int):
        self.model, self.done, self._tol, self._count = model, 0, tol, count
        self._whole: Any = None

    def add(self, answers: Answers, true_errors: np.ndarray | None) -> None:
        part, end = (answers, true_errors), self.done + len(answers.table)
        if self._whole is None:
            self._whole = jax.tree.map(
                lambda a: np.empty((self._count, *a.shape[1:]), a.dtype), part
            )
        for whole, new in zip(*map(jax.tree.leaves, (self._whole, part)), strict=True):
            whole[self.done : end] = new
        self.done = end

    def add_stored(self, chunks: list[Arrays]) -> None:
        """Empties the list."""
        while chunks:
            chunk = dict(chunks.pop(0))
            errors = chunk.pop(_ERROR, None)
            self.add(packing.from_arrays(self.model, self._tol, chunk).answers, errors)

    def rows(self, first: int = 0) -> tuple[Solutions, np.ndarray | None]:
        """The solutions from that row on, and their true errors where those are known."""
        answers, errors = jax.tree.map(lambda a: a[first : self.done], self._whole)
        return Solutions(self.model, self._tol, answers), errors

    def chunk(self, first: int) -> Arrays:
        solutions, errors = self.rows(first)
        arrays = packing.to_arrays(solutions)
        return arrays if errors is None else arrays | {_ERROR: errors}
