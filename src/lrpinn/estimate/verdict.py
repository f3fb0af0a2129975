"""Turns the solved error into an estimate, a verdict on whether to trust it, and a correction."""

import functools
import math
from typing import NamedTuple

import numpy as np

from lrpinn.estimate.levels import Level, least_cost, levels
from lrpinn.estimate.linearisation import Linearisation
from lrpinn.family.splines import Spline
from lrpinn.physics.formulation import Formulation

# Operations that one factorisation may take: as a rule, and where a status hangs on it.
_USUAL_COST, _MOST_COST = 1.5e10, 2e11
# Past this amplification, float32 rounding in the residual alone can spoil an answer.
_SINGULAR = 3e4
# A solution this wrong needs no second digit in its estimate.
_HOPELESS = 0.5
_POOR = 0.1
# A correction is kept only with this much room, since its estimate has an error too.
_MARGIN = 0.7


class Estimate(NamedTuple):
    """The centred error of the worst field.

    Attributes:
        doubt: Why the estimate cannot be trusted; empty if it can.
        ceiling: The error if all that was left unexplained counted in full.
        correction: What to add to the network's fields, which `error` then takes for granted.
    """

    error: float
    ceiling: float
    doubt: str = ""
    correction: Spline | None = None
    singular: bool = False
    diverged: bool = False

    @property
    def at_worst(self) -> float:
        return self.ceiling if self.doubt else self.error

    def within(self, tol: float) -> bool:
        return not self.singular and self.at_worst <= tol


_UNRESOLVED = (
    "The estimate did not settle: the error has a front, a layer or an instability finer than "
    "the check can resolve."
)
_FAILED = "No estimate could be made: the equations are not finite here, or the check is too large."
TOO_LARGE = (
    "The error cannot be estimated: the problem has too many coordinates, fields or waves for the "
    "check. Compare some solutions with values from elsewhere."
)


def can_estimate(formulation: Formulation) -> bool:
    return least_cost(formulation) <= _MOST_COST


