"""The estimate and the correction of one μ: solve for its error, no finer than each needs."""

import numpy as np

from lrpinn.estimate.levels import MOST_COST, USUAL_COST, Level, Levels
from lrpinn.estimate.linearisation import Linearisation
from lrpinn.estimate.output_errors import OutputJudge
from lrpinn.estimate.verdict import Estimate, Judge, Judged
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights

_POOR = 0.1
# A correction is kept only with this much room, since its estimate has an error too.
_MARGIN = 0.7


def estimate_error(levels: Levels, judge: Judge, tol: float) -> Estimate:
    """Estimates a network's error, well enough to compare with `tol`.

    The error obeys the problem's equations, linearised about the network, with the residual as
    their source. Each level solves them by least squares on finer splines than the last. Once
    the size of that solution has settled, it is the estimate.
    """
    seen: list[Level] = []
    while level := levels.after(seen, MOST_COST if judge.undecided(seen, tol) else USUAL_COST):
        seen.append(level)
        if judge.settled(seen) or judge.lost(seen):
            break
    return judge.of_network(seen)


def find_correction(levels: Levels, judge: Judge, outputs: OutputJudge, tol: float) -> Estimate:
    """Returns the coarsest level that, added, is within `tol`; failing that, the best answer."""
    seen: list[Level] = []
    found: list[Estimate] = []
    while level := levels.after(seen, MOST_COST):
        seen.append(level)
        if judge.singular(seen):
            return judge.of_network(seen)
        if len(seen) == 1:
            continue
        coarser, finer = judge.of_corrections(seen)
        if coarser.within(_MARGIN * tol) and outputs.within(coarser, seen, tol):
            return coarser
        found = [coarser, finer]
        if (level.change < judge.noise).all() and not coarser.doubt:
            break
    # Newton's method is no guide far from a solution: a poor correction may be worse than none.
    useful = [one for one in found if one.within(_POOR)]
    return min([judge.of_network(seen), *useful], key=lambda e: (not e.within(tol), e.error))


class ErrorSolver:
    """Answers both questions about one μ's network, and solves no level twice."""

    def __init__(self, model: Model, own: OwnWeights, mu: np.ndarray):
        with np.errstate(all="ignore"):
            linearisation = Linearisation(model, own, mu)
            self._levels, self._judge = Levels(linearisation), Judge(linearisation)
        self._outputs = OutputJudge(model, own, mu)

    def estimate(self, tol: float) -> Estimate:
        with np.errstate(all="ignore"):
            return estimate_error(self._levels, self._judge, tol)

    def correct(self, tol: float) -> Estimate:
        with np.errstate(all="ignore"):
            return find_correction(self._levels, self._judge, self._outputs, tol)

    def accepts(self, estimate: Estimate, tol: float) -> bool:
        """Whether the fields are within `tol`, and every output that has a bound."""
        with np.errstate(all="ignore"):
            return estimate.within(tol) and self._outputs.within(estimate, self._solved(), tol)

    def with_outputs(self, estimate: Estimate) -> Judged:
        with np.errstate(all="ignore"):
            return self._outputs.judged(estimate, self._solved())

    def output_scales(self, values: np.ndarray) -> np.ndarray:
        seen = self._solved()
        return self._outputs.scales(values, seen) if seen and len(values) else values

    @property
    def softness(self) -> float:
        """How much a residual is amplified, on a level that every estimate has solved."""
        seen = self._solved()
        return seen[1].amplification if len(seen) > 1 else np.nan

    def _solved(self) -> list[Level]:
        seen: list[Level] = []
        while level := self._levels.after(seen, most_cost=0):
            seen.append(level)
        return seen
