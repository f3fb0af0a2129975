"""MAML and Reptile: a start from which a few gradient steps do well on any μ."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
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
# The inner rate times the loss's largest curvature. Descent is stable below 2. No fixed rate
# would do: the curvature differs a hundredfold between networks, and grows as they train.
INNER_STRIDE = 0.5
# The estimate of the curvature starts high and falls slowly, so that it errs on the safe side.
_FIRST_CURVATURE, _MEMORY = 1e5, 0.9

Loss = Callable[[Layers], Array]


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
    # The state of a power iteration on the Hessian, which takes one step in each update.
    stiffest: Layers
    curvature: Array


def start(layers: Layers) -> MetaState:
    ones, curvature = jax.tree.map(np.ones_like, layers), np.float32(_FIRST_CURVATURE)
    return jax.device_get(MetaState(np.int32(0), layers, OUTER.init(layers), ones, curvature))


@functools.partial(jax.jit, static_argnums=(0, 1, 2))
def _advance(
    family: Family,
    rule: str,
    mask: Mask,
    state: MetaState,
    tasks: tuple[Array, Collocation],
    until: Array,
) -> MetaState:
    table, points = tasks

    def update(state: MetaState) -> MetaState:
        task = descent.Task(table[state.step % len(table)], points)

        def loss(layers: Layers) -> Array:
            held = jax.tree.map(lambda free, a, b: a if free else b, mask, layers, state.layers)
            return descent.loss(family, held, task)

        bent = jax.jvp(jax.grad(loss), (state.layers,), (state.stiffest,))[1]
        length = optax.tree.norm(bent)
        stiffest = optax.tree.scale(1 / length, bent)
        curvature = jnp.maximum(length, _MEMORY * state.curvature)
        rate = INNER_STRIDE / curvature
        change, optimizer = OUTER.update(RULES[rule](loss, state.layers, rate), state.optimizer)
        layers = optax.apply_updates(state.layers, change)
        return MetaState(state.step + 1, layers, optimizer, stiffest, curvature)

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
    return jax.device_get(_advance(family, rule, mask, state, (table, points), until))
