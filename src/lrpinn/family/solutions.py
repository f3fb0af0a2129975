"""The answers for a batch of μ."""

from __future__ import annotations

import dataclasses
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lrpinn.problem.parameters import outside
from lrpinn.problem.problem import Problem

# The solver's solutions need no JAX, which takes longer to import than they do to find.
if TYPE_CHECKING:
    from jaxtyping import Array

    from lrpinn.family.model import Model
    from lrpinn.network.layers import Layers

DEFAULT_TOLERANCE = 1e-2
_MU_AT_ONCE = 2**14


class OwnWeights(NamedTuple):
    """The few hundred numbers in which one μ's network differs from another's."""

    first_kernel: Array
    first_bias: Array
    diagonals: Array
    last_kernel: Array
    last_bias: Array

    @classmethod
    def of(cls, layers: Layers) -> OwnWeights:
        import jax

        from lrpinn.network.layers import LowRank

        diagonals = [layer.diagonal for layer in layers if isinstance(layer, LowRank)]
        return cls(*layers[0], jax.numpy.stack(diagonals), *layers[-1])  # type: ignore[call-arg]

    def take(self, rows: int | Sequence[int] | np.ndarray) -> OwnWeights:
        """Selects from weights that are stacked over μ."""
        return OwnWeights(*(leaf[np.asarray(rows)] for leaf in self))

    def placed_in(self, shared: Layers) -> Layers:
        """Returns the network with these numbers, and the bases and hidden biases of `shared`."""
        from lrpinn.network.layers import Dense, LowRank

        hidden = [layer for layer in shared if isinstance(layer, LowRank)]
        return (
            Dense(self.first_kernel, self.first_bias),
            *(layer._replace(diagonal=self.diagonals[n]) for n, layer in enumerate(hidden)),
            Dense(self.last_kernel, self.last_bias),
        )


class Diagonals(NamedTuple):
    """All that differs from μ to μ in the reduced network. It has one layer."""

    diagonals: np.ndarray

    def take(self, rows: int | Sequence[int] | np.ndarray) -> Diagonals:
        return Diagonals(self.diagonals[np.asarray(rows)])


class Answers(NamedTuple):
    """What is known of each μ, as arrays whose first axis runs over the μ."""

    table: np.ndarray
    # The model's own kind of weights, or None without a model.
    weights: Any
    error_estimate: np.ndarray
    status: np.ndarray
    messages: np.ndarray
    means: np.ndarray
    steps: np.ndarray
    # An object array: each μ's packed `Spline`, `CutSpline` or `MovingMesh`, or nothing.
    corrections: np.ndarray
    # Of shape (μ, outputs).
    outputs: np.ndarray
    output_errors: np.ndarray
    # Whether the family's check passed it.
    vouched: np.ndarray


def mapped(function: Callable, *trees: Any) -> Any:
    """Applies a function to the matching arrays of named tuples, which may nest and hold None."""
    first = trees[0]
    if isinstance(first, tuple):
        return type(first)(*(mapped(function, *parts) for parts in zip(*trees, strict=True)))
    return None if first is None else function(*trees)


def ragged(count: int, rows: Mapping[int, np.ndarray]) -> np.ndarray:
    """The rows that are not given are empty."""
    result = np.empty(count, object)
    result.fill(np.zeros(0))
    for number, row in rows.items():
        result[number] = row
    return result


