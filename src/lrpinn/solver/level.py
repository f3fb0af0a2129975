"""One μ's solution on one mesh, and the plan from which it came."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from lrpinn.geometry.scatter import Scatter
from lrpinn.solver.data import Unseen
from lrpinn.solver.moving_mesh import MovingMesh
from lrpinn.solver.outputs import Measured
from lrpinn.solver.splines import CutSpline


class Level(NamedTuple):
    """The arrays but `values` have an entry for each field.

    Attributes:
        values: The fields at the points of `scatter`.
        change: The root mean square distance from the level before; infinite on the first.
        natural_sizes: What a field that is zero throughout is judged by.
        roughness: A guess at the centred error from this level alone.
        loads: What each pin carries.
        amplification: Works out how near the equations are to a resonance, on the first level.
        nearest: Where any of many solutions will do, takes other values to those of the nearest.
        between: Solves a level that is coarser all over, with about so many times the error.
        is_pinned: Whether a pressure is given at a point, so that its error there is in all of it.
    """

    spline: CutSpline | MovingMesh
    scatter: Scatter
    values: np.ndarray
    mean: np.ndarray
    spread: np.ndarray
    change: np.ndarray
    natural_sizes: np.ndarray
    outputs: Measured
    roughness: float = math.nan
    unseen: Unseen = Unseen()
    loads: Sequence[float] = ()
    amplification: Callable[[], float] = lambda: math.nan
    nearest: Callable[[np.ndarray], np.ndarray] | None = None
    between: "Callable[[float], Level] | None" = None
    is_pinned: bool = False

    def distance(self, values: np.ndarray) -> np.ndarray:
        """The root mean square distance of other fields at the points of `scatter`."""
        own = self.nearest(values) if self.nearest else self.values
        return self.scatter.size_of(values - own)


class Plan(Protocol):
    """A level that is yet to be solved."""

    @property
    def seconds(self) -> float:
        """What it will cost, nominally. Infinite if it would not fit in memory."""

    @property
    def finest(self) -> str:
        """The term with the narrowest feature and its place, if the data have any."""

    def solve(self, aim: float) -> "tuple[Level, Plan]":
        """Also plans the next level, on the way to the centred error `aim`. Raises `Unsolved`."""

    def halved(self) -> "Plan":
        """What to try where this mesh gives no solution."""


def level_of(
    spline: CutSpline | MovingMesh,
    scatter: Scatter,
    natural_sizes: np.ndarray,
    measure: Callable[[np.ndarray], Measured],
    last: Level | None,
) -> Level:
    """`measure` takes how much each field varies, and gives the outputs."""
    values = spline.at(scatter.points, value := (0,) * scatter.points.shape[1])
    mean, change = scatter.weights @ values, np.full(values.shape[1], np.inf)
    if last is not None:
        change = scatter.size_of(values - last.spline.at(scatter.points, value))
    spread = scatter.size_of(values - mean)
    outputs = measure(np.maximum.reduce([spread, 1e-4 * np.abs(mean), 1e-3 * natural_sizes]))
    return Level(spline, scatter, values, mean, spread, change, natural_sizes, outputs)
