"""MAML and Reptile: a start from which a few gradient steps do well on any μ."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import numpy as np
import optax
from jaxtyping import Array

from experiments.paper.baselines import descent
from experiments.paper.baselines.networks import Mask
from lrpinn.network.layers import Layers
from lrpinn.physics.collocation import Collocation
from lrpinn.solve.family import Family

INNER_STEPS = 5
OUTER = optax.adam(1e-3)

Loss = Callable[[Layers], Array]


def inner_rate(tasks: np.ndarray) -> float:
    """The loss curves as the square of the largest coefficient, so a stable step falls as that."""
    return 0.01 / max(1.0, float(np.abs(tasks).max())) ** 2


def adapted(loss: Loss, start: Layers, rate: float) -> Layers:
    """The inner loop: plain gradient descent."""

    def step(layers: Layers, _: None) -> tuple[Layers, None]:
        return jax.tree.map(lambda a, g: a - rate * g, layers, jax.grad(loss)(layers)), None

    return jax.lax.scan(step, start, length=INNER_STEPS)[0]


def maml(loss: Loss, start: Layers, rate: float) -> Layers:
    """The gradient of the adapted loss, through the inner loop: second order."""
    return jax.grad(lambda layers: loss(adapted(loss, layers, rate)))(start)


def reptile(loss: Loss, start: Layers, rate: float) -> Layers:
    """A descent along this moves towards the adapted weights. The paper prints the other sign."""
    return jax.tree.map(lambda a, b: (a - b) / rate, start, adapted(loss, start, rate))


RULES = {"maml": maml, "reptile": reptile}


class MetaState(NamedTuple):
    step: Array
    layers: Layers
    optimizer: optax.OptState


def start(layers: Layers) -> MetaState:
    return jax.device_get(MetaState(np.int32(0), layers, OUTER.init(layers)))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _advance(
    family: Family,
    rule: str,
    mask: Mask,
    state: MetaState,
    tasks: tuple[Array, Collocation],
    rate: Array,
    until: Array,
) -> MetaState:
    table, points = tasks

    def update(state: MetaState) -> MetaState:
        task = descent.Task(table[state.step % len(table)], points)

        def loss(layers: Layers) -> Array:
            held = jax.tree.map(lambda free, a, b: a if free else b, mask, layers, state.layers)
            return descent.loss(family, held, task)

        change, optimizer = OUTER.update(RULES[rule](loss, state.layers, rate), state.optimizer)
        return MetaState(state.step + 1, optax.apply_updates(state.layers, change), optimizer)

    return jax.lax.while_loop(lambda state: state.step < until, update, state)


def advance(
    family: Family,
    rule: str,
    mask: Mask,
    table: np.ndarray,
    points: Collocation,
    state: MetaState,
    until: int,
) -> MetaState:
    """Makes one outer update for each μ of the table in turn. Needs float64 on."""
    rate = np.float32(inner_rate(table))
    return jax.device_get(_advance(family, rule, mask, state, (table, points), rate, until))
