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
from lrpinn.family.family import Family
from lrpinn.network.layers import Layers
from lrpinn.physics.collocation import Collocation

INNER_STEPS = 2
OUTER = optax.adam(1e-3)
# The inner rate times the loss's largest curvature. Descent is stable below 2. No fixed rate
# would do: the curvature differs a hundredfold between networks, and grows as they train.
INNER_STRIDE = 0.5
# The estimate of the curvature starts high and falls slowly, so that it errs on the safe side.
_FIRST_CURVATURE, _MEMORY = 1e5, 0.6
_UPDATES_BETWEEN_ESTIMATES = 5

Loss = Callable[[Layers], Array]


def _inner_loop(loss: Loss, start: Layers, rate: float) -> tuple[Layers, Layers]:
    """Plain gradient descent. Returns its end, and the layers before each step."""

    def step(layers: Layers, _: None) -> tuple[Layers, Layers]:
        return optax.tree.add_scale(layers, -rate, jax.grad(loss)(layers)), layers

    return jax.lax.scan(step, start, length=INNER_STEPS)


def adapted(loss: Loss, start: Layers, rate: float) -> Layers:
    return _inner_loop(loss, start, rate)[0]


def _hessian_times(loss: Loss, layers: Layers, direction: Layers) -> Layers:
    return jax.jvp(jax.grad(loss), (layers,), (direction,))[1]


def maml(loss: Loss, start: Layers, rate: float) -> Layers:
    """The gradient of the adapted loss, through the inner loop: second order.

    It is `jax.grad` of that loss, without the cost of storing each step's activations.
    """

    def back(gradient: Layers, layers: Layers) -> tuple[Layers, None]:
        return optax.tree.add_scale(gradient, -rate, _hessian_times(loss, layers, gradient)), None

    end, path = _inner_loop(loss, start, rate)
    return jax.lax.scan(back, jax.grad(loss)(end), path, reverse=True)[0]


def reptile(loss: Loss, start: Layers, rate: float) -> Layers:
    """A descent along this moves towards the adapted weights. The paper prints the other sign."""
    return jax.tree.map(lambda a, b: (a - b) / rate, start, adapted(loss, start, rate))


RULES = {"maml": maml, "reptile": reptile}


class MetaState(NamedTuple):
    step: Array
    layers: Layers
    optimizer: optax.OptState
    # The state of a power iteration on the Hessian.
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

        def estimated() -> tuple[Layers, Array]:
            bent = _hessian_times(loss, state.layers, state.stiffest)
            length = optax.tree.norm(bent)
            curvature = jnp.maximum(length, _MEMORY * state.curvature)
            return optax.tree.scale(1 / length, bent), curvature

        stiffest, curvature = jax.lax.cond(
            state.step % _UPDATES_BETWEEN_ESTIMATES == 0,
            estimated,
            lambda: (state.stiffest, state.curvature),
        )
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
