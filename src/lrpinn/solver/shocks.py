"""Viscosity where a conservation law's solution breaks, and nowhere else.

It acts on what the equations conserve, so shocks keep their speed. As the cells shrink it
vanishes, which picks out the entropy solution.
"""

import numpy as np

from lrpinn.solver.ghost_penalty import Faces, factors_in, speeds
from lrpinn.solver.integrals import Factors
from lrpinn.solver.splines import Space
from lrpinn.solver.weak_form import Slot, WeakForm

# Jumps of the highest derivative, as shares of a field's range, that get no viscosity and all.
_SMOOTH, _BROKEN = 3e-4, 1e-2
# Times a cell's size and the fastest wave's speed.
_MOST = 0.17
_REACH, _CELLS_IN_A_STEP = 3, 3.0


def brokenness(space: Space, faces: list[Faces], coefficients: np.ndarray) -> np.ndarray:
    """From 0 to 1 for each cell. It reaches a little way, since a shock moves during a step."""
    ranges = np.maximum(np.ptp(coefficients, axis=0), 1e-4 * np.abs(coefficients).max(axis=0))
    rough = np.zeros(space.cells.leaves)
    for across in faces:
        sizes = np.abs(across.jumps(coefficients)) / (ranges + 1e-300)
        sizes = sizes.reshape(len(across.before), -1).max(axis=1, initial=0)
        for side in (across.before, across.after):
            rough[side] = np.maximum(rough[side], sizes)
    for across in faces * _REACH:
        near = 0.7 * np.maximum(rough[across.before], rough[across.after])
        for side in (across.before, across.after):
            rough[side] = np.maximum(rough[side], near)
    return np.clip((rough - _SMOOTH) / _BROKEN, 0, 1)


def viscosity(
    form: WeakForm,
    space: Space,
    faces: list[Faces],
    factors: Factors,
    means: Factors,
    coefficients: np.ndarray,
    cell: np.ndarray,
) -> tuple[Factors, float]:
    """Returns factors for the slopes, at the points of `factors`, whose groups lie in `cell`.

    Also returns the longest step in time, in which no shock can outrun this viscosity.
    """
    broken, found = brokenness(space, faces, coefficients[:, list(form.carried)]), {}
    cells, longest = [np.arange(len(broken))], np.inf
    for slope in range(1, len(faces) + 1) if broken.any() else ():
        slots = (0, 0, 1), (0, slope, 0), (slope, 0, 0)
        inertia, *flow = (factors_in(means, cells, len(form.sources), *one) for one in slots)
        fastest, widths = speeds(inertia, flow[0] - flow[1], form), space.widths[:, slope - 1]
        longest = min(
            longest, _CELLS_IN_A_STEP / np.max(broken * np.abs(fastest) / widths + 1e-300)
        )
        strength = (_MOST * broken * widths * fastest)[cell, None]
        for (test, trial), factor in factors.items():
            if (test.slope, trial.slope, trial.rate) == (0, 0, 1) and trial.field in form.carried:
                found[Slot(test.field, slope), Slot(trial.field, slope)] = strength * factor
    return found, longest
