"""Spreads members of a family over all visible devices, on one host or many."""

from collections import Counter
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from lrpinn.runtime.hosts import is_writer as is_writer

AXIS = "mu"
# The share of a device's memory that one chunk of work may plan to use.
_MEMORY_SHARE = 0.25


def mesh() -> Mesh:
    return Mesh(np.array(jax.devices()), (AXIS,))


def in_use() -> str:
    """Names the devices, as in "the CPU" or "4 × NVIDIA A100 in 2 processes"."""
    kinds = Counter("CPU" if d.platform == "cpu" else d.device_kind for d in jax.devices())
    named = " and ".join(f"{n} × {kind}" if n > 1 else f"the {kind}" for kind, n in kinds.items())
    return named + (f" in {jax.process_count()} processes" if jax.process_count() > 1 else "")


def on_every_device(function: Callable, devices: Mesh) -> Callable:
    """Runs a function on each device with all of its arguments. It must give equal results."""
    whole = PartitionSpec()
    return jax.shard_map(function, mesh=devices, in_specs=whole, out_specs=whole, check_vma=False)


def replicate(tree: Any, devices: Mesh) -> Any:
    """Copies host arrays, which every process holds alike, to every device."""
    sharding = NamedSharding(devices, PartitionSpec())

    def place(leaf: Any) -> jax.Array:
        array = np.asarray(leaf)
        return jax.make_array_from_callback(array.shape, sharding, array.__getitem__)

    return jax.tree.map(place, tree)


def to_host(tree: Any) -> Any:
    return jax.tree.map(np.asarray, tree)


def members_at_once(bytes_each: int, most: int) -> int:
    """How many members one device should take side by side.

    A CPU is fastest with one, which stays in its cache. An accelerator wants all that fit.
    """
    memory = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit")
    if jax.default_backend() == "cpu" or not memory:
        return 1
    return int(np.clip(_MEMORY_SHARE * memory // bytes_each, 1, most))
