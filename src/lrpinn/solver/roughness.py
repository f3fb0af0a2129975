"""Where a solution's error comes from, by the jumps of its highest derivative.

This only steers the next mesh. The error itself is estimated from the change between levels.
"""

import math

import numpy as np

from lrpinn.solver.assembly import balance_of, factors_at
from lrpinn.solver.discretisation import Discretisation
from lrpinn.solver.newton import Solved
from lrpinn.solver.slots import twice_along
from lrpinn.solver.sources import poles_of

# A front leaves its roughness only where it is at each moment, so it needs the second number.
_MOMENTS = 32, 256


def roughness(system: Discretisation, solved: Solved, sizes: np.ndarray) -> np.ndarray:
    """Each leaf's part in the centred error, along each axis. Fields are measured by `sizes`.

    A leaf has an error of its own. Its error in the energy also spreads over the whole region.
    """
    sizes = np.maximum(sizes, 1e-150)  # That of a field that is zero must bear squaring.
    states, spans, degree = solved.coefficients, np.ones(1), system.space.degree
    if len(steps := solved.steps):
        kept = np.unique(
            np.linspace(0, len(steps) - 1, _MOMENTS[bool(system.form.kinks)]).astype(int)
        )
        states, spans = states[3 * kept[1:]], np.diff(steps[kept]) / (steps[-1] - steps[0])
    states = states * np.sqrt(spans)[:, None, None]
    columns, count = states.swapaxes(0, 1).reshape(states.shape[1], -1), len(system.volumes)
    # What one jump leaves between the knots: the first term of a Bernoulli polynomial's series.
    per_jump = 2 * math.comb(2 * degree + 2, degree + 1) / (2 * math.pi) ** (2 * degree + 2)
    stiffness = _stiffness(system, solved, states, sizes)
    own, energy = np.zeros((2, count, len(system.faces)))
    attention = system.cell_means(system.attention)
    for axis, faces in enumerate(system.faces):
        squares = np.einsum("fl,flk->fk", faces.volumes, faces.jumps(columns) ** 2)
        squares = squares.reshape(len(squares), len(states), len(sizes)).sum(axis=1) * per_jump
        squares *= np.minimum(system.filled[faces.before], system.filled[faces.after])[:, None]
        squares *= attention[faces.before, None]
        slopes = (squares * stiffness[faces.before, axis]).sum(axis=1) * (
            2 * math.pi / faces.widths
        ) ** 2
        cells = np.append(faces.before, faces.after)
        for found, part in ((own, squares @ sizes**-2.0 / system.volumes.sum()), (energy, slopes)):
            # A leaf at the boundary has only one face to tell by.
            found[:, axis] = np.bincount(cells, np.append(part, part), count)
            found[:, axis] /= np.maximum(np.bincount(cells, minlength=count), 1)
    errors = own / (math.sqrt(own.sum()) + 1e-300) + energy
    # Round a pin that carries a load there is nothing to converge to.
    low, widths = system.space.low[:count], system.space.widths[:count]
    for _, at in () if system.form.bending.fields else system.pins:
        near = (np.abs(low + widths / 2 - at.points[0]) < degree * widths).all(axis=1)
        errors[near] = np.minimum(errors[near], np.median(errors, axis=0))
    # The cell of a source has a size of its own, and an energy that no size makes smaller.
    for pole in poles_of(system.form.concentrated, system.region):
        near = pole.is_near(low, widths, degree)
        errors[near] = np.minimum(errors[near], np.median(errors, axis=0))
    return errors


def _stiffness(
    system: Discretisation, solved: Solved, states: np.ndarray, sizes: np.ndarray
) -> np.ndarray:
    """Of each field in each leaf, over the solution's energy, as (leaves, axes, fields)."""
    volume, (_, _, fields), axes = system.volume, system.shape, len(system.faces)
    loads = {slot: load for slot, load in system.form.loads.items() if slot.slope}
    time = solved.steps[-1:] if len(solved.steps) else np.zeros(1)
    factors = factors_at(system, volume, loads, time[0], solved.states_at(time, system.shape[0])[0])
    means = {
        slots: np.nan_to_num(system.cell_means(one))
        for slots, one in factors.items()
        if slots[1].slope
    }
    stiffness, coupled, work = (
        np.zeros((len(system.volumes), axes, fields)),
        np.eye(fields),
        np.zeros(fields),
    )
    if not means:
        return stiffness
    jets, weights = volume.jets(states[:: 1 + len(states) // 8]), volume.weights * system.attention
    for (test, trial), mean in means.items():
        products = (jets[:, test.field, test.slope] * jets[:, trial.field, trial.slope]).mean(
            axis=0
        )
        work[test.field] += len(states) * mean[volume.cell] @ (products * weights).sum(axis=1)
        coupled[test.field, trial.field] = 1
        for axis in range(axes) if test == trial else ():
            # Of the waves that are as short as a cell.
            squared = (2 * math.pi / system.space.widths[: len(mean), axis]) ** 2
            weight = {1 + axis: 1, twice_along(axes, axis): squared}.get(test.slope, 0)
            stiffness[:, axis, test.field] += weight * np.abs(mean)
    balance = balance_of(means, fields)
    volumes = np.bincount(volume.cell, weights.sum(axis=1))
    least = 1e-6 * volumes @ stiffness.max(axis=1) * (sizes / system.region.width.max()) ** 2
    least[list(system.form.bending.fields)] *= 1e-6
    return stiffness / (np.fmax(np.abs(coupled @ (balance * work) / balance), least) + 1e-300)
