"""The estimate and the correction of one μ: solve for its error, no finer than each needs."""

import numpy as np

from lrpinn.expressions.expression import Field
from lrpinn.family.corrected import correction_fields
from lrpinn.family.fields import network_fields
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.family.splines import Spline
from lrpinn.geometry.mesh import Demands
from lrpinn.geometry.region import Region
from lrpinn.geometry.rules import joined
from lrpinn.solver.breaks import breaks
from lrpinn.solver.data import Unseen, in_statements
from lrpinn.solver.features import features
from lrpinn.solver.skipped import skipped_on_lines
from lrpinn.verification.estimates import Estimate, Judged, Trust
from lrpinn.verification.least_squares.judge import Judge
from lrpinn.verification.least_squares.levels import MOST_COST, USUAL_COST, Level, Levels
from lrpinn.verification.least_squares.linearisation import Linearisation
from lrpinn.verification.least_squares.outputs import Outputs
from lrpinn.verification.least_squares.patches import patches

# Beyond this error the linearisation is no guide, so a correction may be worse than none.
_POOR = 0.1
# A correction is kept only with this much room, since its estimate has an error too.
_MARGIN = 0.7
# The points lie as the means of several knots do, so they can step over one narrow cell.
_CELLS_A_STRETCH = 2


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
    useful = [one for one in found if one.within(_POOR)]
    return min([judge.of_network(seen), *useful], key=lambda e: (not e.within(tol), e.error))


class ErrorSolver:
    """Answers both questions about one μ's network, and solves no level twice."""

    def __init__(self, model: Model, own: OwnWeights, mu: np.ndarray):
        problem, self._region = model.problem, Region(model.problem.domain, mu)
        with np.errstate(all="ignore"):
            self._linearisation = Linearisation(model, own, mu)
            self._features = features(problem, self._region, in_statements(problem), parted=False)
            self._patches = patches(problem, self._region)
            self._levels = Levels(self._linearisation, self._demands())
            self._judge = Judge(self._linearisation)
        self._outputs = Outputs(model, own, mu, self._judge)

    def _demands(self) -> Demands:
        """On the unit cube. There are points in every stretch between two switches of a test."""
        problem = self._linearisation.problem
        found = [self._features.demands, self._patches.demands]
        low, high = (ends[0] for ends in problem.box(self._region.mu[None]))
        for axis, places in enumerate(
            breaks(problem, self._region, in_statements(problem), tables=False)
        ):
            if not len(places):
                continue
            edges = np.concatenate([low[axis, None], places, high[axis, None]])
            boxes = np.tile([[low], [high], [np.full(len(low), np.inf)]], (1, len(places) + 1, 1))
            boxes[:, :, axis] = edges[:-1], edges[1:], np.diff(edges) / _CELLS_A_STRETCH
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
        if estimate.trust is Trust.UNSETTLED and (finest := self._finest()):
            place = f" The narrowest feature of the data is in {finest}."
            estimate = estimate._replace(doubt=estimate.doubt + place)
        seen = self._solved()
        if estimate.at_worst < np.inf and (unseen := self._unseen(seen[-1].error)).error:
            # Its size does not bound its effect: a brief dip in a rate can hold a field for long.
            error = estimate.error + unseen.error
            estimate = Estimate(error, np.inf, Trust.UNSETTLED, unseen.cause, estimate.correction)
        return self._outputs.judged(estimate, seen)

    def _finest(self) -> str:
        """Names the term and the place of a narrow function, or else of the closest switches."""
        problem, found = self._linearisation.problem, [(np.inf, "")]
        for use in in_statements(problem):
            switches = breaks(problem, self._region, (use,), tables=False)
            for name, places, width in zip(
                problem.coordinates, switches, self._linearisation.width, strict=True
            ):
                pairs = zip(np.diff(places), places, strict=False)
                near, unit = f"{use.label} near {name}", problem.domain.unit_after(name)
                found += [(gap / width, f"{near} = {at:.6g}{unit}") for gap, at in pairs]
        return self._features.finest or min(found)[1]

    def _unseen(self, error: Spline) -> Unseen:
        """With the solved error added, since the network may fall short of a feature."""
        if given_up := [one for one in (self._features, self._patches) if not one.complete]:
            return given_up[0].unseen
        about = self._linearisation

        def read(points: np.ndarray, fields: tuple[Field, ...]) -> np.ndarray:
            own = network_fields(about.model, about.own, about.table, points[None], fields)[:, 0]
            return own + correction_fields(about.problem, error, self._region.mu, points, fields)

        return skipped_on_lines(about.problem, self._region, read)

    @property
    def misses_data(self) -> bool:
        """After an estimate: whether the data have a feature that these splines cannot take."""
        if len(seen := self._solved()) < 2:
            return self._levels.is_graded or not self._patches.complete
        with np.errstate(all="ignore"):
            return bool(self._unseen(seen[-1].error).error)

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
