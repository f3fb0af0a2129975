"""Least squares on the unit cube from many starts at once.

SciPy's solvers take one start at a time, and the network is cheap only in batches.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import qmc

# Maps (starts, unknowns) to (starts, residuals).
Residuals = Callable[[np.ndarray], np.ndarray]

# Differences over this share of a range stand well above the network's float32 rounding.
STEP = 1e-3
_STARTS = 12
_MOST_ITERATIONS = 60
_SMALLEST_MOVE = 1e-8
_SMALLEST_GAIN = 1e-4


def costs(residuals: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return np.nan_to_num(np.sum(residuals**2, axis=-1), nan=np.inf, posinf=np.inf)


def candidates(unknowns: int) -> np.ndarray:
    """Returns places spread evenly over the cube, the same every time."""
    return qmc.Sobol(unknowns, rng=0).random_base2(min(7 + unknowns, 11))


def promising(unit: np.ndarray, cost: np.ndarray) -> np.ndarray:
    """Picks starts: the best, then those that beat their neighbours, so no basin takes them all."""
    _, near = KDTree(unit).query(unit, 2 * unit.shape[1] + 3)
    in_a_dip = cost <= cost[near].min(axis=1)
    best = np.argsort(cost, kind="stable")
    order = list(dict.fromkeys([*best[:2], *best[in_a_dip[best]]]))
    return unit[order[: _STARTS + unit.shape[1]]]


def jacobians(residuals: Residuals, unit: np.ndarray) -> np.ndarray:
    """Returns (starts, residuals, unknowns) by differences that stay inside the cube."""
    count, size = unit.shape
    ends = np.clip(unit[:, None] + STEP * np.stack([np.eye(size), -np.eye(size)])[:, None], 0, 1)
    ahead, behind = residuals(ends.reshape(-1, size)).reshape(2, count, size, -1)
    slopes = (ahead - behind) / (ends[0] - ends[1]).sum(axis=-1, keepdims=True)
    return np.nan_to_num(slopes, posinf=0.0, neginf=0.0).swapaxes(1, 2)


def descend(residuals: Residuals, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Runs Levenberg–Marquardt from each start. Returns the ends and their costs, best first."""
    unit, values = starts.copy(), residuals(starts)
    cost, damping = costs(values), np.full(len(unit), 1e-4)
    moving = np.flatnonzero(np.isfinite(cost))
    for _ in range(_MOST_ITERATIONS):
        if not len(moving):
            break
        here = unit[moving]
        slopes = jacobians(residuals, here)
        trial = np.clip(here + _steps(here, values[moving], slopes, damping[moving]), 0, 1)
        foreseen = values[moving] + np.einsum("srk,sk->sr", slopes, trial - here)
        promise = np.abs(cost[moving] - costs(foreseen))
        tried = residuals(trial)
        better = costs(tried) < cost[moving]
        taken = moving[better]
        unit[taken], values[taken], cost[taken] = trial[better], tried[better], costs(tried[better])
        damping[moving] *= np.where(better, 0.1, 30.0)
        # The gain is measured against one reading's share of the cost, which is the noise.
        worthwhile = promise > _SMALLEST_GAIN * cost[moving] / values.shape[1]
        moving = moving[worthwhile & (np.abs(trial - here).max(axis=1) > _SMALLEST_MOVE)]
    order = np.argsort(cost, kind="stable")
    return unit[order], cost[order]


def _steps(
    unit: np.ndarray, values: np.ndarray, slopes: np.ndarray, damping: np.ndarray
) -> np.ndarray:
    gradient = np.einsum("srk,sr->sk", slopes, values)
    # An unknown that presses on a bound stays there while the others move.
    free = ~(((unit <= 0) & (gradient > 0)) | ((unit >= 1) & (gradient < 0)))
    slopes = slopes * free[:, None]
    normal = slopes.swapaxes(1, 2) @ slopes
    diagonal = np.diagonal(normal, axis1=1, axis2=2)
    diagonal = diagonal + 1e-6 * diagonal.max(axis=1, keepdims=True)
    normal = normal + (damping[:, None] * diagonal)[:, None] * np.eye(unit.shape[1])
    return -np.einsum("skl,sl->sk", np.linalg.pinv(normal, hermitian=True), gradient * free)
