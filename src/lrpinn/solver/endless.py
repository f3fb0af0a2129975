"""Levels for a coordinate without end. Each reaches further, so their change shows that error."""

import contextlib
import dataclasses
from collections.abc import Callable

import numpy as np

from lrpinn.problem.problem import Problem
from lrpinn.problem.stretching import stretched
from lrpinn.solver.failures import Unsolved
from lrpinn.solver.level import Level
from lrpinn.solver.refinement import Coarser, SplinePlan

# In scales beyond the window, of which each is 2.7 times as far: where the first level ends, and
# from where on each adds only one.
_FIRST, _FAR = 7.0, 13.0


@dataclasses.dataclass(frozen=True, eq=False)
class EndlessPlan:
    """`planned` gives the first plan of a problem that has ends."""

    problem: Problem
    planned: Callable[[Problem], SplinePlan]
    inner: SplinePlan
    reach: float = _FIRST

    @classmethod
    def first(cls, problem: Problem, planned: Callable[[Problem], SplinePlan]) -> "EndlessPlan":
        return cls(problem, planned, planned(stretched(problem, _FIRST)))

    @property
    def seconds(self) -> float:
        return self.inner.seconds

    @property
    def finest(self) -> str:
        return self.inner.finest

    def halved(self) -> "EndlessPlan":
        return dataclasses.replace(self, inner=self.inner.halved())

    def solve(self, aim: float) -> tuple[Level, "EndlessPlan"]:
        inner, domain = self.inner, self.problem.domain
        if not (inner.coarser or inner.sizing.form.is_linear or domain.time is not None):
            inner = dataclasses.replace(inner, coarser=self.approached(_FIRST, aim))
        level, following = inner.solve(aim)
        if not self.inner.coarser:
            level = level._replace(change=np.full(len(level.change), np.inf))
        reach = self.reach + (2 if self.reach < _FAR else 1)
        inner = self._reaching(reach, following)
        return level, dataclasses.replace(self, inner=inner, reach=reach)

    def _reaching(self, reach: float, like: SplinePlan) -> SplinePlan:
        kept = {name: getattr(like, name) for name in ("sizes", "number", "step_error", "coarser")}
        return dataclasses.replace(self.planned(stretched(self.problem, reach)), **kept)

    def approached(self, reach: float, aim: float) -> Coarser | None:
        """From rest, Newton's method finds its way only on a short box, which then grows."""
        plan = self.inner
        with contextlib.suppress(Unsolved):
            for shorter in np.arange(1.0, reach, 2.0).tolist():
                coarser = self._reaching(shorter, plan).solve(aim)[1].coarser
                plan = dataclasses.replace(plan, coarser=coarser)
        return plan.coarser
