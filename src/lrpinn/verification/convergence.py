"""When refinement has converged, and what error it has left: the one rule for every solver.

The changes from level to level fall like a geometric series, whose rest is the last level's error.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lrpinn.solver.outputs import Measured

# The changes are never taken to fall faster than the first, and converge only below the second.
# Before there is a trend they are taken to fall by the third.
_FASTEST, _SLOWEST, _AT_FIRST = 0.3, 0.8, 0.4
# The error falls a little faster than the roughness does, but is not taken to vanish with it.
_GAIN, _LEAST_GAIN = 0.7, 0.03
# Two levels that are this close have converged without a trend; these differ by rounding alone.
_CLOSE, ROUNDING = 1e-2, 1e-7
# What quadrature on a curve may miss on every level alike, as a share of an output's size.
_QUADRATURE = 1e-7
# An extreme at a corner that grows by this share with each level has no bound. A stress that has
# one may climb for a few levels too.
_UNBOUNDED, LEVELS_TO_TELL = 0.02, 5


class Trend(NamedTuple):
    """The last `change`, and its `ratio` to the one before."""

    change: float
    ratio: float
    converges: bool

    @classmethod
    def of(cls, changes: Sequence[float]) -> "Trend":
        """`changes` are centred, and there is at least one."""
        change = changes[-1]
        if len(changes) < 2:
            return cls(change, _AT_FIRST, change < _CLOSE)
        ratio = change / max(changes[-2], 1e-300)
        if change < ROUNDING:
            return cls(change, min(ratio, _AT_FIRST), True)
        return cls(change, ratio if ratio < math.inf else 1.0, ratio < _SLOWEST)

    @property
    def rest(self) -> float:
        """The changes still to come, in units of the last."""
        ratio = min(max(self.ratio, _FASTEST), _SLOWEST)
        return ratio / (1 - ratio)

    @property
    def error(self) -> float:
        """Of the last level."""
        return self.change * self.rest

    def likely(self, gain: float) -> float:
        """The same without caution, where something else says what share of the error is left."""
        if self.ratio > _AT_FIRST or not gain >= 0:
            return self.error
        return min(self.error, self.change * max(_GAIN * gain, _LEAST_GAIN))

    @property
    def ceiling(self) -> float:
        return self.error * (1 if self.converges else 2)


def output_errors(levels: Sequence[Measured], trend: Trend) -> np.ndarray:
    """Of the last of two or more levels. Infinite for an extreme that grows without bound.

    An output's error changes sign, so one change may be small by chance. The change before counts
    too, or if there is none, that of the fields.
    """
    last, before = levels[-1], levels[-2]
    change = np.abs(last.values - before.values)
    if len(levels) > 2:
        earlier = np.abs(before.values - levels[-3].values)
        own = np.clip(change / (earlier + 1e-300), _FASTEST, _SLOWEST)
        # Where the earlier change was the small one, its ratio says nothing.
        rest = np.maximum(trend.rest, np.minimum(own / (1 - own), 2))
        errors = np.maximum(change * rest, 0.3 * earlier * min(max(trend.ratio, 0.05), _SLOWEST))
    else:
        earlier = change
        errors = np.maximum(change, trend.change * last.swings) * trend.rest
    growing = np.abs(last.values) > (1 + _UNBOUNDED) * np.abs(before.values)
    unbounded = last.at_pole | (last.at_corner & growing & (change > 0.7 * earlier))
    return np.where(unbounded, np.inf, errors + _QUADRATURE * last.sizes)
