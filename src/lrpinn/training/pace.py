"""The direction and the length of a step of Phase 1.

A network that a tolerance has sized trains in short rounds, which call for a brisker pace than
the recipe's one long run: a shorter memory, up to twice the rate, and a decay from the start.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jaxtyping import Array

from lrpinn.family.family import Family, Params
from lrpinn.optimizers.soap import scale_by_soap

_BRISK_RATE, _BRISK_MEMORY, _BRISK_DECAY = 2.0, 0.95, 1.5
# Beyond so many steps in all, noise bounds the error, and the rate falls as their root.
_FEW_STEPS = 2600
# A head sums over the whole embedding, so at the full rate it shakes a taught network.
_HEAD_RATE, _HEADS = 0.3, ("shift", "gain", "diagonal")


class Pace(NamedTuple):
    """How many steps a round has, its share of the rate, and whether it starts afresh."""

    steps: Any
    rate: Any
    afresh: Any


def pace_of(family: Family, steps: int, before: int) -> Pace:
    """`before` counts the steps that made the weights: a few more must not shake them loose."""
    rate = min(1, steps / max(before, 1)) ** 0.5
    if _is_brisk(family):
        rate *= _BRISK_RATE * (_FEW_STEPS / max(steps + before, _FEW_STEPS)) ** 0.5
    return Pace(np.int32(steps), np.float32(rate), np.bool_(not before))


def optimizer_for(family: Family) -> optax.GradientTransformation:
    if _is_brisk(family):
        return scale_by_soap(_BRISK_MEMORY, _BRISK_MEMORY, refresh_every=20)
    return scale_by_soap() if family.recipe.optimizer == "soap" else optax.scale_by_adam()


def change(
    family: Family, pace: Pace, step: Array, loss: Array, gradient: Params, state: optax.OptState
) -> tuple[Params, optax.OptState]:
    """Returns what a step takes from each weight, and the optimiser's next state."""
    if _is_brisk(family):
        # The gradient of the loss's root keeps its size, so old moments do not outweigh new ones.
        gradient = optax.tree.scale(jax.lax.rsqrt(loss + 1e-30), gradient)
    direction, state = optimizer_for(family).update(gradient, state)
    rate = pace.rate * _learning_rate(family, step, pace.steps)
    return jax.tree.map_with_path(
        lambda path, leaf: rate * _share(family, jax.tree_util.keystr(path)) * leaf, direction
    ), state


def _is_brisk(family: Family) -> bool:
    return family.sized and family.recipe.optimizer == "soap" and family.recipe.decay


def _learning_rate(family: Family, step: Array, steps: Array) -> Array:
    recipe, brisk = family.recipe, _is_brisk(family)
    if not recipe.decay:
        return jnp.float32(recipe.learning_rate)
    warm_up = jnp.minimum((step + 1) / jnp.minimum(100 if brisk else 200, steps / 5), 1)
    decay = (
        (1 - step / steps) ** _BRISK_DECAY if brisk else (1 + jnp.cos(jnp.pi * step / steps)) / 2
    )
    return (recipe.learning_rate * warm_up * decay).astype(jnp.float32)


def _share(family: Family, name: str) -> float:
    damped = _is_brisk(family) and family.formulation.snapshots
    return _HEAD_RATE if damped and any(head in name for head in _HEADS) else 1.0
