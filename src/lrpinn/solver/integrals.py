"""Integrals of splines against values at quadrature points, as vectors and sparse matrices.

A state is an array (derivatives in time, splines, fields). Unknowns are numbered field fastest.
A residual can be taken at several times at once, which then lead its axes and the state's.
"""

import collections
import copy
import dataclasses
import functools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from lrpinn.expressions.evaluation import evaluate_all
from lrpinn.expressions.expression import Expression, Field, Symbol, fields_in
from lrpinn.problem.problem import Problem
from lrpinn.solver.slots import Slot, jet_orders, slot_of
from lrpinn.solver.splines import Space

Time = float | np.ndarray
_Frozen = TypeVar("_Frozen")

# Values of the splines: so many at a time stay in the cache, and no more than these are kept.
_AT_ONCE, _KEPT = 2**17, 2**25
# Entries of local matrices that are summed in one product.
_SUMMED_AT_ONCE = 2**24


# What multiplies a test function and a field, at each point.
Factors = Mapping[tuple[Slot, Slot], np.ndarray]


def rebound(value: _Frozen, **changes: Any) -> _Frozen:
    """A copy that keeps what the value has worked out of its mesh."""
    other = copy.copy(value)
    vars(other).update(changes)
    return other


class Block(NamedTuple):
    """Local matrices. `entries` are (groups, rows, pairs, columns), for (equation, field) pairs."""

    rate: int
    rows: np.ndarray
    columns: np.ndarray
    pairs: list[tuple[int, int]]
    entries: np.ndarray


@functools.lru_cache(maxsize=256)
def slots_in(problem: Problem, expressions: tuple[Expression, ...]) -> list[tuple[Field, Slot]]:
    return [(derivative, slot_of(problem, derivative)) for derivative in fields_in(*expressions)]


