"""What is known of an answer's error."""

import enum
from typing import NamedTuple

import numpy as np

from lrpinn.family.splines import Spline
from lrpinn.solver.moving_mesh import MovingMesh
from lrpinn.solver.splines import CutSpline

TOO_LARGE = (
    "The error cannot be estimated: the problem has too many coordinates, fields or waves for the "
    "check. Compare some solutions with values from elsewhere."
)


class Trust(enum.Enum):
    """How far an estimate can be believed."""

    SETTLED = enum.auto()
    # Only its ceiling counts.
    UNSETTLED = enum.auto()
    # It has settled, but most of it is an allowance for what no level can see.
    BLIND = enum.auto()
    TOO_LARGE = enum.auto()
    # The problem itself has no one solution here.
    NO_ANSWER = enum.auto()
    NOT_FINITE = enum.auto()


class Estimate(NamedTuple):
    """The centred error of the worst field.

    Attributes:
        ceiling: The error if all that was left unexplained counted in full.
        doubt: Says to the user why `trust` is not `SETTLED`.
        correction: What to add to the network's fields, which `error` then takes for granted.
            Any but a `Spline` is not added, but stands in their place.
    """

    error: float
    ceiling: float
    trust: Trust = Trust.SETTLED
    doubt: str = ""
    correction: Spline | CutSpline | MovingMesh | None = None

    @property
    def replaces(self) -> bool:
        """Whether the solver's own answer stands in the network's place."""
        return isinstance(self.correction, CutSpline | MovingMesh)

    @property
    def at_worst(self) -> float:
        if self.trust in (Trust.SETTLED, Trust.BLIND):
            return self.error
        return self.ceiling if self.trust is Trust.UNSETTLED else np.inf

    def within(self, tol: float) -> bool:
        return self.at_worst <= tol


class Judged(NamedTuple):
    """An estimate for the fields, and for each output its value, its error and its scale.

    A tolerance multiplies the scale, which is infinite for an output that has no bound.
    """

    estimate: Estimate
    outputs: np.ndarray
    output_errors: np.ndarray
    output_scales: np.ndarray

    def missed(self, tol: float) -> np.ndarray:
        """Which outputs are not within a tolerance."""
        return ~(np.isposinf(self.output_scales) | (self.output_errors <= tol * self.output_scales))

    def within(self, tol: float) -> bool:
        return self.estimate.within(tol) and not self.missed(tol).any()


def centred(
    sizes: np.ndarray, mean: np.ndarray, spread: np.ndarray, blur: np.ndarray, nominal: np.ndarray
) -> float:
    """Divides by each field's spread; by its mean if it is constant, or its scale if zero.

    `blur` is how far the field may be off, and so how small a spread can be told from none.
    """
    blur = np.minimum(3 * blur, 1e-3 * nominal)
    constant = np.where(np.abs(mean) > blur, np.abs(mean), nominal)
    return float(np.max(sizes / np.where(spread > blur, spread, constant)))
