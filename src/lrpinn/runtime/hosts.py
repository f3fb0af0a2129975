"""Several processes working as one. With a single process, nothing here communicates."""

import pickle
import sys
from collections.abc import Callable
from typing import TypeVar

import numpy as np

from lrpinn.expressions.errors import LrpinnError

T = TypeVar("T")

# Messages travel in pieces of one size, so that their exchange compiles once.
_PIECE = 2**20


def is_writer() -> bool:
    """Whether this process is the one that writes files and messages."""
    return _place()[0] == 0


def _place() -> tuple[int, int]:
    """This process's number, and how many there are. One that has not loaded JAX is alone."""
    jax = sys.modules.get("jax")
    return (jax.process_index(), jax.process_count()) if jax else (0, 1)


def gather(work: Callable[[], T]) -> list[T]:
    """Runs `work` on every process, and gives each of them all the results in order.

    Raises:
        LrpinnError: On every process, if `work` raised one on any.
    """
    if _place()[1] == 1:
        return [work()]
    try:
        outcome: tuple[T | None, str | None] = work(), None
    except LrpinnError as error:
        outcome = None, str(error)
    results, refusals = zip(*map(pickle.loads, _exchange(pickle.dumps(outcome))), strict=True)
    for process, refusal in enumerate(refusals):
        if refusal is not None:
            raise LrpinnError(f"process {process}: {refusal}" if process else refusal)
    return list(results)


def from_writer(work: Callable[[], T]) -> T:
    """Runs `work` on the writing process alone, and gives its result or its refusal to all."""
    results: list = gather(work if is_writer() else lambda: None)
    return results[0]


def agreed(value: T) -> T:
    """Gives every process the writer's copy of something that each has computed for itself.

    Hosts may round differently, and nothing else would stop their copies from drifting apart.
    """
    return from_writer(lambda: value)


def on_each(work: Callable[[], T]) -> T:
    """Runs `work` on every process. Each keeps its own result, but a refusal reaches all."""
    own: list[T] = []
    gather(lambda: own.append(work()))
    return own[0]


def require_agreement(task: str) -> None:
    """Refuses to go on unless every process describes its task in the same way."""
    tasks = gather(lambda: task)
    if others := [process for process, other in enumerate(tasks) if other != tasks[0]]:
        raise LrpinnError(
            f"process {others[0]} was given another task than process 0. Start every process "
            "with the same files and flags, but for its own process id."
        )


def own_share(rows: np.ndarray) -> np.ndarray:
    """Returns this process's part of some rows. The parts are in order, and may be empty."""
    number, count = _place()
    return np.array_split(rows, count)[number]


def _exchange(message: bytes) -> list[bytes]:
    from jax.experimental import multihost_utils

    def from_all(data: bytes, size: int) -> list[bytes]:
        padded = np.frombuffer(data.ljust(size, b"\0"), np.uint8)
        return [row.tobytes() for row in multihost_utils.process_allgather(padded)]

    # Most messages are short enough to travel with their length.
    opening = 256
    message = len(message).to_bytes(8) + message
    pieces = [from_all(message[:opening], opening)]
    ends = [8 + int.from_bytes(piece[:8]) for piece in pieces[0]]
    for start in range(opening, max(ends), _PIECE):
        pieces.append(from_all(message[start : start + _PIECE], _PIECE))
    return [b"".join(parts)[8:end] for end, *parts in zip(ends, *pieces, strict=True)]
