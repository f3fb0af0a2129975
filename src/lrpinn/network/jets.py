"""Jets: a value and its partial derivatives, carried through a network in one forward pass."""

import functools
import itertools
import math
import operator
from collections import Counter
from collections.abc import Iterable, Iterator

from jaxtyping import Array, Float

from lrpinn.expressions.expression import Orders
from lrpinn.network.activations import ACTIVATIONS
from lrpinn.network.products import product

# How often each input coordinate is differentiated. All zeros is the value.
# Points run along the last axis, which is the one that a CPU vectorises.
Jet = dict[Orders, Float[Array, "features points"]]
# Weights, at each point, of derivatives that no other is built on. Such derivatives pass through
# a network linearly, so their weighted sum can travel alone, under the key of the first of them.
Blend = dict[Orders, Float[Array, " points"]]


def closure(wanted: Iterable[Orders]) -> tuple[Orders, ...]:
    """Returns the wanted derivatives and all lower ones that they need, the value first."""
    lower = (itertools.product(*(range(order + 1) for order in orders)) for orders in wanted)
    return tuple(sorted(set(itertools.chain.from_iterable(lower))))


def blended(jet: Jet, blend: Blend) -> Jet:
    """Replaces the derivatives in the blend by their weighted sum."""
    parts = {orders: part for orders, part in jet.items() if orders not in blend}
    if blend:
        parts[min(blend)] = functools.reduce(operator.add, (blend[o] * jet[o] for o in blend))
    return parts


def linear(kernel: Float[Array, "out features"], jet: Jet) -> Jet:
    return {orders: product(kernel, part) for orders, part in jet.items()}


def add_bias(bias: Float[Array, " features"], jet: Jet) -> Jet:
    return {orders: part if any(orders) else part + bias[:, None] for orders, part in jet.items()}


def activate(activation: str, jet: Jet, blend: Blend | None = None) -> Jet:
    """Applies an activation to a jet by Faà di Bruno's formula."""
    blend = blend or {}
    outer = ACTIVATIONS[activation](jet[min(jet)], max(map(sum, [*jet, *blend])))

    def terms(orders: Orders, fewest_factors: int = 0) -> Iterator[Array]:
        for blocks, count in _partitions(orders).items():
            if len(blocks) >= fewest_factors:
                term = math.prod((jet[block] for block in blocks), start=outer[len(blocks)])
                yield term if count == 1 else count * term

    def blended_terms(orders: Orders) -> Iterator[Array]:
        yield outer[1] * jet[orders]
        for one, weight in blend.items():
            yield from (weight * term for term in terms(one, fewest_factors=2))

    return {
        orders: functools.reduce(
            operator.add, (blended_terms if orders in blend else terms)(orders)
        )
        for orders in jet
    }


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
