"""Turns the solved error into an estimate, a verdict on whether to trust it, and a correction."""

import functools
import math
from typing import NamedTuple

import numpy as np

from lrpinn.estimate.levels import Level, can_estimate
from lrpinn.estimate.linearisation import Linearisation
from lrpinn.family.cut_splines import CutSpline
from lrpinn.family.moving_mesh import MovingMesh
from lrpinn.family.splines import Spline

# Past this amplification, float32 rounding in the residual alone can spoil an answer.
_SINGULAR = 3e4
# A solution this wrong needs no second digit in its estimate.
_HOPELESS = 0.5


class Estimate(NamedTuple):
    """The centred error of the worst field.

    Attributes:
        doubt: Why the estimate cannot be trusted; empty if it can.
        ceiling: The error if all that was left unexplained counted in full.
        correction: What to add to the network's fields, which `error` then takes for granted.
            Any but a `Spline` is not added, but stands in their place.
    """

    error: float
    ceiling: float
    doubt: str = ""
    correction: Spline | CutSpline | MovingMesh | None = None
    singular: bool = False
    diverged: bool = False

    @property
    def at_worst(self) -> float:
        return self.ceiling if self.doubt else self.error

    def within(self, tol: float) -> bool:
        return not self.singular and self.at_worst <= tol


class Judged(NamedTuple):
    """An estimate for the fields, and for each output its value and its error."""

    estimate: Estimate
    outputs: np.ndarray
    output_errors: np.ndarray


_UNRESOLVED = (
    "The estimate did not settle: the error has a front, a layer or an instability finer than "
    "the check can resolve."
)
_FAILED = "No estimate could be made: the equations are not finite here, or the check is too large."
TOO_LARGE = (
    "The error cannot be estimated: the problem has too many coordinates, fields or waves for the "
    "check. Compare some solutions with values from elsewhere."
)


def centred(
    sizes: np.ndarray, mean: np.ndarray, spread: np.ndarray, blur: np.ndarray, nominal: np.ndarray
) -> float:
    """Divides by each field's spread; by its mean if it is constant, or its scale if zero.

    `blur` is how far the field may be off, and so how small a spread can be told from none.
    """
    blur = np.minimum(3 * blur, 1e-3 * nominal)
    constant = np.where(np.abs(mean) > blur, np.abs(mean), nominal)
    return float(np.max(sizes / np.where(spread > blur, spread, constant)))


def not_unique(field: str) -> str:
    return (
        f"The problem has no unique solution here, or nearly none: '{field}' can change while "
        f"the equations and conditions barely do. Give '{field}' a value on some face or at a "
        "point, or move μ away from a resonance or an instability."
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
        return self._relative(seen[-1].size, seen[-1]) <= tol < self.of_network(seen).at_worst

    def _relative(self, sizes: np.ndarray, level: Level) -> float:
        nominal = self.linearisation.nominal_sizes
        blur = np.minimum(level.change, level.hidden) + self.noise
        return centred(sizes, level.mean, level.spread, blur, nominal)

    def _explained(self, seen: list[Level]) -> bool:
        """Whether the residual that is left is only rounding, which hides no error."""
        return seen[-1].unexplained < 1.5 * self._residual_noise(seen[0].error.axes)

    def settled(self, seen: list[Level]) -> bool:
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

    def lost(self, seen: list[Level]) -> bool:
        """Whether finer splines would only confirm a failure."""
        if len(seen) < 2:
            return False
        hopeless = all(self._relative(level.size, level) > _HOPELESS for level in seen[-2:])
        return hopeless or self.singular(seen)

    @staticmethod
    def singular(seen: list[Level]) -> bool:
        return seen[-1].amplification > _SINGULAR

    def of_network(self, seen: list[Level]) -> Estimate:
        if not seen:
            finite = self.linearisation.is_finite()
            cause = _FAILED if can_estimate(self.linearisation.model.formulation) else TOO_LARGE
            return Estimate(math.inf, math.inf, cause, diverged=not finite)
        last = seen[-1]
        size = self._relative(np.hypot(last.size, self.noise), last)
        change, hidden = self._relative(last.change, last), self._relative(last.hidden, last)
        if self.singular(seen):
            field = self.linearisation.problem.fields[last.weakest_field]
            return Estimate(size, math.inf, not_unique(field), singular=True)
        if self.settled(seen) or size > _HOPELESS:
            return Estimate(size, size + hidden)
        growth = last.amplification / seen[-2].amplification if len(seen) > 1 else math.inf
        # An amplification that still grows with the resolution may grow much further.
        ceiling = size + hidden * (1 if growth < 1.5 else growth**2)
        return Estimate(size + min(hidden, 2 * change), ceiling, _UNRESOLVED)

    def of_corrections(self, seen: list[Level]) -> tuple[Estimate, Estimate]:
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
