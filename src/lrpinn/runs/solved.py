"""The solutions of a Phase 2 run so far, and the chunks in which they are stored."""

from collections.abc import Iterable, Iterator
from typing import Any

import jax
import numpy as np

from lrpinn.family import solutions as packing
from lrpinn.family.model import Model
from lrpinn.family.solutions import Answers, Solutions
from lrpinn.runs.bundles import Arrays

_ERROR = "true_error"
# Orbax holds several copies of what it is saving.
CHUNK_BYTES = 2**24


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

    def add_stored(self, chunks: Iterable[Arrays]) -> None:
        for chunk in chunks:
            errors = chunk.pop(_ERROR, None)
            self.add(packing.from_arrays(self.model, self._tol, chunk).answers, errors)

    def rows(self, first: int = 0, end: int | None = None) -> tuple[Solutions, np.ndarray | None]:
        """The solutions in those rows, and their true errors where those are known."""
        answers, errors = jax.tree.map(lambda a: a[: self.done][first:end], self._whole)
        return Solutions(self.model, self._tol, answers), errors

    def chunks(self, first: int) -> Iterator[tuple[int, Arrays]]:
        """The rows from that one on, in chunks of bounded size, each with the row it ends at."""
        while first < self.done:
            each = sum(leaf[:1].nbytes for leaf in jax.tree.leaves(self._whole))
            solutions, errors = self.rows(first, first + max(CHUNK_BYTES // each, 1))
            arrays = packing.to_arrays(solutions)
            first += len(solutions)
            yield first, arrays if errors is None else arrays | {_ERROR: errors}
