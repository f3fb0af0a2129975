"""Refines one μ's solution as far as a question needs, to answer or to judge another answer."""

import math
from collections.abc import Callable

import numpy as np

from lrpinn.problem.problem import Problem
from lrpinn.solver.costs import MOST_SECONDS, USUAL_SECONDS
from lrpinn.solver.failures import (
    NoAnswer,
    NotUnique,
    Several,
    TooCostly,
    TooFewModes,
    Unbalanced,
    Unsolved,
)
from lrpinn.solver.formulas import output_scales, with_formulas
from lrpinn.solver.level import Level, Plan
from lrpinn.solver.localised import NoWeakForm
from lrpinn.solver.planning import first_plan
from lrpinn.verification.convergence import LEVELS_TO_TELL, ROUNDING, Trend, output_errors
from lrpinn.verification.estimates import Estimate, Judged, Trust, centred

# An answer is kept only with this much room, since its estimate has an error too.
MARGIN = 0.8
_MOST_LEVELS, _MOST_FAILURES = 14, 3
# A distance is sharp once it is this many times the error of what it is measured from.
_SHARP = 2.5
# A level is solved between two whose roughness falls to this share, if the next would take these
# nominal seconds. It is meant to be so many times as rough as the finer one, and at least so many.
_GREAT_GAIN, _WORTH_SAVING, _COARSER, _APART = 1 / 8, 0.03, 4.5, 2.5
# The least share of a cautious error that is likely, for a slope or a pressure at one place.
_AT_ONE_PLACE = 0.4

_UNSETTLED = (
    "The solver did not settle: the solution has a front, a layer or a detail finer than it can "
    "afford to resolve."
)

# Maps points to fields, as (points, fields).
Fields = Callable[[np.ndarray], np.ndarray]


