"""Integrals of splines against values at quadrature points, as vectors and sparse matrices.

A state is an array (derivatives in time, splines, fields). Unknowns are numbered field fastest.
A residual can be taken at several times at once, which then lead its axes and the state's.
"""

import collections
import functools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Field, Symbol, fields_in
from lrpinn.family.cut_splines import Space
from lrpinn.geometry.region import Region
from lrpinn.problem.problem import Problem

Time = float | np.ndarray


class Slot(NamedTuple):
    """A field or an equation's test function: its value (slope 0), or its slope along axis - 1."""

    field: int
    slope: int
    rate: int = 0


def slot_of(problem: Problem, derivative: Field) -> Slot:
    in_space = [derivative.orders[axis] for axis in problem.domain.space]
    slope = int(np.argmax(in_space)) + 1 if any(in_space) else 0
    return Slot(
        problem.fields.index(derivative.name), slope, sum(derivative.orders) - sum(in_space)
    )


@functools.lru_cache(maxsize=256)
def _slots(problem: Problem, expressions: tuple[Expression, ...]) -> list[tuple[Field, Slot]]:
    return [(derivative, slot_of(problem, derivative)) for derivative in fields_in(*expressions)]


def grouped(keys: np.ndarray, each: int) -> tuple[np.ndarray, np.ndarray]:
    """Deals points into rows that share a key. Returns their numbers, and which are not padding."""
    order = np.argsort(keys, kind="stable")
    _, starts, counts = np.unique(keys[order], return_index=True, return_counts=True)
    rows = -(-counts // each)
    within = np.arange(rows.sum()) - np.repeat(np.cumsum(rows) - rows, rows)
    places = within[:, None] * each + np.arange(each)
    last = np.repeat(counts, rows)[:, None] - 1
    return order[np.repeat(starts, rows)[:, None] + np.minimum(places, last)], places <= last


class Sampled:
    """The splines at points of shape (groups, each, axes). A group lies in one cell."""

    def __init__(
        self,
        problem: Problem,
        region: Region,
        space: Space,
        cell: np.ndarray,
        points: np.ndarray,
        weights: np.ndarray,
    ):
        self.problem, self.space, self.cell = problem, space, cell
        self.points, self.weights, self.numbers = points, weights, space.numbers[cell]
        axes = points.shape[2]
        slopes = [tuple(row) for row in np.eye(axes + 1, axes, -1, int).tolist()]
        self.basis = space.basis(cell, points, slopes)
        self.symbols = region.symbols_at(points)
        count = self.numbers.size
        self._gather = sparse.csr_array(
            (np.ones(count), self.numbers.ravel(), np.arange(count + 1)), (count, space.size)
        ).T.tocsr()

    def jets(self, coefficients: np.ndarray) -> np.ndarray:
        """Maps (..., splines, fields) to (..., groups, slopes, each, fields)."""
        groups, slopes, each, splines = self.basis.shape
        flat = self.basis.reshape(groups, slopes * each, splines)
        found = flat @ coefficients[..., self.numbers, :]
        return found.reshape(*found.shape[:-2], slopes, each, coefficients.shape[-1])

    def evaluate(
        self, expressions: Sequence[Expression], time: Time, state: np.ndarray | None
    ) -> list:
        """Each result broadcasts to (..., groups, each). Without a state the fields are zero."""
        problem, values, jets = self.problem, dict(self.symbols), {}
        if problem.domain.time is not None:
            values[Symbol(problem.coordinates[problem.domain.time])] = np.reshape(
                time, (*np.shape(time), 1, 1)
            )
        for derivative, (field, slope, rate) in _slots(problem, tuple(expressions)):
            if state is not None and rate not in jets:
                jets[rate] = self.jets(state[..., rate, :, :])
            values[derivative] = np.zeros(()) if state is None else jets[rate][..., slope, :, field]
        return evaluate_all(expressions, values, problem.functions, np)

    def vector(
        self, values: Mapping[Slot, np.ndarray], equations: int, batch: tuple[int, ...] = ()
    ) -> np.ndarray:
        """Integrates values against their slots' test functions: (..., splines, equations)."""
        groups, _, each, _ = self.basis.shape
        loads = np.zeros((*batch, groups, each, equations, 1 + max(slot.slope for slot in values)))
        for slot, value in values.items():
            loads[..., slot.field, slot.slope] = value
        return self.tested(loads)

    def tested(self, loads: np.ndarray) -> np.ndarray:
        """As `vector`, for an array (..., groups, each, equations, slopes)."""
        *batch, groups, each, equations, slopes = loads.shape
        loads = (loads * self.weights[..., None, None]).reshape(-1, groups, each, equations, slopes)
        loads = loads.transpose(1, 4, 2, 0, 3).reshape(groups, slopes * each, -1)
        local = self.basis[:, :slopes].reshape(groups, slopes * each, -1).swapaxes(1, 2) @ loads
        total = self._gather @ local.reshape(self.numbers.size, -1)
        return np.moveaxis(total.reshape(-1, *batch, equations), 0, -2)

    def matrices(
        self,
        factors: Mapping[tuple[Slot, Slot], np.ndarray],
        shape: tuple[int, int],
        other: "Sampled | None" = None,
    ) -> list[sparse.csr_array]:
        """Integrates test × factor × field, for each rate. `shape` is (rates, fields).

        `other` holds the fields, where they are those across an interface.
        """
        other, (rates, count) = other or self, shape
        groups, _, each, splines = self.basis.shape
        blocks: list[dict] = [collections.defaultdict(list) for _ in range(rates)]
        for (test, trial), factor in factors.items():
            blocks[trial.rate][test.field, trial.field].append((test.slope, trial.slope, factor))
        columns, matrices = np.repeat(other.numbers, splines, axis=0), []
        for pairs in blocks:
            local = np.empty((groups, splines, len(pairs), splines))
            for block, parts in enumerate(pairs.values()):
                first, last = min(part[0] for part in parts), max(part[0] for part in parts) + 1
                weighted = np.zeros((groups, last - first, each, splines))
                for row, column, factor in parts:
                    scaled = factor * self.weights
                    weighted[:, row - first] += scaled[..., None] * other.basis[:, column]
                flat = groups, (last - first) * each, splines
                tests = self.basis[:, first:last].reshape(flat).swapaxes(1, 2)
                local[:, :, block] = tests @ weighted.reshape(flat)
            matrices.append(gathered(self._gather, local, columns, list(pairs), count))
        return matrices


def gathered(
    left: sparse.csr_array, entries: np.ndarray, columns: np.ndarray, pairs: list, count: int
) -> sparse.csr_array:
    """One matrix for all fields, whose block for each (equation, field) is `left` times rows.

    `entries` are those rows, as (..., pairs, each), and `columns` are (rows, each). All blocks
    share one product, since SciPy takes longer to make a small matrix than to multiply it.
    """
    size, each = left.shape[0], len(pairs) * columns.shape[1]
    if not entries.size:
        return sparse.csr_array((size * count, size * count))
    places = (columns[:, None] + size * np.arange(len(pairs))[:, None]).astype(np.int32).ravel()
    starts = np.arange(len(columns) + 1, dtype=np.int32) * each
    product = left @ sparse.csr_array(
        (entries.ravel(), places, starts), (len(columns), size * len(pairs))
    )
    if count == 1:
        return product
    (equations, fields), (block, column) = np.transpose(pairs), np.divmod(product.indices, size)
    row = np.repeat(np.arange(size), np.diff(product.indptr)) * count + equations[block]
    return sparse.csr_array(
        (product.data, (row, column * count + fields[block])), (size * count,) * 2
    )
