"""Judges any answer for one μ by the spline solver's own, and offers that one where it must."""

import math
from collections.abc import Callable

import numpy as np

from lrpinn.estimate.outputs import with_formulas
from lrpinn.estimate.verdict import Estimate, Judged, centred
from lrpinn.estimate.weak.newton import NoAnswer, NoneAdmitted, Several, Unsolved
from lrpinn.estimate.weak.refinement import GridSolution, refinements
from lrpinn.estimate.weak.softness import softness
from lrpinn.physics.localised import NoWeakForm
from lrpinn.problem.problem import Problem

# Operations that one level may take: as a rule, and where a status hangs on it.
_USUAL_COST, _MOST_COST = 1.5e11, 1.5e12
_COST_GROWTH = 3.0
# An answer is kept only with this much room, since its estimate has an error too.
_MARGIN = 0.6
# Levels this close have converged, whatever their trend; these differ by rounding alone.
_CLOSE, _ROUNDING = 1e-2, 1e-9
# What quadrature on a curve may miss on every level alike, as a share of an output's size.
_QUADRATURE = 1e-7
# An output is judged by its value, or if that is nearly zero by this share of its parts' size.
_NEARLY_ZERO = 0.03
# An extreme at a corner that grows by this share with each level has no bound.
_UNBOUNDED = 0.02
# A stress that has a bound may climb for a few levels too.
_LEVELS_TO_TELL = 5

_UNSETTLED = (
    "The spline solver did not settle: the solution has a front, a layer or a detail finer than "
    "it can afford to resolve."
)


