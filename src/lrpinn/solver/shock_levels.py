"""Levels of finite volumes, for a conservation law whose solution has a jump."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.geometry.mesh import Mesh
from lrpinn.geometry.scatter import at_each_time, sliced
from lrpinn.geometry.survey import Survey
from lrpinn.problem.problem import Problem
from lrpinn.solver.breaks import breaks
from lrpinn.solver.conservation import ConservationLaw, conservation_law
from lrpinn.solver.data import Unseen, uses_in
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.features import Features, features
from lrpinn.solver.finite_volumes import Marched, Volumes
from lrpinn.solver.level import Level, level_of
from lrpinn.solver.moving_mesh import MovingMesh
from lrpinn.solver.outputs import Gauge

_CELLS, _SLICES = (150, 450, 1350, 4050, 12150), 96
# On three times the cells, the sharpest change in a smooth solution falls to a third.
_STILL_SHARP = 0.6
# Of a step for one field in one cell.
_SECONDS = 1e-7


def shock_plan(problem: Problem, survey: Survey) -> "ShockPlan | None":
    """Marches the first two levels, and returns a plan if they find a jump that stays sharp."""
    if not (law := conservation_law(problem)):
        return None
    try:
        coarse, fine = (Volumes(law, survey.region, cells).march() for cells in _CELLS[:2])
    except (Unsolved, np.linalg.LinAlgError):
        return None
    if not fine.sharpest > _STILL_SHARP * coarse.sharpest:
        return None
    found = features(problem, survey.region, uses_in(problem))
    return ShockPlan(
        problem,
        survey,
        law,
        found,
        breaks(problem, survey.region, uses_in(problem)),
        (coarse, fine),
    )


@dataclasses.dataclass(frozen=True, eq=False)
class ShockPlan:
    problem: Problem
    survey: Survey
    law: ConservationLaw
    features: Features
    breaks: list[np.ndarray]
    marched: tuple[Marched, ...]
    number: int = 0
    coarser: Level | None = None

    @property
    def seconds(self) -> float:
        if self.number >= len(_CELLS):
            return np.inf
        steps = 3 * self.marched[-1].steps * (self.number == len(self.marched))
        return _SECONDS * len(self.law.fields) * _CELLS[self.number] * steps

    @property
    def finest(self) -> str:
        return self.features.finest

    def halved(self) -> "ShockPlan":
        return dataclasses.replace(self, number=len(_CELLS))

    def solve(self, aim: float) -> tuple[Level, "ShockPlan"]:
        problem, survey, cells, marched = (
            self.problem,
            self.survey,
            _CELLS[self.number],
            self.marched,
        )
        if self.number == len(marched):
            marched = (*marched, Volumes(self.law, survey.region, cells).march())
        mesh, domain = marched[self.number].mesh, problem.domain
        assert domain.time is not None
        # Points drawn at random would miss the shocks, where the levels differ.
        times = np.interp((np.arange(_SLICES) + 0.5) / _SLICES, [0, 1], mesh.steps[[0, -1]])
        both = [
            one
            for one in (mesh, self.coarser and self.coarser.spline)
            if isinstance(one, MovingMesh)
        ]
        scatter = sliced(domain, times, np.hstack([one.places(times) for one in both]))

        def read(
            points: np.ndarray, times: np.ndarray, wanted: Sequence[Field]
        ) -> list[np.ndarray]:
            at = at_each_time(domain, points, times)
            return [
                mesh.at(at, d.orders)[:, problem.fields.index(d.name)].reshape(len(times), -1)
                for d in wanted
            ]

        (knots,), cuts = survey.knots, [self.breaks[1 - domain.time]]
        grid = Mesh.of(
            [survey.region.with_more(0, knots, np.linspace(knots[0], knots[-1], cells // 6))]
        )
        steps = np.union1d(mesh.steps, self.breaks[domain.time])
        gauge = functools.partial(
            Gauge, problem, survey, grid, cuts, survey.quadrature(grid, 3, cuts), steps, read
        )
        level = level_of(
            mesh,
            scatter,
            np.zeros(len(problem.fields)),
            lambda typical: gauge(typical).measure(),
            self.coarser,
        )
        level = level._replace(unseen=self._unseen(cells, marched[self.number].steps))
        return level, dataclasses.replace(
            self, marched=marched, number=self.number + 1, coarser=level
        )

    def _unseen(self, cells: int, steps: int) -> Unseen:
        """Equal cells and steps follow nothing, so they must be finer than all of the data."""
        domain = self.problem.domain
        for axis, name in enumerate(domain.coordinates):
            width = np.ptp(self.survey.region.of_mu(domain.bounds[axis]))
            size, gaps = (
                2 * width / (steps if axis == domain.time else cells),
                np.diff(self.breaks[axis]),
            )
            place = self.features.finest
            if len(gaps) and gaps.min() < size:
                place = f"a test or a table near {name} = {self.breaks[axis][gaps.argmin()]:.6g}"
            elif self.features.complete and not (self.features.demands.sizes[:, axis] < size).any():
                continue
            return Unseen(np.inf, f"The finite volumes are too coarse to see {place}.")
        return Unseen()
