"""Descent on one μ, for what `phase2.tune` does not do: watch each epoch, or move the targets."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
import scipy.optimize
from jaxtyping import Array

from lrpinn.family.family import Family
from lrpinn.network.layers import Layers
from lrpinn.physics import derivatives
from lrpinn.physics.collocation import Collocation
from lrpinn.physics.residuals import ByTerm

BLOCK = 100


class Task(NamedTuple):
    mu: np.ndarray
    points: Collocation
    # What each residual should equal, where that is not zero.
    targets: ByTerm | None = None


class Block(NamedTuple):
    """The layers with the least loss so far, and the loss and values before each epoch."""

    best: Layers
    losses: np.ndarray
    values: np.ndarray


def loss(family: Family, layers: Layers, task: Task) -> Array:
    residuals = family.weighted_residuals(layers, task.mu, task.points)
    if task.targets is not None:
        residuals = jax.tree.map(jnp.subtract, residuals, task.targets)
    return sum(jnp.mean(residual**2) for residual in residuals)


loss_and_gradient = jax.jit(jax.value_and_grad(loss, argnums=1), static_argnums=0)


@functools.partial(jax.jit, static_argnums=0)
def predict(family: Family, layers: Layers, mu: Array, points: Array) -> Array:
    """The only field, at points of shape (coordinates, n)."""
    formulation = family.formulation
    network, value_only = family.network(layers), formulation.orders_for([])
    raw = derivatives.by_jets(formulation, network, mu, points, value_only)
    return derivatives.evaluate(formulation, formulation.outputs, mu, points, raw)[0]


@functools.partial(jax.jit, static_argnums=0)
def _block(
    family: Family, carry: tuple, free: Layers, task: Task, rate: Array, watched: Array
) -> tuple:
    def epoch(carry: tuple, _: None) -> tuple:
        layers, state, best = carry
        value, gradient = loss_and_gradient(family, layers, task)
        best = optax.tree.where(value < best[1], (layers, value), best)
        direction, state = optax.scale_by_adam().update(
            jax.tree.map(jnp.multiply, gradient, free), state
        )
        moved = jax.tree.map(lambda leaf, d: leaf - rate * d, layers, direction)
        return (moved, state, best), (value, predict(family, layers, task.mu, watched))

    return jax.lax.scan(epoch, carry, length=BLOCK)


def adam(
    family: Family, start: Layers, free: Layers, task: Task, epochs: int, watched: np.ndarray
) -> Iterator[Block]:
    """Trains the entries in `free`, in whole blocks of epochs. Needs float64 on."""
    carry = (start, optax.scale_by_adam().init(start), (start, np.float64(np.inf)))
    rate = np.float32(family.recipe.phase2_learning_rate)
    for _ in range(0, epochs, BLOCK):
        carry, seen = _block(family, carry, free, task, rate, watched)
        yield jax.device_get(Block(carry[2][0], *seen))


def lbfgs(family: Family, start: Layers, free: Layers, task: Task, iterations: int) -> Layers:
    """Trains the entries in `free` by L-BFGS. Needs float64 on."""

    def flat(tree: Layers) -> np.ndarray:
        return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(tree)])

    leaves, structure = jax.tree.flatten(start)
    ends, chosen = np.cumsum([leaf.size for leaf in leaves])[:-1], flat(free)

    def placed(entries: np.ndarray) -> Layers:
        weights = flat(start)
        weights[chosen] = entries
        parts = zip(np.split(weights, ends), leaves, strict=True)
        return jax.tree.unflatten(structure, [part.reshape(leaf.shape) for part, leaf in parts])

    def objective(entries: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = loss_and_gradient(family, placed(entries), task)
        return float(value), flat(gradient)[chosen].astype(float)

    options = {"maxiter": iterations, "maxfun": 2 * iterations, "maxcor": 50, "ftol": 0, "gtol": 0}
    found = scipy.optimize.minimize(
        objective, flat(start)[chosen].astype(float), jac=True, method="L-BFGS-B", options=options
    )
    return placed(found.x)