@dataclasses.dataclass(frozen=True, eq=False, repr=False)
class Solutions:
    """What `solve` and `phase2` return. Each array has one entry for each μ.

    Attributes:
        model: The model that answered, or None after `solve`.
        tol: The tolerance that was asked for.
    """

    # Not `| None`, so that type checkers still pass programs that use Phase 2's `solutions.model`.
    model: Model | Any
    tol: float | None
    answers: Answers
    _problem: Problem | None = None

    @property
    def problem(self) -> Problem:
        return self._problem or self.model.problem

    @property
    def mu(self) -> dict[str, np.ndarray]:
        return dict(zip(self.problem.parameter_names, self.answers.table.T, strict=True))

    @property
    def ranks(self) -> np.ndarray:
        """The number of non-zero diagonal entries, of shape (μ, layers). The solver has none."""
        if self.model is None:
            return np.zeros((len(self), 0), int)
        # In blocks, because NumPy first makes a mask of all that it counts.
        diagonals = self.answers.weights.diagonals
        blocks = np.split(diagonals, range(_MU_AT_ONCE, len(diagonals), _MU_AT_ONCE))
        return np.concatenate([np.count_nonzero(block, axis=-1) for block in blocks])

    @property
    def error_estimate(self) -> np.ndarray:
        """The estimated centred error of the worst field; NaN where none was made."""
        return self.answers.error_estimate

    @property
    def outside(self) -> np.ndarray:
        return outside(self.problem, self.answers.table)

    @property
    def status(self) -> np.ndarray:
        """One of "ok", "inaccurate", "diverged" and "unchecked"."""
        return self.answers.status

    @property
    def messages(self) -> np.ndarray:
        """Why a solution is "inaccurate" or "diverged" and what may help; otherwise empty."""
        return self.answers.messages

    @property
    def answered_by(self) -> np.ndarray:
        """What answered: "hypernetwork", "tuning", either with "+correction", or "splines"."""
        return self.answers.means

    @property
    def means(self) -> np.ndarray:
        """Another name for `answered_by`."""
        return self.answered_by

    @property
    def checked_by(self) -> np.ndarray:
        """What made the estimate: "family", "solution", or nothing."""
        kinds = np.where(self.answers.vouched, 2, ~np.isnan(self.error_estimate))
        return np.array(["", "solution", "family"], object)[kinds]

    @property
    def steps(self) -> np.ndarray:
        """The number of Phase 2 steps taken."""
        return self.answers.steps

    @property
    def outputs(self) -> dict[str, np.ndarray]:
        return self._by_output(self.answers.outputs)

    @property
    def output_errors(self) -> dict[str, np.ndarray]:
        """Estimated absolute errors: NaN where none was made, infinite where there is no bound."""
        return self._by_output(self.answers.output_errors)

    def _by_output(self, table: np.ndarray) -> dict[str, np.ndarray]:
        names = (output.name for output in self.problem.outputs)
        return dict(zip(names, table.T, strict=True))

    def __len__(self) -> int:
        return len(self.answers.table)

    def __getitem__(self, which: int | slice | ArrayLike) -> Solutions:
        """Selects some of the μ, as NumPy would. The result is always a batch."""
        rows = np.atleast_1d(np.arange(len(self))[which])  # type: ignore[index]
        return dataclasses.replace(self, answers=mapped(lambda a: a[rows], self.answers))

    def __repr__(self) -> str:
        names, counts = np.unique(self.status, return_counts=True)
        tally = ", ".join(f"{count} {name}" for name, count in zip(names, counts, strict=True))
        return f"Solutions({self.problem.name!r}: {tally})"


def join(parts: Sequence[Solutions]) -> Solutions:
    answers = mapped(lambda *a: np.concatenate(a), *(part.answers for part in parts))
    return dataclasses.replace(parts[0], answers=answers)


_TEXT = ("status", "messages", "means")
# Stored only where there are any, as format 1 has none.
_OUTPUTS: tuple[str, ...] = ("outputs", "output_errors")


def to_arrays(solutions: Solutions) -> dict[str, np.ndarray]:
    """Returns the answers as numeric arrays by name. Some may be empty."""
    arrays = solutions.answers._asdict()
    if (weights := arrays.pop("weights")) is not None:
        arrays.update(weights._asdict())
    for name in _TEXT:
        arrays[name] = np.frombuffer("\n".join(arrays[name]).encode(), np.uint8)
    arrays["correction_lengths"] = np.array([len(row) for row in arrays["corrections"]])
    arrays["corrections"] = np.concatenate(list(arrays["corrections"]))
    absent = () if solutions.problem.outputs else _OUTPUTS
    absent += () if arrays["vouched"].any() else ("vouched",)
    return {name: array for name, array in arrays.items() if name not in absent}


def from_arrays(stored: Mapping[str, np.ndarray]) -> Answers:
    arrays: dict = dict.fromkeys(_OUTPUTS, np.zeros((len(stored["table"]), 0))) | dict(stored)
    arrays.setdefault("vouched", np.zeros(len(stored["table"]), bool))
    for name in _TEXT:
        words = arrays[name].tobytes().decode().split("\n")
        arrays[name] = np.array(list(map(sys.intern, words)), object)
    lengths, joined = arrays.pop("correction_lengths"), arrays["corrections"]
    pieces = np.split(joined, np.cumsum(lengths[lengths > 0]))
    arrays["corrections"] = ragged(
        len(lengths), dict(zip(np.flatnonzero(lengths), pieces, strict=False))
    )
    leaves = [arrays.pop(name) for name in OwnWeights._fields if name in arrays]
    kind = OwnWeights if len(leaves) > 1 else Diagonals
    return Answers(weights=kind(*leaves) if leaves else None, **arrays)
