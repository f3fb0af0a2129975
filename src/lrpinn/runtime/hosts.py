"""Several processes working as one. With a single process, nothing here communicates."""

import ipaddress
import json
import os
import pickle
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils

from lrpinn.expressions.errors import LrpinnError
from lrpinn.runtime import gpus
from lrpinn.runtime.devices import is_writer

T = TypeVar("T")

# Messages travel in pieces of one size, so that their exchange compiles once.
_PIECE = 2**20
_MILLISECONDS_TO_WAIT = 300_000


def in_slurm_step(environment: Mapping[str, str]) -> bool:
    """Whether `srun` started this process as one of several tasks.

    SLURM_NTASKS would not tell: it is also set in a batch script, which runs only once.
    """
    tasks = environment.get("SLURM_STEP_NUM_TASKS", "")
    in_step = all(f"SLURM_{name}" in environment for name in ("STEP_NODELIST", "PROCID"))
    # `srun --pty` gives a shell, from which a command is started by one task alone.
    return in_step and tasks.isdecimal() and int(tasks) > 1 and "SLURM_PTY_PORT" not in environment


def connect(coordinator: str, processes: int, process_id: int) -> None:
    """Joins the other processes. Must come before anything else that uses JAX's devices."""
    jax.distributed.initialize(
        coordinator,
        processes,
        process_id,
        # JAX would otherwise ask cloud services what it is running on.
        cluster_detection_method="deactivate",
        # And would listen on every interface, even where all the processes are on one machine.
        coordinator_bind_address=coordinator if _is_loopback(coordinator) else None,
    )
    _take_own_gpus()
    _compile_together()


def connect_under_slurm() -> None:
    jax.distributed.initialize(cluster_detection_method="slurm")
    _take_own_gpus()
    _compile_together()


def _take_own_gpus() -> None:
    """JAX would give a process every GPU; under Slurm, the one of its rank, seen or not."""
    process, posts = _post(json.dumps(gpus.own_view(os.environ)))
    if os.environ.get("JAX_LOCAL_DEVICE_IDS"):
        return
    views = [gpus.View(*json.loads(post)) for post in posts]
    if own := gpus.share(views, process):
        jax.config.update("jax_cuda_visible_devices", ",".join(map(str, own)))
    if (view := gpus.crowded(views)) and jax.default_backend() == "gpu":
        raise LrpinnError(
            f"{views.count(view)} processes on {view.host} share {view.size} GPU(s), and each "
            "needs its own. Start fewer, or set JAX_PLATFORMS=cpu."
        )


def _compile_together() -> None:
    """On GPUs each process autotunes a share of a program, and waits for the others' shares.

    One that found the program in its cache would never send its own, and only process 0 writes a
    cache. Autotuning apart is no cure: programs that differ can deadlock in their exchanges.
    """
    if jax.default_backend() == "gpu":
        jax.config.update("jax_enable_compilation_cache", False)


def _post(text: str) -> tuple[int, list[str]]:
    """Returns this process's number and every process's text, without touching a device."""
    # JAX has no public way to its coordinator.
    from jax._src.distributed import global_state as state

    client: Any = state.client
    client.key_value_set(f"lrpinn/{state.process_id}", text)
    keys = (f"lrpinn/{process}" for process in range(state.num_processes))
    return state.process_id, [client.blocking_key_value_get(k, _MILLISECONDS_TO_WAIT) for k in keys]


def gather(work: Callable[[], T]) -> list[T]:
    """Runs `work` on every process, and gives each of them all the results in order.

    Raises:
        LrpinnError: On every process, if `work` raised one on any.
    """
    if jax.process_count() == 1:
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
    return np.array_split(rows, jax.process_count())[jax.process_index()]


def _exchange(message: bytes) -> list[bytes]:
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


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
