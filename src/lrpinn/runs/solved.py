"""The solutions of a sweep so far, and the chunks in which they are stored."""

from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from lrpinn.family import solutions as packing
from lrpinn.family.solutions import Answers, Solutions, mapped
from lrpinn.problem.problem import Problem
from lrpinn.runs.bundles import Arrays

if TYPE_CHECKING:
    from lrpinn.family.model import Model

_ERROR = "true_error"
# Saving holds several copies of what is being saved.
CHUNK_BYTES = 2**24


class Part(NamedTuple):
    """Some rows, and their true errors where those are known."""

    answers: Answers
    true_errors: np.ndarray | None


class Solved:
    """Copies each part into its final place, so that the results are never held twice.

    Without `keeps_fields` it serves only for a summary, and its memory does not grow with splines.
    """

    def __init__(
        self,
        problem: Problem,
        model: "Model | None",
        tol: float | None,
        count: int,
        keeps_fields: bool = True,
    ):
        self.count, self.done, self._keeps_fields = count, 0, keeps_fields
        self._model, self._tol, self._problem = model, tol, problem if model is None else None
        self._whole: Any = None
        self._released = 0

    def add(self, part: Part) -> None:
        end = self.done + len(part.answers.table)
        if self._whole is None:
            self._whole = mapped(lambda a: np.empty((self.count, *a.shape[1:]), a.dtype), part)
        mapped(lambda whole, new: np.copyto(whole[self.done : end], new), self._whole, part)
        self.done = end

    def add_stored(self, chunks: Iterable[Arrays]) -> None:
        for chunk in chunks:
            errors = chunk.pop(_ERROR, None)
            self.add(Part(packing.from_arrays(chunk), errors))
            self.release()

    def release(self) -> None:
        """Says that the rows so far need no more saving."""
        if not self._keeps_fields and self.done:
            self._whole.answers.corrections[self._released : self.done].fill(np.zeros(0))
            self._released = self.done

    def rows(self, first: int = 0, end: int | None = None) -> tuple[Solutions, np.ndarray | None]:
        """The solutions in those rows, and their true errors where those are known."""
        answers, errors = mapped(lambda a: a[: self.done][first:end], self._whole)
        return Solutions(self._model, self._tol, answers, self._problem), errors

    def chunks(self, first: int) -> Iterator[tuple[int, Arrays]]:
        """The rows from that one on, in chunks of bounded size, each with the row it ends at."""
        while first < self.done:
            solutions, errors = self.rows(first, first + self._fitting(first))
            arrays = packing.to_arrays(solutions)
            first += len(solutions)
            yield first, arrays if errors is None else arrays | {_ERROR: errors}

    def _fitting(self, first: int) -> int:
        """How many rows, from that one on, make a chunk."""
        fixed: list[int] = []
        mapped(lambda a: fixed.append(a[:1].nbytes), self._whole)
        packed = self._whole.answers.corrections[first : self.done][: CHUNK_BYTES // sum(fixed)]
        sizes = sum(fixed) + np.array([one.nbytes for one in packed])
        return max(int((np.cumsum(sizes) <= CHUNK_BYTES).sum()), 1)
