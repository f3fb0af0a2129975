"""Drives Phase 2 on batches of μ of one fixed size, spread over this process's devices."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh, PartitionSpec

from lrpinn.family.family import Family
from lrpinn.family.fields import padded, shared_layers
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.network.layers import Layers
from lrpinn.physics.collocation import Collocation
from lrpinn.runtime import devices, traces
from lrpinn.runtime.threads import in_parallel
from lrpinn.training import update
from lrpinn.tuning import descent

# A generous count of the bytes that one residual takes for each unit of width.
_BYTES_PER_ROW = 2048
_MOST_AT_ONCE = 32


@functools.partial(jax.jit, static_argnums=(0, 1))
def tune_batch(
    family: Family,
    mesh: Mesh,
    shared: Layers,
    start: OwnWeights,
    table: jax.Array,
    points: tuple[Collocation, Collocation],
    steps: jax.Array,
) -> tuple[OwnWeights, jax.Array]:
    """`descent.tune` under `vmap`, with the μ split among the devices. Needs float64 on."""

    def one(own: OwnWeights, mu: jax.Array, shared: Layers, *rest: Any) -> tuple:
        tuned = descent.tune(family, own.placed_in(shared), mu, *rest)
        return OwnWeights.of(tuned.layers), tuned.steps

    def share(own: OwnWeights, table: jax.Array, *rest: Any) -> tuple:
        if len(table) > 1:
            return jax.vmap(one, (0, 0, None, None, None))(own, table, *rest)
        # Batching the loops takes seconds at every start, and one μ does not need it.
        alone = jax.tree.map(lambda leaf: leaf[0], (own, table))
        return jax.tree.map(lambda leaf: leaf[None], one(*alone, *rest))

    split, whole = PartitionSpec(devices.AXIS), PartitionSpec()
    return jax.shard_map(
        share,
        mesh=mesh,
        in_specs=(split, split, whole, whole, whole),
        out_specs=split,
        check_vma=False,
    )(start, table, shared, points, steps)


@functools.partial(jax.jit, static_argnums=0)
def _points(family: Family, seed: Any, profile: jax.Array) -> tuple[Collocation, Collocation]:
    density = update.density_of(family.recipe, profile)
    return descent.draw_points(family, update.seed_key(seed), density)


def tune(
    model: Model, start: OwnWeights, table: np.ndarray, seed: int, steps: int
) -> tuple[OwnWeights, np.ndarray]:
    """Returns the tuned weights of any number of μ, and the steps that each took."""
    tuner = Tuner(model, seed, steps)
    batches = np.split(np.arange(len(table)), range(tuner.batch, len(table), tuner.batch))
    # A batch under `vmap` is sized to have its device to itself. Several at once could exhaust a
    # GPU's memory, and on a CPU their factorisations wait for each other's threads for ever.
    for_each: Callable = in_parallel if tuner.batch == tuner.mesh.size else map
    parts = for_each(lambda rows: tuner(start.take(rows), table[rows]), batches)
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *parts)


class Tuner:
    """Tunes up to `batch` μ in a call, and returns their weights and the steps that each took."""

    def __init__(self, model: Model, seed: int, steps: int):
        self.model, self.steps = model, np.int32(steps)
        self.mesh = Mesh(np.array(jax.local_devices()), (devices.AXIS,))
        rows = descent.point_counts(model.family).interior * len(model.problem.equations)
        each = devices.members_at_once(
            _BYTES_PER_ROW * rows * model.family.recipe.width, _MOST_AT_ONCE
        )
        self.batch = self.mesh.size * each
        with jax.enable_x64(True):
            points = traces.call(_points, (model.family,), np.uint32(seed), model.profile)
            self.shared, self.points = devices.to_host((shared_layers(model), points))

    def __call__(self, start: OwnWeights, table: np.ndarray) -> tuple[OwnWeights, np.ndarray]:
        full = jax.tree.map(lambda leaf: padded(leaf, self.batch), (start, table))
        with jax.enable_x64(True):
            static = (self.model.family, self.mesh)
            tuned = traces.call(tune_batch, static, self.shared, *full, self.points, self.steps)
            return jax.tree.map(lambda leaf: np.asarray(leaf)[: len(table)], tuned)
