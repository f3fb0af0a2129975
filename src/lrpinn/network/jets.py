"""Jets: a value and its partial derivatives, carried through a network in one forward pass."""

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterable

import jax.numpy as jnp
from jaxtyping import Array, Float

from lrpinn.network.activations import ACTIVATIONS

# How often each input coordinate is differentiated. All zeros is the value.
Orders = tuple[int, ...]
# Points run along the last axis, which is the one that a CPU vectorises.
Jet = dict[Orders, Float[Array, "features points"]]


def closure(wanted: Iterable[Orders]) -> tuple[Orders, ...]:
    """Returns the wanted derivatives and all lower ones that they need, the value first."""
    lower = (itertools.product(*(range(order + 1) for order in orders)) for orders in wanted)
    return tuple(sorted(set(itertools.chain.from_iterable(lower))))


def linear(kernel: Float[Array, "out features"], jet: Jet) -> Jet:
    # "highest" keeps NVIDIA GPUs from rounding the factors to three digits.
    return {orders: jnp.matmul(kernel, part, precision="highest") for orders, part in jet.items()}


def add_bias(bias: Float[Array, " features"], jet: Jet) -> Jet:
    return {orders: part if any(orders) else part + bias[:, None] for orders, part in jet.items()}


def activate(activation: str, jet: Jet) -> Jet:
    """Applies an activation to a jet by Faà di Bruno's formula."""
    outer = ACTIVATIONS[activation](jet[min(jet)], max(map(sum, jet)))
    result = {}
    for orders in jet:
        terms = []
        for blocks, count in _partitions(orders).items():
            term = math.prod((jet[block] for block in blocks), start=outer[len(blocks)])
            terms.append(term if count == 1 else count * term)
        result[orders] = functools.reduce(operator.add, terms)
    return result


@functools.cache
def _partitions(orders: Orders) -> Counter[tuple[Orders, ...]]:
    """Counts the ways to share out a derivative among inner factors."""
    if not any(orders):
        return Counter({(): 1})
    axis = next(axis for axis, order in enumerate(orders) if order)

    def step(block: Orders, by: int) -> Orders:
        return (*block[:axis], block[axis] + by, *block[axis + 1 :])

    ways: Counter[tuple[Orders, ...]] = Counter()
    for blocks, count in _partitions(step(orders, -1)).items():
        ways[tuple(sorted((*blocks, step((0,) * len(orders), 1))))] += count
        for at, block in enumerate(blocks):
            ways[tuple(sorted((*blocks[:at], step(block, 1), *blocks[at + 1 :])))] += count
    return ways
