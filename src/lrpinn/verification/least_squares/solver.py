"""The estimate and the correction of one μ: solve for its error, no finer than each needs."""

import functools

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.family.fields import network_fields
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.quadrature import joined
from lrpinn.geometry.region import Region
from lrpinn.solver.breaks import breaks
from lrpinn.solver.data import Unseen, in_statements
from lrpinn.solver.features import features
from lrpinn.solver.skipped import skipped_on_lines
from lrpinn.verification.estimates import Estimate, Judged, Trust
from lrpinn.verification.least_squares.judge import Judge
from lrpinn.verification.least_squares.levels import MOST_COST, USUAL_COST, Level, Levels
from lrpinn.verification.least_squares.linearisation import Linearisation
from lrpinn.verification.least_squares.outputs import Outputs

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


def find_correction(levels: Levels, judge: Judge, outputs: Outputs, tol: float) -> Estimate:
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
        if coarser.within(_MARGIN * tol) and outputs.judged(coarser, seen).within(tol):
            return coarser
        found = [coarser, finer]
        if (level.change < judge.noise).all() and coarser.trust is Trust.SETTLED:
            break
    # Newton's method is no guide far from a solution: a poor correction may be worse than none.
    useful = [one for one in found if one.within(_POOR)]
    return min([judge.of_network(seen), *useful], key=lambda e: (not e.within(tol), e.error))


class ErrorSolver:
    """Answers both questions about one μ's network, and solves no level twice."""

    def __init__(self, model: Model, own: OwnWeights, mu: np.ndarray):
        problem, self._region = model.problem, Region(model.problem.domain, mu)
        with np.errstate(all="ignore"):
            self._linearisation = Linearisation(model, own, mu)
            self._features = features(problem, self._region, in_statements(problem), parted=False)
            self._levels = Levels(self._linearisation, self._demands())
            self._judge = Judge(self._linearisation)
        self._outputs = Outputs(model, own, mu, self._judge)

    def _demands(self) -> Demands:
        """On the unit cube. There is a point in every stretch between two switches of a test."""
        problem, found = self._linearisation.problem, [self._features.demands]
        low, high = (ends[0] for ends in problem.box(self._region.mu[None]))
        for axis, places in enumerate(
            breaks(problem, self._region, in_statements(problem), tables=False)
        ):
            edges = np.concatenate([low[axis, None], places, high[axis, None]])
            boxes = np.tile([[low], [high], [np.full(len(low), np.inf)]], (1, len(places) + 1, 1))
            boxes[:, :, axis] = edges[:-1], edges[1:], np.diff(edges)
            found.append(Demands(*boxes))
        first, last, sizes = joined(found)
        return Demands(*(np.stack([first - low, last - low, sizes]) / (high - low)))

    def estimate(self, tol: float) -> Judged:
        with np.errstate(all="ignore"):
            return self._judged(estimate_error(self._levels, self._judge, tol))

    def correct(self, tol: float) -> Judged:
        with np.errstate(all="ignore"):
            return self._judged(find_correction(self._levels, self._judge, self._outputs, tol))

    def _judged(self, estimate: Estimate) -> Judged:
        if estimate.trust is Trust.UNSETTLED and self._features.finest:
            place = f" The narrowest feature of the data is in {self._features.finest}."
            estimate = estimate._replace(doubt=estimate.doubt + place)
        if (
            estimate.trust in (Trust.SETTLED, Trust.UNSETTLED)
            and self._unseen.error > 0.1 * estimate.error
        ):
            error, ceiling = (one + self._unseen.error for one in estimate[:2])
            estimate = Estimate(
                error, ceiling, Trust.UNSETTLED, self._unseen.cause, estimate.correction
            )
        judged = self._outputs.judged(estimate, self._solved())
        if estimate.at_worst < np.inf and self._unseen.error:
            sizes = np.where(np.isfinite(judged.output_scales), judged.output_scales, 0)
            return judged._replace(output_errors=judged.output_errors + self._unseen.error * sizes)
        return judged

    @functools.cached_property
    def _unseen(self) -> Unseen:
        if not self._features.complete:
            return self._features.unseen
        about = self._linearisation

        def read(points: np.ndarray, fields: tuple[Field, ...]) -> np.ndarray:
            return network_fields(about.model, about.own, about.table, points[None], fields)[:, 0]

        return skipped_on_lines(about.problem, self._region, read)

    @property
    def amplification(self) -> float:
        """How much a residual is amplified, on a level that every estimate has solved."""
        seen = self._solved()
        return seen[1].amplification if len(seen) > 1 else np.nan

    def _solved(self) -> list[Level]:
        seen: list[Level] = []
        while level := self._levels.after(seen, most_cost=0):
            seen.append(level)
        return seen
