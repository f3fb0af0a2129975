"""Turns the solved error into an estimate, a verdict on whether to trust it, and a correction."""

import functools
import math

import numpy as np

from lrpinn.solver.failures import NotUnique
from lrpinn.verification.convergence import Trend
from lrpinn.verification.estimates import TOO_LARGE, Estimate, Trust, centred
from lrpinn.verification.least_squares.levels import Level, can_estimate
from lrpinn.verification.least_squares.linearisation import Linearisation

# Past this amplification, float32 rounding in the residual alone can spoil an answer.
_SINGULAR = 3e4
# A solution this wrong needs no second digit in its estimate.
_HOPELESS = 0.5
# An amplification that grows by less from level to level has found the weakest mode.
_STEADY = 1.5
# Two float32 roundings differ by about √2 times the noise of one.
_TWO_ROUNDINGS = 1.5

_UNRESOLVED = (
    "The estimate did not settle: the error has a front, a layer or an instability finer than "
    "the check can resolve."
)
_FAILED = (
    "No estimate could be made: the equations are not finite here, or call for finer cells than "
    "the check can take."
)


class Judge:
    """Reads the levels seen so far, allowing for the float32 rounding in one μ's network."""

    def __init__(self, linearisation: Linearisation):
        self.linearisation = linearisation
        self.noise = linearisation.rounding_noise()
        self._residual_noise = functools.cache(linearisation.residual_noise)

    def undecided(self, seen: list[Level], tol: float) -> bool:
        """Whether a finer level could still change the status."""
        if len(seen) < 2:
            return True
        # Not the estimate, which adds what a finer level may well take away.
        return self.relative(seen[-1].size, seen[-1]) <= tol < self.of_network(seen).at_worst

    def relative(self, sizes: np.ndarray, level: Level) -> float:
        nominal = self.linearisation.nominal_sizes
        blur = np.minimum(level.change, level.hidden) + self.noise
        return centred(sizes, level.mean, level.spread, blur, nominal)

    def _explained(self, seen: list[Level]) -> bool:
        """Whether the residual that is left is only rounding, which hides no error."""
        return seen[-1].unexplained < _TWO_ROUNDINGS * self._residual_noise(seen[0].error.axes)

    def settled(self, seen: list[Level]) -> bool:
        """Whether finer splines would leave the error about as large as it is."""
        if len(seen) < 2:
            return False
        before, last = seen[-2:]
        size = self.relative(np.hypot(last.size, 3 * self.noise), last)
        change, hidden = (self.relative(part, last) / size for part in (last.change, last.hidden))
        growth = last.amplification / before.amplification
        # `hidden` is a worst case, which splines in three or more axes are too coarse to bring
        # down. Once their weakest mode is resolved, what is left is taken to be fine detail.
        merely_fine = abs(growth - 1) < 0.03 and last.unexplained < 0.75 * before.unexplained
        merely_fine &= len(last.error.axes) > 2
        # The less the error has moved, the further its worst case may be from the truth.
        return growth < _STEADY and (
            (change < 0.5 and hidden < 1)
            or (change < 0.15 and hidden < 6)
            or (change < 0.7 and hidden < 40 and merely_fine)
            or (bool((last.change < 10 * self.noise).all()) and self._explained(seen))
        )

    def lost(self, seen: list[Level]) -> bool:
        """Whether finer splines would only confirm a failure."""
        if len(seen) < 2:
            return False
        hopeless = all(self.relative(level.size, level) > _HOPELESS for level in seen[-2:])
        return hopeless or self.singular(seen)

    @staticmethod
    def singular(seen: list[Level]) -> bool:
        return seen[-1].amplification > _SINGULAR

    def of_network(self, seen: list[Level]) -> Estimate:
        if not seen:
            failed = Trust.UNSETTLED, _FAILED
            if not self.linearisation.is_finite():
                failed = Trust.NOT_FINITE, _FAILED
            elif not can_estimate(self.linearisation.model.formulation):
                failed = Trust.TOO_LARGE, TOO_LARGE
            return Estimate(math.inf, math.inf, *failed)
        last = seen[-1]
        size = self.relative(np.hypot(last.size, self.noise), last)
        change, hidden = self.relative(last.change, last), self.relative(last.hidden, last)
        if self.singular(seen):
            field = self.linearisation.problem.fields[last.weakest_field]
            return Estimate(size, math.inf, Trust.NO_ANSWER, str(NotUnique(field)))
        if self.settled(seen) or size > _HOPELESS:
            return Estimate(size, size + hidden)
        growth = last.amplification / seen[-2].amplification if len(seen) > 1 else math.inf
        # An amplification that still grows with the resolution may grow much further.
        ceiling = size + hidden * (1 if growth < _STEADY else growth**2)
        return Estimate(size + min(hidden, 2 * change), ceiling, Trust.UNSETTLED, _UNRESOLVED)

    def of_corrections(self, seen: list[Level]) -> tuple[Estimate, Estimate]:
        """Judges the last level but one by the last, and the last, less surely, by the trend."""
        before, last = seen[-2:]
        change = self.relative(np.hypot(last.change, _TWO_ROUNDINGS * self.noise), last)
        explained = self._explained(seen)
        hidden = 0.0 if explained else self.relative(last.hidden, last)
        trend = Trend.of(
            [self.relative(np.hypot(before.change, _TWO_ROUNDINGS * self.noise), last), change]
        )
        at_rounding = bool((last.change < 3 * self.noise).all())
        steady = last.amplification < _STEADY * before.amplification
        falling = trend.converges and (explained or last.unexplained < 0.7 * before.unexplained)
        # A residual that keeps falling is fine detail, which causes a few per cent of `hidden`.
        if steady and (at_rounding or (falling and hidden < 100 * change)):
            error = change if at_rounding else change + trend.error + 0.03 * hidden
            beyond = error if at_rounding else max(error - change, error / 2)
            ceiling = change + hidden
            return (
                Estimate(error, ceiling, correction=before.error),
                Estimate(beyond, ceiling, correction=last.error),
            )
        error = change + min(self.relative(last.hidden, last), 2 * change)
        ceiling = error + hidden if steady else math.inf
        return (
            Estimate(error, ceiling, Trust.UNSETTLED, _UNRESOLVED, before.error),
            Estimate(error, ceiling, Trust.UNSETTLED, _UNRESOLVED, last.error),
        )
