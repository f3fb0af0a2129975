"""Shares work that holds Python's lock among processes.

Each worker is a fresh interpreter on a pair of pipes. `multiprocessing` would fork, which is not
safe beside JAX's threads, or else run the user's script again. The caller works too, and does
again whatever a worker failed to do, so workers change nothing but the time.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Generator
from pathlib import Path
from typing import IO, Any, TypeVar

from lrpinn.runtime.threads import cores, one_blas_thread

# About what a worker takes to start, so work that is over sooner starts none.
SECONDS_ALONE = 0.5
_BYTES_FOR_EACH = 2**31
# How many results of each worker may wait in memory behind a slow item.
_MOST_AHEAD = 32
_PROGRAM = (
    "import sys; sys.path[:] = sys.argv[1:]; from lrpinn.runtime.workers import serve; serve()"
)

_Result = TypeVar("_Result")


def in_order(
    work: Callable[[Any], _Result], items: Any, portable: bool
) -> Generator[_Result, None, None]:
    """Yields `work(item)` for each of a sequence. Close it to stop the workers.

    If `portable`, pickle can take `work` to another process. Otherwise threads share it.
    """
    helpers = min(worker_count(), len(items)) - 1
    portable = portable and bool(sys.executable) and not getattr(sys, "frozen", False)
    board = _Board(len(items), _MOST_AHEAD * (helpers + 1))

    def help_out() -> None:
        if board.over.wait(SECONDS_ALONE) or board.taken == len(items):
            return
        index = None
        try:
            with _remote(work, board) if portable else contextlib.nullcontext(work) as do:
                while (index := board.take()) is not None:
                    board.hand_in(index, do(items[index]))
        except Exception:  # If the work itself is at fault, the caller meets that too.
            if index is not None:
                board.hand_in(index, _FAILED)

    threads = [threading.Thread(target=help_out, daemon=True) for _ in range(helpers)]
    try:
        for thread in threads:
            thread.start()
        for wanted in range(len(items)):
            while (index := board.take(wanted)) is not None:
                board.hand_in(index, work(items[index]))
            result = board.collect(wanted)
            yield work(items[wanted]) if result is _FAILED else result
    finally:
        board.close()
        for thread in threads:
            # A thread that is itself solving cannot be stopped, and may take minutes.
            if portable and thread.is_alive():
                thread.join()


def worker_count() -> int:
    """One for each core, as far as there is memory for them."""
    limits = [cores() * _BYTES_FOR_EACH]
    with contextlib.suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with contextlib.suppress(ValueError, OSError):  # A container's own limit.
        limits.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return max(round(min(limits) / _BYTES_FOR_EACH), 1)


_FAILED = object()


class _Board:
    """Hands out the items' numbers in order, and keeps results until they are collected."""

    def __init__(self, count: int, most_ahead: int):
        self.over, self.taken = threading.Event(), 0
        self._count, self._most_ahead, self._collected = count, most_ahead, 0
        self._results: dict[int, Any] = {}
        self._stops: list[Callable[[], None]] = []
        self._changed = threading.Condition()

    def take(self, wanted: int | None = None) -> int | None:
        """None tells the caller that `wanted` is ready, and a helper that nothing is left."""

        def is_free() -> bool:
            return self.taken < min(self._count, self._collected + self._most_ahead)

        def stops() -> bool:
            if wanted is None:
                return self.over.is_set() or self.taken == self._count
            return wanted in self._results

        with self._changed:
            # With no time limit, Windows would not deliver Ctrl-C.
            while not self._changed.wait_for(lambda: stops() or is_free(), 1.0):
                pass
            if stops():
                return None
            self.taken += 1
            return self.taken - 1

    def hand_in(self, index: int, result: Any) -> None:
        with self._changed:
            self._results[index] = result
            self._changed.notify_all()

    def collect(self, index: int) -> Any:
        with self._changed:
            self._collected = index + 1
            self._changed.notify_all()
            return self._results.pop(index)

    def on_closing(self, stop: Callable[[], None]) -> None:
        with self._changed:
            self._stops.append(stop)
            if self.over.is_set():
                stop()

    def close(self) -> None:
        with self._changed:
            self.over.set()
            self._changed.notify_all()
            for stop in self._stops:
                stop()


@contextlib.contextmanager
def _remote(work: Callable, board: _Board) -> Generator[Callable, None, None]:
    """Yields `work` as another process does it, once that is ready."""
    pipe, alone = subprocess.PIPE, {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)]
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=os.environ | alone
    ) as process:
        board.on_closing(process.kill)

        def ask(message: Any) -> Any:
            assert process.stdin and process.stdout
            _send(message, process.stdin)
            return pickle.load(process.stdout)

        try:
            ask(work)
            yield ask
        finally:
            process.kill()


def serve() -> None:
    """A worker's life: it is sent a function, and then each item."""
    messages: queue.SimpleQueue = queue.SimpleQueue()
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # Whatever prints must not garble the replies.

    def listen() -> None:
        # The pipe closes however the caller ends, and so no worker outlives it.
        try:
            while True:
                messages.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    try:
        work = messages.get()
        with one_blas_thread():
            _send(None, replies)
            while True:
                _send(work(messages.get()), replies)
    finally:
        os._exit(1)


def _send(message: Any, stream: IO[bytes]) -> None:
    stream.write(pickle.dumps(message, pickle.HIGHEST_PROTOCOL))
    stream.flush()