class ErrorSolver:
    """Solves for one μ's error, no finer than each question needs."""

    def __init__(self, linearisation: Linearisation):
        self.linearisation = linearisation
        self.noise = linearisation.rounding_noise()
        self._most_cost = _MOST_COST if can_estimate(linearisation.model.formulation) else 0
        self._residual_noise = functools.cache(linearisation.residual_noise)

    def estimate(self, tol: float) -> Estimate:
        """Estimates the error of the network as it stands, well enough to compare with `tol`."""
        seen: list[Level] = []

        def affordable(cost: float) -> bool:
            so_far = self._of_network(seen) if len(seen) > 1 else None
            undecided = so_far is None or so_far.error <= tol < so_far.at_worst
            return cost <= (self._most_cost if undecided else _USUAL_COST)

        for level in levels(self.linearisation, affordable):
            seen.append(level)
            if self._settled(seen) or (len(seen) > 1 and self._lost(seen)):
                break
        return self._of_network(seen)

    def correct(self, tol: float) -> Estimate:
        """Returns the coarsest correction that is within `tol`; failing that, the best answer."""
        seen: list[Level] = []
        found: list[Estimate] = []
        for level in levels(self.linearisation, lambda cost: cost <= self._most_cost):
            seen.append(level)
            if self._singular(seen):
                return self._of_network(seen)
            if len(seen) == 1:
                continue
            coarser, finer = self._of_corrections(seen)
            if coarser.within(_MARGIN * tol):
                return coarser
            found = [coarser, finer]
            if (level.change < self.noise).all() and not coarser.doubt:
                break
        # Newton's method is no guide far from a solution: a poor correction may be worse than none.
        useful = [one for one in found if one.within(_POOR)]
        return min([self._of_network(seen), *useful], key=lambda e: (not e.within(tol), e.error))

    def _relative(self, sizes: np.ndarray, level: Level) -> float:
        """Divides by each field's spread; by its mean if it is constant, or its scale if zero."""
        nominal = self.linearisation.nominal_sizes
        blur = np.minimum(3 * (np.minimum(level.change, level.hidden) + self.noise), 1e-3 * nominal)
        constant = np.where(np.abs(level.mean) > blur, np.abs(level.mean), nominal)
        return float(np.max(sizes / np.where(level.spread > blur, level.spread, constant)))

    def _explained(self, seen: list[Level]) -> bool:
        """Whether the residual that is left is only rounding, which hides no error."""
        return seen[-1].unexplained < 1.5 * self._residual_noise(seen[0].error.axes)

    def _settled(self, seen: list[Level]) -> bool:
        """Whether finer splines would leave the error about as large as it is."""
        if len(seen) < 2:
            return False
        before, last = seen[-2:]
        size = self._relative(np.hypot(last.size, 3 * self.noise), last)
        change, hidden = (self._relative(part, last) / size for part in (last.change, last.hidden))
        growth = last.amplification / before.amplification
        # `hidden` is a worst case, which splines in three or more axes are too coarse to bring
        # down. Once their weakest mode is resolved, what is left is taken to be fine detail.
        merely_fine = abs(growth - 1) < 0.03 and last.unexplained < 0.75 * before.unexplained
        merely_fine &= len(last.error.axes) > 2
        return growth < 1.5 and (
            (change < 0.5 and hidden < 1)
            or (change < 0.15 and hidden < 6)
            or (change < 0.7 and hidden < 40 and merely_fine)
            or (bool((last.change < 10 * self.noise).all()) and self._explained(seen))
        )

    def _lost(self, seen: list[Level]) -> bool:
        hopeless = all(self._relative(level.size, level) > _HOPELESS for level in seen[-2:])
        return hopeless or self._singular(seen)

    @staticmethod
    def _singular(seen: list[Level]) -> bool:
        return seen[-1].amplification > _SINGULAR

    def _of_network(self, seen: list[Level]) -> Estimate:
        if not seen:
            finite = self.linearisation.is_finite()
            cause = _FAILED if self._most_cost else TOO_LARGE
            return Estimate(math.inf, math.inf, cause, diverged=not finite)
        last = seen[-1]
        size = self._relative(np.hypot(last.size, self.noise), last)
        change, hidden = self._relative(last.change, last), self._relative(last.hidden, last)
        if self._singular(seen):
            field = self.linearisation.problem.fields[last.weakest_field]
            doubt = (
                f"The problem has no unique solution here, or nearly none: '{field}' can change "
                f"while the equations and conditions barely do. Give '{field}' a value on some "
                "face, or move μ away from a resonance or an instability."
            )
            return Estimate(size, math.inf, doubt, singular=True)
        if self._settled(seen) or size > _HOPELESS:
            return Estimate(size, size + hidden)
        growth = last.amplification / seen[-2].amplification if len(seen) > 1 else math.inf
        # An amplification that still grows with the resolution may grow much further.
        ceiling = size + hidden * (1 if growth < 1.5 else growth**2)
        return Estimate(size + min(hidden, 2 * change), ceiling, _UNRESOLVED)

    def _of_corrections(self, seen: list[Level]) -> tuple[Estimate, Estimate]:
        """Judges the last level but one by the last, and the last, less surely, by the trend."""
        before, last = seen[-2:]
        change = self._relative(np.hypot(last.change, 1.5 * self.noise), last)
        explained = self._explained(seen)
        hidden = 0.0 if explained else self._relative(last.hidden, last)
        # If the levels converge geometrically, the rest of the series is still to come.
        ratio = change / self._relative(np.hypot(before.change, 1.5 * self.noise), last)
        at_rounding = bool((last.change < 3 * self.noise).all())
        steady = last.amplification < 1.5 * before.amplification
        falling = ratio < 0.6 and (explained or last.unexplained < 0.7 * before.unexplained)
        if steady and (at_rounding or (falling and hidden < 100 * change)):
            error = change if at_rounding else change / (1 - ratio) + 0.03 * hidden
            beyond = error if at_rounding else max(error - change, error / 2)
            ceiling = change + hidden
            return (
                Estimate(error, ceiling, correction=before.error),
                Estimate(beyond, ceiling, correction=last.error),
            )
        error = change + min(self._relative(last.hidden, last), 2 * change)
        ceiling = error + hidden if steady else math.inf
        return (
            Estimate(error, ceiling, _UNRESOLVED, before.error),
            Estimate(error, ceiling, _UNRESOLVED, last.error),
        )
