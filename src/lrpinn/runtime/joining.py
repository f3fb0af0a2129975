"""Joins this process to others, and gives each its own GPUs."""

import ipaddress
import json
import os
from collections.abc import Mapping
from typing import Any

import jax

from lrpinn.expressions.errors import LrpinnError
from lrpinn.runtime import gpus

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


def _is_loopback(address: str) -> bool:
    host = address.rpartition(":")[0].strip("[]")
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