class Referee:
    """Solves no finer than each question needs, and keeps its levels for the next."""

    def __init__(self, problem: Problem, mu: np.ndarray):
        self.problem, self.mu = problem, mu
        self.seen: list[GridSolution] = []
        self._failure: Exception | None = None
        self._levels = refinements(problem, mu)
        self._next_cost: float | None = None
        self._last_cost = math.inf

    def deepen(self, budget: float = _MOST_COST) -> bool:
        """Solves one more level if it can be afforded. Says whether it did."""
        try:
            with np.errstate(all="ignore"):
                while (self._next_cost or 0) <= budget:
                    found = next(self._levels, math.inf)
                    if isinstance(found, GridSolution):
                        self.seen.append(found)
                        self._last_cost, self._next_cost = self._next_cost or math.inf, None
                        return True
                    self._next_cost = found
        except (Unsolved, NoWeakForm, np.linalg.LinAlgError) as error:
            self._failure, self._next_cost = error, math.inf
        return False

    def refine(self, done: Callable[[], bool], budget: float = _MOST_COST) -> bool:
        """Solves at least two levels, and more until `done`. Says whether there are two."""
        while len(self.seen) < 2 or not (done() or self._change(-1) < _ROUNDING):
            if not self.deepen(budget * (1 if len(self.seen) > 1 else 10)):
                break
        return len(self.seen) > 1

    def relative(self, sizes: np.ndarray) -> float:
        last = self.seen[-1]
        nominal = np.maximum(last.natural_sizes, 1e-7 * np.abs(last.mean))
        blur = last.change + 1e-11 * np.abs(last.mean) + 1e-9 * nominal
        return centred(sizes, last.mean, last.spread, blur, np.where(nominal > 0, nominal, 1.0))

    def _change(self, number: int) -> float:
        return self.relative(self.seen[number].change)

    def _ratio(self, number: int) -> float:
        """By how much the changes fell at a level. Before there is a trend, as they usually do."""
        before = self._change(number - 1)
        return self._change(number) / max(before, 1e-300) if before < math.inf else 0.3

    def _steady(self, number: int) -> bool:
        if isinstance(self._failure, Several | NoneAdmitted):
            return False
        change = self._change(number)
        has_trend = self._change(number - 1) < math.inf
        return (
            change < 100 * _ROUNDING or self._ratio(number) < 0.8 and (has_trend or change < _CLOSE)
        )

    def error_before(self, number: int = -1) -> float:
        """The error of the level before one: the change to it, and the changes still to come."""
        return self._change(number) / (1 - np.clip(self._ratio(number), 0.1, 0.8) * 0.8)

    def _blur(self) -> float:
        """The error of the last level, on the safe side."""
        return self.error_before() * (0.5 if self._steady(-1) else 1.5)

    def distance(self, answer: Callable[[np.ndarray], np.ndarray]) -> float:
        last = self.seen[-1]
        return self.relative(last.scatter.size_of(answer(last.scatter.points) - last.values))

    def shows_beyond(
        self, answer: Callable[[np.ndarray], np.ndarray], error: float, budget: float = _USUAL_COST
    ) -> bool:
        """Whether an answer is surely further off than `error`."""

        def decided() -> bool:
            return abs(self.distance(answer) - error) > self._blur()

        return self.refine(decided, budget) and not self.distance(answer) - self._blur() <= error

    def judge(
        self, answer: Callable[[np.ndarray], np.ndarray], outputs: np.ndarray, tol: float
    ) -> Judged:
        """Estimates the error of fields, given as a function of points, and of their outputs."""
        distances: dict[int, float] = {}

        def distance() -> float:
            if len(self.seen) not in distances:
                distances[len(self.seen)] = self.distance(answer)
            return distances[len(self.seen)]

        def sharp() -> bool:
            return not distance() < 2.5 * self._blur()

        def decided() -> bool:
            return not distance() - self._blur() <= tol < distance() + self._blur()

        if not self.refine(lambda: sharp() and (self._steady(-1) or distance() > tol), _USUAL_COST):
            return self._failed(outputs)
        self.refine(lambda: sharp() or decided() or self._out_of_reach(tol))
        self.refine(
            lambda: self._outputs_within(outputs, self._own_output_errors(), tol / 2), _USUAL_COST
        )
        error, blur = distance(), self._blur()
        if not math.isfinite(error):
            return Judged(Estimate(math.inf, math.inf, diverged=True), outputs, outputs * np.inf)
        doubt = "" if sharp() and (self._steady(-1) or error > tol) else self._why_unsettled()
        estimate = Estimate(
            math.hypot(error, blur / 2), error + blur * (1 if self._steady(-1) else 3), doubt
        )
        errors = np.hypot(outputs - self.seen[-1].outputs.values, self._own_output_errors())
        return Judged(estimate, *with_formulas(self.problem, self.mu, outputs, errors))

    def answer(self, tol: float, rival: float) -> Judged:
        """The coarsest level that the next one shows to be within `tol`; failing that, the best.

        It also tries to beat a `rival` error, and to bring the outputs within `tol`.
        """

        def within(number: int) -> bool:
            return self.shows_within(number, _MARGIN * tol)

        def whole(number: int) -> bool:
            return self.shows_within(number, min(_MARGIN * tol, rival), tol)

        def first(test: Callable[[int], bool]) -> int | None:
            return next(filter(test, range(1, len(self.seen))), None)

        if not self.refine(lambda: within(-1), _USUAL_COST):
            return self._failed(np.full(len(self.problem.outputs), np.nan))
        self.refine(lambda: within(-1) or self._out_of_reach(tol))
        self.refine(lambda: first(whole) is not None, _USUAL_COST)
        number = first(whole) or len(self.seen) - 1
        error, level, errors = (
            self.error_before(number),
            self.seen[number - 1],
            self._output_errors(number),
        )
        errors = np.where(np.isinf(self._output_errors(-1)), np.inf, errors)
        doubt = "" if self._steady(number) else self._why_unsettled()
        if not within(number):
            # Nothing finer is there to judge the last level, so its error is the trend's.
            error, level = error * max(self._ratio(number), 0.5), self.seen[number]
        estimate = Estimate(max(error, 1e-12), 3 * error, doubt, level.spline)
        return Judged(estimate, *with_formulas(self.problem, self.mu, level.outputs.values, errors))

    def _out_of_reach(self, tol: float) -> bool:
        """Whether the trend says that the levels which can be afforded would not get there."""
        if len(self.seen) < 3 or not self._next_cost:
            return False
        if self._next_cost > _MOST_COST:
            return True
        growth = max(self._next_cost / self._last_cost, _COST_GROWTH)
        levels = math.log(_MOST_COST / self._next_cost, growth) + 2
        return self.error_before() * min(self._ratio(-1), 0.7) ** levels > tol

    def shows_within(self, number: int, tol: float, output_tol: float = math.inf) -> bool:
        """Whether a level shows the one before it to be within tolerances."""
        values, errors = self.seen[number - 1].outputs.values, self._output_errors(number)
        fields = self._steady(number) and self.error_before(number) <= tol
        return fields and self._outputs_within(values, errors, output_tol)

    def accepts(self, judged: Judged, tol: float) -> bool:
        return judged.estimate.within(_MARGIN * tol) and self._outputs_within(*judged[1:], tol)

    def _outputs_within(self, values: np.ndarray, errors: np.ndarray, tol: float) -> bool:
        """An output that has no bound cannot be helped, and is left out."""
        if tol == math.inf:
            return True
        hopeless = np.isinf(self._output_errors(-1)) & (len(self.seen) >= _LEVELS_TO_TELL)
        return bool((hopeless | ~(errors > tol * self.output_scales(values))).all())

    def output_scales(self, values: np.ndarray) -> np.ndarray:
        sizes = self.seen[-1].outputs.sizes if self.seen else np.nan
        return np.maximum(np.abs(values), _NEARLY_ZERO * sizes)

    @property
    def softness(self) -> float:
        """On the coarsest level, which has the slow modes already."""
        return softness(self.problem, self.seen[0].spline) if self.seen else math.nan

    def _output_errors(self, number: int) -> np.ndarray:
        """Of the level before one. A change may be small by chance, so its neighbour counts."""
        number %= len(self.seen)
        found = [level.outputs for level in self.seen[max(number - 2, 0) : number + 1]]
        changes = np.abs(np.diff([one.values for one in found], axis=0))
        ratio = np.clip(self._ratio(number), 0.1, 0.8)
        expected = (
            changes[0] * ratio
            if len(changes) > 1
            else self._change(number) * np.abs(found[-1].values)
        )
        own = (
            np.clip(changes[-1] / (changes[0] + 1e-300), ratio, 0.8) if len(changes) > 1 else ratio
        )
        errors = np.maximum(changes[-1] / (1 - 0.8 * own), 0.2 * expected)
        growing = np.abs(found[-1].values) > (1 + _UNBOUNDED) * np.abs(found[-2].values)
        unbounded = found[-1].at_corner & growing & (changes[-1] > 0.7 * changes[0])
        return np.where(unbounded, np.inf, errors + _QUADRATURE * found[-1].sizes)

    def _own_output_errors(self) -> np.ndarray:
        return self._output_errors(-1) * np.clip(self._ratio(-1), 0.2, 0.8)

    def _why_unsettled(self) -> str:
        stopped = f"The spline solver stopped: {self._failure}." if self._failure else _UNSETTLED
        return self.refusal or stopped

    @property
    def refusal(self) -> str:
        """Why the problem itself has no answer here, if that is what was found."""
        return str(self._failure) if isinstance(self._failure, NoAnswer | NoWeakForm) else ""

    @property
    def failure(self) -> str:
        """Why there are not two levels."""
        cause = str(self._failure or "the problem is too large for the spline solver").rstrip(".")
        return self.refusal or f"No estimate could be made: {cause}."

    def _failed(self, outputs: np.ndarray) -> Judged:
        estimate = Estimate(math.inf, math.inf, self.failure, singular=bool(self.refusal))
        return Judged(
            estimate, *with_formulas(self.problem, self.mu, outputs, np.full(len(outputs), np.inf))
        )


def why_unsolvable(problem: Problem) -> str:
    """Why no μ of a family seems to have an answer; empty if one has."""
    ends = [0.5, 0, 1] if problem.unknowns and problem.parameters else [0.5]
    causes = []
    for mu in problem.domain.mu_along(ends):
        referee, place = Referee(problem, mu), problem.domain.spell(mu)
        if referee.deepen() or not referee.refusal:
            return ""
        causes.append(f"at {place}: " * (len(ends) > 1) + referee.failure)
    return causes[0]
