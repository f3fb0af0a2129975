"""Runs the networks of single μ, in blocks of fixed size so that nothing compiles twice."""

import functools
import itertools
import operator

import jax
import numpy as np

from lrpinn.expressions.expression import Expression, Field
from lrpinn.family.family import Family, Params
from lrpinn.family.model import Model
from lrpinn.family.solutions import OwnWeights
from lrpinn.network.layers import Layers
from lrpinn.runtime import devices, traces

_MU_BLOCK = 64
# Blocks of points. The small one spares a query at a few points most of the work.
_FEW_POINTS, _MANY_POINTS = 32, 512
_BLOCKS_ON_CPU = 32
_BYTES_PER_POINT = 2**16
_CPU_OPTIONS = {
    # Speeds up the sines where a CPU has AVX-512.
    "xla_cpu_prefer_vector_width": 512,
    # The cores have different μ already: sharing out each small loop as well makes them wait.
    "xla_disable_hlo_passes": "cpu-parallel-task-assigner",
}


def padded(array: np.ndarray, length: int) -> np.ndarray:
    """Repeats the last row until there are `length`."""
    return array if len(array) == length else array[np.minimum(np.arange(length), len(array) - 1)]


@functools.partial(jax.jit, static_argnums=0)
def _from_hypernetwork(family: Family, params: Params, table: jax.Array) -> OwnWeights:
    # One μ at a time, so that rounding cannot depend on a μ's place in the block.
    return jax.lax.map(lambda mu: OwnWeights.of(family.member(params, mu).layers), table)


def hypernetwork_weights(model: Model, table: np.ndarray) -> OwnWeights:
    """Returns what the hypernetwork gives each row of a table of μ."""
    parts = []
    with jax.enable_x64(True):
        for start in range(0, len(table), _MU_BLOCK):
            block = padded(table[start : start + _MU_BLOCK], _MU_BLOCK)
            parts.append(traces.call(_from_hypernetwork, (model.family,), model.params, block))
    return jax.tree.map(lambda *a: np.concatenate(a)[: len(table)], *parts)


def _blocks_at_once() -> int:
    return max(_BLOCKS_ON_CPU, devices.members_at_once(_BYTES_PER_POINT * _MANY_POINTS, 512))


@functools.partial(jax.jit, static_argnums=(0, 1))
def _blocks(
    family: Family,
    expressions: tuple[Expression, ...],
    shared: Layers,
    blocks: tuple[OwnWeights, jax.Array, jax.Array],
    count: jax.Array,
) -> jax.Array:
    """Evaluates the first `count` blocks. Each has its own weights, μ and points."""

    def one(block: tuple[OwnWeights, jax.Array, jax.Array]) -> jax.Array:
        own, mu, points = block
        return family.values(own.placed_in(shared), mu, points, expressions)

    def fill(number: jax.Array, values: jax.Array) -> jax.Array:
        return values.at[number].set(one(jax.tree.map(lambda leaf: leaf[number], blocks)))

    length, _, size = blocks[2].shape
    if length > _BLOCKS_ON_CPU:
        return jax.vmap(one)(blocks)
    return jax.lax.fori_loop(0, count, fill, jax.numpy.zeros((length, len(expressions), size)))


@functools.lru_cache(maxsize=256)
def _in_raw_outputs(family: Family, fields: tuple[Field, ...]) -> tuple[Expression, ...]:
    return tuple(map(family.formulation.in_raw_outputs, fields))


@functools.partial(jax.jit, static_argnums=0)
def _layers(family: Family, params: Params, mu: jax.Array) -> Layers:
    return family.member(params, mu).layers


@functools.lru_cache(maxsize=8)
def shared_layers(model: Model) -> Layers:
    """The layers of any one μ, for their bases and hidden biases."""
    mu = np.array([p.low for p in model.problem.parameters])
    with jax.enable_x64(True):
        return traces.call(_layers, (model.family,), model.params, mu)


def network_fields(
    model: Model,
    weights: OwnWeights,
    table: np.ndarray,
    points: np.ndarray,
    fields: tuple[Field, ...],
) -> np.ndarray:
    """Returns fields or derivatives (fields, μ, points) at points (μ, points, coordinates)."""
    static, shared = (model.family, _in_raw_outputs(model.family, fields)), shared_layers(model)
    count, at_once = points.shape[1], _blocks_at_once()
    size = _FEW_POINTS if count <= 4 * _FEW_POINTS else _MANY_POINTS
    spans = list(itertools.product(range(len(table)), range(0, count, size)))
    values = np.empty((len(fields), len(table), count))
    with jax.enable_x64(True):
        for first in range(0, len(spans), at_once):
            some = spans[first : first + at_once]
            rows = padded(np.array([row for row, _ in some]), at_once)
            placed = np.zeros((at_once, points.shape[2], size))
            for block, (row, start) in zip(placed, some, strict=False):
                block[:, : count - start] = points[row, start : start + size].T
            own = jax.tree.map(operator.itemgetter(rows), weights)
            blocks = (own, table[rows], placed)
            found = traces.call(_blocks, static, shared, blocks, len(some), **_CPU_OPTIONS)
            for block, (row, start) in zip(np.asarray(found), some, strict=False):
                values[:, row, start : start + size] = block[:, : count - start]
    return values