def grouped(keys: np.ndarray, each: int) -> tuple[np.ndarray, np.ndarray]:
    """Deals points into rows that share a key. Returns their numbers, and which are not padding."""
    order = np.argsort(keys, kind="stable")
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    counts = np.diff(starts, append=len(keys))
    rows = -(-counts // each)
    within = np.arange(rows.sum()) - np.repeat(np.cumsum(rows) - rows, rows)
    places = within[:, None] * each + np.arange(each)
    last = np.repeat(counts, rows)[:, None] - 1
    return order[np.repeat(starts, rows)[:, None] + np.minimum(places, last)], places <= last


@dataclasses.dataclass(frozen=True, eq=False)
class Sampled:
    """The splines at points of shape (groups, each, axes). A group lies in one cell.

    Attributes:
        size: The length of a vector of coefficients.
        symbols: The value at the points of all but the fields and the time.
        order: The highest derivative in space that is taken.
    """

    problem: Problem
    space: Space
    size: int
    cell: np.ndarray
    points: np.ndarray
    weights: np.ndarray
    symbols: Mapping[Expression, Any]
    order: int = 1

    @property
    def slopes(self) -> int:
        """How many derivatives that makes, the value among them."""
        return len(jet_orders(self.points.shape[2], self.order))

    @functools.cached_property
    def numbers(self) -> np.ndarray:
        return self.space.numbers[self.cell]

    def _bases(self) -> Iterable[tuple[slice, np.ndarray]]:
        """Values and slopes for some groups at a time, as (groups, splines, slopes, each)."""
        return self._kept or self._computed()

    @functools.cached_property
    def _kept(self) -> list[tuple[slice, np.ndarray]]:
        size = self.numbers.size * self.points.shape[1] * self.slopes
        return list(self._computed()) if size <= _KEPT else []

    def _computed(self) -> Iterator[tuple[slice, np.ndarray]]:
        groups, each, axes = self.points.shape
        slopes = jet_orders(axes, self.order)
        stride = max(1, _AT_ONCE // (self.numbers.shape[1] * each * len(slopes)))
        for first in range(0, groups, stride):
            some = slice(first, first + stride)
            yield some, self.space.basis(self.cell[some], self.points[some], slopes)

    @functools.cached_property
    def _gather(self) -> sparse.csc_array:
        return _incidence(self.numbers.ravel(), self.size)

    def jets(self, coefficients: np.ndarray) -> np.ndarray:
        """Maps (..., splines, fields) to (..., fields, slopes, groups, each)."""
        (groups, each, _), (*batch, size, fields) = self.points.shape, coefficients.shape
        columns = coefficients.reshape(-1, size, fields).swapaxes(0, 1).reshape(size, -1)
        result = np.empty((columns.shape[1], self.slopes, groups, each))
        for some, basis in self._bases():
            found = columns[self.numbers[some]].swapaxes(1, 2) @ basis.reshape(*basis.shape[:2], -1)
            result[:, :, some] = found.reshape(len(basis), -1, self.slopes, each).transpose(
                1, 2, 0, 3
            )
        return result.reshape(*batch, fields, *result.shape[1:])

    def known(
        self, expressions: tuple[Expression, ...], time: Time, state: np.ndarray | None
    ) -> dict[Expression, Any]:
        """What the expressions need. Without a state the fields are zero."""
        problem, values = self.problem, dict(self.symbols)
        if problem.domain.time is not None:
            moment = np.reshape(time, (*np.shape(time), 1, 1))
            values[Symbol(problem.coordinates[problem.domain.time])] = moment
        slots = slots_in(problem, expressions)
        if state is None or not slots:
            return values | {derivative: np.zeros(()) for derivative, _ in slots}
        jets = self.jets(state[..., : 1 + max(slot.rate for _, slot in slots), :, :])
        return values | {
            d: jets[..., rate, field, slope, :, :] for d, (field, slope, rate) in slots
        }

    def evaluate(
        self, expressions: Sequence[Expression], time: Time, state: np.ndarray | None
    ) -> list:
        """Each result broadcasts to (..., groups, each)."""
        values = self.known(tuple(expressions), time, state)
        return evaluate_all(expressions, values, self.problem.functions, np)

    def vector(
        self, values: Mapping[Slot, np.ndarray], equations: int, batch: tuple[int, ...] = ()
    ) -> np.ndarray:
        """Integrates values against their slots' test functions: (..., splines, equations)."""
        groups, each = self.weights.shape
        loads = np.zeros((*batch, equations, 1 + max(slot.slope for slot in values), groups, each))
        for slot, value in values.items():
            loads[..., slot.field, slot.slope, :, :] = value
        return self.tested(loads)

    def tested(self, loads: np.ndarray) -> np.ndarray:
        """As `vector`, for an array (..., equations, slopes, groups, each)."""
        *batch, equations, slopes, groups, each = loads.shape
        loads = loads.reshape(-1, slopes, groups, each)
        local = np.empty((*self.numbers.shape, len(loads)))
        for some, basis in self._bases():
            weighted = (loads[:, :, some] * self.weights[some]).transpose(2, 1, 3, 0)
            tests = basis[:, :, :slopes].reshape(*basis.shape[:2], -1)
            local[some] = tests @ weighted.reshape(len(basis), slopes * each, -1)
        total = self._gather @ local.reshape(self.numbers.size, -1)
        return total.reshape(self.size, -1, equations).swapaxes(0, 1).reshape(*batch, -1, equations)

    def blocks(self, factors: Factors, other: "Sampled | None" = None) -> Iterator[Block]:
        """Integrates test × factor × field. `other` holds the fields, if across an interface."""
        sorted_out: dict[int, dict] = collections.defaultdict(lambda: collections.defaultdict(dict))
        for (test, trial), factor in factors.items():
            rows = sorted_out[trial.rate][test.field, trial.field]
            rows.setdefault(test.slope, []).append((trial.slope, factor))
        trials = iter(other._bases()) if other else None
        for some, basis in self._bases() if factors else ():
            (groups, splines, _, each), weights = basis.shape, self.weights[some]
            fields = next(trials)[1] if trials else basis
            for rate, parts in sorted_out.items():
                pairs = sorted(parts)
                local = np.empty((groups, splines, len(pairs), splines))
                for number, rows in enumerate(parts[pair] for pair in pairs):
                    first, count = min(rows), max(rows) + 1 - min(rows)
                    weighted = np.zeros((groups, splines, count, each))
                    for row, terms in rows.items():
                        for slope, factor in terms:
                            scaled = weights * (
                                factor[some] if np.ndim(factor) and len(factor) > 1 else factor
                            )
                            weighted[:, :, row - first] += fields[:, :, slope] * scaled[:, None]
                    flat = groups, splines, count * each
                    tests = basis[:, :, first : first + count].reshape(flat)
                    np.matmul(tests, weighted.reshape(flat).swapaxes(1, 2), out=local[:, :, number])
                yield Block(rate, self.numbers[some], (other or self).numbers[some], pairs, local)


def _incidence(rows: np.ndarray, size: int) -> sparse.csc_array:
    """Adds each entry of a vector to its row."""
    layout = rows.astype(np.int32), np.arange(len(rows) + 1, dtype=np.int32)
    return sparse.csc_array((np.ones(len(rows)), *layout), (size, len(rows)))


def assembled(blocks: Iterable[Block], shape: tuple[int, int, int]) -> list[sparse.csr_array]:
    """Sums local matrices into one for each rate. `shape` is that of a state."""
    rates, size, count = shape
    waiting: list[list[Block]] = [[] for _ in range(rates)]
    sums: list[list[sparse.csr_array]] = [[] for _ in range(rates)]
    for block in blocks:
        own, done = waiting[block.rate], sums[block.rate]
        own.append(block)
        if sum(one.entries.size for one in own) > _SUMMED_AT_ONCE:
            done.append(_summed(own, size, count))
            own.clear()
            # Like is added to like, so that no entry is copied more than a few times.
            while len(done) > 1 and done[-2].nnz < 2 * done[-1].nnz:
                done.append(done.pop() + done.pop())
    return [
        sum(reversed(done), _summed(own, size, count))
        for own, done in zip(waiting, sums, strict=True)
    ]


def _summed(blocks: list[Block], size: int, count: int) -> sparse.csr_array:
    """As one sparse product, which needs no sorting: each local row goes to its place."""
    if not blocks:
        return sparse.csr_array((size * count, size * count))
    ends = np.cumsum([0, *(block.entries.size for block in blocks)])
    columns, rows, lengths = np.empty(ends[-1], np.int32), [], [np.zeros(1, int)]
    for block, start, end in zip(blocks, ends, ends[1:], strict=False):
        equations, fields = np.transpose(block.pairs)
        places = block.columns[:, None] * count + fields[:, None]
        wide = columns[start:end].reshape(*block.rows.shape, -1)
        wide[:] = places.reshape(len(places), 1, -1)
        each = np.bincount(equations)
        rows.append((block.rows[..., None] * count + np.flatnonzero(each)).ravel())
        lengths.append(np.tile(each[each > 0] * block.columns.shape[1], block.rows.size))
    entries = np.concatenate([block.entries.ravel() for block in blocks])
    starts = np.cumsum(np.concatenate(lengths), dtype=np.int32)
    local = sparse.csr_array((entries, columns, starts), (len(starts) - 1, size * count))
    return _incidence(np.concatenate(rows), size * count).tocsr() @ local
