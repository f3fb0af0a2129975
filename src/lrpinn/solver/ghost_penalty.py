"""The ghost penalty, on the jumps of the splines' highest derivative from cell to cell.

A smooth solution has none, so the penalty changes nothing that matters. It stabilises the splines
that a boundary cuts to slivers, pressures, and fast flows. The jumps also show where to refine.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lrpinn.problem.structure import marches_back
from lrpinn.solver.hierarchy import Hierarchy
from lrpinn.solver.integrals import Block, Factors
from lrpinn.solver.slots import twice_along
from lrpinn.solver.splines import Space
from lrpinn.solver.weak_form import WeakForm

# As shares of the equations' own stiffness: enough to hold each, and too little to add error.
_SLIVERS, _PRESSURE, _FLOW = 1e-3, 0.02, 0.03
# A cell that is filled further than this is no sliver.
_WELL_FILLED = 0.9


class Faces(NamedTuple):
    """The faces across one axis, between the leaves `before` and `after`.

    Attributes:
        numbers: Of shape (faces, lines, degree + 2): each line of splines through a face.
        stencils: What takes a line's coefficients to its jump.
        volumes: Of shape (faces, lines): the volume that each line stands for.
    """

    before: np.ndarray
    after: np.ndarray
    numbers: np.ndarray
    stencils: np.ndarray
    volumes: np.ndarray
    widths: np.ndarray

    def jumps(self, coefficients: np.ndarray) -> np.ndarray:
        """Maps (splines, columns) to (faces, lines, columns)."""
        return np.einsum("fs,flsc->flc", self.stencils, coefficients[self.numbers])


def faces_across(space: Space, hierarchy: Hierarchy, axis: int) -> Faces:
    cells, degree, axes = space.cells, space.degree, len(space.knots)
    following = cells.following[: cells.leaves, axis]
    first = np.flatnonzero((following >= 0) & (following < cells.leaves))
    cell, along, upper, host = cells.borders.T
    ghosts = np.flatnonzero((along == axis) & (cell < cells.leaves))
    pairs = np.stack([cell[ghosts], len(space.numbers) + ghosts])
    pairs = np.hstack([[first, following[first]], np.where(upper[ghosts], pairs, pairs[::-1])])
    intervals = np.vstack([space.intervals, hierarchy.intervals])[pairs]
    spans = [knots[:, degree] - knots[:, degree - 1] for knots in space.knots]
    own = spans[axis][intervals[..., axis]]
    widths = np.sqrt(own[0] * own[1])
    highest = space.polynomials[axis][intervals[..., axis], :, degree]
    highest *= (widths / own)[..., None] ** degree
    stencils = np.zeros((len(widths), degree + 2))
    stencils[:, 1:] = highest[1]
    stencils[:, :-1] -= highest[0]
    stencils /= np.sqrt((stencils**2).sum(axis=1, keepdims=True))
    slots = np.arange((degree + 1) ** axes).reshape([degree + 1] * axes)
    slots = np.moveaxis(slots, axis, -1).reshape(-1, degree + 1)
    before, after = np.vstack([space.numbers, hierarchy.numbers])[pairs]
    numbers = np.concatenate([before[:, slots], after[:, slots[:, -1:]]], axis=-1)
    volumes = widths[:, None]
    for other in range(axes):
        if other != axis:
            masses = (
                space.polynomials[other] @ (1 / np.arange(1, degree + 2)) * spans[other][:, None]
            )
            volumes = volumes[:, :, None] * masses[intervals[0, :, other], None]
            volumes = volumes.reshape(len(widths), volumes.shape[1] * (degree + 1))
    one, another = np.append(np.arange(len(space.numbers)), host)[pairs]
    return Faces(one, another, numbers, stencils, volumes, widths)


def penalties(
    form: WeakForm | None, faces: list[Faces], filled: np.ndarray, means: Factors, count: int
) -> Iterator[Block]:
    """Weighted by the equations' own factors, so as to have their signs and units.

    Args:
        form: None to stabilise the slivers alone.
        filled: The share of each leaf that its material fills.
        means: Each factor of the linearised equations, in each leaf.
        count: The number of fields.
    """
    flows = any(bool(test.slope) != bool(trial.slope) for test, trial in means)
    rates = 1 + max((trial.rate for _, trial in means), default=0)
    for slope, across in enumerate(faces, 1):
        cut = np.minimum(filled[across.before], filled[across.after])[:, None, None] < _WELL_FILLED
        if not (flows or cut.any()):
            continue
        factor = functools.partial(factors_in, means, [across.before, across.after], count)
        width, bent = across.widths[:, None, None], twice_along(len(faces), slope - 1)
        kinds = (bent, 4), (slope, 2), (0, 0)
        weights = [
            _SLIVERS
            * cut
            * functools.reduce(_together, (factor(n, n, rate) / width**power for n, power in kinds))
            for rate in range(rates)
        ]
        if form and flows:
            stiffness, carried = factor(slope, slope, 0), factor(0, slope, 0) - factor(slope, 0, 0)
            if np.isfinite(stiffness + carried).all():
                weights[0] += _against_wiggles(form, stiffness, carried, factor(0, 0, 1), width)
        for rate, weight in enumerate(weights):
            pairs, used = np.argwhere(weight.any(axis=0)), weight.any(axis=(1, 2))
            if len(pairs):
                stencils, numbers = across.stencils[used], across.numbers[used]
                local = stencils[:, :, None, None] * stencils[:, None, None]
                local = local * weight[used][:, None, *pairs.T, None]
                entries = across.volumes[used][..., None] * local.reshape(len(local), 1, -1)
                numbers = numbers.reshape(-1, numbers.shape[2])
                shape = *numbers.shape, len(pairs), numbers.shape[1]
                yield Block(rate, numbers, numbers, list(map(tuple, pairs)), entries.reshape(shape))


def _together(stiffness: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """In a wave or an eigenproblem the two would cancel on some cells, and set slivers free."""
    return stiffness + np.where(stiffness * mass < 0, 0, mass)


def factors_in(
    means: Factors,
    cells: list[np.ndarray],
    count: int,
    test: int,
    trial: int,
    rate: int,
) -> np.ndarray:
    """Those of one kind, averaged over sets of cells, as (cells, equations, fields)."""
    result = np.zeros((len(cells[0]), count, count))
    for (row, column), mean in means.items():
        if (row.slope, column.slope, column.rate) == (test, trial, rate):
            result[:, row.field, column.field] = sum(mean[some] for some in cells) / len(cells)
    return result


def speeds(inertia: np.ndarray, carried: np.ndarray, form: WeakForm) -> np.ndarray:
    """The speed of the fastest wave among `form.carried`; negative if time runs back."""
    fields = list(form.carried)
    if not carried[..., fields].any() or not np.isfinite(inertia + carried).all():
        return np.zeros(len(carried))
    own = inertia[..., fields].swapaxes(1, 2)
    gram = own @ inertia[..., fields]
    waves = np.linalg.solve(
        gram * (1 + 1e-12 * np.eye(len(fields))) + 1e-300 * np.eye(len(fields)),
        own @ carried[..., fields],
    )
    return np.abs(np.linalg.eigvals(waves)).max(axis=-1) * (-1 if marches_back(form.problem) else 1)


def _against_wiggles(
    form: WeakForm,
    stiffness: np.ndarray,
    carried: np.ndarray,
    inertia: np.ndarray,
    width: np.ndarray,
) -> np.ndarray:
    weight, pressures = np.zeros_like(stiffness), list(form.pressures)
    for field in sorted(set(form.diffusing) - set(form.bending.fields)):
        own, flow = (part[:, field, field] for part in (stiffness, carried))
        outrun = np.sign(own) * np.abs(flow) * width[:, 0, 0]
        weight[:, field, field] = _FLOW * outrun / width[:, 0, 0] ** 2
        # A pressure's own stiffness is what is left of its constraint with the flow eliminated.
        coupling = carried[:, pressures, field, None] * carried[:, field, None][..., pressures]
        yielding = np.divide(1, own + outrun, out=np.zeros_like(own), where=own != 0)
        weight[:, np.array(pressures, int)[:, None], pressures] += (
            _PRESSURE * coupling * yielding[:, None, None]
        )
    hyperbolic = np.isin(range(len(form.marching)), form.carried)
    return (
        weight
        + _FLOW * inertia * hyperbolic * speeds(inertia, carried, form)[:, None, None] / width
    )
