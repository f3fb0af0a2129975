"""The jumps of the splines' highest derivative from cell to cell.

A smooth solution has none, so a penalty on them changes nothing that matters. It steadies the
splines that a boundary cuts to slivers, pressures, and fast flows. They also show where to refine.
"""

import functools
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.estimate.weak.integrals import Slot, gathered
from lrpinn.family.cut_splines import Space
from lrpinn.physics.structure import marches_back
from lrpinn.physics.weak_form import WeakForm

_SLIVERS, _PRESSURE, _FLOW = 1e-3, 0.02, 0.03


class Faces(NamedTuple):
    """The faces across one axis. `rows` has a row for each line of coefficients through each."""

    before: np.ndarray
    after: np.ndarray
    rows: sparse.csr_array
    # Of shape (faces, lines): the volume that each row stands for.
    volumes: np.ndarray
    widths: np.ndarray


def faces_across(space: Space, axis: int) -> Faces:
    cells, degree = space.cells, space.degree
    before = np.flatnonzero(cells.following[:, axis] >= 0)
    after = cells.following[before, axis]
    widths = np.sqrt(space.widths[before, axis] * space.widths[after, axis])
    stencil = np.zeros((len(before), degree + 2))
    for cell, sign, span in ((before, -1, slice(-1)), (after, 1, slice(1, None))):
        highest = space.polynomials[axis][cells.index[cell, axis], :, degree]
        stencil[:, span] += sign * highest * (widths / space.widths[cell, axis])[:, None] ** degree
    stencil /= np.linalg.norm(stencil, axis=1, keepdims=True)
    lines = (degree + 1) ** (len(cells.grid) - 1)
    numbers = space.numbers.reshape(len(cells), *[degree + 1] * len(cells.grid))
    numbers = np.moveaxis(numbers, axis + 1, -1).reshape(len(cells), lines, degree + 1)
    columns = np.concatenate([numbers[before], numbers[after][..., -1:]], axis=-1)
    data = np.broadcast_to(stencil[:, None], columns.shape)
    starts = np.arange(len(before) * lines + 1) * (degree + 2)
    rows = sparse.csr_array((data.ravel(), columns.ravel(), starts), (len(starts) - 1, space.size))
    volumes = widths[:, None]
    for other in range(len(cells.grid)):
        if other != axis:
            means = space.polynomials[other][cells.index[before, other]] @ (
                1 / np.arange(1, degree + 2)
            )
            shares = means * space.widths[before, other, None]
            volumes = (volumes[:, :, None] * shares[:, None]).reshape(
                len(before), volumes.shape[1] * (degree + 1)
            )
    return Faces(before, after, rows, volumes, widths)


def penalties(
    form: WeakForm | None,
    faces: list[Faces],
    filled: np.ndarray,
    means: Mapping[tuple[Slot, Slot], np.ndarray],
    shape: tuple[int, int, int],
) -> list[sparse.csr_array]:
    """One matrix for each rate, weighted by the equations' own factors so as to have their signs.

    Args:
        form: None to steady the slivers alone.
        filled: The share of each cell that its material fills.
        means: Each factor of the linearised equations, in each cell.
        shape: The numbers of rates, splines and fields.
    """
    rates, size, count = shape
    total = [sparse.csr_array((size * count, size * count)) for _ in range(rates)]
    for slope, across in enumerate(faces, 1):
        factor = functools.partial(factors_in, means, [across.before, across.after], count)
        width = across.widths[:, None, None]
        cut = np.minimum(filled[across.before], filled[across.after])[:, None, None] < 0.9
        weights = [
            _SLIVERS * cut * _together(factor(slope, slope, rate) / width**2, factor(0, 0, rate))
            for rate in range(rates)
        ]
        stiffness, carried = factor(slope, slope, 0), factor(0, slope, 0) - factor(slope, 0, 0)
        if form and np.isfinite(stiffness + carried).all():
            weights[0] += _against_wiggles(form, stiffness, carried, factor(0, 0, 1), width)
        lines, each = across.volumes.shape[1], across.rows.nnz // max(across.rows.shape[0], 1)
        for rate, weight in enumerate(weights):
            pairs, faces_used = np.argwhere(weight.any(axis=0)), weight.any(axis=(1, 2))
            if len(pairs):
                rows = across.rows[np.flatnonzero(faces_used.repeat(lines))]
                scales = across.volumes[faces_used, :, None] * weight[faces_used][:, None, *pairs.T]
                entries = scales.reshape(-1, len(pairs), 1) * rows.data.reshape(-1, 1, each)
                columns = rows.indices.reshape(-1, each)
                total[rate] += gathered(rows.T.tocsr(), entries, columns, list(pairs), count)
    return total


def _together(stiffness: np.ndarray, mass: np.ndarray) -> np.ndarray:
    """In a wave or an eigenproblem the two would cancel on some cells, and set slivers free."""
    return stiffness + np.where(stiffness * mass < 0, 0, mass)


def factors_in(
    means: Mapping[tuple[Slot, Slot], np.ndarray],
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
            result[:, row.field, column.field] = np.mean([mean[some] for some in cells], axis=0)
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
    constraints = [form.equation_of[field] for field in pressures]
    for field in form.diffusing:
        equation = form.equation_of[field]
        own, flow = (part[:, equation, field] for part in (stiffness, carried))
        outrun = np.sign(own) * np.abs(flow) * width[:, 0, 0]
        weight[:, equation, field] = _FLOW * outrun / width[:, 0, 0] ** 2
        # A pressure's own stiffness is what is left of its constraint with the flow eliminated.
        coupling = carried[:, constraints, field, None] * carried[:, equation, None][..., pressures]
        yielding = np.divide(1, own + outrun, out=np.zeros_like(own), where=own != 0)
        weight[:, np.array(constraints, int)[:, None], pressures] += (
            _PRESSURE * coupling * yielding[:, None, None]
        )
    hyperbolic = np.isin(range(len(form.marching)), form.carried)
    return (
        weight
        + _FLOW * inertia * hyperbolic * speeds(inertia, carried, form)[:, None, None] / width
    )