class AdaptiveSolver:
    """Keeps its levels for the next question. All of them take at most three times `MOST_SECONDS`.

    `aim` is about the centred error that will be asked for, so that the levels head for it.
    """

    def __init__(self, problem: Problem, mu: np.ndarray, aim: float = 1e-3):
        self.problem, self.mu, self.aim = problem, mu, aim
        self.levels: list[Level] = []
        self.seconds = 0.0
        self._plan: Plan | None = None
        self._failure: Exception | None = None
        self._failures = 0.0
        # The last level's likeliest errors of the outputs, before a level was put in before it.
        self._likely_before: np.ndarray | float = math.inf

    def deepen(self, budget: float = MOST_SECONDS) -> bool:
        """Solves one more level if it can be afforded. Says whether it did."""
        while self._failure is None and len(self.levels) < _MOST_LEVELS:
            try:
                with np.errstate(all="ignore"):
                    plan = self._plan = self._plan or first_plan(self.problem, self.mu, self.aim)
                    if not plan.seconds <= min(budget, 3 * MOST_SECONDS - self.seconds):
                        break
                    self.seconds += plan.seconds
                    level, self._plan = plan.solve(self.aim)
            except (Unsolved, NoWeakForm, np.linalg.LinAlgError) as error:
                # A mesh that is too coarse may have no solution, or several, where there is one.
                self._failures += 1 + isinstance(error, Several) / 2
                final = isinstance(
                    error, NotUnique | Unbalanced | TooFewModes | TooCostly | NoWeakForm
                )
                if final or self._failures >= _MOST_FAILURES or self._plan is None:
                    self._failure = error.with_traceback(None)
                else:
                    self._plan = self._plan.halved()
                continue
            self.levels.append(level)
            self._likely_before = math.inf
            return True
        return False

    def _looked_back(self) -> bool:
        """Solves a level just before the last, if that may show the last to be good enough.

        The change from a far coarser level says little of a level's own error. A slightly coarser
        one tells as much as a finer one would, at a small part of the cost.
        """
        if len(self.levels) < 2 or not (between := self.levels[-1].between) or not self._plan:
            return False
        before, last = self.levels[-2], self.levels[-1]._replace(between=None)
        self.levels[-1] = last
        with np.errstate(all="ignore"):
            moved = np.abs(last.outputs.values - before.outputs.values) / self.own().output_scales
            gain = last.roughness / (before.roughness + 1e-300)
            error = gain * np.fmax.reduce(moved * gain**0.5, initial=self.trend.change)
            if not (gain < _GREAT_GAIN and error < self.aim and self._plan.seconds > _WORTH_SAVING):
                return False
            level = _level_between(between, last.roughness, before.roughness)
        if level is None:
            return False
        self._likely_before = self.likeliest().output_errors
        others = level.spline.at(points := last.scatter.points, (0,) * points.shape[1])
        # A change is taken for that of levels at least 1 + _APART apart. These may be closer.
        short = max(_APART / (level.roughness / last.roughness - 1), 1)
        self.levels[-1:] = level, last._replace(change=short * last.distance(others))
        return True

    def refine(self, done: Callable[[], bool], budget: float = MOST_SECONDS) -> bool:
        """Solves at least two levels, and more until `done`. Says whether they give an estimate."""
        while len(self.levels) < 2 or not done():
            most = budget if len(self.levels) > 1 else min(10 * budget, MOST_SECONDS)
            if not (self._looked_back() or self.deepen(most)):
                break
        # A fine mesh can make sound equations look singular, so the levels before it stand.
        return len(self.levels) > 1 and (not self.refusal or isinstance(self._failure, NotUnique))

    def close(self) -> None:
        """Lets go of all that only further refinement would need. Distances can still be had."""
        self.levels, self._plan = [self.levels[-1]._replace(between=None)], None

    def relative(self, sizes: np.ndarray) -> float:
        """The centred size, for the worst field."""
        last = self.levels[-1]
        nominal = np.maximum(last.natural_sizes, 1e-7 * np.abs(last.mean))
        blur = last.change + 1e-11 * np.abs(last.mean) + 1e-9 * nominal
        return centred(sizes, last.mean, last.spread, blur, np.where(nominal > 0, nominal, 1.0))

    @property
    def trend(self) -> Trend:
        return Trend.of([self.relative(level.change) for level in self.levels[1:][-2:]])

    def own(self) -> Judged:
        """The last level as an answer."""
        last, trend = self.levels[-1], self.trend
        unseen = last.unseen.error
        trust, doubt = Trust.SETTLED, ""
        if unseen > trend.error:
            trust, doubt = Trust.BLIND if trend.converges else Trust.UNSETTLED, last.unseen.cause
        elif not trend.converges:
            trust, doubt = Trust.UNSETTLED, self._why_unsettled()
        error, ceiling = max(trend.error + unseen, 1e-12), trend.ceiling + unseen
        estimate = Estimate(error, ceiling, trust, doubt, last.spline)
        return self._judged(estimate, last.outputs.values, self._output_errors())

    def _output_errors(self) -> np.ndarray:
        last = self.levels[-1]
        errors = output_errors([level.outputs for level in self.levels[-3:]], self.trend)
        return errors + last.unseen.error * (last.outputs.sizes if last.unseen.error else 0)

    def _judged(self, estimate: Estimate, values: np.ndarray, errors: np.ndarray) -> Judged:
        values, errors = with_formulas(self.problem, self.mu, values, errors)
        scales = np.full(len(values), np.nan)
        if self.levels:
            scales = output_scales(self.problem, self.mu, values, self.levels[-1].outputs.sizes)
        if len(self.levels) >= LEVELS_TO_TELL and self.levels[-1].unseen.error < np.inf:
            scales[np.isinf(errors) & np.isfinite(values)] = np.inf
        elif self.levels and (at_pole := self.levels[-1].outputs.at_pole).any():
            sure = with_formulas(self.problem, self.mu, values, np.where(at_pole, np.inf, 0))[1]
            scales[np.isinf(sure)] = np.inf
        return Judged(estimate, values, errors, scales)

    def answer(self, tol: float, with_outputs: bool = True, budget: float = MOST_SECONDS) -> Judged:
        """The first level that is within `tol`, with its outputs; failing that, the best."""

        def done(outputs: bool) -> bool:
            own = self.own()
            met = own.estimate.within(MARGIN * tol) and not (outputs and own.missed(tol).any())
            return met or self.is_stuck(tol)

        self.refine(lambda: done(True), min(budget, USUAL_SECONDS))
        if not self.refine(lambda: done(with_outputs) or self.is_far(tol, with_outputs), budget):
            return self.failed(np.full(len(self.problem.outputs), np.nan))
        own = self.own()
        # Once the status is safe, the figure may be the likeliest one.
        return own._replace(estimate=self.likeliest().estimate) if own.estimate.within(tol) else own

    def likeliest(self) -> Judged:
        """As `own`, but without caution where the roughness says how fast the errors fall."""
        own, (before, last) = self.own(), self.levels[-2:]
        if own.estimate.trust is not Trust.SETTLED:
            return own
        likely = self.trend.likely(last.roughness / (before.roughness + 1e-300)) + last.unseen.error
        likely = max(likely, _AT_ONE_PLACE * own.estimate.error * last.is_pinned)
        share = min(likely / own.estimate.error, 1)
        estimate = own.estimate._replace(error=max(likely, 1e-12))
        # A slope at one place falls more slowly than the fields, and two levels do not show how.
        is_slow = np.array([one.is_local_slope for one in self.problem.outputs], bool)
        least = np.where(is_slow, 1 if len(self.levels) < 3 else _AT_ONE_PLACE, 0.1)
        errors = np.minimum(np.maximum(share, least) * own.output_errors, self._likely_before)
        return own._replace(estimate=estimate, output_errors=errors)

    def is_stuck(self, tol: float) -> bool:
        """Whether finer levels would change nothing, or not what stands in the way."""
        unseen, settled = [level.unseen.error for level in self.levels], len(self.levels) > 3
        if unseen[-1] == np.inf or (settled and min(unseen[-2:]) > max(tol, 0.7 * unseen[-3])):
            return True
        exact = self.trend.change < ROUNDING / 100 and not unseen[-1]
        rounding = 10 * ROUNDING * self.levels[-1].outputs.sizes
        return settled and exact and not (self._output_errors() > rounding).any()

    def is_far(self, tol: float, with_outputs: bool = False) -> bool:
        """Whether the trend says that the levels which can be afforded would not get there."""
        if len(self.levels) < 3 or self._plan is None or not self._plan.seconds <= MOST_SECONDS:
            return len(self.levels) >= 3
        own, trend = self.own(), self.trend
        with np.errstate(all="ignore"):
            shares = (own.output_errors / own.output_scales)[
                np.isfinite(own.output_errors) & with_outputs
            ]
        levels = math.log(MOST_SECONDS / self._plan.seconds, 2.5) + 1
        return np.fmax.reduce(shares, initial=trend.error) * min(trend.ratio, 0.5) ** levels > tol

    def distance(self, answer: Fields) -> float:
        last = self.levels[-1]
        return self.relative(last.distance(answer(last.scatter.points)))

    def shows_beyond(self, answer: Fields, error: float, budget: float = USUAL_SECONDS) -> bool:
        """Whether an answer is surely further off than `error`."""

        def decided() -> bool:
            return abs(self.distance(answer) - error) > self.trend.ceiling

        return (
            self.refine(decided, budget) and not self.distance(answer) - self.trend.ceiling <= error
        )

    def judge(self, answer: Fields, outputs: np.ndarray, tol: float) -> Judged:
        """Estimates the error of other fields, and of their outputs."""
        distances: dict[int, float] = {}

        def distance() -> float:
            if len(self.levels) not in distances:
                distances[len(self.levels)] = self.distance(answer)
            return distances[len(self.levels)]

        def blur() -> float:
            return self.own().estimate.at_worst

        def sharp() -> bool:
            return not distance() < _SHARP * blur() and (self.trend.converges or distance() > tol)

        def decided() -> bool:
            return not distance() - blur() <= tol < distance() + blur()

        if not self.refine(lambda: sharp() or self.is_stuck(tol), USUAL_SECONDS):
            return self.failed(outputs)
        self.refine(lambda: sharp() or decided() or self.is_stuck(tol) or self.is_far(tol))
        if not self.refine(
            lambda: not self.own().missed(tol / 2).any() or self.is_stuck(tol), USUAL_SECONDS
        ):
            return self.failed(outputs)
        error, own = distance(), self.own().estimate
        if not math.isfinite(error):
            return self._judged(
                Estimate(math.inf, math.inf, Trust.NOT_FINITE), outputs, outputs * np.inf
            )
        estimate = Estimate(math.hypot(error, own.error), error + own.at_worst)
        if not sharp() and own.trust is not Trust.SETTLED:
            estimate = estimate._replace(trust=own.trust, doubt=own.doubt)
        gaps = outputs - self.levels[-1].outputs.values
        return self._judged(estimate, outputs, np.hypot(gaps, self._output_errors()))

    @property
    def amplification(self) -> float:
        """On the coarsest level, which has the slow modes already."""
        return self.levels[0].amplification() if self.levels else math.nan

    def _why_unsettled(self) -> str:
        stopped = f"The solver stopped: {self._failure}." if self._failure else _UNSETTLED
        return self.refusal or stopped + self._finest

    @property
    def _finest(self) -> str:
        place = self._plan and self._plan.finest
        return f" The narrowest feature of the data is in {place}." if place else ""

    @property
    def refusal(self) -> str:
        """Why the problem itself has no answer here, if that is what was found."""
        return str(self._failure) if isinstance(self._failure, NoAnswer | NoWeakForm) else ""

    @property
    def failure(self) -> str:
        """Why there is no estimate."""
        cause = str(self._failure or "the problem needs more cells than the solver can afford")
        return self.refusal or f"No estimate could be made: {cause.rstrip('.')}.{self._finest}"

    def failed(self, outputs: np.ndarray) -> Judged:
        trust = Trust.NO_ANSWER if self.refusal else Trust.UNSETTLED
        estimate = Estimate(math.inf, math.inf, trust, self.failure)
        values, errors = with_formulas(
            self.problem, self.mu, outputs, np.full(len(outputs), np.inf)
        )
        return Judged(estimate, values, errors, np.abs(values))


def _level_between(between: Callable[[float], Level], fine: float, coarse: float) -> Level | None:
    """Its roughness must lie well apart from both, or its changes would say nothing."""
    asked = _COARSER
    for _ in range(2):
        try:
            level = between(asked)
        except (Unsolved, np.linalg.LinAlgError):
            break
        if _APART * fine < level.roughness < coarse / 2:
            return level._replace(between=None)
        # Cells are halved or not, so a mesh is seldom as coarse as was asked.
        asked **= 0.6 if level.roughness > _APART * fine else 1.4
    return None


def why_unsolvable(problem: Problem) -> str:
    """Why no μ of a family seems to have an answer; empty if one has."""
    ends = [0.5, 0, 1] if problem.unknowns and problem.parameters else [0.5]
    causes = []
    for mu in problem.domain.mu_along(ends):
        solver, place = AdaptiveSolver(problem, mu), problem.domain.spell(mu)
        if solver.deepen() or not solver.refusal:
            return ""
        causes.append(f"at {place}: " * (len(ends) > 1) + solver.failure)
    return causes[0]
