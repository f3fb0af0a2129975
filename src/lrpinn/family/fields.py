"""Runs the networks of single μ, in blocks of fixed size so that nothing compiles twice."""

import functools
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from lrpinn.expressions.expression import Expression, Field
from lrpinn.family.family import Family, Params
from lrpinn.family.model import Model
from lrpinn.family.solutions import Diagonals, OwnWeights
from lrpinn.geometry import box
from lrpinn.network.layers import Layers
from lrpinn.problem.stretching import at_true_points
from lrpinn.runtime import devices, traces

_MU_BLOCK = 64
# Blocks of points. The small one spares a query at a few points most of the work.
_FEW_POINTS, _MANY_POINTS = 32, 512
_BLOCKS_ON_CPU = 32
# For the hypernetwork's own answer: the blocks in a call, and the points in each.
_AT_ONE_POINT, _AT_SEVERAL_POINTS = (256, 1), (8, 64)
_BYTES_PER_POINT = 2**16
CPU_OPTIONS = {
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


def hypernetwork_weights(model: Model, table: np.ndarray) -> Any:
    """Returns what the hypernetwork gives each row of a table of μ: the network's own weights."""
    if model.reduced:
        with np.errstate(all="ignore"):
            return Diagonals(model.reduced.hypernetwork(table)[:, None])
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
    if model.reduced:
        return _reduced(model, np.asarray(weights.diagonals)[:, 0], table, points, fields)
    static, shared = (model.family, _in_raw_outputs(model.family, fields)), shared_layers(model)
    size = _FEW_POINTS if points.shape[1] <= 4 * _FEW_POINTS else _MANY_POINTS

    def run(rows: np.ndarray, placed: np.ndarray, count: int) -> jax.Array:
        blocks = (weights.take(rows), table[rows], placed)
        return traces.call(_blocks, static, shared, blocks, count, **CPU_OPTIONS)

    found = _in_blocks(run, points, len(fields), _blocks_at_once(), size)
    return _on_the_window(model, table, points, found)


def _reduced(
    model: Model,
    diagonals: np.ndarray,
    table: np.ndarray,
    points: np.ndarray,
    fields: tuple[Field, ...],
) -> np.ndarray:
    assert model.reduced
    read = functools.partial(model.reduced.fields, diagonals, table)
    return at_true_points(model.reduced.problem, table, read, points, fields)


def _on_the_window(
    model: Model, table: np.ndarray, points: np.ndarray, values: np.ndarray
) -> np.ndarray:
    """The deep network knows no more than that of a coordinate without end."""
    domain = model.problem.domain
    return (
        np.where(box.beyond_window(domain, table, points), np.nan, values)
        if domain.endless
        else values
    )


@functools.partial(jax.jit, static_argnums=(0, 1))
def _hypernetwork_blocks(
    family: Family,
    expressions: tuple[Expression, ...],
    params: Params,
    table: jax.Array,
    points: jax.Array,
) -> jax.Array:
    def one(mu: jax.Array, points: jax.Array) -> jax.Array:
        return family.values(family.member(params, mu).layers, mu, points, expressions)

    return jax.vmap(one)(table, points)


def hypernetwork_fields(
    model: Model, table: np.ndarray, points: np.ndarray, fields: tuple[Field, ...]
) -> np.ndarray:
    """`network_fields` for the hypernetwork's own answer, whose weights are never held."""
    if model.reduced:
        return _reduced(model, model.reduced.diagonals(table), table, points, fields)
    expressions, params = _in_raw_outputs(model.family, fields), jax.device_put(model.params)

    def run(rows: np.ndarray, placed: np.ndarray, _: int) -> jax.Array:
        return _hypernetwork_blocks(model.family, expressions, params, table[rows], placed)

    at_once, size = _AT_ONE_POINT if points.shape[1] == 1 else _AT_SEVERAL_POINTS
    return _on_the_window(model, table, points, _in_blocks(run, points, len(fields), at_once, size))


def _in_blocks(
    run: Callable[[np.ndarray, np.ndarray, int], jax.Array],
    points: np.ndarray,
    fields: int,
    at_once: int,
    size: int,
) -> np.ndarray:
    """Cuts each μ's points into blocks of `size`, and returns (fields, μ, points).

    `run` takes `at_once` blocks: each one's row in the table, their points (blocks, coordinates,
    size), and how many are not padding. It returns (blocks, fields, size).
    """
    members, count, axes = points.shape
    each = -(-count // size)
    blocks = np.zeros((members * each, size, axes))
    blocks.reshape(members, each * size, axes)[:, :count] = points
    values = np.empty((fields, len(blocks), size))
    with jax.enable_x64(True):
        for first in range(0, len(blocks), at_once):
            used = min(at_once, len(blocks) - first)
            placed = np.zeros((at_once, axes, size))
            placed[:used] = blocks[first : first + used].swapaxes(1, 2)
            found = run(padded(np.arange(first, first + used) // each, at_once), placed, used)
            values[:, first : first + used] = np.asarray(found)[:used].swapaxes(0, 1)
    return values.reshape(fields, members, each * size)[..., :count]
