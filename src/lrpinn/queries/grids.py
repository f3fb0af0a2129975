"""Where to predict: on a grid over each μ's own box, or at the same points for every μ."""

import dataclasses
import math
from collections.abc import Mapping, Sequence

import numpy as np

from lrpinn.expressions.errors import LrpinnError
from lrpinn.expressions.source import brief, suggestion
from lrpinn.geometry import box, meshes
from lrpinn.problem.problem import Problem
from lrpinn.queries.points import checked_points


@dataclasses.dataclass(frozen=True)
class Grid:
    """Even points from face to face, in the region or not. The last coordinate varies fastest."""

    problem: Problem
    shape: tuple[int, ...]

    @classmethod
    def of(cls, problem: Problem, counts: Mapping[str, int]) -> "Grid":
        for name in counts:
            if name not in problem.coordinates:
                advice = suggestion(name, problem.coordinates, "coordinates")
                raise LrpinnError(f"--grid: unknown coordinate {brief(name)}. {advice}")
        if missing := [name for name in problem.coordinates if name not in counts]:
            example = ",".join(f"{name}={counts.get(name, 101)}" for name in problem.coordinates)
            raise LrpinnError(f"--grid: no count for '{missing[0]}'. Write --grid={example}.")
        return cls(problem, tuple(counts[name] for name in problem.coordinates))

    @property
    def count(self) -> int:
        return math.prod(self.shape)

    def check(self, table: np.ndarray) -> None:
        """A grid lies in every box."""

    def are_shared(self, table: np.ndarray) -> bool:
        return box.same_for_all(self.problem.domain, table)

    def meshed(self, mu: np.ndarray) -> "Scattered":
        """The grid's cells in one μ's region, cut at its boundary."""
        domain, lines = self.problem.domain, []
        for axis, count in enumerate(self.shape):
            numbers = np.arange(count) * math.prod(self.shape[axis + 1 :])
            lines.append(box.grid_points(domain, mu[None], self.shape, numbers)[0, :, axis])
        if box.fills_box(domain):
            mesh = meshes.grid_mesh(lines)
        else:
            mesh = meshes.region_mesh(domain, mu, meshes.with_edges(domain, mu, lines))
        if not mesh.cells:
            raise LrpinnError("--grid: no cell of this grid is in the region. Use more points.")
        columns = dict(zip(self.problem.coordinates, mesh.points.T, strict=True))
        return Scattered(self.problem, columns, mesh.cells)

    def part(self, table: np.ndarray, start: int, end: int) -> dict[str, np.ndarray]:
        """Returns some of the points, each coordinate as (μ, points)."""
        points = box.grid_points(self.problem.domain, table, self.shape, np.arange(start, end))
        return dict(zip(self.problem.coordinates, np.moveaxis(points, 2, 0), strict=True))


@dataclasses.dataclass(frozen=True)
class Scattered:
    """The user's own points, or those of a mesh."""

    problem: Problem
    columns: Mapping[str, np.ndarray]
    cells: Sequence[np.ndarray] = ()

    @property
    def count(self) -> int:
        return len(self.columns[self.problem.coordinates[0]])

    def check(self, table: np.ndarray) -> None:
        """Refuses a point outside any μ's region. The tightest speak for all."""
        for row in box.tightest(self.problem.domain, table):
            try:
                checked_points(self.problem, table[row : row + 1], self.columns, self.count)
            except LrpinnError as error:
                if box.same_for_all(self.problem.domain, table) or "the region" in str(error):
                    raise
                raise LrpinnError(
                    f"{error} This is for {self.problem.domain.spell(table[row])}."
                ) from None

    def are_shared(self, table: np.ndarray) -> bool:
        return True

    def meshed(self, mu: np.ndarray) -> "Scattered":
        return self

    def part(self, table: np.ndarray, start: int, end: int) -> dict[str, np.ndarray]:
        return {name: self.columns[name][None, start:end] for name in self.problem.coordinates}


Places = Grid | Scattered
