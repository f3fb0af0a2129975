"""Several reduced networks side by side, each for a box of the ranges."""

import dataclasses
import functools
from collections.abc import Callable, Collection, Iterator, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.geometry import mapping
from lrpinn.problem.problem import Problem
from lrpinn.reduced.network import ReducedNetwork


@dataclasses.dataclass(frozen=True, eq=False)
class SplitNetwork:
    """Answers as a `ReducedNetwork` does. A part of less rank ends its diagonals with zeros.

    Where two edges meet there is no map, so a thin seam may lie between the boxes. A μ in it has
    the answer of the nearest μ that is in a box.
    """

    problem: Problem
    parts: tuple[ReducedNetwork, ...]

    @property
    def rank(self) -> int:
        return max(part.rank for part in self.parts)

    @property
    def width(self) -> int:
        return max(part.width for part in self.parts)

    @property
    def tol(self) -> float:
        return self.parts[0].tol

    @property
    def tunes(self) -> bool:
        return any(part.tunes for part in self.parts)

    @property
    def table(self) -> np.ndarray:
        return np.vstack([part.table for part in self.parts])

    @functools.cached_property
    def _boxes(self) -> np.ndarray:
        """(parts, parameters, ends). Each goes on for ever beyond an end of the whole ranges."""
        boxes = np.array([part.problem.domain.ranges for part in self.parts])
        return np.where(boxes == self.problem.domain.ranges, [-np.inf, np.inf], boxes)

    def _places(self, mu: Any, xp: ModuleType) -> tuple[Any, list[Any]]:
        """The number of each μ's part, and the nearest μ in each part."""
        # Python's numbers, unlike NumPy's, take the precision of μ.
        each = [
            xp.stack([mapping.held(mu[..., n], a, b, xp) for n, (a, b) in enumerate(box)], axis=-1)
            for box in self._boxes.tolist()
        ]
        widths = np.ptp(self.problem.domain.ranges, axis=1)
        away = xp.stack([(xp.abs(one - mu) / widths).sum(axis=-1) for one in each], axis=-1)
        return xp.argmin(away, axis=-1), each

    def by_part(self, table: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """Each part that is needed: its number, its rows, and the μ that it answers for them."""
        numbers, each = self._places(table, np)
        for number in np.unique(numbers).tolist():
            yield number, (rows := np.flatnonzero(numbers == number)), each[number][rows]

    def joined(self, functions: Sequence[Callable], xp: ModuleType, seam: Any = None) -> Callable:
        """One function of a μ and more, from one for each part. In a seam it may give `seam`."""

        def function(mu: Any, *more: Any) -> Any:
            number, each = self._places(mu, xp)
            found = [one(own, *more) for one, own in zip(functions, each, strict=True)]
            if seam is not None:
                pairs = zip(found, each, strict=True)
                found = [xp.where(xp.abs(own - mu).sum() > 0, seam, one) for one, own in pairs]
            return sum(xp.where(number == n, one, 0) for n, one in enumerate(found))

        return function

    def _padded(self, table: np.ndarray, name: str) -> np.ndarray:
        found = np.zeros((len(table), self.rank))
        for number, rows, own in self.by_part(table):
            found[rows, : self.parts[number].rank] = getattr(self.parts[number], name)(own)
        return found

    def hypernetwork(self, table: np.ndarray) -> np.ndarray:
        return self._padded(table, "hypernetwork")

    def diagonals(self, table: np.ndarray) -> np.ndarray:
        return self._padded(table, "diagonals")

    def fields(
        self,
        diagonals: np.ndarray,
        table: np.ndarray,
        points: np.ndarray,
        fields: tuple[Field, ...],
    ) -> np.ndarray:
        found = np.empty((len(fields), *points.shape[:2]))
        for number, rows, own in self.by_part(table):
            part = self.parts[number]
            found[:, rows] = part.fields(diagonals[rows, : part.rank], own, points[rows], fields)
        return found

    def outputs(
        self, diagonals: np.ndarray, table: np.ndarray, wanted: Collection[str] | None = None
    ) -> np.ndarray:
        found = np.empty((len(table), len(self.problem.outputs)))
        for number, rows, own in self.by_part(table):
            part = self.parts[number]
            found[rows] = part.outputs(diagonals[rows, : part.rank], own, wanted)
        return found
