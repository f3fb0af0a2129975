"""Runs the networks of single μ, in blocks of fixed size so that nothing compiles twice."""

import functools

import jax
import numpy as np

from lrpinn.network.layers import Layers
from lrpinn.physics import derivatives
from lrpinn.problem.expression import Expression, Field
from lrpinn.solve import devices
from lrpinn.solve.family import Family, Params
from lrpinn.solve.model import Model
from lrpinn.solve.solutions import OwnWeights

_MU_BLOCK = 64
# Blocks of points. The small one spares a query at a few points most of the work.
_FEW_POINTS, _MANY_POINTS = 32, 1024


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
            parts.append(_from_hypernetwork(model.family, model.params, block))
    return jax.tree.map(lambda *a: np.concatenate(a)[: len(table)], *parts)


@functools.partial(jax.jit, static_argnums=(0, 1))
def _block(
    family: Family,
    expressions: tuple[Expression, ...],
    shared: Layers,
    own: OwnWeights,
    mu: jax.Array,
    points: jax.Array,
) -> jax.Array:
    formulation = family.formulation
    network = family.network(own.placed_in(shared))
    raw = derivatives.by_jets(formulation, network, mu, points, formulation.orders_for(expressions))
    return derivatives.evaluate(formulation, expressions, mu, points, raw)


@functools.lru_cache(maxsize=256)
def _in_raw_outputs(family: Family, fields: tuple[Field, ...]) -> tuple[Expression, ...]:
    return tuple(map(family.formulation.in_raw_outputs, fields))


@functools.lru_cache(maxsize=8)
def shared_layers(model: Model) -> Layers:
    """The layers of any one μ, for their bases and hidden biases."""
    mu = np.array([p.low for p in model.problem.parameters])
    with jax.enable_x64(True):
        return jax.jit(model.family.member)(model.params, mu).layers


def network_fields(
    model: Model, own: OwnWeights, mu: np.ndarray, points: np.ndarray, fields: tuple[Field, ...]
) -> np.ndarray:
    """Returns one μ's fields or derivatives, a row each, at points of shape (n, coordinates)."""
    expressions, shared = _in_raw_outputs(model.family, fields), shared_layers(model)
    size = _FEW_POINTS if len(points) <= 4 * _FEW_POINTS else _MANY_POINTS
    size *= devices.members_at_once(2**16 * size, 256) if size == _MANY_POINTS else 1
    with jax.enable_x64(True):
        own, on_device = jax.device_put((own, mu))
        blocks = [
            _block(model.family, expressions, shared, own, on_device, padded(part, size).T)
            for part in np.split(points, range(size, len(points), size))
        ]
        return np.concatenate(blocks, axis=1)[:, : len(points)]
