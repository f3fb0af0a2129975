"""Linear interpolation in a table, held level beyond its ends, on NumPy or JAX arrays."""

from types import ModuleType
from typing import Any

import numpy as np

# Up to this many rows, comparing with each is faster in compiled code than a search's loop.
_FEW_ROWS = 32


def interp(xp: ModuleType, at: Any, knots: np.ndarray, values: np.ndarray) -> Any:
    held = xp.where(at < knots[0], knots[0], xp.where(at > knots[-1], knots[-1], at))
    starts, levels, slopes = _segments(xp, held, knots, values)
    return levels + slopes * (held - starts)


def interp_slope(xp: ModuleType, at: Any, knots: np.ndarray, values: np.ndarray) -> Any:
    """At a knot it is that of the segment after it, and at the last knot that of the one before."""
    slopes = _segments(xp, at, knots, values)[2]
    return xp.where((at < knots[0]) | (at > knots[-1]), 0.0, xp.where(xp.isnan(at), at, slopes))


def _segments(xp: ModuleType, at: Any, knots: np.ndarray, values: np.ndarray) -> list[Any]:
    how = {} if xp is np or len(knots) > _FEW_ROWS else {"method": "compare_all"}
    index = xp.searchsorted(xp.asarray(knots[1:-1]), at, side="right", **how)
    # The slopes are formed here, in float64, whatever the precision of `at`.
    columns = knots, values, np.diff(values) / np.diff(knots)
    return [xp.asarray(column)[index] for column in columns]
